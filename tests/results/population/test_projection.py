from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.results.known import ABRIDGED, counts_only, fit_of, schedule, surface
from yourcast.data.labels import COUNTS

SINGLE, YEARS = np.arange(91), range(1990, 2023)


def steady(age, year):
    return 3e-4 + 3e-5 * np.exp(0.095 * age) + 0 * year


def deathless(age, year):
    return 1e-12


def populated(people, rate=schedule, last_age=None, period=1, known=2002, **fields):
    """A surface whose population, (A, T), is known through a year."""
    plain = surface(rate, **{"ages": SINGLE, "years": YEARS} | fields)
    exposure = np.where(plain.grid.years <= known, people, np.nan) + np.zeros(plain.grid.shape)
    observed = {"deaths": np.exp(plain.log_rate) * exposure, "exposure": exposure}
    grid = replace(plain.grid, last_age=last_age, period=period)
    return replace(plain, grid=grid, observed=observed)


def uneven(**fields):
    return populated((1e4 - 100 * SINGLE + 800 * np.sin(SINGLE))[:, None], **fields)


def by_age(table, year=2022):
    return table.query("year == @year").population.to_numpy()


def one_cohort_at_a_time(people, rate, births, migrants=lambda age, year: 0, end=2022):
    for year in range(2002, end):
        following = [births * np.exp(-rate(0, year + 1) / 2)] + [0] * 90
        for age in range(91):
            older = min(age + 1, 90)
            following[older] += people[age] * np.exp(-(rate(age, year) + rate(older, year + 1)) / 2)
        people = [following[age] + migrants(age, year) for age in range(91)]
    return np.array(people)


def test_single_ages_follow_a_loop_over_cohorts():
    part = uneven()
    rows = [(30, 2002, 100), (30, 2022, 300), (31, 2002, -20)]
    migration = pd.DataFrame(rows, columns=["age", "year", "migration"])
    migration["age"] = migration.age.map({30: "30", 31: "31-31"})

    def migrants(age, year):
        return {30: 100 + 10 * (year + 0.5 - 2002), 31: -20}.get(age, 0)

    people = one_cohort_at_a_time(part.observed["exposure"][0, :, 0], schedule, 9000, migrants)
    given = {"births": 9000, "migration": migration, "draws": 0}
    assert_allclose(by_age(fit_of(part).population(**given)), people)
    deaths = fit_of(part).total_deaths(exposure="projected", **given).expected_deaths.iloc[-1]
    assert deaths == pytest.approx(people @ schedule(SINGLE, 2022))


@pytest.mark.filterwarnings("ignore:The future population does not go on.*age 90")
def test_each_draw_of_mortality_has_its_own_survivors():
    fit = fit_of(part := uneven())
    shifts = fit.draws(41).iloc[0] - part.log_rate[0, 0, 0]
    start = part.observed["exposure"][0, :, 0]
    drawn = [
        one_cohort_at_a_time(start, lambda a, y, s=s: schedule(a, y) * np.exp(s), 9000, end=2012)
        for s in shifts
    ]
    table = fit.population(births=9000, migration=0, draws=41).query("year == 2012")
    assert_allclose(table.population_lower_95, np.quantile(drawn, 0.025, axis=0), atol=0.51)

    # Lower mortality leaves more to die later, so deaths vary less than with a fixed population.
    fixed = fit.population(births=9000, migration=0, draws=0)
    fixed = fixed[["age", "year", "population"]].rename(columns={"population": "exposure"})
    own = fit.total_deaths(exposure="projected", births=9000, migration=0, draws=200).iloc[-1]
    other = fit.total_deaths(exposure=fixed, draws=200).iloc[-1]
    assert own.expected_deaths == pytest.approx(other.expected_deaths)
    widths = [row.deaths_upper_95 - row.deaths_lower_95 for row in (own, other)]
    assert widths[0] < widths[1] / 2


@pytest.mark.parametrize("step", [1, 5])
@pytest.mark.parametrize(
    ("ages", "last_age"),
    [(SINGLE, None), (ABRIDGED, None), (range(0, 85, 5), 84), (range(30, 95, 5), None)],
)
def test_a_stationary_population_stays_so(ages, last_age, step):
    exact = np.arange(0.005, 130, 0.01)
    lived = 1e3 * np.exp(-3e-4 * exact - 3e-5 * np.expm1(0.095 * exact) / 0.095)
    bounds = [*ages, (last_age or 129) + 1]
    people, deaths = (
        np.histogram(exact, bounds, weights=x)[0] for x in (lived, lived * steady(exact, 0))
    )
    part = populated(
        step * people[:, None],
        lambda age, year: (deaths / people)[:, None],
        last_age,
        step,
        ages=ages,
        years=range(1972, 2043, step),
    )
    fit = fit_of(part)
    assert_allclose(by_age(fit.population(draws=0), 2042), people, rtol=0.001)
    closed = {"migration": 0, "births": None if ages[0] else 1e5, "draws": 0}
    assert_allclose(by_age(fit.population(**closed), 2042), people, rtol=0.02)
    found = fit.total_deaths(exposure="projected", **closed).expected_deaths.iloc[-1]
    assert found == pytest.approx(step * deaths.sum(), rel=0.01)


def with_migration(yearly):
    """No one dies, and those aged 20 to 39 grow by these shares in the years to 2002."""
    people = np.full((91, len(yearly) + 21), 1e5)
    for year, share in enumerate(yearly):
        people[1:, year + 1] = people[:-1, year]
        people[20:40, year + 1] *= np.exp(share)
    years = range(2002 - len(yearly), 2023)
    return people, populated(people, deathless, 90, years=years, sd=0)


def test_migration_goes_on_as_in_the_last_ten_years():
    people, part = with_migration([-0.05] * 5 + [0.01] * 10)
    expected = people[:, 15]
    for _ in range(20):
        expected = np.append(1e5, expected[:-1]) * np.exp(0.01 * np.isin(SINGLE, range(20, 40)))
    assert_allclose(by_age(fit_of(part).population(draws=0)), expected, rtol=1e-5)


def test_intervals_cover_simulated_migration():
    shares = np.random.default_rng(0).normal(0.005, 0.01, (150, 40))
    people = np.stack([with_migration(yearly)[0][:, :41] for yearly in shares])
    areas, truth = [f"{area:03}" for area in range(150)], people[..., -1].sum(axis=1)
    part = populated(people, deathless, 90, areas=areas, years=range(1972, 2013), sd=0, share=1e-9)
    table = fit_of(part).population("age", draws=40).query("year == 2012")
    inside = (table.population_lower_80 < truth) & (truth < table.population_upper_80)
    assert 0.7 < inside.mean() < 0.9


def test_births_are_a_random_walk_from_the_recent_mean():
    born = 1e4 * np.exp(0.01 * np.arange(-30, 21))
    fit = fit_of(populated(born, years=range(1972, 2023), sd=0))
    row = fit.population(ages=(0, 0), draws=1000).query("year == 2005").iloc[0]
    assert row.population == pytest.approx(born[26:31].mean(), rel=1e-3)
    sd = np.sqrt(0.1**2 / 10 * 4)
    assert np.log(row.population_upper_95 / row.population) == pytest.approx(1.96 * sd, rel=0.1)


def test_years_with_a_population_keep_it():
    early, late = uneven(), uneven(areas="B", known=2010)
    early.observed["exposure"][0, :, YEARS.index(2015)] = 500
    fit = fit_of(early, late)
    table = fit.population("age", draws=20).set_index(["area", "year"])
    assert table.population["A", 2015] == 91 * 500
    assert table.population["A", 2016] < 91 * 700
    assert table.population["B", 2010] == table.population["B", 2002]
    blank = table.population_lower_80.isna()
    assert blank["A"].loc[2002:].pipe(lambda s: s.index[s]).tolist() == [2002, 2015]
    assert blank["B"].idxmin() == 2011
    alone = fit.population("age", area="B", draws=20).set_index(["area", "year"])
    pd.testing.assert_frame_equal(alone, table.loc[["B"]])


def test_causes_share_the_population_of_all_causes():
    whole, heart = uneven(), uneven(cause="heart", share=0.6)
    people = whole.observed["exposure"][0, 40:70, :1].reshape(3, 10, 1).sum(axis=1)
    middle = populated(people, cause="middle", ages=[40, 50, 60], share=0.1)
    fit = fit_of(whole, heart, middle)
    table = fit.total_deaths([], exposure="projected", draws=5).query("year == 2022")
    deaths = {cause: rows.expected_deaths.to_numpy() for cause, rows in table.groupby("cause")}
    assert_allclose(deaths["heart"], 0.6 * deaths["all"])
    grouped = by_age(fit.population(draws=0))[40:70].reshape(3, 10).sum(axis=1)
    assert_allclose(deaths["middle"], grouped * 0.1 * schedule(np.array([40, 50, 60]), 2022))

    with pytest.warns(yc.YourcastWarning, match="projections are of the sum of causes"):
        summed = fit_of(heart, uneven(cause="other", share=0.4)).population(draws=0)
    pd.testing.assert_frame_equal(summed, fit.population(draws=0))
    with pytest.raises(yc.YourcastError, match=r"mortality of all causes.*only heart"):
        fit_of(heart).total_deaths(exposure="projected")


@pytest.mark.parametrize("projected", [True, False])
@pytest.mark.filterwarnings("ignore:The future population does not go on")
def test_coherent_sexes_add_up_with_the_future_population(projected):
    people = uneven().observed["exposure"][0, :, :1]
    sizes = {"female": 1, "male": 1, "total": 2}
    parts = [populated(size * people, sex=sex) for sex, size in sizes.items()]
    parts[0] = replace(parts[0], log_rate=parts[0].log_rate + 0.05 * (np.array(YEARS) > 2002))
    future = pd.concat(
        pd.DataFrame({"sex": sex, "age": SINGLE, "year": 2022, "exposure": size})
        for sex, size in {"female": 3000, "male": 1000, "total": 4000}.items()
    )
    exposure = "projected" if projected else future
    table = fit_of(*parts).total_deaths(exposure=exposure, coherent="sex", draws=5)
    female, male, total = table.query("year == 2022").expected_deaths
    assert female + male == pytest.approx(total)


def test_numbers_are_for_the_sexes_together(tmp_path):
    people = uneven().observed["exposure"][0, :, :1]
    fit = fit_of(uneven(sex="female"), uneven(sex="male"), populated(2 * people, sex="total"))
    (tmp_path / "births.csv").write_text("Year,Live births\n2002,20500\n")
    table = fit.population(births=tmp_path / "births.csv", migration=0, ages=(0, 0), draws=0)
    assert_allclose(by_age(table), np.array([10000, 10500, 20500]) * np.exp(-schedule(0, 2022) / 2))
    none, some = (fit.population(["age", "sex"], migration=n, draws=0) for n in (0, 1000))
    assert by_age(some, 2003) - by_age(none, 2003) == pytest.approx(1000)
    none, some = (fit.population("age", sex="total", migration=n, draws=0) for n in (0, 1000))
    assert by_age(some, 2003) - by_age(none, 2003) == pytest.approx(1000)


@pytest.mark.filterwarnings("ignore:The future population does not go on")
def test_it_is_a_note_and_the_remedy_for_no_population(tmp_path, monkeypatch):
    fit = fit_of(uneven())
    with pytest.warns(yc.YourcastWarning, match='project it with exposure="projected"'):
        fit.total_deaths(draws=0)
    (note,) = fit.total_deaths(exposure="projected", migration=0).attrs["notes"]
    assert "projected by cohort" in note
    assert "births as in recent years and net migration as given" in note
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"age": SINGLE, "year": 2022, "exposure": 1000}).to_csv("projected", index=False)
    found = fit.total_deaths(exposure=Path("projected"), draws=0).expected_deaths.iloc[-1]
    assert found == pytest.approx(1000 * schedule(SINGLE, 2022).sum())


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"births": -1}, "zero or more"),
        ({"births": 100}, "which of the 2 areas"),
        ({"migration": True}, "finite number"),
        ({"migration": pd.DataFrame({"area": ["Z"], "migration": [1]})}, "no such area"),
        ({"migration": pd.DataFrame({"area": ["A"], "people": [1]})}, "no 'migration' column"),
        ({"births": pd.DataFrame({"area": ["A", "A"], "births": [1, 2]})}, "2 rows for A"),
        ({"births": pd.DataFrame({"area": ["A"], "births": [None]})}, "births is blank"),
        (
            {"births": pd.DataFrame({"area": "A", "year": ["2020-2024"], "births": [1]})},
            "are periods",
        ),
        ({"migration": 0, "exposure": None}, 'Pass exposure="projected"'),
    ],
)
def test_unclear_flows_are_refused(given, message):
    with pytest.raises(yc.YourcastError, match=message):
        fit_of(uneven(areas="AB")).total_deaths(**{"exposure": "projected"} | given)


def test_what_cannot_be_projected_is_refused():
    with pytest.raises(yc.YourcastError, match="deaths with no exposure"):
        counts_only().population()
    rates = replace(uneven(), grid=replace(uneven().grid, nominal_counts=True))
    with pytest.raises(yc.YourcastError, match="only rates"):
        fit_of(rates).population()
    with pytest.raises(yc.YourcastError, match="start at age 30"):
        fit_of(populated(1e4, ages=[30, 40, 50])).population(births=100)
    with pytest.raises(yc.YourcastError, match="too few ages"):
        fit_of(populated(1e4, ages=[0])).population()


@pytest.mark.parametrize(
    ("parts", "given", "message"),
    [
        ([uneven(years=range(2001, 2010))], {}, "too few successive years"),
        ([uneven()], {"migration": -1e5}, "more people than there are"),
        ([uneven(), uneven(areas="B", known=0)], {}, "is not projected.*: B, male"),
        ([uneven(covered=(np.array(YEARS) - SINGLE[:, None] < 2003)[None])], {}, "last rate"),
        (
            [uneven(areas="AB")],
            {"births": pd.DataFrame({"area": ["A"], "births": [1e4]})},
            "leaves these out.*: B, male",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The migrants given are far")
def test_doubtful_projections_warn(parts, given, message):
    with pytest.warns(yc.YourcastWarning, match=message):
        table = fit_of(*parts).population(draws=5, **given)
    assert (table.population >= 0).all()
    assert table.year.max() > 2002


def test_danish_groups_agree_with_single_ages_under_the_same_mortality():
    def deaths(width):
        rows = yc.denmark(width).to_frame().query("sex == 'male'")
        dead, people = (rows.pivot(index="age", columns="year", values=v) for v in COUNTS)
        rates, labels = dead.clip(0.5).values / people.values, {"ages": people.index}
        part = populated(people.values, lambda a, y: rates, years=range(1974, 2013), **labels)
        return fit_of(part).total_deaths(exposure="projected", migration=0, draws=0).expected_deaths

    assert_allclose(deaths(5), deaths(1), rtol=0.01)


def test_a_sudden_change_of_population_is_not_carried_on_as_migration():
    steady_people = 1e4 * np.exp(-np.cumsum(steady(SINGLE, 0)))[:, None]
    annexed = steady_people * np.where(np.array(YEARS) >= 1999, 1.3, 1)
    with pytest.warns(yc.YourcastWarning, match="changed by over 10% in a recent year"):
        found = fit_of(populated(annexed, steady)).population(draws=0)
    always_so = fit_of(populated(1.3 * steady_people, steady)).population(draws=0)
    assert_allclose(by_age(found)[25:], by_age(always_so)[25:], rtol=1e-3)


def test_an_open_group_that_gains_migrants_does_not_grow_without_end():
    people = np.full((len(SINGLE), len(YEARS)), 1e4)
    people[-1] = 3e5 * 1.1 ** (np.array(YEARS) - 2002.0)
    found = fit_of(populated(people, steady)).population(draws=0)
    growth = by_age(found, 2022)[-1] / by_age(found, 2021)[-1]
    assert 1 < growth < 1.02


def test_ages_that_no_one_has_reached_do_not_hide_migration():
    def unreached(age, year):
        return np.where(age < 89, steady(age, year), np.nan)

    people = np.where(SINGLE < 89, 1e4, 0)[:, None]
    with pytest.warns(yc.YourcastWarning, match="no forecast for some ages") as raised:
        found = fit_of(populated(people, unreached)).population(draws=0)
    assert len(raised) == 1
    assert_allclose(by_age(found)[:89], 1e4, rtol=1e-3)
