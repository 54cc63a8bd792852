from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import poisson

import yourcast as yc
from tests.helpers import expecting
from tests.results.known import counts_only, fit_of, surface

BOUNDS = ["deaths_lower_80", "deaths_upper_80", "deaths_lower_95", "deaths_upper_95"]


def causes(**shares):
    return [
        surface(areas=areas, sex=sex, cause=cause, share=share)
        for sex in ("female", "male")
        for cause, share in shares.items()
        for areas in ("CA", "B")
    ]


@pytest.mark.parametrize("over", [["age"], ["area"], ["cause", "age"], ["age", "area", "sex"], []])
def test_sums_are_those_of_the_forecast_table(over):
    fit = fit_of(*causes(heart=0.6, other=0.4))
    kept = [name for name in ["area", "sex", "cause", "age", "year"] if name not in over]
    expected = fit.forecast().groupby(kept)[["deaths", "expected_deaths"]].sum(min_count=1)
    found = fit.total_deaths(over, sum_causes=True, draws=10).set_index(kept)
    pd.testing.assert_frame_equal(found[["deaths", "expected_deaths"]], expected)


def test_intervals_have_the_noise_of_counting_and_the_scatter():
    row = fit_of(surface(sd=0, share=0.001)).total_deaths(draws=4000).iloc[-1]
    exact = poisson.ppf([0.1, 0.9, 0.025, 0.975], row.expected_deaths)
    assert_allclose(row[BOUNDS].astype(float), exact, atol=1)
    fit = fit_of(surface(ages=[80], extra_sd=np.array(0.2)))
    assert_allclose(fit.total_deaths(draws=4000)[BOUNDS], fit.forecast()[BOUNDS], rtol=0.03)


@expecting("The sum of causes holds only")  # One is the smaller in every cell.
def test_a_total_is_never_added_to_its_parts():
    fit = fit_of(*causes(all=1, cancer=0.3, lung=0.1, heart=0.5))
    whole = fit.total_deaths(cause="all", draws=0).expected_deaths
    assert_allclose(fit.total_deaths(["age", "cause"], draws=0).expected_deaths, whole)
    chosen = fit.total_deaths(["age", "cause"], cause=["cancer", "heart"], draws=0)
    assert_allclose(chosen.expected_deaths, 0.8 * whole)


def test_a_sum_over_areas_is_refused_if_one_failed():
    fit = fit_of(surface(areas="AB"), failures=[("C", "male", "all", "No data.")])
    with pytest.raises(yc.YourcastError, match="needs a forecast of C, male"):
        fit.total_deaths(["age", "area"])
    assert len(fit.total_deaths(["age", "area"], area=["A", "B"], draws=0)) == 6


def test_unlike_age_groups_add_up_only_over_all_ages():
    fit = fit_of(surface(ages=[60, 70, 80]), surface(areas="B", ages=range(60, 85, 5)))
    expected = fit.forecast().groupby("year").expected_deaths.sum()
    assert_allclose(fit.total_deaths(["age", "area"], draws=0).expected_deaths, expected)
    with pytest.raises(yc.YourcastError, match="A, male has other age groups"):
        fit.total_deaths("area")


def test_future_population_may_come_later_and_in_finer_ages(tmp_path):
    fit = yc.LeeCarter().fit(yc.denmark(5), to=2014)
    with pytest.warns(yc.YourcastWarning, match="after 2012 need the future population"):
        assert fit.total_deaths(draws=0).year.max() == 2012
    future = yc.denmark().to_frame().query("year == 2012").assign(year=2014)
    future[["sex", "age", "year", "exposure"]].to_csv(tmp_path / "future.csv", index=False)
    found = fit.total_deaths(exposure=tmp_path / "future.csv", ages=(65, None), draws=20)
    cells = fit.forecast().query("sex == 'male' and age >= 65")
    expected = cells.query("year == 2014").rate @ cells.query("year == 2012").exposure.to_numpy()
    assert found.year.tolist()[-2:] == [2012, 2014]
    assert found.expected_deaths.iloc[-1] == pytest.approx(expected)
    with pytest.raises(yc.YourcastError, match="no area in it is in the fit"):
        fit.total_deaths(exposure=future.assign(area="Sweden"))
    with pytest.raises(yc.YourcastError, match="do not make up the fit's group 0-"):
        fit.total_deaths(exposure=future.query("age > 4"))


@pytest.fixture(scope="module")
def drifting():
    """Causes that add up in the past, and drift apart in the forecast."""
    frame = yc.simulate(2, 3, sexes=["male"], ages=[50, 70], since=1995, missing=0).to_frame()
    whole = frame.groupby(["area", "sex", "age", "year"], as_index=False).agg(
        deaths=("deaths", lambda deaths: deaths.sum(min_count=1)), exposure=("exposure", "first")
    )
    return yc.LeastSquares().fit(yc.Panel(pd.concat([frame, whole.assign(cause="all")])))


def test_coherent_causes_add_up_in_every_draw_and_keep_their_shares(drifting):
    free, scaled = (np.exp(drifting.draws(30, seed=1, coherent=flag)) for flag in (False, True))
    cell = ["area", "sex", "age", "year"]
    whole = free.xs("all", level="cause")
    free, parts = (rates.drop("all", level="cause") for rates in (free, scaled))
    assert not np.allclose(free.groupby(cell).sum(), whole, rtol=0.01)
    assert_allclose(parts.groupby(cell).sum(), whole)
    assert_allclose(*(rates / rates.groupby(cell).transform("sum") for rates in (parts, free)))
    assert_allclose(scaled.xs("all", level="cause"), whole)

    table = drifting.forecast(coherent=True, draws=30, seed=1)
    own = (table.cause != "all").to_numpy()
    assert_allclose(table.rate_upper_95[own], np.exp(np.log(parts).quantile(0.975, axis=1)), 1e-5)
    assert_allclose(table[own].groupby(cell).rate.sum(), table.rate[~own])


def test_coherent_rates_and_deaths_add_up(drifting):
    columns = {
        "expected_deaths": drifting.total_deaths,
        "standardised_rate": partial(drifting.standardised_rates, ages=(0, 69)),
    }
    for column, method in columns.items():
        table = method(coherent=True, draws=10)
        values = table.pivot(index=["area", "year"], columns="cause", values=column)
        assert_allclose(values.drop(columns="all").sum(axis=1), values["all"])


@pytest.mark.parametrize(
    ("shares", "message"),
    [
        ({"all": 1, "lung": 0.1}, "are 10% of those from all causes.*\n.*remaining deaths"),
        ({"all": 1, "cancer": 0.3, "lung": 0.1, "other": 0.7}, "110%.*\n.*do not overlap"),
        ({"cancer": 0.3, "other": 0.7}, "needs a forecast of all causes together"),
    ],
)
def test_causes_that_are_not_all_deaths_are_not_scaled(shares, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit_of(*causes(**shares)).total_deaths(coherent=True)


def test_nested_causes_can_be_left_out_of_the_scaling():
    fit = fit_of(*causes(all=1, cancer=0.3, lung=0.1, other=0.68))
    with pytest.warns(yc.YourcastWarning, match="share of observed deaths is: 98.0%"):
        table = fit.total_deaths(coherent=["cancer", "other"], draws=0)
    shares = table.groupby("cause").expected_deaths.sum()
    assert_allclose(shares / shares["all"], [1, 0.3 / 0.98, 0.1, 0.68 / 0.98])


def test_deaths_without_exposure_have_sums_but_no_rates():
    fit = counts_only()
    total = fit.total_deaths()
    assert_allclose(total.expected_deaths, fit.forecast().groupby("year").expected_deaths.sum())
    assert_allclose(total.deaths_upper_95 / total.expected_deaths, np.exp(0.196), rtol=0.03)
    for method in (fit.life_table, fit.life_expectancy, fit.standardised_rates):
        with pytest.raises(yc.YourcastError, match="needs rates, and this fit is of deaths"):
            method()


def test_cohorts_with_no_forecast_are_left_out_of_sums_and_blank_the_rest():
    grid = surface().grid
    fit = fit_of(surface(covered=(grid.years - grid.ages[:, None] <= 2002)[None]))
    with pytest.warns(yc.YourcastWarning, match="those of the other ages: A, male, ages 0 to 1"):
        total = fit.total_deaths(draws=10)
    assert_allclose(total.expected_deaths, fit.forecast().groupby("year").expected_deaths.sum())
    assert total.deaths_upper_80.notna().all()
    with pytest.warns(yc.YourcastWarning, match="no forecast for some ages"):
        years = fit.life_expectancy([0, 65], draws=0).groupby("age").year.max()
    assert years.to_dict() == {0: 2002, 65: 2005}
