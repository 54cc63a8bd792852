"""What is given after the fit is read, aligned with it and checked in one way."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import yourcast as yc
from tests.laws.worlds import (
    CELL,
    EXPECTED,
    SHAPES,
    THROUGH,
    fitted,
    future_population,
    panel,
    rows,
)

pytestmark = EXPECTED
JUMP = "does not go on from that of the data"


def deaths(shape, table, **options):
    return fitted(shape, "pooled").total_deaths(exposure=table, draws=0, **options)


def ahead(shape="plain"):
    table = future_population(shape)
    return table[table.year.astype(str) > str(THROUGH)]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_population_gives_the_same_in_finer_ages_and_years_and_with_totals(shape):
    expected = deaths(shape, ahead(shape))
    assert expected.query("year == 2020").expected_deaths.notna().all()
    if shape not in ("small", "single ages"):
        assert_frame_equal(deaths(shape, ahead()), expected)
        split = pd.concat(
            [ahead().eval(f"age = age + {k}").eval("exposure = exposure / 2") for k in (0, 5)]
        )
        assert_frame_equal(deaths(shape, split), expected)
    assert_frame_equal(deaths(shape, yc.read(ahead(shape), totals="keep")), expected)


@pytest.mark.parametrize("shape", ["plain", "periods", "totals", "closed"])
def test_the_fits_own_population_can_be_given_back(shape, tmp_path):
    fit = fitted(shape, "pooled")
    fit.population(draws=5).to_csv(tmp_path / "people.csv", index=False)
    cells = fit.forecast(exposure="projected", draws=0)[[*CELL, "exposure"]]
    for table in (tmp_path / "people.csv", cells):
        assert_allclose(
            deaths(shape, table).expected_deaths, deaths(shape, "projected").expected_deaths
        )


SLIPS = {
    "thousands": lambda t: t.eval("exposure = exposure / 1000"),
    "both sexes": lambda t: t.eval("exposure = 2 * exposure"),
    "a tenth short": lambda t: t.eval("exposure = 0.9 * exposure"),
    "a later unit": lambda t: t.assign(exposure=t.exposure * np.where(t.year > 2017, 1000, 1)),
    "a closed last group": lambda t: t.assign(exposure=t.exposure * np.where(t.age == 90, 0.6, 1)),
}


@pytest.mark.parametrize("slip", SLIPS)
@pytest.mark.parametrize("name", ["total_deaths", "years_of_life_lost", "forecast", "population"])
def test_a_population_that_does_not_continue_the_data_is_a_warning(slip, name):
    with pytest.warns(yc.YourcastWarning, match=JUMP) as caught:
        getattr(fitted("plain", "pooled"), name)(exposure=SLIPS[slip](ahead()), draws=0)
    assert len(caught[0].message.places) == 4


def test_the_weights_of_coherence_are_checked_too():
    with pytest.warns(yc.YourcastWarning, match=JUMP):
        fitted("totals", "pooled").qx(coherent="sex", exposure=SLIPS["thousands"](ahead()))
    table = fitted("plain", "pooled").life_expectancy(exposure=ahead(), draws=0)
    assert "only if they are coherent" in table.attrs["notes"][-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.query("sex == 'male'").drop(columns="sex"), "which of the 2 sexes"),
        (lambda t: t.query("age != 70"), "do not make up the fit's group 60-69"),
        (lambda t: t.query("age < 90"), "do not make up the fit's group 80-89"),
        (lambda t: t.assign(age=t.age.astype(object).replace(90, "90-94")), "group 90\\+"),
        (lambda t: t.eval("year = year + 100"), "no year in it is in the fit"),
        (lambda t: t.assign(area=t.area.str.upper()), "no area in it is in the fit"),
        (lambda t: ahead("periods"), "its years are periods"),
    ],
)
def test_a_population_that_cannot_be_used_is_refused(change, message):
    with pytest.raises(yc.YourcastError, match=message):
        deaths("plain", change(ahead()))


def test_what_a_population_leaves_out_is_named():
    with pytest.warns(yc.YourcastWarning) as caught:
        deaths("plain", ahead().query("area == 'North'"))
    assert {place.population[0] for place in caught[0].message.places} == {"South"}
    with pytest.warns(yc.YourcastWarning, match="lacks some ages.*North, female, 2015"):
        deaths("plain", ahead().query("year != 2015 or age != 50"))
    with pytest.warns(yc.YourcastWarning, match="no such year or period: 2020; 2021"):
        deaths("periods", ahead().query("year < 2022"))
    with pytest.warns(yc.YourcastWarning, match="need the future population"):
        deaths("plain", ahead().query("year != 2015"), over=["age", "year"])


@pytest.mark.parametrize(
    ("name", "value"), [("births", 40), ("births", 400_000), ("migration", 4e5)]
)
def test_flows_in_another_unit_are_a_warning(name, value):
    table = pd.DataFrame({"area": ["North"], name: [value]})
    with pytest.warns(yc.YourcastWarning, match="far from those of recent years"):
        fitted("plain", "pooled").population(area="North", draws=0, **{name: table})


def test_flows_of_parts_are_those_of_their_total_and_a_header_gives_their_unit():
    fit = fitted("totals", "pooled")
    births = pd.DataFrame({"area": ["North", "South"], "Births (thousands)": [44, 22]})
    table = fit.population("age", births=births, ages=(0, 9), sex="both", draws=0)
    people = table.query("year == 2024").set_index("area").population
    assert people["total"] == pytest.approx(people["North"] + people["South"], rel=1e-3)
    assert people["total"] == pytest.approx(660_000, rel=0.02)


def test_standards_may_be_tables_and_a_life_table_holds_beyond_its_last_age(tmp_path):
    fit = yc.LeeCarter().fit(yc.denmark().select(sexes="female", years=(2000, None)), to=2012)
    left = {0: 88.87, 30: 59.2, 60: 30.25, 95: 5.92}
    pd.DataFrame({"Age": left, "ex": left}).assign(Age=list(left)).to_csv(
        tmp_path / "e.csv", index=False
    )
    expected = fit.years_of_life_lost(standard=left | {110: 5.92}, draws=0)
    for standard in (left, tmp_path / "e.csv"):
        assert_frame_equal(fit.years_of_life_lost(standard=standard, draws=0), expected)
    people = pd.DataFrame({"age": ["0-49", "50+"], "population": [3, 1]})
    assert_frame_equal(
        fit.standardised_rates(people, draws=0), fit.standardised_rates({0: 3, 50: 1}, draws=0)
    )
    with pytest.raises(yc.YourcastError, match="not a population"):
        fit.years_of_life_lost(standard={0: 8860, 95: 40})


def test_a_scenario_knows_age_groups():
    fit = fitted("plain", "pooled")
    ranges = pd.DataFrame({"age": ["50-79"], "tobacco": 0.9})
    bounds = pd.DataFrame({"age": [50, 60, 70], "tobacco": 0.9})
    assert_frame_equal(fit.scenario(ranges).forecast(), fit.scenario(bounds).forecast())
    with pytest.raises(yc.YourcastError, match="do not make up the fit's group 70-79"):
        fit.scenario(ranges.assign(age="50-74"))


@pytest.mark.parametrize("factor", [1000, 0.01])
@pytest.mark.parametrize("model", [yc.Pooled("log(tobacco)"), yc.LeastSquares("log(tobacco)")])
@pytest.mark.filterwarnings("ignore:Some death rates under age 95")
def test_a_covariate_that_changes_its_unit_is_a_warning(factor, model):
    data = rows().query("area == 'North' and age < 80")
    data = data.assign(tobacco=data.tobacco * np.where(data.year > 2012, factor, 1))
    with pytest.warns(yc.YourcastWarning, match="covariate tobacco jumps.*: North, 2013"):
        model.fit(yc.Panel(data))


@pytest.mark.parametrize(
    ("column", "years", "factor", "fault"),
    [
        ("deaths", [2009], 0.5, "too few deaths"),
        ("deaths", [2007], 0.5, "too few deaths"),
        ("deaths", [2008, 2009], 0.6, "too few deaths"),
        ("deaths", [2008], 0, "zero deaths"),
        ("exposure", [2009], 0.85, "jumps in population"),
        ("deaths", [2008, 2009], 1.3, None),
    ],
)
def test_the_years_that_excess_deaths_rest_on_are_checked(column, years, factor, fault):
    data = panel("plain").to_frame()
    data.loc[data.year.isin(years), column] *= factor
    fit = yc.LeeCarter().fit(yc.Panel(data), through=2005, to=THROUGH)
    if fault:
        with pytest.warns(yc.YourcastWarning, match=f"look faulty.*{fault}"):
            fit.excess_deaths(draws=0)
    else:
        sound = yc.LeeCarter().fit(panel("plain"), through=2005, to=THROUGH).excess_deaths(draws=0)
        added = 0.3 * sound.deaths * sound.year.isin(years)
        assert_allclose(fit.excess_deaths(draws=0).excess_deaths, sound.excess_deaths + added)


def test_the_projection_of_many_small_areas_does_not_drift():
    rng, frames = np.random.default_rng(0), []
    start, dying = 30 * np.exp(-((np.arange(90) / 75) ** 5)), 1e-4 * np.exp(0.085 * np.arange(90))
    for area in range(20):
        people = rng.poisson(start)
        for year in range(1985, 2010):
            dead = rng.binomial(people, dying)
            frames.append(
                pd.DataFrame(
                    {
                        "area": f"a{area}",
                        "age": np.arange(90) // 10 * 10,
                        "year": year,
                        "deaths": dead,
                        "exposure": people,
                    }
                )
            )
            left = rng.binomial(people - dead, 0.97) + rng.poisson(0.03 * start)
            people = np.r_[rng.poisson(start[0]), left[:-1]]
    data = pd.concat(frames).groupby(["area", "age", "year"], as_index=False).sum()
    last = yc.Auto().fit(yc.Panel(data), to=2019).population(["age", "area"], draws=300).iloc[-1]
    middle, width = (
        last.filter(like="_80").mean(),
        last.population_upper_80 - last.population_lower_80,
    )
    assert abs(middle - last.population) < width / 4


def test_a_cause_with_no_rows_before_it_began_has_its_share_of_a_change():
    data = rows(causes={"old": 0.9, "new": 0.1}.items()).query("area == 'North' and year <= 2009")
    fit = yc.Poisson("1").fit(yc.Panel(data.query("cause == 'old' or year > 2006")), to=2009)
    with pytest.warns(yc.YourcastWarning, match="no deaths before their first rows"):
        table = fit.change_in_life_expectancy((2005, 2009), over="age", sum_causes=True, draws=0)
    parts = table.groupby("cause").contribution.mean()
    assert (parts["new"] < -0.5, parts["old"]) == (True, pytest.approx(0, abs=1e-3))


def test_the_population_of_one_age_is_checked_for_excess_deaths():
    data = panel("plain").to_frame()
    data.loc[(data.year == 2008) & (data.age == 80), "exposure"] *= 0.7
    fit = yc.LeeCarter().fit(yc.Panel(data), through=2005, to=THROUGH)
    with pytest.warns(yc.YourcastWarning, match=f"{JUMP}.*age 80, 2008"):
        fit.excess_deaths(draws=0)


def test_a_standard_must_cover_whole_groups_and_the_ages_asked_for():
    rates = fitted("plain", "pooled").standardised_rates
    with pytest.raises(yc.YourcastError, match="no row for age 30"):
        rates(pd.DataFrame({"age": ["0-29", "50+"], "population": 1}))
    for standard, ages in [({30: 1}, (0, 69)), ({0: 1, 85: 0}, None), ({0: 1, 80: 0}, (60, 89))]:
        with pytest.warns(yc.YourcastWarning, match="The standard covers only ages"):
            rates(standard, ages=ages, draws=0)
    assert rates({30: 1, 70: 0}, draws=0).from_age.eq(30).all()


def test_a_yearly_scenario_is_averaged_over_a_period():
    fit = fitted("periods", "pooled")
    yearly = rows().query("year > @THROUGH")[[*CELL, "tobacco"]].eval("tobacco = 0.9 * tobacco")
    means = (
        rows("periods").query("year > '2009'")[[*CELL, "tobacco"]].eval("tobacco = 0.9 * tobacco")
    )
    assert_frame_equal(fit.scenario(yearly).forecast(), fit.scenario(means).forecast())
