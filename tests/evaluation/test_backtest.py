import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure

import yourcast as yc
from tests.helpers import edited, small_panel
from yourcast.evaluation.result import dawid_sebastiani, ranked_probability
from yourcast.results.life.life_table import life_expectancy

PANEL = small_panel(missing=0)


@pytest.fixture(scope="module")
def danish():
    models = [yc.LeastSquares(), yc.LeeCarter()]
    return yc.backtest(models, yc.denmark(age_width=5), origins=[2000, 2008], horizon=6, jobs=1)


def test_scores_match_those_of_a_plain_fit(danish):
    rows = yc.LeastSquares().fit(yc.denmark(age_width=5), through=2000, to=2006).forecast()
    rows = rows.query("year == 2003 and sex == 'male'")
    scores = danish.scores(["origin", "horizon", "sex"]).set_index(
        ["model", "origin", "horizon", "sex"]
    )
    found = scores.loc["least-squares", 2000, 3, "male"]
    rates = np.array([rows.rate, rows.deaths / rows.exposure])
    years_left = life_expectancy(rates, rows.age.to_numpy(), "male")[:, 0]
    expected = {
        "log_rate_error": np.abs(np.diff(np.log(rates), axis=0)).mean(),
        "life_expectancy_error": np.ptp(years_left),
        "deviance": sm.families.Poisson().deviance(rows.deaths, rows.expected_deaths) / 20,
        "coverage_80": rows.deaths.between(rows.deaths_lower_80, rows.deaths_upper_80).mean(),
        "coverage_95": rows.deaths.between(rows.deaths_lower_95, rows.deaths_upper_95).mean(),
        "cells": 20,
    }
    assert found[list(expected)].to_dict() == pytest.approx(expected)
    assert danish.scores("origin").cells.tolist() == [240, 160, 240, 160]


def test_improvement_is_the_share_of_the_baselines_error_saved(danish):
    errors = danish.cells().query("sex == 'female'").groupby("model").log_rate_error.mean()
    gain = 100 * (errors["lee-carter"] - errors["least-squares"]) / errors["lee-carter"]
    assert danish.baseline == "lee-carter"
    assert danish.improvement()["least-squares"].xs("female", level="sex").item() == pytest.approx(
        gain
    )
    assert f"{danish.improvement().median().item():.1f}" in danish.summary().splitlines()[-1]


def test_the_plot_draws_the_scores(danish):
    line = danish.plot(figure=Figure()).axes[1].lines[1]
    expected = danish.scores("age").query("model == 'lee-carter'")
    np.testing.assert_array_equal(line.get_xydata(), expected[["age", "log_rate_error"]])


@pytest.mark.parametrize(
    ("deaths", "expected", "spread"),
    [(0, 0.7, 0.3), (4, 2, 0.0), (30, 50, 0.2), (9500, 9000, 0.05)],
)
def test_distribution_scores_match_simulation(deaths, expected, spread):
    rng = np.random.default_rng(0)
    drawn = rng.poisson(expected * rng.lognormal(0, spread, 400_000))
    arguments = np.array([[deaths], [np.log(expected)], [spread]])
    simulated = (deaths - drawn.mean()) ** 2 / drawn.var() + np.log(drawn.var())
    assert dawid_sebastiani(*arguments) == pytest.approx(simulated, abs=0.02)
    logs, seen = np.log(np.maximum(drawn, 0.5)), np.log(max(deaths, 0.5))
    simulated = np.abs(logs - seen).mean() - np.abs(np.diff(logs)).mean() / 2
    assert ranked_probability(*arguments) == pytest.approx(simulated, rel=0.03)


def test_the_predictive_spread_includes_a_years_own_scatter():
    model = yc.GirosiKing("year", [], likelihood="negative-binomial")
    fit = model.fit(PANEL, through=2000, to=2004)
    rows = fit.forecast().query("year > 2000").merge(fit.dispersion)
    spread = np.sqrt(rows.log_rate_sd**2 + np.log1p(rows.dispersion))
    expected = dawid_sebastiani(rows.deaths, np.log(rows.expected_deaths), spread)
    cells = yc.backtest(model, PANEL, horizon=4).cells()
    np.testing.assert_allclose(cells.dawid_sebastiani, expected)
    assert cells.life_expectancy_error.isna().all()  # One cause has no life expectancy.


@pytest.mark.filterwarnings("ignore:Mortality jumps")
def test_nothing_after_the_origin_reaches_a_fit_or_a_calibration():
    shown = []

    def calibrated(panel):
        shown.append(panel.to_frame().dropna(subset="deaths").year.max())
        model = yc.GirosiKing("year", [yc.Smooth(age=2, sd=0.3)])
        return yc.calibrate(model, panel, holdout=3, grid=3, jobs=1).model

    models = [calibrated, yc.Pooled(), yc.Average([yc.GirosiKing(), yc.LeeCarter()])]
    honest, altered = (
        yc.backtest(models, panel, origins=1998, jobs=1).cells()
        for panel in (PANEL, edited(PANEL, "year > 1998 and deaths >= 0", deaths=7))
    )
    assert shown == [1998, 1998]
    assert honest.model.unique().tolist() == ["calibrated", "pooled", "average"]
    np.testing.assert_array_equal(honest.log_rate, altered.log_rate)
    assert (altered.deaths == 7).all()


def test_results_do_not_depend_on_jobs():
    models = {"walk": lambda panel: yc.RandomWalk(), "map": yc.GirosiKing()}
    one, two = (yc.backtest(models, PANEL, origins=[1995, 2000], jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.cells(), two.cells(), check_exact=True)


def test_short_populations_and_unobserved_cells_are_left_out_for_all():
    panel = edited(PANEL, "area == 'Simland 2' and year < 1993", deaths=np.nan)
    panel = edited(panel, "age == 80 and year == 1999", deaths=np.nan)
    panel = edited(panel, "year > 0", cause="all")
    with pytest.warns(yc.YourcastWarning, match="Left out at origin 1995.*Simland 2"):
        found = yc.backtest(
            yc.Pooled(), panel, origins=[1995, 1997], horizon=2, baseline="random-walk"
        )
    scores = found.scores("year")
    assert scores.cells.tolist() == [15, 15, 20, 16] * 2
    assert scores.life_expectancy_error.notna().tolist() == [True, True, True, False] * 2


@pytest.mark.filterwarnings("ignore:.*Many zeros were taken as half a death")
@pytest.mark.filterwarnings("ignore:There are zero deaths")
@pytest.mark.filterwarnings("ignore:The last year has an excess")
@pytest.mark.filterwarnings("ignore:.*absurdly wide")
def test_cells_that_one_model_skips_are_scored_for_none():
    panel = edited(
        small_panel(missing=0, sexes=["female", "male"]), "sex == 'male' and year < 2000", deaths=0
    )
    models = [yc.RandomWalk(), yc.RandomWalk(year_weights={2000: 0})]
    with pytest.warns(yc.YourcastWarning, match="Not scored at origin 2000|random-walk-2: Skipped"):
        found = yc.backtest(models, panel, origins=2000)
    assert found.scores("sex")[["sex", "cells"]].to_numpy().tolist() == [["female", 80]] * 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": []}, "no models"),
        ({"models": [yc.LeeCarter]}, "Cannot score"),
        ({"models": [lambda panel: 3]}, "lambda, at origin 1994: the function returned"),
        ({"models": yc.Pooled("gdp ~ year")}, "scores deaths"),
        ({"origins": [1987]}, "No population has 5 observed years"),
        ({"origins": [2004]}, "Nothing was observed"),
        ({"origins": [1986], "min_years": 1}, "lee-carter, at origin 1986: Lee-Carter"),
        ({"origins": []}, "no origins"),
        ({"horizon": 0}, "horizon must be at least 1"),
        ({"baseline": "lee-cater"}, "Did you mean 'lee-carter'"),
    ],
)
def test_bad_requests_are_explained(arguments, message):
    with pytest.raises(yc.YourcastError, match=message):
        yc.backtest(**{"models": [yc.LeeCarter()], "panel": PANEL, **arguments})


def test_life_expectancy_is_scored_when_no_one_is_left_at_the_oldest_ages():
    rows = yc.denmark().select(sexes="male", ages=(60, None)).to_frame()
    rows.loc[(rows.year == 2012) & (rows.age == 98), ["deaths", "exposure"]] = 0
    found = yc.backtest([yc.LeastSquares()], yc.Panel(rows), horizon=1, jobs=1).scores()
    last = yc.LeastSquares().fit(yc.Panel(rows), through=2011, to=2012).forecast()
    last = last.query("year == 2012")
    groups = last.groupby(last.age.clip(upper=95))[["deaths", "expected_deaths", "exposure"]].sum()
    rates = np.array([groups.deaths, groups.expected_deaths]) / groups.exposure.to_numpy()
    years_left = life_expectancy(rates, groups.index.to_numpy(), "male")[:, 0]
    assert found.life_expectancy_error.item() == pytest.approx(np.ptp(years_left))
