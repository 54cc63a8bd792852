import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import yourcast as yc
from tests.helpers import cube, edited, small_panel
from yourcast.results.life.life_table import life_expectancy

CELL = ["area", "age", "year"]
WHOLE, GAPPY = small_panel(missing=0), small_panel()
MODELS = [
    yc.LeastSquares(),
    yc.Poisson(),
    yc.Pooled("year + log(gdp)"),
    yc.Pooled(intercept_correction=False),
    yc.RandomWalk(),
    yc.LeeCarter(components=2, jump_off="observed"),
    yc.Average([yc.LeeCarter(), yc.GirosiKing()], [1, 3]),
]


def observed(table):
    return np.log(np.maximum(table.deaths, 0.5) / table.exposure)


def observed_cube(fit):
    return np.log(np.maximum(cube(fit, "deaths"), 0.5) / cube(fit, "exposure"))


def with_data(fit, panel):
    table = fit.forecast().merge(panel.to_frame()[[*CELL, "gdp"]])
    return table.assign(y=observed(table))


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.filterwarnings("ignore:There are zero deaths")
@pytest.mark.filterwarnings("ignore:Intervals of .* are absurdly wide")
def test_draws_agree_with_the_table_despite_gaps_and_zeros(model):
    fit = model.fit(edited(GAPPY, "age == 40 and year == 1999 and deaths >= 0", deaths=0))
    table, draws = fit.forecast().fillna({"log_rate_sd": 0}), fit.draws(4000)
    assert table.deaths_upper_95.notna().all()
    assert (
        np.abs(draws.mean(axis=1).to_numpy() - table.log_rate) <= 0.08 * table.log_rate_sd + 1e-9
    ).all()
    np.testing.assert_allclose(draws.std(axis=1), table.log_rate_sd, rtol=0.08, atol=1e-9)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_areas_may_have_different_ages(model):
    frame = GAPPY.to_frame().query("area != 'Simland 2' or age != 60")
    with pytest.warns(yc.YourcastWarning, match="no rows for age groups"):
        table = model.fit(yc.Panel(frame)).forecast()
    assert np.isfinite(table.log_rate).all()
    assert table.groupby("area").age.nunique().tolist() == [5, 4, 5, 5]


def test_least_squares_matches_statsmodels():
    for _, rows in with_data(yc.LeastSquares().fit(GAPPY), GAPPY).groupby("area"):
        expected = smf.ols("y ~ year", rows := rows[rows.age == 60]).fit()
        found = expected.get_prediction(rows)
        np.testing.assert_allclose(rows.log_rate, found.predicted_mean, atol=1e-9)
        # The Girosi-King σ divides by n − 1.
        ratio = np.sqrt(expected.df_resid / (expected.nobs - 1))
        np.testing.assert_allclose(rows.log_rate_sd, found.se_mean * ratio, rtol=1e-6)


def test_pooling_matches_statsmodels_and_leaves_out_an_absent_covariate():
    panel = edited(GAPPY, "area == 'Simland 3'", gdp=np.nan)
    fit = yc.Pooled("year + log(gdp)", intercept_correction=False).fit(panel)
    rows = with_data(fit, panel).query("age == 70")
    for formula, served in [
        ("y ~ year + np.log(gdp)", rows.gdp.notna()),
        ("y ~ year", rows.gdp.isna()),
    ]:
        expected = smf.ols(formula, rows).fit().get_prediction(rows[served])
        np.testing.assert_allclose(rows.log_rate[served], expected.predicted_mean, atol=1e-8)
        np.testing.assert_allclose(rows.log_rate_sd[served], expected.se_mean, rtol=1e-6)
    assert any("log(gdp) is left out" in note and "Simland 3" in note for note in fit.notes)


def test_intercept_correction_adds_the_last_residual():
    plain = with_data(yc.Pooled(intercept_correction=False).fit(GAPPY), GAPPY)
    residual = (plain.y - plain.log_rate).groupby([plain.area, plain.age]).transform("last")
    np.testing.assert_allclose(
        yc.Pooled().fit(GAPPY).forecast().log_rate, plain.log_rate + residual
    )


@pytest.mark.filterwarnings("ignore:Mortality is implausibly low")
def test_corrected_intervals_cover_areas_with_their_own_levels_and_trends():
    rng = np.random.default_rng(0)
    level, slope = rng.normal(0, [[[1.0]], [[0.01]]], (2, 1000, 1))
    log_rate = -6 + level + slope * np.arange(40) + rng.normal(0, 0.08, (1000, 40))
    cells = pd.MultiIndex.from_product([map(str, range(1000)), range(40)], names=["area", "year"])
    frame = cells.to_frame(index=False).assign(age=60, exposure=1e7)
    panel = yc.Panel(frame.assign(deaths=rng.poisson(1e7 * np.exp(log_rate)).ravel()))
    future = yc.Pooled().fit(panel, through=29).forecast().query("year in (30, 39)")
    inside = future.deaths.between(future.deaths_lower_80, future.deaths_upper_80)
    np.testing.assert_allclose(inside.groupby(future.year).mean(), 0.8, atol=0.04)


def test_the_random_walk_matches_dense_conditioning():
    panel = edited(
        WHOLE, "age == 50 and year in (1985, 1986, 1990, 1991, 1992, 2004)", deaths=np.nan
    )
    rows = yc.RandomWalk().fit(panel).forecast().query("area == 'Simland 1' and age == 50")
    y = observed(rows).to_numpy()
    seen, time = ~np.isnan(y), np.arange(1, len(y) + 1)
    # Universal kriging, with a line for the mean and Brownian motion for the covariance.
    line, walk = np.column_stack([time**0, time]), np.minimum.outer(time, time)
    system = np.block([[walk[seen][:, seen], line[seen]], [line[seen].T, np.zeros((2, 2))]])
    cross, data = np.vstack([walk[seen], line.T]), np.append(y[seen], [0, 0])
    variance = data @ np.linalg.solve(system, data) / (seen.sum() - 2)
    solved = np.linalg.solve(system, cross)
    np.testing.assert_allclose(rows.log_rate, data @ solved)
    expected = variance * (time - (cross * solved).sum(axis=0))
    np.testing.assert_allclose(rows.log_rate_sd**2, np.where(seen, np.nan, expected), atol=1e-12)


def test_the_ages_of_a_random_walk_move_together_as_they_did():
    fit = yc.RandomWalk().fit(WHOLE)
    past = np.corrcoef(np.diff(observed_cube(fit)[0, :, :20]))
    drawn = fit.draws(5000).query("area == 'Simland 1' and year == 2010")
    np.testing.assert_allclose(np.corrcoef(drawn), past, atol=0.05)


@pytest.mark.parametrize("components", [1, 3])
def test_lee_carter_matches_an_eigendecomposition(components):
    fit = yc.LeeCarter(components=components).fit(WHOLE)
    rates, ahead = observed_cube(fit)[1, :, :20], np.arange(1, 7)
    mean = rates.mean(axis=1, keepdims=True)
    beta = np.linalg.eigh(np.cov(rates))[1][:, -components:]
    fitted = mean + beta @ beta.T @ (rates - mean)
    steps = np.diff(fitted)
    forecast = fitted[:, -1:] + np.outer(steps.mean(axis=1), ahead)
    np.testing.assert_allclose(cube(fit)[1], np.hstack([fitted, forecast]))
    variance = np.outer(steps.var(axis=1, ddof=1), ahead + ahead**2 / 19)
    np.testing.assert_allclose(cube(fit, "log_rate_sd")[1, :, 20:], np.sqrt(variance))
    effects = fit.age_effects.merge(fit.period_effects)
    cells = effects.assign(product=effects.beta * effects.gamma).groupby(CELL)
    np.testing.assert_allclose(cells.alpha.first() + cells["product"].sum(), cube(fit).ravel())


def test_the_observed_jump_off_keeps_the_changes_of_the_fitted_one():
    usual, moved = yc.LeeCarter().fit(WHOLE), yc.LeeCarter(jump_off="observed").fit(WHOLE)
    change = cube(usual)[..., 20:] - cube(usual)[..., [19]]
    np.testing.assert_allclose(cube(moved)[..., 20:], observed_cube(usual)[..., [19]] + change)
    np.testing.assert_array_equal(cube(moved)[..., :20], cube(usual)[..., :20])


def test_second_stages_reproduce_what_they_name():
    panel = yc.denmark(age_width=5)
    table = yc.LeeCarter(second_stage="deaths").fit(panel, to=2012).forecast()
    totals = table.groupby(["sex", "year"])[["deaths", "expected_deaths"]].sum()
    np.testing.assert_allclose(totals.expected_deaths, totals.deaths)
    table = yc.LeeCarter(second_stage="life-expectancy").fit(panel, to=2012).forecast()
    rows = table.query("sex == 'male' and year == 1990")
    rates = np.array([rows.rate, rows.deaths / rows.exposure])
    fitted, actual = life_expectancy(rates, rows.age.to_numpy(), "male")[:, 0]
    assert fitted == pytest.approx(actual, abs=1e-7)


def test_a_second_stage_with_no_solution_is_an_error():
    # One age rises as the other falls, and no mix of them is as low as the middle year.
    deaths = [100, 200, 250, 800, 1600, 1600, 800, 250, 200, 100]
    frame = pd.DataFrame({"age": np.repeat([50, 60], 5), "year": [*range(2000, 2005)] * 2})
    with pytest.raises(yc.YourcastError, match="No period effect reproduces the deaths of 2002"):
        yc.LeeCarter(second_stage="deaths").fit(yc.Panel(frame.assign(deaths=deaths, exposure=1e5)))


def test_lee_carter_says_that_it_leaves_out_partial_years():
    panel = edited(WHOLE, "age == 50 and year == 2004", deaths=np.nan)
    with pytest.warns(yc.YourcastWarning, match="only some ages were observed"):
        found = yc.LeeCarter().fit(panel)
    np.testing.assert_allclose(cube(found), cube(yc.LeeCarter().fit(WHOLE, through=2003)))


def test_an_average_has_the_moments_of_the_mixture():
    models = [
        yc.RandomWalk(year_weights={2004: 0}),
        yc.LeastSquares("log(gdp)", year_weights={2004: 0}),
    ]
    first, second = (model.fit(GAPPY).forecast().fillna({"log_rate_sd": 0}) for model in models)
    average = yc.Average(
        [yc.RandomWalk(), yc.LeastSquares("log(gdp)")], [3, 1], year_weights={2004: 0}
    )
    found = average.fit(GAPPY).forecast()
    np.testing.assert_allclose(found.log_rate, 0.75 * first.log_rate + 0.25 * second.log_rate)
    squares = [table.log_rate**2 + table.log_rate_sd**2 for table in (found, first, second)]
    np.testing.assert_allclose(squares[0], 0.75 * squares[1] + 0.25 * squares[2], rtol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: yc.RandomWalk().fit(WHOLE, through=1986), "needs 3 observed years.*Simland 1"),
        (lambda: yc.LeeCarter().fit(WHOLE, through=1986), "needs 3 years.*Simland 1"),
        (lambda: yc.LeeCarter(components=6).fit(WHOLE), "5 age groups, too few"),
        (lambda: yc.Pooled().fit(WHOLE, through=1985), "4 observations, which cannot determine"),
        (lambda: yc.LeeCarter(jump_off="actual"), "jump_off cannot be"),
        (lambda: yc.RandomWalk(year_weights={2000: 0.5}), "cannot give 2000 a weight"),
        (lambda: yc.Poisson("gdp ~ year"), "needs counts"),
        (lambda: yc.Average([yc.LeeCarter()]), "two or more"),
        (lambda: yc.Average(MODELS, [1, 2]), "2 weights for 7"),
        (lambda: yc.Average([yc.Pooled("gdp ~ year"), yc.Pooled()]), "different responses"),
    ],
)
def test_what_cannot_be_fitted_is_explained(make, message):
    with pytest.raises(yc.YourcastError, match=message):
        make()
