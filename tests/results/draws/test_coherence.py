from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import root

import yourcast as yc
from tests.results.known import fit_of, surface
from yourcast.data.totals import parents_of

CELL = ["area", "sex", "cause", "age", "year"]
REGIONS = {"North": ["a", "b"], "South": ["c", "d"]}
SUMS = {
    "area": {**REGIONS, "total": list(REGIONS)},
    "sex": {"both": ["female", "male"]},
    "cause": {"all": ["heart", "other"]},
}


def table_of(future=True):
    """Four districts in two regions, whose trends and populations drift apart."""
    rng = np.random.default_rng(0)
    axes = [list("abcd"), ["female", "male"], ["heart", "other"], [50, 60, 70], range(1990, 2011)]
    time = np.arange(21)
    growth = rng.normal(0, 0.02, (4, 2, 1, 3, 1))
    people = rng.uniform(2e4, 2e5, growth.shape) * np.exp(growth * time) + np.zeros((2, 1, 1))
    rates = np.array([[0.004], [0.01], [0.03]]) * np.exp(
        rng.normal(0, 0.02, (4, 2, 2, 3, 1)) * time
    )
    columns = {"deaths": rng.poisson(rates * people).ravel(), "exposure": people.ravel()}
    frame = pd.DataFrame(columns, pd.MultiIndex.from_product(axes, names=CELL)).reset_index()
    frame["deaths"] = frame.deaths.where(frame.year <= 2005)
    panel = yc.Panel(frame if future else frame.query("year <= 2005"))
    return panel.merge(
        areas={**REGIONS, **{name: [name] for name in "abcd"}},
        causes={"all": ["heart", "other"], "heart": ["heart"], "other": ["other"]},
    ).to_frame()


def fitted(table):
    return yc.LeastSquares().fit(yc.read(table, totals="keep"), to=2010)


@pytest.fixture(scope="module")
def fit():
    return fitted(table_of())


def deaths_in(fit, coherent, exposure=None):
    """The point forecast and five draws, as expected deaths."""
    table = fit.forecast(coherent=coherent, draws=0).set_index(CELL)
    rates = np.exp(fit.draws(5, coherent=coherent)).assign(point=table.rate)
    return rates.mul(table.exposure if exposure is None else exposure, axis=0)


def largest_gap(values, label):
    wide = values.stack().unstack(label)
    return max((wide[p].sum(axis=1) / wide[t] - 1).abs().max() for t, p in SUMS[label].items())


@pytest.mark.parametrize(
    "words", [["area"], ["sex"], ["area", "sex"], ["sex", "cause"], ["area", "sex", "cause"]]
)
def test_the_sums_asked_for_hold_in_every_draw_and_the_top_stays(fit, words):
    free, scaled = deaths_in(fit, False), deaths_in(fit, words)
    assert scaled.notna().all(axis=None)
    for label in SUMS:
        assert (largest_gap(scaled, label) < 1e-8) == (label in words)
    top = {"level": ["area", "sex", "cause"], "key": ("total", "both", "all")}
    assert_allclose(scaled.xs(**top), free.xs(**top))


def test_districts_share_out_their_region_and_regions_their_country(fit):
    free, scaled = (deaths_in(fit, c).stack().unstack("area") for c in (False, "area"))
    north = free.total * free.North / (free.North + free.South)
    assert_allclose(scaled.North, north)
    assert_allclose(scaled.a, north * free.a / (free.a + free.b))


def test_areas_by_sex_keep_their_odds_ratio(fit):
    """A two by two table is fixed by its margins and its odds ratio."""
    cell = {"level": ["cause", "age", "year"], "key": ("all", 70, 2010)}
    free, scaled = (deaths_in(fit, c)[0].xs(**cell).unstack() for c in (False, ["area", "sex"]))
    whole = free.both.total
    north = whole * free.both.North / (free.both.North + free.both.South)
    men = whole * free.male.total / (free.male.total + free.female.total)
    odds = free.male.North * free.female.South / (free.male.South * free.female.North)
    found = root(lambda x: x * (whole - north - men + x) - odds * (north - x) * (men - x), men / 2)
    assert scaled.male.North == pytest.approx(found.x[0])


@pytest.mark.filterwarnings("ignore:The standardised rate takes the last age group")
def test_tables_follow_whatever_is_selected(fit):
    words = ["area", "sex", "cause"]
    cells = fit.forecast(coherent=words, draws=0).set_index(CELL)
    for chosen in [{}, {"area": "a", "sex": "male", "cause": "all"}]:
        found = fit.total_deaths(coherent=words, draws=5, **chosen).set_index(CELL[:3] + CELL[4:])
        summed = cells.expected_deaths.groupby(found.index.names).sum()
        assert_allclose(found.expected_deaths, summed[found.index])
    rates = fit.standardised_rates({50: 1, 60: 1, 70: 1}, coherent=words, draws=0)
    assert_allclose(rates.standardised_rate, 1e5 * cells.rate.groupby(found.index.names).mean())
    once = fit.total_deaths(["age", "area", "sex", "cause"], draws=0).deaths.sum()
    assert once == table_of().query("area in ['North', 'South'] and cause == 'all'").deaths.sum()


def test_the_total_keeps_its_own_intervals_and_parts_get_those_of_their_draws(fit):
    free, scaled = fit.forecast(), fit.forecast(coherent="area", draws=40)
    top = (free.area == "total").to_numpy()
    pd.testing.assert_frame_equal(scaled[top], free[top])
    upper = np.exp(fit.draws(40, coherent="area").quantile(0.9, axis=1))
    assert_allclose(scaled.rate_upper_80[~top], upper[~top], 1e-5)


def test_shares_of_the_population_are_held_where_none_can_be_projected():
    fit = fitted(table_of(future=False).query("cause == 'heart'"))
    held = fit.forecast().set_index(CELL).exposure.groupby(CELL[:-1]).ffill()
    deaths = deaths_in(fit, ["area", "sex"], held)
    assert deaths.notna().all(axis=None)
    assert max(largest_gap(deaths, "area"), largest_gap(deaths, "sex")) < 1e-8
    assert "last known share" in fit.forecast(coherent="area", draws=0).attrs["notes"][0]


def test_the_weights_are_otherwise_a_projected_population():
    fit = fitted(table_of(future=False))
    options = {"coherent": "sex", "cause": "all", "draws": 0}
    rates = fit.forecast(**options).set_index(CELL).rate
    people = fit.population(coherent="sex", draws=0).assign(cause="all").set_index(CELL).population
    assert largest_gap((rates * people).to_frame(), "sex") < 1e-8
    assert_allclose(fit.forecast(exposure="projected", **options).expected_deaths, rates * people)


def test_the_word_cause_is_true_and_a_cause_keeps_its_name(fit):
    pd.testing.assert_frame_equal(fit.draws(3, coherent="cause"), fit.draws(3, coherent=True))
    named = fit_of(*(surface(cause=c, share=s) for c, s in [("all", 1), ("sex", 0.5), ("x", 0.5)]))
    pd.testing.assert_frame_equal(
        named.draws(3, coherent=["sex", "x"]), named.draws(3, coherent=True)
    )
    with pytest.raises(yc.YourcastError, match="Did you mean 'area'"):
        fit.forecast(coherent="areas")


def test_a_cause_of_one_sex_has_all_the_deaths_of_both():
    table = table_of().query("area == 'a' and cause != 'all'")
    table = table.query("not (sex == 'female' and cause == 'heart')")
    whole = table.groupby(["area", "sex", "age", "year"], as_index=False).agg(
        deaths=("deaths", lambda deaths: deaths.sum(min_count=1)), exposure=("exposure", "first")
    )
    with pytest.warns(yc.YourcastWarning, match="no rows: female, heart"):
        fit = fitted(pd.concat([table, whole.assign(cause="all")]))
    deaths = deaths_in(fit, ["sex", "cause"])
    assert deaths.notna().all(axis=None)
    assert max(largest_gap(deaths, "sex"), largest_gap(deaths, "cause")) < 1e-8
    people = fit.forecast().query("sex == 'both'").groupby("cause").exposure.sum()
    assert_allclose(people, people["all"])


def area(name, people=1.0, deaths=None, sex="male", **fields):
    plain = surface(areas=[name], sex=sex, **fields)
    shares = {"exposure": people, "deaths": people if deaths is None else deaths}
    return replace(plain, observed={n: x * shares[n] for n, x in plain.observed.items()})


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([area("A", 0.5), area("B", 0.4)], "people are 90%.*\n.*remainder"),
        ([area("A", 0.5), area("B", 0.5, 0.7)], "observed deaths are 120%.*\n.*overlap"),
        ([area("A", 0.5), area("B", 0.5, ages=(0, 50))], "B, male has other age groups"),
    ],
)
def test_parts_that_are_not_the_total_are_refused(parts, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit_of(area("Total"), *parts).forecast(coherent="area")


def test_a_small_gap_and_a_failed_part_are_warnings():
    with pytest.warns(yc.YourcastWarning, match="is: 98.0%"):
        fit_of(area("Total"), area("A", 0.5), area("B", 0.48)).draws(1, coherent="area")
    fit = fit_of(area("Total"), area("A", 0.5), failures=[("B", "male", "all", "")])
    with pytest.warns(yc.YourcastWarning) as caught:
        table = fit.forecast(coherent="area", draws=5)
    assert "for want of a forecast of: B, male" in str(caught[0].message)
    assert set(table.dropna(subset="rate").area) == {"Total"}


def test_no_total_or_no_population_is_refused_with_the_remedy():
    with pytest.raises(yc.YourcastError, match='totals="keep"'):
        fit_of(surface(areas="AB")).forecast(coherent="area")
    rates = [area(name) for name in ("A", "B", "Total")]
    rates = [replace(s, grid=replace(s.grid, nominal_counts=True)) for s in rates]
    with pytest.raises(yc.YourcastError, match="needs the population"):
        fit_of(*rates).forecast(coherent="area")


def test_sums_that_cannot_all_hold_are_blank():
    """A has only women and B only men, so A's deaths would have to be those of all women."""
    people = {"A": [1, 0, 1], "B": [0, 1, 1], "Total": [1, 1, 2]}
    fit = fit_of(
        *(
            area(name, n, sex=sex)
            for name, own in people.items()
            for sex, n in zip(["female", "male", "both"], own, strict=True)
        )
    )
    with pytest.warns(yc.YourcastWarning, match="cannot all hold at once"):
        draws = fit.draws(2, coherent=["area", "sex"])
    assert draws.loc["A", "female"].isna().any(axis=None)
    assert draws.loc["A", "both"].notna().all(axis=None)


def test_totals_nest_and_may_not_cross():
    totals = {"area": {"N": ("a", "b"), "Land": ("a", "b", "c")}}
    expected = {"a": "N", "b": "N", "N": "Land", "c": "Land"}
    assert parents_of([*"abcN", "Land"], "area", totals) == expected
    with pytest.raises(yc.YourcastError, match="'E' and 'N' overlap"):
        parents_of([*"abcNE"], "area", {"area": {"N": ("a", "b"), "E": ("b", "c")}})


def test_projected_populations_are_scaled_to_their_total_before_deaths_are():
    fit = yc.LeastSquares().fit(yc.read(table_of(future=False), totals="keep"), to=2030)
    apart = fit.population("age", draws=0).query("year == 2030 and sex == 'both'")
    people = apart.set_index("area").population
    assert abs(people[list("abcd")].sum() / people["total"] - 1) > 0.01
    scaled = fit.population("age", coherent="area", sex="both", draws=0).query("year == 2030")
    assert scaled.population[scaled.area.isin([*"abcd"])].sum() == pytest.approx(people["total"])
    options = {"exposure": "projected", "cause": "all", "draws": 60}
    deaths, unscaled = (
        fit.total_deaths(coherent=sums, **options)
        .query("year == 2030")
        .pivot(index="area", columns="sex", values="expected_deaths")
        for sums in (["area", "sex"], False)
    )
    assert_allclose(deaths.loc[list("abcd")].sum(), deaths.loc["total"])
    assert_allclose(deaths.female + deaths.male, deaths.both)
    assert_allclose(deaths.both["total"], unscaled.both["total"])
