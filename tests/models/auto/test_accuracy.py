"""Accuracy on the Danish data, and coverage that is neither too low nor too high."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import yourcast as yc

DENMARK = yc.denmark(age_width=5)
ORIGINS = (1992, 1997, 2002)


def backtested(model):
    tables = [model.fit(DENMARK, through=year, to=year + 10).forecast() for year in ORIGINS]
    ahead = [table[table.year > year] for table, year in zip(tables, ORIGINS, strict=True)]
    return pd.concat(ahead, ignore_index=True).eval("observed = log(deaths / exposure)")


def covered(table, value, name):
    bounds = [(table[f"{name}_lower_{p}"], table[f"{name}_upper_{p}"]) for p in (80, 95)]
    return [value.between(*pair).mean() for pair in bounds]


@pytest.fixture(scope="module")
def danish():
    return backtested(yc.Auto())


@pytest.mark.parametrize("rival", [yc.LeeCarter(), yc.LeeCarter(jump_off="observed")], ids=str)
def test_it_beats_lee_carter_on_danish_rates_and_deaths(danish, rival):
    theirs = backtested(rival)
    for error in ("abs(log_rate - observed)", "abs(expected_deaths - deaths)"):
        assert danish.eval(error).mean() < 0.9 * theirs.eval(error).mean()


def test_its_danish_errors_are_no_larger_than_they_were(danish):
    errors = danish.eval("abs(log_rate - observed)")
    assert errors.mean() < 0.12
    assert errors[danish.age >= 80].mean() < 0.05


def test_danish_intervals_are_neither_too_narrow_nor_too_wide(danish):
    eighty, ninety_five = covered(danish, danish.deaths, "deaths")
    assert 0.73 < eighty < 0.87
    assert 0.91 < ninety_five < 0.98


@pytest.mark.parametrize("turbulence", [1, 5])
def test_intervals_hold_a_simulated_truth_as_often_as_they_say(turbulence):
    """Many areas with wandering levels and fading slopes, of sizes that Auto is not told."""
    rng, ages, years = np.random.default_rng(0), np.arange(40, 90, 10), np.arange(1980, 2020)
    labels = {"area": [f"area {c}" for c in range(200)], "age": ages, "year": years}
    frame = pd.MultiIndex.from_product(labels.values(), names=labels).to_frame(index=False)
    by_age = np.linalg.cholesky(0.8 ** np.abs(np.subtract.outer(ages, ages) / 10))
    steps, turns, shocks = turbulence * by_age @ rng.normal(size=(3, 200, len(ages), len(years)))
    slopes = lfilter([0.002], [1, -0.9], turns)
    wandering = (0.01 * steps + slopes).cumsum(axis=-1) + 0.01 * shocks
    truth = np.exp(frame.eval("-10 + 0.09 * age - 0.015 * (year - 1980)") + wandering.ravel())
    panel = yc.Panel(frame.assign(exposure=2e5, deaths=rng.poisson(2e5 * truth)))
    table = yc.Auto().fit(panel, through=2009).forecast().merge(frame.assign(truth=truth))
    table = table.query("year > 2009")
    for eighty, ninety_five in (
        covered(table, table.truth, "rate"),
        covered(table, table.deaths, "deaths"),
    ):
        assert 0.73 < eighty < 0.87
        assert 0.91 < ninety_five < 0.98


def test_life_expectancy_in_2100_does_not_depend_on_the_last_age_group():
    """The bounds are the United Nations' 95% interval, of 2017, with three years to spare."""
    found = []
    for panel in (DENMARK, DENMARK.regroup(range(0, 90, 5))):
        life = yc.Auto().fit(panel, to=2100).life_expectancy(draws=200).query("year == 2100")
        found.append(life.life_expectancy.to_numpy())
        assert 84.5 < found[-1][0] < 99
        assert 81.7 < found[-1][1] < found[-1][0]
        assert (life.life_expectancy_upper_95 - life.life_expectancy_lower_95).between(6, 25).all()
    assert np.abs(np.subtract(*found)).max() < 2


def test_a_long_rise_is_expected_to_slow_and_a_long_fall_to_go_on():
    cells = pd.MultiIndex.from_product(
        [range(40, 90, 10), range(1985, 2020)], names=["age", "year"]
    )
    kept = {}
    for pace in (0.02, -0.02):
        frame = cells.to_frame(index=False).assign(exposure=2e5)
        rate = np.exp(frame.eval(f"-10 + 0.07 * age + {pace} * (year - 2000)"))
        frame["deaths"] = np.random.default_rng(0).poisson(2e5 * rate)
        table = yc.Auto().fit(yc.Panel(frame.assign(cause="x")), to=2040).forecast()
        kept[pace] = table.groupby("year").log_rate.mean().diff()[[2021, 2040]] / pace
    assert kept[0.02][2021] > 0.5 > 0.3 > kept[0.02][2040]
    assert kept[-0.02].between(0.85, 1.15).all()


def test_a_short_rise_is_not_taken_for_the_usual_decline():
    cells = pd.MultiIndex.from_product([range(40, 90, 5), range(2015, 2020)], names=["age", "year"])
    frame = cells.to_frame(index=False).assign(cause="x", exposure=1e5)
    rate = np.exp(frame.eval("-11 + 0.07 * age + 0.03 * (year - 2019)"))
    frame["deaths"] = np.random.default_rng(0).poisson(1e5 * rate)
    ahead = yc.Auto().fit(yc.Panel(frame), to=2024).forecast().query("year == 2024")
    truth = np.exp(ahead.eval("-11 + 0.07 * age + 0.15"))
    assert truth.between(ahead.rate_lower_95, ahead.rate_upper_95).all()


def test_a_covariate_that_few_areas_share_gets_its_simulated_effect():
    panel = yc.simulate(3, 2, sexes="male", ages=range(0, 90, 10), through=2025, to=2040, missing=0)
    fit = yc.Auto("log(tobacco)").fit(panel.select(causes="lung_cancer"))
    before, after = (each.forecast() for each in (fit, fit.scenario({"tobacco": {2040: 0.8}})))
    change = (after.log_rate - before.log_rate)[before.eval("year == 2040 and age == 60")]
    assert change.mean() / np.log(0.8) == pytest.approx(0.7, abs=0.15)


def test_each_age_keeps_its_own_pace():
    cells = pd.MultiIndex.from_product([range(0, 90, 10), range(1970, 2020)], names=["age", "year"])
    frame = cells.to_frame(index=False).eval("pace = 0.035 - 0.0003 * age")
    rate = np.exp(frame.eval("-7 + 0.06 * age - pace * (year - 1970)"))
    frame = frame.assign(exposure=1e6, deaths=np.random.default_rng(0).poisson(1e6 * rate))
    table = yc.Auto().fit(yc.Panel(frame), to=2100).forecast()
    by_year = table.pivot(index="age", columns="year", values="log_rate")
    pace = (by_year[2090] - by_year[2100]) / 10
    np.testing.assert_allclose(pace, frame.groupby("age").pace.first(), rtol=0.15)
