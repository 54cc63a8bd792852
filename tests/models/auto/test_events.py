"""Crises, shortfalls, changes of coding and lasting rises."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.helpers import DANISH_MEN, SHARED, cube, expecting, needs_shared, small_panel

PANEL = small_panel(areas=6, missing=0)
LAST_FITTED = 19


def scaled(rows, factor, panel=PANEL):
    frame = panel.to_frame()
    frame["deaths"] *= np.where(frame.eval(rows), frame.eval(str(factor)), 1)
    return yc.Panel(frame, panel.neighbours)


@pytest.fixture(scope="module")
def calm():
    fit = yc.Auto().fit(PANEL)
    assert not fit.notes
    return cube(fit)


def test_a_pandemic_in_the_last_years_is_no_trend_but_the_intervals_allow_it_to_last(calm):
    with pytest.warns(yc.YourcastWarning, match="crisis.*circulatory, 2003; circulatory, 2004.$"):
        fit = yc.Auto().fit(scaled("year >= 2003", 1.25))
    change = cube(fit) - calm
    assert change[..., LAST_FITTED].mean() > 0.18
    assert abs(change[..., -1].mean()) < 0.06
    assert (np.log(cube(fit, "rate_upper_95")) - calm)[..., -1].min() > np.log(1.25)


@pytest.mark.parametrize("factor", [1.3, 0.7])
def test_a_shock_that_has_passed_is_only_a_note(calm, factor):
    fit = yc.Auto().fit(scaled("year == 2002", factor))
    assert fit.notes[-1].endswith("has passed: circulatory, 2002.")
    assert np.abs(cube(fit) - calm)[..., -1].mean() < 0.02


def test_a_short_last_year_is_no_trend():
    men = yc.read(DANISH_MEN).select(years=(1995, 2012))
    with pytest.warns(yc.YourcastWarning, match="shortfall.*2012"):
        fit = yc.Auto().fit(scaled("year == 2012", 0.9, men), to=2030)
    whole, without = (cube(yc.Auto().fit(men, through=year, to=2030)) for year in (2012, 2011))
    # The true last year was a good one, and the short one says less, but no more than that.
    assert whole[..., -1].mean() < cube(fit)[..., -1].mean() < without[..., -1].mean()
    assert (without - cube(fit))[..., -1].mean() < -np.log(0.9) / 2


def test_one_areas_short_last_year_is_named_and_spares_the_others(calm):
    with pytest.warns(
        yc.YourcastWarning, match=r"shortfall.*: Simland 2, male, circulatory, 2004\."
    ):
        fit = yc.Auto().fit(scaled("year == 2004 and area == 'Simland 2'", 0.5))
    change = np.abs(cube(fit) - calm)[..., -1].mean(axis=1)
    assert change[1] < 0.2 * np.log(2)
    assert np.delete(change, 1).max() < 0.02


@pytest.mark.filterwarnings("ignore:Intervals of .* are absurdly wide")
def test_an_empty_last_year_is_a_shortfall(calm):
    with pytest.warns(yc.YourcastWarning, match="shortfall.*2004"):
        fit = yc.Auto().fit(scaled("year == 2004", 0.001))
    assert abs((cube(fit) - calm)[..., -1].mean()) < 0.15 * -np.log(0.001)


def test_an_area_that_ends_early_has_the_doubt_of_a_longer_forecast():
    ended = cube(
        yc.Auto().fit(scaled("area == 'Simland 2' and year > 1999", "year * 0 / 0")), "log_rate_sd"
    )
    all_ended = cube(yc.Auto().fit(PANEL, through=1999), "log_rate_sd")
    assert 0.5 < (ended / all_ended)[1, :, -1].mean() < 1.5


def test_a_rise_that_has_gone_on_for_years_is_not_reversed(calm):
    fit = yc.Auto().fit(scaled("year > 1999", "1.15 ** (year - 1999)"))
    change = (cube(fit) - calm).mean(axis=(0, 1))
    assert change[LAST_FITTED + 1] > change[LAST_FITTED] > 0.6


@pytest.mark.parametrize(
    ("rows", "place"),
    [
        ("year < 1992", "circulatory, 1992"),
        ("year < 1986", "circulatory, 1986"),
        ("year < 2002", "circulatory, 2002"),
        ("year < 1992 and area == 'Simland 3'", "Simland 3, male, circulatory, 1992"),
    ],
)
def test_a_jump_that_was_not_declared_is_named_and_is_no_trend(calm, rows, place):
    with pytest.warns(yc.YourcastWarning, match=rf"jump.*breaks\): {re.escape(place)}\.$"):
        fit = yc.Auto().fit(scaled(rows, 0.3))
    change, year = cube(fit) - calm, int(place[-4:]) - 1985
    assert np.abs(change[..., -1]).mean() < 0.1 * -np.log(0.3)
    assert change[2, :, year].mean() - change[2, :, year - 1].mean() > 0.8 * -np.log(0.3)


@pytest.mark.parametrize(
    ("rows", "breaks"),
    [
        ("year < 1992", [1992]),
        ("year < 2003", [1950, 2003, 2008]),
        ("year < 1992 and area == 'Simland 3'", {"Simland 3": [1992]}),
        ("year < 2004 and area == 'Simland 3'", {"Simland 3": [2004]}),
    ],
)
def test_a_declared_break_of_any_shape_over_age_is_no_trend_and_no_warning(calm, rows, breaks):
    fit = yc.Auto(breaks=breaks).fit(scaled(rows, "0.3 + age / 200"))
    assert not fit.notes
    assert np.abs(cube(fit) - calm)[..., -1].mean() < 0.04


def test_breaks_are_checked_and_come_from_a_run_file(command):
    with pytest.raises(yc.YourcastError, match="'Simland 9', which is no area"):
        yc.Auto(breaks={"Simland 9": [1992]}).fit(PANEL)
    with pytest.raises(yc.YourcastError, match="whole number"):
        yc.Auto(breaks=["ICD-10"])
    scaled("year < 1992", 0.3).to_frame().to_csv("deaths.csv", index=False)
    Path("run.toml").write_text('data = "deaths.csv"\nbreaks = [1992]\nplots = 0\n')
    outcome = command("forecast", "--config", "run.toml", "--out", "out")
    assert "jump" not in outcome.out + outcome.error
    assert yc.load("out").model == yc.Auto(breaks=[1992])


@needs_shared
@pytest.mark.parametrize(
    ("cause", "through", "breaks"),
    [
        ("heroin", 2012, []),
        ("heroin", 2013, []),
        ("methadone", 2000, []),
        ("methadone", 2002, []),
        ("methadone", 2002, [1999]),
    ],
)
@expecting("Deaths jump to a new level", "There are zero deaths where many")
def test_american_drug_deaths_stay_within_the_intervals(cause, through, breaks):
    panel = yc.Panel(pd.read_csv(SHARED / "data/us_drugs.csv.gz").query("cause == @cause"))
    fit = yc.Auto(breaks=breaks).fit(panel, through=through, to=through + 2)
    last, *ahead = fit.total_deaths().query("year >= @through").itertuples()
    assert all(year.deaths_lower_95 < year.deaths < year.deaths_upper_95 for year in ahead)
    assert 0.8 < ahead[0].expected_deaths / last.deaths < 1.5
    assert any("1999" in note for note in fit.notes) == (cause == "methadone" and not breaks)


@needs_shared
@expecting("The data end within the Covid-19 pandemic")
def test_covid_is_not_extended():
    data = pd.read_csv(SHARED / "data/hmd_5x1.csv.gz").query("year >= 1985 and age <= 95")
    panel = yc.Panel(data)
    before, after = (
        yc.Auto().fit(panel, through=year, to=2035).forecast().query("year == 2035")
        for year in (2019, 2021)
    )
    assert abs((after.log_rate - before.log_rate)[before.age.between(40, 85)].mean()) < 0.04


@expecting("Deaths far above")
def test_the_tail_of_a_crisis_that_was_left_out_is_no_trend(calm):
    model = yc.Auto(year_weights={2001: 0, 2002: 0, 2003: 0})
    whole, tail = model.fit(PANEL), model.fit(scaled("year == 2004", 1.05))
    assert (cube(tail) - cube(whole))[..., -1].mean() < np.log(1.05) / 2


@needs_shared
@expecting("The data end within the Covid-19 pandemic")
def test_leaving_out_covid_does_not_lower_american_life_expectancy():
    rows = pd.read_csv(SHARED / "data/hmd_5x1.csv.gz")
    panel = yc.Panel(rows.query("area == 'USA' and 1970 <= year <= 2023"))
    whole, without = (
        yc.Auto(year_weights=weights)
        .fit(panel, to=2050)
        .life_expectancy(sex="male", draws=0)
        .set_index("year")
        .life_expectancy
        for weights in (None, {2020: 0, 2021: 0, 2022: 0})
    )
    assert without[2050] >= whole[2050]
    assert without[2024] - without[2023] == pytest.approx(0.7, abs=0.25)


@needs_shared
def test_the_mode_is_found_where_whole_steps_swing():
    rows = pd.read_csv(SHARED / "data/who_causes.csv.gz").query("cause == 'ill_defined'")
    with pytest.warns(yc.YourcastWarning):
        fit = yc.Auto().fit(yc.read(rows), to=2016)
    assert not any("converge" in note for note in fit.notes)
