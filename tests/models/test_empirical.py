from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.helpers import edited, expecting, small_panel
from yourcast.fit import results_of
from yourcast.models.catalogue import MODELS

AGES, YEARS, THROUGH = np.arange(40, 90, 10), np.arange(1970, 2021), 2010
STEP = 0.02
lenient = expecting("Mortality is implausibly high")


@cache
def wandering(shared_by=("age",), exposure=1e6, areas=40, step=STEP):
    """Falling rates plus a random walk that is the same along some axes, and the true log rates."""
    rng = np.random.default_rng(1)
    axes = {"area": [f"a{k:03}" for k in range(areas)], "sex": ["female", "male"], "age": AGES}
    shape = [1 if name in shared_by else len(labels) for name, labels in axes.items()]
    walk = rng.normal(0, step, (*shape, len(YEARS))).cumsum(axis=-1)
    truth = np.zeros((areas, 2, 1, 1)) - 8.5 + 0.1 * AGES[:, None] - 0.01 * (YEARS - 1970) + walk
    frame = pd.MultiIndex.from_product([*axes.values(), YEARS], names=[*axes, "year"]).to_frame(
        False
    )
    frame = frame.assign(deaths=rng.poisson(exposure * np.exp(truth.ravel())), exposure=exposure)
    return yc.Panel(frame), truth


def fitted(model, panel, to=2020, **options):
    return replace(model, intervals="empirical").fit(panel, through=THROUGH, to=to, **options)


def future(fit, column):
    return fit.forecast()[column].to_numpy().reshape(-1, 2, len(AGES), len(YEARS))[..., -10:]


def coverage(fit, truth):
    rates = np.exp(truth[..., -10:])
    return np.mean((future(fit, "rate_lower_80") < rates) & (rates < future(fit, "rate_upper_80")))


def last_draws(fit, n=400):
    """(areas, sexes, ages, draws)."""
    return fit.draws(n).xs(2020, level="year").to_numpy().reshape(-1, 2, len(AGES), n)


@lenient
def test_a_line_through_random_walks_is_widened_until_it_covers():
    panel, truth = wandering()
    plain, fit = yc.Poisson().fit(panel, through=THROUGH), fitted(yc.Poisson(), panel)
    assert coverage(plain, truth) < 0.2
    assert 0.74 < coverage(fit, truth) < 0.88
    np.testing.assert_array_equal(fit.forecast().log_rate, plain.forecast().log_rate)
    past = fit.forecast().year <= THROUGH
    pd.testing.assert_frame_equal(fit.forecast()[past], plain.forecast()[past])


@lenient
@pytest.mark.parametrize("exposure", [1e6, 4e3])
def test_the_sd_is_that_of_the_true_errors_whatever_the_counting_noise(exposure):
    panel, truth = wandering(("age",), exposure, areas=150)
    fit = fitted(yc.GirosiKing(half_life=2), panel)
    errors, sds = future(fit, "log_rate") - truth[..., -10:], future(fit, "log_rate_sd")
    ratios = np.sqrt((sds**2).mean(axis=(0, 1, 2)) / (errors**2).mean(axis=(0, 1, 2)))
    assert (ratios > 0.9).all()
    assert (ratios < 1.4).all()


@lenient
def test_the_years_that_a_half_life_forgets_are_still_covered():
    panel, truth = wandering(areas=12)
    model, early = yc.GirosiKing(half_life=2), []
    for fit in (model.fit(panel, through=THROUGH), fitted(model, panel)):
        table = fit.forecast().assign(true=np.exp(truth.ravel())).query("year < 1995")
        early.append(table.true.between(table.rate_lower_80, table.rate_upper_80).mean())
    assert early[0] < 0.6
    assert early[1] > 0.8


@lenient
def test_intervals_that_are_too_wide_are_narrowed():
    panel, truth = wandering(step=0)
    model = yc.GirosiKing(priors=[], sigma=0.5)
    plain, fit = model.fit(panel, through=THROUGH), fitted(model, panel)
    assert (future(fit, "log_rate_sd") < 0.25 * future(plain, "log_rate_sd")).all()
    assert coverage(fit, truth) > 0.8


@lenient
@pytest.mark.parametrize("shared_by", [(), ("age",), ("age", "sex"), ("age", "area")])
def test_draws_have_the_stated_sd_and_the_correlations_of_the_errors(shared_by):
    # Least squares itself takes all cross sections to be independent.
    fit = fitted(yc.LeastSquares(), wandering(shared_by, areas=12)[0])
    draws = last_draws(fit)
    assert np.mean(draws.std(axis=-1) / future(fit, "log_rate_sd")[..., -1]) == pytest.approx(
        1, abs=0.06
    )
    z = (draws - draws.mean(axis=-1, keepdims=True)) / draws.std(axis=-1, keepdims=True)
    for axis, name in enumerate(["area", "sex", "age"]):
        correlation = np.mean(z * np.roll(z, 1, axis))
        assert correlation > 0.6 if name in shared_by else correlation < 0.25, name


@lenient
def test_life_expectancy_is_covered():
    panel, truth = wandering()
    frame = panel.to_frame().assign(deaths=1e6 * np.exp(truth.ravel()))
    true = yc.RandomWalk().fit(yc.Panel(frame), to=2020).life_expectancy(draws=0)
    ours = fitted(yc.LeastSquares(), panel).life_expectancy(draws=200)
    inside = true.life_expectancy.between(
        ours.life_expectancy_lower_80, ours.life_expectancy_upper_80
    )
    assert 0.72 < inside[ours.year > THROUGH].mean() < 0.9


@lenient
@expecting("The intervals rest on errors up to 15")
def test_the_sd_grows_beyond_the_horizons_tried_and_ignores_the_one_asked_for():
    panel = wandering(areas=3)[0]
    near, far = (fitted(yc.LeastSquares(), panel, to).forecast() for to in (2015, 2070))
    np.testing.assert_allclose(near.log_rate_sd, far.query("year <= 2015").log_rate_sd, rtol=1e-6)
    sds = far.groupby("year").log_rate_sd.mean()
    assert np.sqrt(60 / 15) * 0.95 < sds[2070] / sds[2025] < 60 / 15 * 1.05


@lenient
def test_later_deaths_and_years_left_out_are_not_seen():
    panel, model = wandering(areas=3)[0], yc.Poisson(year_weights={2005: 0})
    changed = edited(panel, f"year > {THROUGH} or year == 2005", deaths=7)
    np.testing.assert_array_equal(
        *(future(fitted(model, p), "log_rate_sd") for p in (panel, changed))
    )


@lenient
def test_a_declared_break_is_not_taken_for_an_error():
    panel = wandering(areas=3, step=0)[0]
    frame = panel.to_frame()
    frame.loc[frame.year >= 2003, "deaths"] *= 2
    fit = fitted(yc.GirosiKing(priors=[], breaks=[2003]), yc.Panel(frame))
    assert future(fit, "log_rate_sd").max() < 0.05


SAMPLERS = ["gibbs", "bayes-apc", "correlated-apc"]
# It takes seconds a fit, and its surfaces are made as those of bayes-apc are.
NAMES = [name for name in MODELS if name != "bayes-lee-carter"]


@lenient
@pytest.mark.parametrize("name", [*NAMES, "average", "deaths alone", "rates alone", "own response"])
@expecting("The chains have not converged", "The intervals rest on errors up to 2 ")
def test_every_model_keeps_its_forecast_and_is_saved_whole(name, tmp_path):
    since = 1975 if name == "nordpred" else 1997
    panel = small_panel(areas=2, missing=0, ages=[50, 55, 60, 65], since=since, to=2007)
    frame = panel.to_frame()
    if name == "deaths alone":
        model, panel = yc.APC(), yc.Panel(frame.drop(columns="exposure"))
    elif name == "rates alone":
        frame = frame.assign(rate=frame.deaths / frame.exposure).drop(
            columns=["deaths", "exposure"]
        )
        model, panel = yc.LeeCarter(), yc.Panel(frame)
    elif name == "own response":
        model = yc.LeastSquares("sqrt(deaths) ~ year")
    elif name == "average":
        model = yc.Average([yc.LeeCarter(), yc.GirosiKing()])
    else:
        model = MODELS[name](**{"chains": 1, "draws": 40, "warmup": 10} if name in SAMPLERS else {})
    plain, fit = model.fit(panel, jobs=1), replace(model, intervals="empirical").fit(panel, jobs=1)
    same = ["log_rate", "expected_deaths"]
    pd.testing.assert_frame_equal(fit.forecast()[same], plain.forecast()[same])
    bound = "deaths_upper_95" if name == "deaths alone" else "log_rate_sd"
    ours, theirs = (each.forecast().query("year > 2004")[bound] for each in (fit, plain))
    assert np.isfinite(ours).all()
    assert (ours != theirs).mean() > 0.5
    fit.save(tmp_path / "fit.yourcast")
    loaded = yc.load(tmp_path / "fit.yourcast")
    assert loaded.model.intervals == "empirical"
    pd.testing.assert_frame_equal(loaded.draws(5), fit.draws(5))
    regressions = ["map", "gibbs", "least-squares", "poisson", "pooled", "own response"]
    assert ("only if the formula does" in plain.summary()) == (name in regressions)
    assert "only if the formula does" not in fit.summary()


@lenient
def test_results_do_not_depend_on_jobs():
    one, two = (fitted(yc.LeeCarter(), wandering(areas=3)[0], jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.draws(5), two.draws(5), check_exact=True)


def test_short_series_are_refused_or_warned_of():
    model = yc.LeastSquares(intervals="empirical")
    with pytest.raises(yc.YourcastError, match=r"need over 5 observed years.* has 5"):
        model.fit(small_panel(missing=0, since=2000))
    with pytest.warns(yc.YourcastWarning, match="up to 2 years ahead.*too few"):
        model.fit(small_panel(missing=0, since=1998))
    with pytest.raises(yc.YourcastError, match="Did you mean 'empirical'"):
        yc.Auto(intervals="emprical")


@lenient
@expecting("The chains have not converged")
def test_effects_and_beliefs_follow_the_wrapped_draws():
    model = yc.Gibbs("year + log(gdp)", chains=1, draws=200, warmup=20, intervals="empirical")
    fit = model.fit(yc.Panel(small_panel(areas=2, missing=0).to_frame().drop(columns="cause")))
    surface = results_of(fit).surfaces[0]
    assert surface.effects.coefficients.paths is surface.paths.paths
    area = fit.forecast().area[0]
    wanted = fit.life_expectancy(draws=0).query("year == 2010").life_expectancy.iloc[0] + 0.3
    firm = fit.given(yc.Belief("life_expectancy", area=area, year=2010, mean=wanted, sd=0.01))
    table = firm.life_expectancy(draws=50).query("year == 2010 and area == @area")
    assert table.life_expectancy_lower_95.item() == pytest.approx(wanted, abs=0.1)
