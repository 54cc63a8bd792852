"""The baselines on few deaths."""

import numpy as np
import pytest

import yourcast as yc
from tests.helpers import edited, expecting
from yourcast.models.baselines.walk import Walks, _log_likelihood

MEN = yc.denmark().to_frame().query("sex == 'male' and year >= 1990")
WALKS = [yc.LeeCarter(), yc.RandomWalk()]
each_walk = pytest.mark.parametrize("model", WALKS, ids=lambda model: type(model).__name__)
each_model = pytest.mark.parametrize(
    "model", [*WALKS, yc.LeastSquares(), yc.Pooled()], ids=lambda model: type(model).__name__
)


def thinned(times):
    deaths = np.random.default_rng(0).binomial(MEN.deaths.astype(int), 1 / times)
    return yc.Panel(MEN.assign(deaths=deaths, exposure=MEN.exposure / times)).regroup(5)


@each_model
@pytest.mark.parametrize("only_rates", [False, True])
def test_many_zeros_are_warned_of(model, only_rates):
    rows = thinned(200).to_frame()
    if only_rates:
        rows = rows.assign(rate=rows.pop("deaths") / rows.pop("exposure"))
    with pytest.warns(yc.YourcastWarning) as caught:
        model.fit(yc.Panel(rows))
    assert any("half a death, and the forecast is barely" in str(w.message) for w in caught)


@each_model
def test_zeros_that_hardly_matter_are_not(model):
    panel = thinned(8)
    assert (panel.to_frame().deaths == 0).any()
    assert not model.fit(panel).notes


@each_walk
def test_a_rate_that_is_taken_as_given_has_no_interval(model):
    fit = model.fit(thinned(1))
    table = fit.forecast()
    blank = table.filter(regex="log_rate_sd|rate_(lower|upper)").isna()
    assert blank.eq(table.year <= 2012, axis=0).all(axis=None)
    assert (table.deaths_lower_95 < table.deaths_upper_95)[table.year <= 2012].all()
    for derived in (fit.life_expectancy(draws=50), fit.standardised_rates(draws=50)):
        blank = derived.filter(regex="lower|upper").isna()
        assert blank.eq(derived.year <= 2012, axis=0).all(axis=None)


@each_walk
@pytest.mark.parametrize("panel", [yc.Panel(MEN), thinned(20), thinned(200)])
@expecting("Many zeros were taken")
def test_life_expectancy_is_inside_its_interval(model, panel):
    table = model.fit(panel, to=2030).life_expectancy(draws=300).query("year > 2012")
    lower, upper = table.life_expectancy_lower_95, table.life_expectancy_upper_95
    assert table.life_expectancy.between(lower, upper).all()
    assert lower.min() > 40


@each_walk
@expecting("Years in which only some ages were observed")
def test_draws_have_the_sds_of_the_table_with_noise_and_gaps(model):
    panel = edited(
        thinned(50), "year in (2000, 2001) or (age == 10 and year < 1993)", deaths=np.nan
    )
    fit = model.fit(panel, to=2020)
    sd = fit.forecast().log_rate_sd.fillna(0)
    np.testing.assert_allclose(fit.draws(3000).std(axis=1), sd, rtol=0.07, atol=1e-9)


def test_intervals_cover_a_known_walk_that_is_seen_through_few_deaths():
    rng = np.random.default_rng(0)
    truth = np.log(8) + rng.normal(-0.005, 0.03, (1000, 1, 45)).cumsum(axis=-1)
    deaths = np.where(np.arange(45) < 30, rng.poisson(np.exp(truth)).clip(0.5), np.nan)
    walks = Walks(np.log(deaths)).with_noise(np.full(truth.shape, 1 / 8))
    variance = walks.root**2 * walks.spread + walks.noise_spread
    scores = ((walks.mean - truth) / np.sqrt(np.where(variance > 0, variance, 1)))[..., -1]
    assert 0.8 < scores.std() < 1.2


def test_the_likelihood_of_a_noisy_walk_matches_a_dense_calculation():
    rng = np.random.default_rng(0)
    values, noise = rng.normal(size=12), rng.uniform(0.1, 1, 12)
    values[[0, 4, 5, 11]] = np.nan
    (time,) = np.nonzero(~np.isnan(values))
    contrasts = np.linalg.svd(np.column_stack([time**0, time]))[0][:, 2:]
    shocks, expected = np.array([0.01, 0.3, 2.0]), []
    for shock in shocks:
        covariance = shock * np.minimum.outer(time, time) + 2 * np.diag(noise[time])
        covariance, y = contrasts.T @ covariance @ contrasts, values[time] @ contrasts
        expected.append(
            -(y @ np.linalg.solve(covariance, y) + np.log(np.linalg.det(covariance))) / 2
        )
    found = _log_likelihood(values[None, None], shocks.reshape(3, 1, 1, 1), 2, noise[None, None])
    np.testing.assert_allclose(np.diff(found.ravel()), np.diff(expected))
