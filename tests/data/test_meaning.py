"""A panel keeps what its numbers mean. The cases derive from Statistics Denmark's data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from tests.data.tables import clean, said
from tests.helpers import SHARED, needs_shared
from yourcast.data.totals import counted_once
from yourcast.models.catalogue import MODELS
from yourcast.panel import data_of

CASES = Path(__file__).parents[1] / "cases"
MEN = yc.denmark().regroup([0, 1, *range(5, 100, 5)]).select(sexes="male", years=(1993, None))
KEYS = ["sex", "age", "year"]


def life_expectancy(fit, year, **options):
    return fit.life_expectancy(draws=0, **options).set_index("year").life_expectancy[year]


def test_a_closed_last_group_stays_closed(tmp_path):
    folder = CASES / "closed-last-age-group"
    selected = yc.read(folder / "all_ages.csv").select(ages=(0, 84))
    for panel in (yc.read(folder / "deaths.csv"), selected, selected.select(years=(2000, None))):
        yc.RandomWalk().fit(panel).save(tmp_path / "fit")
        fit = yc.load(tmp_path / "fit")
        rates = fit.standardised_rates(draws=0).set_index("year")
        assert rates.observed[2012] == pytest.approx(424.23, abs=0.01)
        with pytest.warns(yc.YourcastWarning, match="it ends at 84"):
            fit.life_expectancy(draws=0)
        assert life_expectancy(fit, 2012, close="kannisto") == pytest.approx(78.3, abs=0.2)


def test_a_cause_of_the_young_ends_where_the_other_causes_show():
    frame = MEN.to_frame()
    young = frame.query("age <= 45").assign(cause="young", deaths=frame.deaths // 2)
    assert data_of(yc.Panel(pd.concat([frame, young]))).meaning.last_ages == {"young": 49}


def test_yearly_population_is_added_up_over_periods():
    folder = CASES / "period-deaths-yearly-population"
    panel = yc.read(folder / "deaths.csv", exposure=folder / "population.csv")
    right = yc.read(folder / "right.csv").to_frame()
    pd.testing.assert_frame_equal(panel.to_frame(), right, rtol=1e-3)
    fit = yc.RandomWalk().fit(panel, through=2003, to=2008)
    assert fit.life_expectancy(draws=0).observed.iloc[-1] == pytest.approx(77.3, abs=0.05)
    given = fit.total_deaths(exposure=folder / "population.csv", draws=0)
    pd.testing.assert_frame_equal(given, fit.total_deaths(draws=0))


@pytest.mark.parametrize(
    ("labels", "header", "warning"),
    [
        (["2000-2004", "2005-2009", "2010-2014"], "population", "multiply it by 5"),
        (["2000-2002", "2001-2003", "2002-2004"], "exposure", "Periods overlap"),
        (["2000-2002", "2003-2009", "2010-2014"], "exposure", "differ in length"),
        (["2000", "2001", "2002 (provisional and partial)"], "exposure", "partial years"),
        (["2000", "2001", "2002 (Jan-Jun)"], "exposure", "partial years"),
    ],
)
def test_doubtful_periods_are_warned_of(labels, header, warning):
    frame = clean(years=labels).rename(columns={"exposure": header})
    with pytest.warns(yc.YourcastWarning, match=warning):
        assert len(yc.Panel(frame).years) == 3 - ("partial" in warning)


@pytest.mark.parametrize(
    ("labels", "period"), [(["2000-2005", "2005-2010"], 5), (["1999/00", "2000/01"], 1)]
)
def test_a_period_may_end_in_the_year_that_the_next_begins(labels, period):
    assert data_of(yc.Panel(clean(years=labels))).meaning.period == period


def test_deaths_every_five_years_against_a_yearly_population_are_warned_of():
    frame = MEN.to_frame()
    deaths = frame.query("year % 5 == 0")[[*KEYS, "deaths"]]
    with pytest.warns(yc.YourcastWarning, match="write the years as 1995-1999"):
        yc.read(deaths, exposure=frame[[*KEYS, "exposure"]])
    with pytest.raises(yc.YourcastError, match="periods differ"):
        yc.read(deaths, exposure=clean(["all"], ["male"], years=["1995-1999", "2000-2004"]))


@pytest.mark.parametrize(("day", "middle"), [("1 January", 50), ("31 December", -50)])
def test_a_population_on_one_day_becomes_that_of_mid_year(day, middle):
    frame = clean(years=range(2000, 2008)).eval("exposure = 1e5 + 100 * (year - 2000)")
    header = f"Population on {day}"
    panel = yc.read(frame.rename(columns={"exposure": header}), columns={"exposure": header})
    assert_allclose(panel.to_frame().exposure, frame.exposure + middle, atol=0.5)


def test_a_table_by_cohort_is_read_by_year():
    frame = clean(ages=range(60, 64))
    by_cohort = frame.assign(cohort=frame.year - frame.age).drop(columns="year")
    pd.testing.assert_frame_equal(yc.Panel(by_cohort).to_frame(), frame)


@pytest.mark.parametrize("name", sorted(set(MODELS) - {"gibbs", "correlated-apc"}))
def test_rates_alone_give_about_the_forecast_that_counts_do(name):
    rates = yc.Panel(MEN.to_frame().eval("mx = deaths / exposure")[[*KEYS, "mx"]])
    alone, counted = (MODELS[name]().fit(panel, to=2022) for panel in (rates, MEN))
    near = 1e-9 if name in ("lee-carter", "random-walk") else 0.5
    assert life_expectancy(alone, 2022) == pytest.approx(life_expectancy(counted, 2022), abs=near)
    table = alone.forecast()
    assert table.filter(regex="deaths|exposure").isna().all(axis=None)
    assert_allclose(np.exp(table.response.dropna()), rates.to_frame().rate)


def test_rates_alone_give_deaths_only_with_a_population(command):
    assert not command("forecast", CASES / "rates-only/rates.csv", "--out", "out").failed
    assert "78.0 in 2012" in command("report", "out", "--draws", 50).out
    fit = yc.load("out")
    with pytest.raises(yc.YourcastError, match="only rates"):
        fit.total_deaths()
    people = CASES / "life-table-dx-read-as-deaths/population.csv"
    with pytest.warns(yc.YourcastWarning, match="future population"):
        totals = fit.total_deaths(exposure=people, draws=0).set_index("year")
    assert totals.expected_deaths[2012] == pytest.approx(25_911, rel=0.01)


def test_later_rates_do_not_reach_the_fit():
    frame = MEN.to_frame().eval("rate = deaths / exposure")[[*KEYS, "rate"]]
    changed = frame.assign(rate=frame.rate.where(frame.year <= 2005, frame.rate / 3))
    one, other = (yc.Poisson().fit(yc.Panel(f), through=2005).forecast() for f in (frame, changed))
    assert one.log_rate_sd.equals(other.log_rate_sd)


@pytest.mark.parametrize("columns", [["mx", "qx", "lx", "dx", "ex"], ["qx", "ex"], ["lx", "Lx"]])
def test_a_life_table_comes_back_as_it_was(columns):
    table = yc.RandomWalk().fit(MEN, to=2012).life_table(draws=0)
    found = yc.RandomWalk().fit(yc.Panel(table[[*KEYS, *columns]]), to=2012).life_table(draws=0)
    assert_allclose(found.ex, table.ex, rtol=1e-6)


def test_probabilities_alone_end_before_the_open_group():
    table = yc.RandomWalk().fit(MEN, to=2012).life_table(draws=0)
    panel = yc.Panel(table[KEYS].assign(**{"qx per 1000": 1000 * table.qx}))
    assert data_of(panel).meaning.last_ages == {"all": 94}
    assert_allclose(panel.to_frame().rate, table.query("age < 95").sort_values(KEYS).mx)


def test_the_dx_of_a_life_table_is_no_count():
    folder = CASES / "life-table-dx-read-as-deaths"
    panel = yc.read(folder / "life_tables.csv", exposure=folder / "population.csv")
    assert life_expectancy(yc.RandomWalk().fit(panel), 2012) == pytest.approx(78.13, abs=0.05)


def test_deaths_and_rates_give_the_exposure_of_empty_cells_too():
    frame = clean().eval("exposure = 1e5 + 100 * (year - 2000)")
    frame.loc[frame.year == 2001, "deaths"] = 0
    given = frame.assign(**{"Rate per 100,000": 1e5 * frame.deaths / frame.exposure})
    assert_allclose(yc.Panel(given.drop(columns="exposure")).to_frame().exposure, frame.exposure)


@pytest.mark.parametrize("total", ["All deaths", "Cancer"])
def test_a_total_is_never_added_to_its_parts(total):
    frame = pd.read_csv(CASES / "total-added-to-parts/deaths.csv").replace("All deaths", total)
    fit = yc.RandomWalk().fit(yc.Panel(frame), to=2012)
    assert fit.total_deaths(["age", "cause"], draws=0).deaths.iloc[-1] == 25_911
    scaled = fit.forecast(coherent=True, draws=0).groupby("cause").expected_deaths.sum()
    assert scaled.sum() == pytest.approx(2 * scaled[total])


def test_regions_and_their_country_are_known_by_their_numbers():
    panel = yc.simulate(7, 1, sexes=["male"], missing=0, since=1995, to=2010)
    names = panel.areas
    assert not data_of(panel).totals
    groups = {"North": names[:3], "South": names[3:6], "Country": names}
    frame = pd.concat([panel.to_frame(), panel.merge(areas=groups).to_frame()])
    both = yc.Panel(frame)
    assert data_of(both).totals == {"area": groups}
    assert "Country (Simland 1 + " in said(both)
    fit = yc.Poisson().fit(both, to=2010)
    for chosen in (None, ["North", *names], names):
        totals = fit.total_deaths(["age", "area"], area=chosen, draws=0)
        assert totals.deaths.sum() == panel.to_frame().deaths.sum()


@pytest.mark.parametrize("apart", [True, False])
def test_absent_rows_are_zeros_on_request(apart):
    frame = clean(areas=["A", "B"], years=range(2000, 2008)).assign(exposure=5000.0)
    frame["deaths"] = np.random.default_rng(1).poisson(0.7, len(frame)).astype(float)
    listed = frame[frame.deaths > 0]
    people = {"exposure": frame.drop(columns="deaths")} if apart else {}
    panel = yc.read(listed.drop(columns=list(people)), absent="zero", **people)
    pd.testing.assert_frame_equal(panel.to_frame(), frame)


def test_editions_that_overlap_and_agree_are_one_series(tmp_path):
    frame = clean(years=range(2000, 2008))
    paths = [tmp_path / "old edition.csv", tmp_path / "new edition.csv"]
    frame.query("year <= 2004").drop(columns="area").to_csv(paths[0], index=False)
    frame.query("year >= 2003").drop(columns="area").to_csv(paths[1], index=False)
    pd.testing.assert_frame_equal(yc.read(paths).to_frame(), frame)
    with pytest.raises(yc.YourcastError, match="both have"):
        yc.read([frame.query("year <= 2004"), clean(years=range(2003, 2008), seed=1)])


@needs_shared
def test_two_databases_of_cdc_wonder():
    panel = yc.read(sorted((SHARED / "data/downloads/wonder_two_periods").iterdir()))
    assert (panel.areas, panel.to_frame().deaths.sum()) == (("all",), 956_079)


def test_vowel_signs_tell_names_apart():
    assert len(yc.Panel(clean(areas=["पुरी", "परी", "पूरा"])).notes) == 0


def test_totals_that_overlap_are_not_added():
    totals = {"area": {"North": ("A", "B"), "East": ("B", "C")}}
    assert counted_once(["North", "East", "A", "C"], "area", totals) == ["East", "A"]
    with pytest.raises(yc.YourcastError, match="shares some deaths"):
        counted_once(["North", "East"], "area", totals)


def test_the_flags_for_reading_reach_the_run_file(command):
    yc.denmark(age_width=10).select(years=(2000, None)).to_frame().to_csv("d.csv", index=False)
    flags = "--model random-walk --plots 0 --totals keep --between-censuses --absent zero"
    assert not command("forecast", "d.csv", *flags.split(), "--out", "out").failed
    assert 'totals = "keep"' in Path("out/run.toml").read_text("utf-8")
    fit = yc.load("out")
    plain, scaled = (fit.life_expectancy(coherent=c, draws=0) for c in (False, "sex"))
    moved = (plain.life_expectancy != scaled.life_expectancy).groupby(plain.sex).any()
    assert moved.to_dict() == {"both": False, "female": True, "male": True}


def test_a_backtest_scores_no_life_expectancy_where_the_last_group_is_closed():
    for panel, blank in [(MEN, False), (MEN.select(ages=(0, 69)), True)]:
        scores = yc.backtest(yc.RandomWalk(), panel, horizon=3).scores()
        assert scores.life_expectancy_error.isna().all() == blank


def test_a_cohort_model_of_rates_alone_has_no_totals_of_deaths():
    rates = yc.Panel(
        MEN.to_frame().query("age >= 50").eval("mx = deaths / exposure")[[*KEYS, "mx"]]
    )
    assert {"totals", "cohort_effects"} & set(dir(yc.APC().fit(rates, to=2015))) == {
        "cohort_effects"
    }
