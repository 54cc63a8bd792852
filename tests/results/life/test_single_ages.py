import numpy as np
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.results.known import ABRIDGED, fit_of, schedule, surface
from yourcast.results.life.life_table import life_expectancy, life_table
from yourcast.results.life.single_ages import SingleAges

LAYOUTS = [ABRIDGED, range(0, 100, 5), range(0, 100, 10), range(40, 90, 5), range(100)]


@pytest.mark.parametrize("ages", LAYOUTS)
@pytest.mark.parametrize("close", [None, "kannisto"])
@pytest.mark.parametrize("cohort", [False, True])
def test_the_survivors_at_each_bound_are_those_of_the_grouped_table(ages, close, cohort):
    fit = fit_of(surface(ages=ages, areas="AB", years=range(2000, 2040, 5)))
    options = {"close": close, "cohort": cohort, "draws": 0}
    grouped, single = fit.life_table(**options), fit.life_table(single_ages=True, **options)
    both = grouped.merge(single, on=["area", "year", "age"])
    assert len(both) == len(grouped)
    assert_allclose(both.lx_y, both.lx_x, rtol=1e-9)
    assert (both.ex_x.isna() == both.ex_y.isna()).all()
    last = both[both.age == both.age.max()]
    assert_allclose(last.ex_y, last.ex_x, rtol=1e-9)
    assert sorted(set(single.age)) == [*range(ages[0], 111)]


def test_totals_are_kept_however_rough_the_draws():
    ages = np.array(ABRIDGED)
    rates = schedule(ages, 2000) * np.exp(np.random.default_rng(0).normal(size=(500, len(ages))))
    rates[:50, 3] = 0
    split = SingleAges(ages, "male", True)
    grouped, single = life_table(rates, ages, "male"), life_table(split(rates), split.ages, "male")
    assert_allclose(single["lx"][:, ages], grouped["lx"], rtol=1e-9)
    assert_allclose(single["ex"][:, 85], 1 / rates[:, -1], rtol=1e-9)


def test_a_blank_group_leaves_the_others_known():
    ages = np.array(ABRIDGED)
    split = SingleAges(ages, "male", True)
    single = split(np.where(ages == 40, np.nan, schedule(ages, 2000)))
    assert split.ages[np.isnan(single)].tolist() == [40, 41, 42, 43, 44]


def test_a_gompertz_law_is_recovered_from_its_groups():
    ages = np.arange(40, 90, 5)
    dying = -np.expm1(-3e-4 * (np.exp(0.1 * (ages + 5)) - np.exp(0.1 * ages)))
    single = SingleAges(ages, "male", True)(dying / (5 - 2.5 * dying))
    years = np.arange(40, 85)
    expected = -np.expm1(-3e-4 * (np.exp(0.1 * (years + 1)) - np.exp(0.1 * years)))
    assert_allclose((single / (1 + single / 2))[:45], expected, rtol=1e-3)


@pytest.mark.parametrize("width", [5, 10])
def test_mortality_falls_after_birth_and_rises_through_old_age(width):
    qx = yc.LeeCarter().fit(yc.denmark(width), to=2013).qx(sex="male")
    assert (qx.loc[0] > 5 * qx.loc[1]).all()
    assert (qx.loc[:4].diff().iloc[1:] < 0).all(axis=None)
    assert (qx.loc[40:].diff().iloc[1:] > 0).all(axis=None)
    assert qx.loc[109].between(0.35, 0.7).all()


def test_intervals_come_from_splitting_each_draw():
    fit = fit_of(surface())
    split = SingleAges(np.array(ABRIDGED), "male", True)
    paths = np.exp(fit.draws(40).xs(2001, level="year")).to_numpy().T
    drawn = [life_expectancy(split(path), split.ages, "male")[67] for path in paths]
    found = fit.life_expectancy(67, single_ages=True, draws=40).iloc[1, -4:].astype(float)
    assert_allclose(found, np.quantile(drawn, [0.1, 0.9, 0.025, 0.975]), rtol=1e-6)


@pytest.fixture(scope="module")
def danish_gaps():
    single, grouped = (yc.RandomWalk().fit(yc.denmark(width), to=2013) for width in (1, 5))
    split = grouped.life_expectancy(67, single_ages=True, draws=0)
    return (split.observed - single.life_expectancy(67, draws=0).observed).dropna().abs()


def test_danish_life_expectancy_at_67_is_recovered_on_average(danish_gaps):
    assert len(danish_gaps) == 2 * 39
    assert danish_gaps.mean() < 0.025
    assert (danish_gaps > 0.05).sum() <= 4


@pytest.mark.xfail(reason="4 of the 78 tables are further out, by up to 0.062", strict=True)
def test_danish_life_expectancy_at_67_is_recovered_in_every_year(danish_gaps):
    assert danish_gaps.max() < 0.05


def test_errors_name_the_remedy():
    with pytest.raises(yc.YourcastError, match="single_ages=True"):
        fit_of(surface()).life_expectancy(67)
    with pytest.raises(yc.YourcastError, match="from 0 to 110"):
        fit_of(surface()).life_expectancy(111, single_ages=True)
    with pytest.raises(yc.YourcastError, match="one age group"):
        fit_of(surface(ages=[80])).life_table(single_ages=True)
