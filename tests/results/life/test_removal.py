from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.helpers import expecting
from tests.results.known import ABRIDGED, fit_of, schedule, surface
from tests.results.tables.test_life_tables import COLUMNS, textbook
from yourcast.fit import results_of

AGES = np.array(ABRIDGED)
TAILS = {"lower_80": 0.1, "upper_80": 0.9, "lower_95": 0.025, "upper_95": 0.975}


def causes(**shares):
    return [surface(cause=cause, share=share) for cause, share in shares.items()]


@expecting("The sum of causes holds only")  # One is the smaller in every cell.
def test_the_table_and_the_gain_are_the_textbook_ones_in_every_draw():
    fit = fit_of(*causes(all=1, lung=0.1, heart=0.2))
    rows = fit.life_table(without=["lung", "heart"], draws=40).query("year == 2001")
    full, reduced = (textbook(ABRIDGED, share * schedule(AGES, 2001)) for share in (1, 0.7))
    assert_allclose(rows[COLUMNS], reduced, rtol=1e-9)
    assert_allclose(rows.observed_ex, reduced.ex, rtol=1e-9)
    assert_allclose(rows.gain, reduced.ex - full.ex, rtol=1e-9)
    paths = np.exp(fit.draws(40).xs(2001, level="year"))
    whole, lung, heart = (paths.xs(c, level="cause").to_numpy().T for c in ("all", "lung", "heart"))
    before, after = (
        np.array([textbook(ABRIDGED, path).ex for path in rates])
        for rates in (whole, whole - lung - heart)
    )
    for name, tail in TAILS.items():
        assert_allclose(rows[f"ex_{name}"], np.quantile(after, tail, axis=0), rtol=1e-6)
        assert_allclose(rows[f"gain_{name}"], np.quantile(after - before, tail, axis=0), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"close": "kannisto"}, {"cohort": True}])
@pytest.mark.parametrize("single_ages", [False, True])
def test_the_gain_is_over_the_full_table_and_never_a_loss(options, single_ages):
    fit = fit_of(*causes(all=1, lung=0.1))
    options = {**options, "single_ages": single_ages, "draws": 60}
    table = fit.life_table(without="lung", **options)
    known = table.ex.notna()
    assert_allclose((table.ex - table.gain)[known], fit.life_table(**options).ex[known])
    assert table.gain.min() > 0
    assert table.gain_lower_95.min() > 0


@expecting("The sum of causes holds only")  # One is the smaller in every cell.
def test_a_total_is_not_removed_with_its_parts_and_overlapping_totals_lose_nothing():
    fit = fit_of(*causes(all=1, a=0.05, b=0.1, c=0.15, ab=0.15, bc=0.25))
    totals = {"cause": {"ab": ("a", "b"), "bc": ("b", "c")}}
    fit = yc.Fit(replace(results_of(fit), totals=totals))
    for without, left in [(["ab", "a"], 0.85), (["ab", "bc"], 0.7)]:
        found = fit.life_expectancy(without=without, draws=0).life_expectancy[0]
        assert_allclose(found, textbook(ABRIDGED, left * schedule(AGES, 2000)).ex[0])


def test_summed_causes_leave_the_sum_of_the_others():
    found = fit_of(*causes(a=0.3, b=0.7)).life_expectancy(without="a", sum_causes=True, draws=60)
    assert_allclose(found.life_expectancy[0], textbook(ABRIDGED, 0.7 * schedule(AGES, 2000)).ex[0])


def test_a_cause_above_all_deaths_is_blank_with_a_warning():
    def rate(age, year):
        return schedule(age, year) * np.where((age == 20) & (year == 2005), 1.2, 0.1)

    fit = fit_of(surface(), surface(rate, cause="injuries"))
    with pytest.warns(yc.YourcastWarning, match="above that of all deaths.*2005"):
        table = fit.life_expectancy([0, 25], without="injuries", draws=0)
    assert table[table.gain.isna()][["year", "age"]].to_numpy().tolist() == [[2005, 0]]


def test_draws_above_all_deaths_are_a_warning():
    def rate(age, year):
        return schedule(age, year) * np.where(age == 20, 0.95, 0.1)

    fit = fit_of(surface(), surface(rate, cause="injuries"))
    with pytest.warns(yc.YourcastWarning, match="over 2.5% of draws"):
        table = fit.life_expectancy(without="injuries", draws=60)
    assert (table.gain < table.gain_upper_95).all()


def test_a_bound_from_draws_with_no_deaths_in_the_open_group_is_blank():
    fit = fit_of(*causes(all=1, heart=0.95))
    with pytest.warns(yc.YourcastWarning, match="implausibly high|absurdly wide|heart is above"):
        table = fit.life_expectancy(without="heart", single_ages=True, draws=60)
    assert table.filter(like="upper_95").isna().all(axis=None)
    assert table.gain_lower_95.notna().all()


def test_removing_most_deaths_of_the_old_is_a_warning():
    with pytest.warns(yc.YourcastWarning, match="implausibly high without"):
        fit_of(*causes(all=1, heart=0.8)).life_expectancy(without="heart", draws=0)


def test_a_cause_of_one_sex_or_area_or_of_some_ages():
    fit = fit_of(surface(), surface(sex="female"), *causes(prostate=0.1))
    with pytest.warns(yc.YourcastWarning, match="nothing is removed for: female"):
        gain = fit.life_expectancy(without="prostate", draws=60).groupby("sex").gain.max()
    assert gain["female"] == 0 < gain["male"]
    fit = fit_of(surface(areas="AB"), *causes(lung=0.1))
    for area in (None, "B"):
        with pytest.warns(yc.YourcastWarning, match="blank for want"):
            table = fit.life_expectancy(without="lung", area=area, draws=0)
        assert (table.gain.isna() == (table.area == "B")).all()
    fit = fit_of(surface(), surface(cause="lung", share=0.1, ages=range(30, 90, 5)))
    with pytest.warns(yc.YourcastWarning, match="no deaths outside"):
        found = fit.life_expectancy(without="lung", draws=0).life_expectancy[0]
    rates = schedule(AGES, 2000) * np.where(AGES < 30, 1, 0.9)
    assert_allclose(found, textbook(ABRIDGED, rates).ex[0])


@pytest.mark.parametrize(
    ("without", "message"), [("all", "no deaths would be left"), ("lugn", "lung"), ([], "empty")]
)
def test_bad_causes_are_refused(without, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit_of(*causes(all=1, lung=0.1)).life_expectancy(without=without)
