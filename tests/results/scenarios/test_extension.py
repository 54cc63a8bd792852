import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import yourcast as yc
from tests.results.scenarios.worlds import EFFECT, THROUGH, TO, YEARS, stopping_short, world
from yourcast.fit import results_of
from yourcast.workflow.run_file import load_run

FORMULA = "year + log(tobacco)"
MODEL = yc.LeastSquares(FORMULA)


def walks(areas, drift=0.0, persistence=0.0):
    shocks = np.random.default_rng(1).normal(0, 0.04, (areas, len(YEARS)))
    return 100 * np.exp((drift + lfilter([1], [1, -persistence], shocks)).cumsum(axis=1))


SHORT = stopping_short(world(tobacco=walks(2)))
HELD = SHORT.extend({"tobacco": "hold"}, to=TO)


def last_sds(fit):
    return fit.forecast().query("year == @TO").log_rate_sd.to_numpy()


@pytest.mark.parametrize(
    ("values", "method", "expected"),
    [
        (2.0 ** np.arange(8), "hold", [128, 128]),
        (2.0 ** np.arange(8), "trend", [2**7.9, 2**8.71]),
        (np.arange(8.0), "trend", [7.9, 8.71]),
        (np.arange(8.0)[::-1], "trend", [0, 0]),
        (-np.arange(8.0), "trend", [-7.9, -8.71]),
    ],
)
def test_the_extended_values(values, method, expected):
    rows = pd.DataFrame({"age": 0, "year": range(2000, 2008), "x": values})
    frame = yc.Panel(rows.assign(deaths=5, exposure=1e3)).extend({"x": method}, to=2009).to_frame()
    np.testing.assert_allclose(frame.x, [*values, *expected])
    assert frame.deaths.isna().tolist() == [False] * 8 + [True] * 2


@pytest.mark.parametrize(
    ("method", "drift", "persistence"), [("hold", 0, 0), ("trend", 0.02, 0), ("trend", 0.01, 0.6)]
)
def test_intervals_cover_the_truth(method, drift, persistence):
    rows = world(250, ["male"], [60], tobacco=walks(250, drift, persistence))
    table = MODEL.fit(stopping_short(rows).extend({"tobacco": method}, to=TO), jobs=1).forecast()
    future = table.assign(truth=np.exp(rows.truth)).query(f"year > {THROUGH}")
    assert 0.74 < future.truth.between(future.rate_lower_80, future.rate_upper_80).mean() < 0.88
    assert 0.91 < future.truth.between(future.rate_lower_95, future.rate_upper_95).mean() < 0.99


@pytest.mark.parametrize(
    "model", [MODEL, yc.Auto("log(tobacco)"), yc.Average([MODEL, yc.Pooled(FORMULA)])]
)
def test_ages_and_sexes_share_a_path_that_is_added_once(model):
    fit, certain = (model.fit(panel, jobs=1) for panel in (HELD, yc.Panel(HELD.to_frame())))
    past = f"year <= {THROUGH}"
    assert fit.forecast().query(past).equals(certain.forecast().query(past))
    assert fit.forecast().log_rate.equals(certain.forecast().log_rate)
    draws = fit.draws(600).query("year == @TO")
    np.testing.assert_allclose(draws.std(axis=1), last_sds(fit), rtol=0.12)
    added = np.sqrt(last_sds(fit) ** 2 - last_sds(certain) ** 2).mean()
    assert added == pytest.approx(EFFECT * 0.04 * np.sqrt(10 + 2 * 100 / 34), rel=0.25)
    correlation = np.corrcoef(draws)
    assert correlation[:8, :8].min() > 0.6
    # Auto's areas vary together even with a known covariate.
    known = np.cov(certain.draws(600).query("year == @TO")) / np.outer(*[last_sds(fit)] * 2)
    assert np.abs(correlation - known)[:8, 8:].max() < 0.3


def test_areas_with_one_covariate_share_its_path():
    panel = stopping_short(world(tobacco=walks(1).repeat(2, axis=0)))
    panel = panel.extend({"tobacco": "hold"}, to=TO)
    fit, certain = MODEL.fit(panel), MODEL.fit(yc.Panel(panel.to_frame()))
    shared = np.sqrt(1 - (last_sds(certain) / last_sds(fit)) ** 2)
    correlation = np.corrcoef(fit.draws(2000).query("year == @TO"))
    expected = np.outer(shared[:8], shared[8:])
    # At age 0 the coefficient is uncertain, and its product with the path is not shared.
    older = np.ix_(*[np.arange(8) % 4 > 0] * 2)
    np.testing.assert_allclose(correlation[:8, 8:][older], expected[older], atol=0.03)


@pytest.mark.parametrize(
    "change",
    [
        lambda panel: panel.select(areas="a001", ages=(40, 80)),
        lambda panel: panel.regroup([0, 60]),
        lambda panel: panel.merge(sexes={"both": ["female", "male"]}),
    ],
)
def test_the_panel_remembers(change, tmp_path):
    expected = MODEL.fit(change(SHORT).extend({"tobacco": "hold"}, to=TO))
    MODEL.fit(HELD).save(tmp_path / "fit")
    found = MODEL.fit(change(results_of(yc.load(tmp_path / "fit")).panel))
    np.testing.assert_allclose(last_sds(found), last_sds(expected))
    assert last_sds(found).min() > 0.03


def test_a_multiple_keeps_the_uncertainty_and_stated_values_have_none():
    fit, certain = (MODEL.fit(panel) for panel in (HELD, yc.Panel(HELD.to_frame())))
    # The covariate's errors cancel, which leaves the coefficient's, as if it were known.
    moves = (
        f.scenario({"tobacco": {TO: 0.95}}).draws(1000) - f.draws(1000) for f in (fit, certain)
    )
    np.testing.assert_allclose(*(m.query("year == 2014").std(axis=1) for m in moves), rtol=0.12)
    stated = fit.scenario(HELD.to_frame()[["area", "sex", "age", "year", "tobacco"]])
    np.testing.assert_allclose(stated.draws(500).std(axis=1), stated.forecast().log_rate_sd, 0.2)
    np.testing.assert_allclose(last_sds(stated), last_sds(certain), 0.12)


def test_a_run_file_extends_to_the_end_of_its_forecast(tmp_path):
    SHORT.to_frame().to_csv(tmp_path / "data.csv", index=False)
    text = 'data = "data.csv"\nto = 2014\n[extend]\ncovariates = { tobacco = "hold" }\n'
    for more, last in [("", 2014), ("to = 2020", 2020)]:
        (tmp_path / "run.toml").write_text(text + more)
        assert load_run(tmp_path / "run.toml", {}).panel().years[-1] == last


def test_a_covariate_that_stops_short_names_the_remedy():
    with pytest.raises(yc.YourcastError, match=r'panel.extend\({"tobacco": "trend"}, to=2014\)'):
        MODEL.fit(SHORT, to=TO)


@pytest.mark.parametrize(
    ("panel", "covariates", "message"),
    [
        (SHORT, {"tobaco": "hold"}, "Did you mean 'tobacco'"),
        (SHORT, {"tobacco": "keep"}, "cannot be 'keep'"),
        (SHORT, {"exposure": "hold"}, "not a covariate"),
        (SHORT, "tobacco", "a method for each"),
        (SHORT.select(years=(2001, None)), {"tobacco": "hold"}, "too few values"),
    ],
)
def test_bad_extensions_are_refused(panel, covariates, message):
    with pytest.raises(yc.YourcastError, match=message):
        panel.extend(covariates, to=TO)
