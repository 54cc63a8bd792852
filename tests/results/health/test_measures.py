from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, poisson

import yourcast as yc
from tests.helpers import expecting
from tests.results.known import ABRIDGED, counts_only, fit_of, schedule, surface
from yourcast.fit import results_of
from yourcast.results.context import Context
from yourcast.results.life.life_table import life_expectancy

AGES = np.array(ABRIDGED)
PEOPLE = 1e5 - 500.0 * AGES
TAILS = np.array([0.1, 0.9, 0.025, 0.975])


def bounds(table, name):
    ends = ("lower_80", "upper_80", "lower_95", "upper_95")
    return table[[f"{name}_{end}" for end in ends]].to_numpy(float)


def drawn(fit, n):
    """Each surface's rates in its first area, (n, A, T)."""
    context = Context.of(results_of(fit), draws=n)
    return [each.rates(next(context.batches()))[:, 0] for each in context.fitted]


def un_indicator(rates):
    alive = 1
    for age, rate in zip(AGES, rates, strict=True):
        if 30 <= age < 70:
            alive *= 1 - 5 * rate / (1 + 2.5 * rate)
    return 1 - alive


@expecting("The sum of causes holds only")  # One is the smaller in every cell.
def test_the_chance_of_dying_is_the_uns_indicator():
    shares = {"cancer": 0.3, "heart": 0.4, "injury": 0.1, "all": 1}
    fit = fit_of(*(surface(cause=cause, share=share) for cause, share in shares.items()))
    found = fit.chance_of_dying(cause=["cancer", "heart"], draws=80)
    expected = [un_indicator(0.7 * schedule(AGES, year)) for year in range(2000, 2006)]
    assert_allclose(found.chance_of_dying, expected)
    assert_allclose(found.observed, [*expected[:3], *[np.nan] * 3])
    cancer, heart, *_ = drawn(fit, 80)
    draws = [un_indicator(rates) for rates in cancer + heart]
    assert_allclose(bounds(found, "chance_of_dying").T, np.quantile(draws, TAILS, 0), rtol=1e-6)
    everything = fit.chance_of_dying(draws=0).iloc[0]
    assert everything.chance_of_dying == pytest.approx(un_indicator(schedule(AGES, 2000)))


def test_the_chance_of_dying_takes_each_areas_own_age_groups():
    def flat(age, year):
        return 0.01 + 0 * age

    fit = fit_of(surface(flat, ages=range(80)), surface(flat, areas="B", ages=[30, 40, 60, 70]))
    found = fit.chance_of_dying(draws=0).groupby("area").chance_of_dying.first()
    expected = [1 - (0.995 / 1.005) ** 40, 1 - (0.95 / 1.05) ** 2 * 0.9 / 1.1]
    assert_allclose(found, expected)


@pytest.mark.parametrize("ages", [(30, 70), (32, 69), (20, 69), (30, 89), (90, 99), (30, None)])
def test_the_chance_of_dying_needs_whole_closed_groups(ages):
    with pytest.raises(yc.YourcastError, match="The chance of dying needs|would split an age"):
        fit_of(surface(ages=range(30, 90, 5))).chance_of_dying(ages)


def lost_by_own_table(whole, cause):
    left, total = life_expectancy(whole, AGES, "male"), 0
    for x in range(len(AGES)):
        total += cause[x] * PEOPLE[x] * (left[x] + left[min(x + 1, len(AGES) - 1)]) / 2
    return total


def test_years_lost_by_the_life_table_of_the_same_draw():
    fit = fit_of(surface(areas="AB"), surface(cause="heart", share=0.4))
    found = fit.years_of_life_lost(cause="heart", draws=80).query("year == 2001")
    expected = lost_by_own_table(schedule(AGES, 2001), 0.4 * schedule(AGES, 2001))
    assert_allclose(found[["observed", "years_of_life_lost"]], expected)
    per = 1e5 / PEOPLE.sum()
    assert_allclose(found[["observed_per_100000", "years_lost_per_100000"]], expected * per)
    draws = [*map(lost_by_own_table, *(rates[..., 1] for rates in drawn(fit, 80)))]
    ends = np.quantile(draws, TAILS)
    assert_allclose(bounds(found, "years_of_life_lost")[0], ends, rtol=1e-6)
    assert_allclose(bounds(found, "years_lost_per_100000")[0], ends * per, rtol=1e-6)


def test_years_lost_before_a_limit_or_by_a_standard():
    fit, deaths = fit_of(surface()), schedule(AGES, 2005) * PEOPLE
    middles = np.array([0.5, 3, *np.arange(7.5, 85, 5), 85])
    young = AGES < 75
    expected = deaths[young] @ (75 - middles[young])
    found = fit.years_of_life_lost(limit=75, draws=4000).tail(1)
    assert_allclose(found.years_of_life_lost, expected)
    assert_allclose(found.years_lost_per_100000, 1e5 * expected / PEOPLE[young].sum())
    exact = expected * np.exp(0.1 * norm.ppf(TAILS))
    assert_allclose(bounds(found, "years_of_life_lost")[0], exact, rtol=0.01)
    found = fit.years_of_life_lost(standard={0: 90, 100: 10}, ages=(5, None), draws=0).tail(1)
    assert_allclose(found.years_of_life_lost, (deaths * (90 - 0.8 * middles))[2:].sum())


def test_years_lost_need_the_future_population():
    fit = yc.LeeCarter().fit(yc.denmark(5), to=2014)
    with pytest.warns(yc.YourcastWarning, match="after 2012 need the future population"):
        assert fit.years_of_life_lost(draws=0).year.max() == 2012
    future = yc.denmark(5).to_frame().query("year == 2012 and sex == 'male'").assign(year=2014)
    found = fit.years_of_life_lost(limit=5, exposure=future, sex="male", draws=0).iloc[-1]
    rate = fit.forecast().query("year == 2014 and sex == 'male'").rate.iloc[0]
    assert found.years_of_life_lost == pytest.approx(2.5 * rate * future.exposure.iloc[0])


def test_deaths_with_no_population_lose_years_but_have_no_rate():
    found = counts_only().years_of_life_lost(limit=1, draws=60)
    assert_allclose(found.years_of_life_lost, 0.5e4 * schedule(0, found.year))
    assert found.years_lost_per_100000.isna().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit": 72}, "ends an age group"),
        ({"limit": 90}, "ends an age group"),
        ({"limit": 75, "standard": {0: 80}}, "Choose one of the three"),
        ({"standard": {0: 80, 60: 20}}, "does not span"),
        ({}, "Without a limit or a standard"),
    ],
)
def test_years_lost_refusals(options, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit_of(surface(cause="lung")).years_of_life_lost(**options)


def epidemic(missing=(), **fields):
    """Deaths are a fifth above the forecast in 2003 and 2004, and are not known for 2005."""
    observed = dict((plain := surface(**fields)).observed)
    observed["deaths"] = np.exp(plain.log_rate) * observed["exposure"] * [1, 1, 1, 1.2, 1.2, np.nan]
    for cell in missing:
        observed["deaths"][cell] = np.nan
    return surface(observed=observed, **fields)


@pytest.mark.parametrize("cumulative", [False, True])
def test_excess_deaths_have_the_intervals_of_a_poisson_count(cumulative):
    fit = fit_of(epidemic(sd=0, share=0.01))
    found = fit.excess_deaths(ages=(65, None), cumulative=cumulative, draws=4000)
    expected = np.array([0.01 * (schedule(AGES, y) * PEOPLE)[-5:].sum() for y in (2003, 2004)])
    expected = expected.cumsum() if cumulative else expected
    assert found.year.tolist() == [2003, 2004]
    assert_allclose(found.excess_deaths, 0.2 * expected)
    assert_allclose(found.excess_percent, 20)
    counts, observed = poisson.ppf(1 - TAILS, expected[:, None]), 1.2 * expected[:, None]
    assert_allclose(bounds(found, "excess_deaths"), observed - counts, atol=2)
    assert_allclose(bounds(found, "excess_percent"), 100 * (observed / counts - 1), atol=2)


def test_cumulative_intervals_keep_the_errors_that_years_and_areas_share():
    fit = fit_of(epidemic(areas="AB", share=100))
    found = fit.excess_deaths(["age", "area"], cumulative=True, draws=4000)
    exact = 100 * (1.2 / np.exp(0.1 * norm.ppf(1 - TAILS)) - 1)
    assert_allclose(bounds(found, "excess_percent")[-1], exact, atol=1.2)


def test_cells_that_were_not_observed_count_on_neither_side():
    fit = fit_of(epidemic([(1, -1, 3)], areas="AB"))
    with pytest.warns(yc.YourcastWarning, match="on both sides.*: B, male, age 85"):
        found = fit.excess_deaths(["age", "area"], draws=200)
    deaths = schedule(AGES, 2003) * PEOPLE
    assert found.expected_deaths[0] == pytest.approx(deaths.sum() + 1.1 * deaths[:-1].sum())
    assert_allclose(found.excess_percent, 20)
    assert_allclose(*bounds(found, "excess_percent"), atol=1)
    assert len(fit.excess_deaths([], draws=0)) == 2 * 2 * len(AGES) - 1


def test_excess_deaths_need_later_observations():
    with pytest.raises(yc.YourcastError, match="Fit with through="):
        fit_of(surface()).excess_deaths()


def test_a_closed_last_group_has_a_width_and_a_middle():
    plain = surface(ages=range(30, 70, 5))
    fit = fit_of(replace(plain, grid=replace(plain.grid, last_age=69)))
    rates = schedule(AGES, 2000)
    assert fit.chance_of_dying(draws=0).chance_of_dying[0] == pytest.approx(un_indicator(rates))
    expected = (rates * PEOPLE * (75 - AGES - 2.5))[(AGES >= 30) & (AGES < 70)].sum()
    assert fit.years_of_life_lost(limit=75, draws=0).observed[0] == pytest.approx(expected)
    with pytest.warns(yc.YourcastWarning, match="open, but it ends at 69"):
        fit.change_in_life_expectancy((2000, 2005), draws=0)


def test_years_lost_take_the_projected_population_of_total_deaths():
    fit = yc.LeeCarter().fit(yc.denmark(5), to=2030)
    options = {"exposure": "projected", "sex": "male", "draws": 60}
    cells = fit.total_deaths([], **options).query("year == 2030 and age < 75")
    found = fit.years_of_life_lost(limit=75, **options).iloc[-1]
    assert found.years_of_life_lost == pytest.approx(cells.expected_deaths @ (72.5 - cells.age))
    assert found.years_of_life_lost_lower_80 < found.years_of_life_lost
    assert found.years_of_life_lost < found.years_of_life_lost_upper_80
