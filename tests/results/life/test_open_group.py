"""The open age group in forecast years."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import expit, logit

import yourcast as yc
from tests.helpers import SHARED, needs_shared
from tests.results.known import ABRIDGED, fit_of, schedule, surface

CENTURY = range(2000, 2101)


def grouped(rows, last):
    cell = ["area", "sex", "age", "year"]
    rows = rows.assign(age=rows.age.clip(upper=last))
    return yc.Panel(rows.groupby(cell, as_index=False)[["deaths", "exposure"]].sum())


def danish(last, width=5, to=2100):
    rows = yc.denmark(width).to_frame()
    return yc.LeeCarter(jump_off="observed").fit(grouped(rows, last), to=to)


@pytest.mark.parametrize("ages", [ABRIDGED, range(86), range(60, 105, 5), range(80, 111)])
def test_years_in_the_open_group_stop_at_those_of_the_curve_to_the_plateau(ages):
    last = ages[-1]

    def hazard(age):
        share = min((age - last + 2.5) / (112.5 - last), 1)
        return expit((1 - share) * logit(0.06) + share * logit(0.7))

    def rate(age, year):
        return np.where(age < last, 0.06, 0.9 * np.exp(-0.1 * (year - 2000)))

    found = fit_of(surface(rate, ages=ages, years=CENTURY)).life_expectancy(last, draws=0)
    exact = quad(lambda x: np.exp(-quad(hazard, last, x)[0]), last, 135)[0]
    assert found.life_expectancy.iloc[-1] == pytest.approx(exact + 0.5, abs=0.01)


def test_fitted_years_keep_their_rate_and_forecasts_leave_it_without_a_jump():
    fit = fit_of(surface(years=CENTURY))
    table = fit.life_table(draws=0)
    last = table.query("age == 85").set_index("year")
    assert_allclose(last.mx.loc[:2004], schedule(85, np.arange(2000, 2005)))
    assert last.ex.diff().dropna().between(0, 0.2).all()
    assert last.ex[2100] < 0.4 / schedule(85, 2100)
    assert_allclose(table.dx / table.Lx, table.mx)
    assert_allclose(table[::-1].groupby("year").Lx.cumsum()[::-1], table.Tx)
    assert_allclose(last[["ax", "ex"]].mul(last.mx, axis=0), 1)

    first = last.index[1 / schedule(85, last.index.to_numpy()) - last.ex > 0.1][0]
    (note,) = table.attrs["notes"]
    assert "At 85 and over" in note
    assert note.endswith(f"A, male, {first}.")
    assert fit_of(surface()).life_expectancy(draws=0).attrs["notes"] == []


def test_the_limit_starts_where_a_populations_deaths_end():
    def rate(age, year):
        return schedule(age, 2000) * np.exp(-0.2 * (age == 85) * (year - 2000))

    whole = surface(rate, areas="AB")
    deaths = whole.observed["exposure"] * np.exp(whole.log_rate)
    deaths[1, :, 1:] = np.nan
    observed = {**whole.observed, "deaths": deaths}
    table = fit_of(surface(rate, areas="AB", observed=observed)).life_expectancy(85, draws=0)
    left = table.set_index(["area", "year"]).life_expectancy
    assert left["A", 2005] == pytest.approx(1 / rate(85, 2002) + 0.5)
    assert left["B", 2001] == pytest.approx(1 / (1.1 * rate(85, 2000)) + 0.5)


def test_the_rate_of_the_oldest_does_not_rise_without_end():
    def rate(age, year):
        return schedule(age, 2000) * np.exp(0.05 * (age == 100) * (year - 2000))

    fit = fit_of(surface(rate, ages=range(60, 105, 5), years=CENTURY))
    assert fit.life_table(draws=0).mx.iloc[-1] == 1


def test_draws_cohorts_and_summed_causes_have_the_same_limit():
    fit = fit_of(surface(years=CENTURY))
    period = fit.life_expectancy(85).set_index("year")
    low = fit_of(surface(years=CENTURY, share=np.exp(-0.196))).life_expectancy(85, draws=0)
    assert_allclose(period.life_expectancy_upper_95, low.life_expectancy, rtol=0.02)
    cohort = fit.life_expectancy(85, cohort=True).set_index("year")
    columns = ["life_expectancy", "life_expectancy_upper_95"]
    assert_allclose(cohort[columns], period[columns])
    parts = [surface(years=CENTURY, cause=c, share=s) for c, s in [("heart", 0.7), ("rest", 0.3)]]
    summed = fit_of(*parts).life_expectancy(85, sum_causes=True, draws=0)
    assert_allclose(summed.life_expectancy, period.life_expectancy)


def test_a_single_cause_keeps_its_rates():
    with pytest.warns(yc.YourcastWarning, match="Tx and ex are blank"):
        table = fit_of(surface(years=CENTURY, cause="stroke", share=0.1)).life_table(draws=0)
    assert_allclose(table.mx, 0.1 * schedule(table.age, table.year))


@pytest.mark.parametrize("width", [1, 5])
def test_danish_life_expectancy_hardly_depends_on_the_last_group(width):
    short, full = (danish(last, width).life_expectancy(draws=0) for last in (85, 95))
    gap = (short.life_expectancy - full.life_expectancy).abs().groupby(short.year).max()
    assert gap[2050] < 1
    assert gap[2100] < 2


@pytest.mark.parametrize("last", [65, 75])
def test_an_open_group_that_starts_before_80_is_a_warning(last):
    fit = danish(last, to=2032)
    with pytest.warns(yc.YourcastWarning, match=f"{last} and over.*--close kannisto"):
        fit.life_expectancy(draws=0)
    assert fit.life_expectancy(close="kannisto", draws=0).attrs["notes"] == []


@pytest.mark.parametrize("close", [None, "kannisto"])
def test_implausible_forecasts_are_a_warning_from_their_first_year(close):
    fit = fit_of(surface(lambda age, year: schedule(age, 5 * year - 8000), years=CENTURY))
    with pytest.warns(yc.YourcastWarning, match="implausibly high") as caught:
        table = fit.life_table(close=close, draws=0)
    first = table.query("age < 90 and age + ex > 105").year.min()
    assert str(caught[0].message).endswith(f"A, male, {first}.")


@pytest.fixture(scope="module")
def countries():
    rows = pd.read_csv(SHARED / "data/hmd_5x1.csv.gz")
    return rows.query("area in ['DNK', 'FRA', 'JPN', 'POL', 'USA'] and 1970 <= year <= 2015")


@needs_shared
@pytest.mark.parametrize("model", [yc.RandomWalk(), yc.LeeCarter(jump_off="observed")])
@pytest.mark.filterwarnings("ignore:Intervals of .* are absurdly wide")
def test_long_forecasts_hardly_depend_on_the_last_group(countries, model):
    short, full = (
        model.fit(grouped(countries, last), to=2100, jobs=1).life_expectancy(draws=0)
        for last in (85, 100)
    )
    gap = (short.life_expectancy - full.life_expectancy).abs().groupby(short.year).max()
    assert gap[2050] < 1
    assert gap[2100] < 2
