from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import expecting
from tests.results.known import fit_of, surface
from yourcast.models.catalogue import MODELS
from yourcast.results.beliefs import conditioning
from yourcast.results.life.life_table import life_expectancy

PANEL = yc.denmark(age_width=10).select(years=(1990, None))
WOMEN = {"sex": "female", "year": 2040}


@pytest.fixture(scope="module")
def fit():
    return yc.Auto().fit(PANEL, to=2050)


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(conditioning, "MOST_DRAWS", 500)


def expectancy(fit, **options):
    table = fit.life_expectancy(**options).set_index(["sex", "year"])
    return table.rename(columns=lambda name: name.removeprefix("life_expectancy_"))


def test_a_linear_belief_is_the_exact_gaussian_update(monkeypatch):
    monkeypatch.setattr(conditioning, "MOST_DRAWS", 20_000)
    ages, years = np.array([40, 50, 60]), range(2000, 2013)
    by_year = np.minimum.outer(*[(np.array(years) - 2002).clip(0)] * 2)
    covariance = np.kron(np.kron([[1, 0.5], [0.5, 1]], 0.7 + 0.3 * np.eye(3)), 0.02**2 * by_year)
    mean = surface(areas="AB", ages=ages, years=years).log_rate

    def paths(n, rng):
        flat = rng.multivariate_normal(mean.ravel(), covariance, n, method="eigh")
        return flat.reshape(n, *mean.shape)

    sd = np.sqrt(covariance.diagonal()).reshape(mean.shape)
    known = fit_of(surface(areas="AB", ages=ages, years=years, paths=paths, log_rate_sd=sd))
    belief = yc.Belief(
        "improvement", area="A", years=(2004, 2010), ages=(50, None), mean=0.03, sd=0.004
    )
    weights = np.zeros(mean.shape)
    weights[0, 1:, 4], weights[0, 1:, 10] = 1 / 12, -1 / 12
    across = covariance @ weights.ravel()
    gain = across / (weights.ravel() @ across + 0.004**2)
    wanted = mean.ravel() + gain * (0.03 - np.vdot(weights, mean))
    wanted_sd = np.sqrt(covariance.diagonal() - gain * across)

    found = known.given(belief)
    assert np.abs(wanted - mean.ravel()).max() > 0.05
    assert_allclose(found.forecast().log_rate, wanted, atol=0.002)
    assert_allclose(found.forecast().log_rate_sd, wanted_sd, rtol=0.01, atol=1e-6)
    draws = found.draws(20_000)
    assert_allclose(draws.mean(axis=1), wanted, atol=0.003)
    assert_allclose(draws.std(axis=1), wanted_sd, rtol=0.025, atol=1e-6)


def test_a_belief_about_life_expectancy_agrees_with_importance_sampling(monkeypatch):
    monkeypatch.undo()
    panel = yc.denmark(age_width=5).select(sexes="female", years=(1990, None))
    fit = yc.LeeCarter().fit(panel.regroup([0, 20, 40, *range(60, 100, 5)]), to=2030)

    def expectancies(fit, year):
        rates = np.exp(fit.draws(20_000, seed=1).xs(year, level="year"))
        return life_expectancy(
            rates.to_numpy().T, rates.index.get_level_values("age").to_numpy(), "female"
        )[:, 0]

    prior = expectancies(fit, 2030)
    mean, sd = prior.mean() + prior.std(), prior.std() / 2
    weights = np.exp(-(((prior - mean) / sd) ** 2) / 2)
    found = fit.given(yc.Belief("life_expectancy", year=2030, mean=mean, sd=sd))
    for year in (2020, 2030):
        before, after = expectancies(fit, year), expectancies(found, year)
        for p in (0.1, 0.5, 0.9):
            wanted = np.quantile(before, p, weights=weights, method="inverted_cdf")
            assert np.quantile(after, p) == pytest.approx(wanted, abs=0.07 * before.std())


def test_a_firm_belief_is_met_smoothly_and_the_other_sex_follows(fit):
    found = fit.given(yc.Belief("life_expectancy", mean=90, sd=0, **WOMEN))
    before, after = expectancy(fit, draws=50), expectancy(found, draws=50)
    assert_allclose(
        after.loc[("female", 2040), ["life_expectancy", "lower_95", "upper_95"]].astype(float),
        90,
        atol=0.01,
    )
    change = (after.life_expectancy - before.life_expectancy).unstack("sex")
    assert (change.loc[:2012] == 0).all(axis=None)
    assert change.female.diff().abs().max() < 2.5 * change.female[2040] / 28
    assert 0.3 < change.male[2040] / change.female[2040] < 1.3
    past = fit.forecast().year <= 2012
    assert found.forecast()[past].equals(fit.forecast()[past])
    assert "becomes 90" in " ".join(found.summary().split())


def test_a_vague_belief_changes_nothing(fit):
    found = fit.given(yc.Belief("life_expectancy", mean=95, sd=1e4, **WOMEN))
    pd.testing.assert_frame_equal(found.forecast(), fit.forecast(), rtol=1e-4)


def test_several_beliefs_are_met_together_and_are_saved(fit, tmp_path):
    rate = yc.Belief("standardised_rate", sex="male", year=2030, ages=(30, 69), mean=350, sd=0)
    pace = yc.Belief("improvement", years=(2040, 2050), mean=0.01, sd=0)
    found = fit.given(rate, pace)
    rates = found.standardised_rates(ages=(30, 69), sex="male", draws=0).set_index("year")
    assert rates.standardised_rate[2030] == pytest.approx(350, abs=0.01)
    logs = found.forecast().pivot_table("log_rate", "sex", "year")
    assert_allclose((logs[2040] - logs[2050]) / 10, 0.01, atol=1e-6)
    found.save(tmp_path / "fit")
    assert yc.load(tmp_path / "fit").draws(3).equals(found.draws(3))


@pytest.mark.parametrize("name", sorted(set(MODELS) - {"auto"}))
@expecting("The chains have not converged", "These beliefs conflict")
def test_every_model_meets_a_belief(name):
    options = {"draws": 50, "warmup": 20} if name == "gibbs" else {}
    panel = yc.denmark(age_width=5) if name == "nordpred" else PANEL.select(years=(2000, None))
    fit = MODELS[name](**options).fit(panel.select(ages=(50, None)), to=2016)
    wanted = 0.97 * fit.standardised_rates(ages=(60, None), draws=0).standardised_rate.iloc[-1]
    belief = yc.Belief(
        "standardised_rate", sex="male", year=2016, ages=(60, None), mean=wanted, sd=0
    )
    table = fit.given(belief).standardised_rates(ages=(60, None), draws=20)
    assert_allclose(table.filter(like="standardised_rate").iloc[-1], wanted, rtol=1e-3)


def test_populations_that_the_model_keeps_apart_do_not_move():
    fit = yc.LeastSquares().fit(
        yc.simulate(3, 1, sexes=["male"], ages=[50, 60], since=1995), to=2020
    )
    belief = yc.Belief("improvement", area="Simland 1", years=(2010, 2020), mean=0.02, sd=0.01)
    moved = fit.given(belief).forecast().log_rate != fit.forecast().log_rate
    assert set(fit.forecast().area[moved]) == {"Simland 1"}


def test_a_conflict_is_a_warning(fit):
    with pytest.warns(yc.YourcastWarning, match="conflict.*believed 72"):
        fit.given(yc.Belief("life_expectancy", mean=72, sd=1, **WOMEN))


@pytest.mark.parametrize(
    ("measure", "options", "message"),
    [
        ("life_expectancy", {"year": 2005}, "after 2012"),
        ("life_expectancy", {"year": 2060}, "forecast further"),
        ("life_expectancy", {"year": 2040, "age": 63}, "starts at 63"),
        ("life_expectancy", {"year": 2040, "ages": (60, None)}, "has no ages"),
        ("life_expectancy", {"year": 2040, "sex": "woman"}, "No population has sex"),
        ("improvement", {"years": (2020, 2040)}, "0.015 for 1.5%"),
        ("standardised_rate", {}, "needs year"),
    ],
)
def test_mistakes_are_named(fit, measure, options, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit.given(yc.Belief(measure, mean=85, sd=1, **options))


def test_firm_beliefs_that_contradict_each_other_are_refused(fit):
    with pytest.raises(yc.YourcastError, match="contradict"):
        fit.given(*(yc.Belief("life_expectancy", mean=x, sd=0, **WOMEN) for x in (86, 88)))


def test_a_run_file_has_beliefs_and_repeats_them(command):
    PANEL.to_frame().to_csv("deaths.csv", index=False)
    belief = '[[belief]]\nmeasure = "life_expectancy"\nsex = "male"\nyear = 2032\nmean = 84\nsd = 0'
    Path("run.toml").write_text(f'data = "deaths.csv"\nmodel = "lee-carter"\nplots = 0\n{belief}')
    assert not command("forecast", "--config", "run.toml", "--out", "out").failed
    assert "84.0 in 2032" in command("report", "out", "--draws", 20).out
    assert not command("forecast", "--config", "out/run.toml", "--out", "again").failed
    assert_allclose(pd.read_csv("again/forecast.csv").log_rate, yc.load("out").forecast().log_rate)


def test_a_firm_belief_is_met_even_by_draws_that_covariances_cannot_bend():
    fit = yc.RandomWalk().fit(yc.denmark(age_width=5).select(sexes="male"), to=2060)
    table = fit.given(yc.Belief("life_expectancy", year=2060, mean=85, sd=0)).life_expectancy()
    assert_allclose(table.filter(like="life_expectancy").iloc[-1], 85, atol=0.01)


def test_the_table_follows_draws_that_a_belief_moves_far_from_linearly(monkeypatch):
    monkeypatch.setattr(conditioning, "MOST_DRAWS", 2000)
    with pytest.warns(yc.YourcastWarning, match="too few to trust them further ahead"):
        fit = yc.LeeCarter(intervals="empirical").fit(yc.denmark(age_width=5), to=2060)
    found = fit.given(yc.Belief("life_expectancy", sex="male", year=2060, mean=85, sd=1))
    cells = {"sex": "male", "ages": (70, 74)}
    row, draws = found.forecast(**cells).iloc[-1], found.draws(2000, seed=1, **cells).iloc[-1]
    assert row.log_rate_sd == pytest.approx(draws.std(), rel=0.08)
    ends = np.log([row.rate_lower_95, row.rate_upper_95])
    assert_allclose(ends, draws.quantile([0.025, 0.975]), atol=0.3 * draws.std())
