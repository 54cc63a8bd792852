"""Weights, variance rules, smoothing and breaks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import yourcast as yc
from tests import dense
from tests.helpers import SHARED, cube, edited, needs_shared, small_panel

PRIORS = [yc.Smooth(age=2, sd=0.3), yc.Smooth(age=1, time=1, sd=0.1)]
SMOOTHER = [yc.Smooth(time=2, sd=0.1), yc.Smooth(age=1, time=1, sd=0.1)]


@pytest.fixture(scope="module")
def panel():
    return small_panel(areas=1, missing=0)


def test_weights_divide_the_variance(panel):
    frame = panel.to_frame().assign(
        trust=lambda f: np.random.default_rng(0).uniform(0.2, 3, len(f))
    )
    model = yc.GirosiKing("year", PRIORS, sigma=0.1, weights="trust", year_weights={2000: 0.01})
    (system,) = dense.systems(panel, lambda rows: [rows.year], PRIORS, 2004)
    weights = frame.trust * np.where(frame.year == 2000, 0.01, 1)
    assert_allclose(
        cube(model.fit(yc.Panel(frame))).ravel(), system.solve(0.1 / np.sqrt(weights.to_numpy()))[0]
    )
    with pytest.raises(yc.YourcastError, match="'trust' is negative or blank for .* age 40, 1985"):
        model.fit(yc.Panel(frame.assign(trust=-1)))


def test_an_excluded_year_has_no_influence_and_is_still_shown(panel):
    model = yc.GirosiKing("year", PRIORS, year_weights={2003: 0, 2004: 0})
    shocked = model.fit(edited(panel, "2003 <= year <= 2004", deaths=1e5))
    assert_allclose(cube(shocked), cube(yc.GirosiKing("year", PRIORS).fit(panel, through=2002)))
    assert shocked.forecast().deaths.max() == 1e5


def test_adding_a_half(panel):
    raised = yc.Panel(panel.to_frame().assign(deaths=lambda f: f.deaths + 0.5))
    assert_allclose(
        cube(yc.GirosiKing(add_half=True).fit(panel)), cube(yc.GirosiKing().fit(raised))
    )


@pytest.mark.parametrize(
    "variance", ["own", "mean-deaths", "fitted-deaths", "neighbour-deaths", "yearly-deaths"]
)
def test_variance_rules(panel, variance):
    rows = panel.to_frame().dropna().assign(y=lambda f: np.log(f.deaths / f.exposure))
    ols = smf.ols("y ~ C(age) * year", rows).fit()
    y, exposure, residual, fitted = (
        np.reshape(x, (5, -1)) for x in (rows.y, rows.exposure, ols.resid, ols.fittedvalues)
    )
    level = y.mean(axis=1)
    borrowed = np.array([level[1], *(level[:-2] + level[2:]) / 2, level[-2]])[:, None]
    borrowed[1] = (2 * level[0] + level[2]) / 3  # The derivative's first row is repeated.
    log_rate = {"mean-deaths": y, "neighbour-deaths": borrowed}.get(variance, fitted)
    deaths = np.exp(log_rate) * exposure
    typical = deaths.mean(axis=1, keepdims=True)
    scale = (
        (residual**2 * (deaths if variance == "yearly-deaths" else typical)).sum(axis=1) / 19
    ).mean()
    expected = (
        residual.std(axis=1, ddof=1)
        if variance == "own"
        else np.sqrt(max(scale, 1) / typical[:, 0])
    )
    model = yc.GirosiKing(
        "year", [yc.Smooth(age=1, sd=1e6)], mean_profile="zero", variance=variance
    )
    fit = model.fit(panel, to=2004)
    assert_allclose(fit.sigma.sigma, expected)
    weights = deaths.ravel() if variance == "yearly-deaths" else 1
    assert_allclose(
        cube(fit).ravel(), smf.wls("y ~ C(age) * year", rows, weights=weights).fit().fittedvalues
    )


def test_a_term_for_each_year_gives_the_smoother_of_equation_8_13(panel):
    gappy = edited(panel, "1993 <= year <= 1995", deaths=np.nan)
    fit = yc.GirosiKing("C(year)", SMOOTHER, sigma=0.05, mean_profile="zero").fit(gappy, to=2004)
    table = fit.forecast()
    y = np.log(table.deaths / table.exposure)
    precision = np.diag(y.notna() / 0.05**2)
    for prior, theta in zip(SMOOTHER, fit.theta.theta[:2], strict=True):
        root = np.kron(dense.root(prior.age, 0, 5), dense.root(prior.time, 0, 20))
        precision += theta * root.T @ root
    assert_allclose(table.log_rate, np.linalg.solve(precision, y.fillna(0) / 0.05**2))


@pytest.mark.parametrize("formula", ["C(year)", "bs(year, df=6)"])
def test_smoothing_comes_closer_to_the_truth_than_the_data_and_fills_gaps(formula):
    panel = small_panel(areas=3, missing=0, to=2004)
    frame = panel.to_frame()
    table = (
        yc.GirosiKing(formula, SMOOTHER)
        .fit(edited(panel, "1993 <= year <= 1995", deaths=np.nan), to=2004)
        .forecast()
    )
    error, gap = (table.log_rate - frame.true_log_rate).abs(), table.deaths.isna()
    raw = frame.eval("abs(log(deaths / exposure) - true_log_rate)").mean()
    assert error.mean() < 0.6 * raw
    assert error[gap].mean() < 0.7 * raw


@pytest.mark.parametrize("formula", ["year", "C(year)"])
@pytest.mark.parametrize("linked", [False, True])
@pytest.mark.filterwarnings("ignore:Mortality jumps")
def test_a_declared_break_absorbs_a_jump(formula, linked):
    panel = small_panel(areas=3, missing=0)
    frame = panel.to_frame()
    jump = np.where((frame.area == "Simland 2") & (frame.year < 1996), frame.age / 100, 0)
    recoded = yc.Panel(frame.assign(deaths=frame.deaths * np.exp(jump)), panel.neighbours)
    priors = (
        [SMOOTHER[1]]
        + [SMOOTHER[0]] * (formula != "year")
        + [yc.Smooth(area=True, time=1, sd=0.1)] * linked
    )
    breaks = {"Simland 2": [1900, 1996, 2008]}
    model, unaware = (yc.GirosiKing(formula, priors, sigma=0.05, breaks=b) for b in (breaks, ()))
    assert_allclose((cube(model.fit(recoded)) - cube(model.fit(panel))).ravel(), jump, atol=1e-8)
    assert (
        np.abs((cube(unaware.fit(recoded)) - cube(unaware.fit(panel))).ravel() - jump).max() > 0.1
    )


def test_with_break_slopes_least_squares_forecasts_from_the_last_regime(panel):
    found = yc.GirosiKing("year", [], breaks=[1992], break_slopes=True).fit(panel)
    recent = yc.GirosiKing("year", []).fit(edited(panel, "year < 1992", deaths=np.nan))
    assert_allclose(cube(found)[..., 7:], cube(recent))
    with pytest.raises(yc.YourcastError, match="Did you mean 'Simland 1'"):
        yc.GirosiKing(breaks={"Simland": [1992]}).fit(panel)


@needs_shared
def test_icd_revisions_improve_the_fit_of_nordic_series():
    revisions = pd.read_csv(SHARED / "data/nordic_icd_years.csv")
    breaks = (
        revisions.assign(start=revisions.years.str[:4].astype(int)).groupby("area").start.agg(list)
    )
    frame = yc.read(SHARED / "data/nordic_causes.csv.gz").to_frame()
    panel = yc.Panel(frame.query("cause == 'respiratory' and age >= 60"))

    def error(**declared):
        table = (
            yc.GirosiKing("C(year)", SMOOTHER, sigma=0.1, **declared).fit(panel, to=2015).forecast()
        )
        return (
            table.query("1966 < year < 1971").eval("abs(log(deaths / exposure) - log_rate)").mean()
        )

    assert error(breaks=breaks.to_dict()) < error()
