from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import DANISH_MEN, cube, edited, small_panel
from yourcast.models.auto import defaults
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.learning import Working, learn
from yourcast.models.auto.prior import CausePrior


def error(fit, panel, rows="year > 2004"):
    table = fit.forecast().merge(panel.to_frame()[["area", "sex", "age", "year", "true_log_rate"]])
    return table.query(rows).eval("abs(log_rate - true_log_rate)").mean()


@pytest.fixture(scope="module")
def panel():
    return small_panel(areas=6, missing=0)


@pytest.fixture(scope="module")
def fit(panel):
    return yc.Auto().fit(panel)


@pytest.fixture(scope="module")
def prior():
    panel = small_panel(areas=3, sexes=["female", "male"], ages=[5, 50, 80], since=1993, to=2007)
    model, study = yc.Auto("log(gdp)")._study(panel, None, None)
    return CausePrior(Cause.of(study.blocks, [model._design(b) for b in study.blocks], study.graph))


@pytest.fixture(scope="module")
def point(prior):
    """Arbitrary variances and data, some of it missing."""
    rng, shape = np.random.default_rng(0), (6, prior.cause.size)
    at = prior.typical().like(rng.normal(0, 0.7, len(prior.typical().flat())))
    return at, Working(
        rng.normal(0, 0.2, shape),
        rng.uniform(0.001, 0.01, (*shape, 2)),
        1.0 * (rng.uniform(size=shape) > 0.2),
    )


def dense_covariance(prior, at):
    """Of all bins, from the processes' own maps and none of the solver."""
    size = 6 * prior.cause.size
    return prior.cause.means(prior.smooth(at, np.eye(size).reshape(size, 6, -1))).reshape(
        size, size
    )


def test_the_marginal_likelihood_equals_a_dense_one(prior, point):
    at, working = point
    process, noises = working.system(prior, at)
    seen, y = working.seen.ravel() > 0, working.response.ravel()
    same_sex = np.equal.outer(prior.cause.sex, prior.cause.sex)
    nugget = 1e-6 * np.kron(same_sex, np.eye(prior.cause.size))
    covariance = (dense_covariance(prior, at) + nugget + np.diag(noises.sum(axis=-1).ravel()))[
        np.ix_(seen, seen)
    ]
    solved = process.solve(working.response[..., None]).ravel()
    assert_allclose(solved[seen], np.linalg.solve(covariance, y[seen]), atol=1e-6)
    assert process.log_determinant == pytest.approx(np.linalg.slogdet(covariance)[1], abs=1e-6)


def test_the_gradient_equals_finite_differences(prior, point):
    at, working = point
    gradient, rng = working.log_posterior(prior, at)[1], np.random.default_rng(1)
    for index, part in enumerate(at):
        direction = at.like(0)
        list(direction)[index][:] = rng.normal(size=part.shape)
        up, down = (
            working.log_posterior(prior, at.like(at.flat() + h * direction.flat()))[0]
            for h in (1e-4, -1e-4)
        )
        assert (up - down) / 2e-4 == pytest.approx(gradient @ direction.flat(), rel=1e-4, abs=1e-4)


def test_simulated_errors_have_the_dense_posterior_variance(prior, monkeypatch):
    monkeypatch.setattr(defaults, "DOUBT", 0)
    learned, size = learn(prior, np.random.default_rng(0)), 6 * prior.cause.size
    covariance = dense_covariance(prior, learned.variances)
    noise = learned.working.system(prior, learned.variances)[1].sum(axis=-1).ravel()
    noise[learned.working.seen.ravel() == 0] = 1e9
    expected = covariance - covariance @ np.linalg.solve(covariance + np.diag(noise), covariance)
    errors = np.concatenate(list(learned.errors(prior, 4000, np.random.default_rng(0))))
    assert_allclose(
        prior.cause.means(errors).reshape(-1, size).std(axis=0),
        expected.diagonal() ** 0.5,
        rtol=0.06,
    )


def test_it_beats_lee_carter_on_a_simulated_truth_and_covers_it(panel, fit):
    assert error(fit, panel) < error(yc.LeeCarter().fit(panel), panel)
    future = (
        fit.forecast().assign(truth=np.exp(panel.to_frame().true_log_rate)).query("year > 2004")
    )
    assert future.eval("rate_lower_95 < truth < rate_upper_95").mean() > 0.9


def test_a_useful_covariate_helps_and_a_useless_one_does_no_harm(panel, fit):
    rng, frame = np.random.default_rng(0), panel.to_frame()
    steps = rng.normal(size=(6, 1, 26)).cumsum(axis=-1)
    frame["x"] = np.broadcast_to(steps, (6, 5, 26)).ravel()
    assert error(yc.Auto("x").fit(yc.Panel(frame, panel.neighbours)), panel) < 1.15 * error(
        fit, panel
    )
    driven = frame.assign(true_log_rate=frame.true_log_rate + 0.1 * frame.x)
    driven["deaths"] = pd.Series(rng.poisson(driven.exposure * np.exp(driven.true_log_rate))).where(
        driven.year < 2005
    )
    driven = yc.Panel(driven, panel.neighbours)
    assert error(yc.Auto("x").fit(driven), driven) < 0.4 * error(yc.Auto().fit(driven), driven)


def test_a_pandemic_in_the_last_years_is_not_a_trend(panel, fit):
    frame = panel.to_frame()
    frame.loc[frame.year >= 2003, "deaths"] *= 1.25
    shocked = yc.Auto().fit(yc.Panel(frame, panel.neighbours))
    change = cube(shocked) - cube(fit)
    assert shocked.notes[-1].endswith("circulatory, 2003; circulatory, 2004.")
    assert not fit.notes
    assert change[..., 19].mean() > 0.18
    assert abs(change[..., -1].mean()) < 0.06


def test_an_area_without_data_borrows_and_is_less_certain(panel, fit):
    found = yc.Auto().fit(edited(panel, "area == 'Simland 2'", deaths=np.nan))
    assert np.abs(cube(found) - cube(fit))[1].mean() < 0.3
    assert cube(found, "log_rate_sd")[1].mean() > 2 * cube(fit, "log_rate_sd")[1].mean()


def test_sparse_counts_are_not_biased_by_zeros(panel):
    frame = panel.to_frame()
    frame["exposure"] = 0.4 / np.exp(frame.true_log_rate)
    frame["deaths"] = pd.Series(np.random.default_rng(0).poisson(0.4, len(frame))).where(
        frame.year < 2005
    )
    past = yc.Auto().fit(yc.Panel(frame)).forecast().query("year < 2005")
    assert past.expected_deaths.sum() == pytest.approx(past.deaths.sum(), rel=0.05)


def test_sexes_do_not_drift_apart_and_are_drawn_together():
    fit = yc.Auto().fit(yc.denmark(age_width=25), to=2212)
    gap = (
        fit.forecast()
        .pivot_table("log_rate", "year", ["sex", "age"])
        .pipe(lambda t: t.male - t.female)
    )
    assert (gap.loc[2212] - gap.loc[2162]).abs().max() < 0.02
    draws = fit.draws(200).xs((75, 2030), level=["age", "year"])
    assert np.corrcoef(draws)[0, 1] > 0.5


def test_single_ages_keep_their_detail():
    table = yc.Auto().fit(yc.denmark(), to=2012).forecast().query("year > 2002")
    totals = (
        table.groupby(["sex", "age"])[["deaths", "expected_deaths"]].sum().query("deaths > 1000")
    )
    assert_allclose(totals.expected_deaths, totals.deaths, rtol=0.1)


@pytest.mark.parametrize(
    "rows", ["age == 60", "year == 2000", "year % 5 == 0", "area == 'Simland 1' or age < 80"]
)
@pytest.mark.filterwarnings("ignore:Some areas have no rows")
def test_thin_or_ragged_tables_fit(panel, rows):
    table = yc.Auto().fit(yc.Panel(panel.to_frame().query(rows)), to=2010).forecast()
    truth = table.merge(panel.to_frame()[["area", "age", "year", "true_log_rate"]]).query(
        "year <= 2000"
    )
    assert np.isfinite(table.log_rate_sd).all()
    assert truth.eval("abs(log_rate - true_log_rate)").mean() < 0.05


def test_nothing_after_through_or_in_an_excluded_year_reaches_the_fit(panel):
    changed = edited(panel, "year > 2000 or year == 1990", deaths=1)
    fits = [yc.Auto(year_weights={1990: 0}).fit(p, through=2000) for p in (panel, changed)]
    assert (cube(fits[0]) == cube(fits[1])).all()


def test_it_is_the_commands_default_and_runs_again(command):
    assert "Auto" in command("forecast", DANISH_MEN, "--plots", 0, "--out", "a").out
    assert not command("forecast", "--config", "a/run.toml", "--out", "b").failed
    assert Path("a/forecast.csv").read_bytes() == Path("b/forecast.csv").read_bytes()
    assert "use the model map" in command("forecast", DANISH_MEN, "--formula", "C(year)").error
