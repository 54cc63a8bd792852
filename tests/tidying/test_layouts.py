"""Layouts of statistical offices, each in a few lines, and the settings that settle a doubt."""

import shlex
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.data.tables import said
from yourcast.cli import main
from yourcast.tidying.age_groups import ages_among


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(lines, name="t.csv"):
    """Lines are parted by slashes with spaces round them."""
    Path(name).write_text(lines.replace(" / ", "\n") + "\n", encoding="utf-8")
    return name


def column(panel, name="deaths"):
    return panel.to_frame()[name].tolist()


# Each has the deaths 11 to 18: of women and then men, aged 0-39 and 40+, in 2019 and 2020.
LAYOUTS = {
    "years over sexes": "Deaths / ,2019,,2020, / ,Male,Female,Male,Female / 0-39,15,11,16,12"
    " / 40+,17,13,18,14",
    "centred headers": "Age,,Women,,,Men, / ,2019,2020,Total,2019,2020,Total"
    " / 0-39,11,12,23,15,16,31 / 40+,13,14,27,17,18,35",
    "sections": "Alter;2019;2020 / Frauen / unter 40;11;12 / 40 und mehr;13;14 / ;Männer"
    " / unter 40;15;16 / 40 und mehr;17;18",
    "sections with their totals": ",2019,2020 / Females,24,26 / 0-39,11,12 / 40+,13,14"
    " / Males,32,34 / 0-39,15,16 / 40+,17,18",
    "a header in each section": "Deaths / Females / Age,2019,2020 / 0-39,11,12 / 40+,13,14 /  "
    "/ Males / Age,2019,2020 / 0-39,15,16 / 40+,17,18",
    "sections in sections": "Age,Deaths / 2019 / F / 0-39,11 / 40+,13 / M / 0-39,15 / 40+,17"
    " / 2020 / F / 0-39,12 / 40+,14 / M / 0-39,16 / 40+,18",
    "parts side by side": "Year,Age,Male,Female,Year,Age,Male,Female"
    " / 2019,0-39,15,11,2019,40+,17,13 / 2020,0-39,16,12,2020,40+,18,14",
    "everything in the header": "Year,Deaths - Sex: male - Age: 0-39,Deaths - Sex: male - Age: 40+"
    ",Deaths - Sex: female - Age: 0-39,Deaths - Sex: female - Age: 40+ / 2019,15,17,11,13"
    " / 2020,16,18,12,14",
    "codes, labels and units": "SEX,Sex,AGE,Age,TIME,Unit,Value / "
    + " / ".join(
        f"{sex},{age},{year},{unit},{(11 + 4 * i + 2 * j + k) / scale}"
        for i, sex in enumerate(["2,Females", "1,Males"])
        for j, age in enumerate(["A039,0 - 39", "A40P,40 and over"])
        for k, year in enumerate([2019, 2020])
        for unit, scale in [("Number", 1), ("Percent", 7)]
    ),
    "codes before labels": "SEX: Sex,AGE: Age,TIME_PERIOD: Time,OBS_VALUE / "
    + " / ".join(
        f"{sex},{age},{2019 + k},{11 + 4 * i + 2 * j + k}"
        for i, sex in enumerate(["2: Females", "1: Males"])
        for j, age in enumerate(["A039: 0-39", "A40: 40 and over"])
        for k in (0, 1)
    ),
    "blocks under names and values": "Gender:,Female / Age,2019,2020 / 0-39,11,12 / 40+,13,14"
    " / Rounded to protect privacy / Gender:,Male / Age,2019,2020 / 0-39,15,16 / 40+,17,18",
    "quarters": "Sex,Age,"
    + ",".join(f"{year}Q{quarter}" for year in (2019, 2020) for quarter in (1, 2, 3, 4))
    + " / F,0-39,8,1,1,1,9,1,1,1 / F,40+,10,1,1,1,11,1,1,1 / M,0-39,12,1,1,1,13,1,1,1"
    " / M,40+,14,1,1,1,15,1,1,1",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout(name):
    panel = yc.read(saved(LAYOUTS[name]))
    assert column(panel) == list(range(11, 19))
    assert (panel.sexes, panel.ages, panel.years) == (("female", "male"), (0, 40), (2019, 2020))


def test_a_dataframe_with_two_rows_of_headers():
    table = pd.read_csv(
        saved(",F,F,M,M / ,2019,2020,2019,2020 / 0-39,11,12,15,16 / 40+,13,14,17,18"),
        header=[0, 1],
        index_col=0,
    )
    assert column(yc.read(table.rename_axis("age"))) == list(range(11, 19))


@pytest.mark.parametrize(
    ("labels", "spans"),
    [
        ("bis 1|1 bis unter 15 Jahre|15 bis unter 20 Jahre|ab 20", "0 1|1 15|15 20|20 151"),
        ("do 4|T5-24|T25-34|powyżej 34", "0 5|5 25|25 35|35 151"),
        ("0歳|1歳|2歳|3歳以上", "0 0|1 0|2 0|3 151"),
        ("0세|1 - 79세|80 - 84세|80세 이상|85세 이상", "0 0|1 80|80 85|80 151|85 151"),
        ("At death, 0 to 4 years 6|At death, 5 years and over 6", "0 5|5 151"),
        ("00 Riket|01 Stockholm|03 Uppsala", ""),
        ("A04|A59|A10|A15|A20", ""),
        ("C00-C14|C15-C26|1-11 months", ""),
    ],
)
def test_ages_by_their_digits_and_order(labels, spans):
    found = ages_among(labels.split("|"))
    assert "|".join("{} {}".format(*found[x]) for x in labels.split("|") if x in found) == spans


def test_labels_without_digits_are_known_by_their_place_and_numbers():
    rows = "Umri,2019,2020 / Jumla,602,801 / Wachanga,100,200 / 1-39,200,250 / 40+,300,350"
    panel = yc.read(saved(f"{rows} / Haijulikani,2,1"))
    assert (panel.ages, column(panel)) == ((0, 1, 40), [100, 200, 200, 250, 300, 350])
    assert "of unknown age or year, with 3 deaths" in said(panel)


def test_two_digit_periods_and_the_sex_in_the_name():
    deaths = saved("row.names,93-97,98-02 / 0-39,1,2 / 40+,3,4", "colon-men.txt")
    panel = yc.read(deaths, exposure=saved("row.names,93-97,98-02 / 0-39,50,60 / 40+,70,80"))
    assert (panel.sexes, panel.years, column(panel, "exposure")[0]) == (("male",), (1993, 1998), 50)
    assert yc.read(saved(",2019,2020 / 0-39,1,2 / 40+,3,4", "Isle of Man.csv")).sexes == ("all",)


def test_a_life_table_gives_no_counts_whatever_its_columns_are_called():
    english = "Year,x,q(x),l(x),d(x),D(x),M(x),N(x) / 2019,0,0.1,1000,100,1000,200,35000"
    english += " / 2019,1,0.2,900,180,880,190,34000 / 2019,2,0.5,720,360,690,180,33000"
    italian = "Età,Sopravviventi,Decessi,Probabilità di morte (per mille) / 0,1000,100,100"
    italian += " / 1,900,180,200 / 2,720,360,500"
    for name in saved(english), saved(italian, "tavole2019-2.csv"):
        frame = yc.read(name).to_frame()
        assert "deaths" not in frame
        assert frame.rate[1:].tolist() == pytest.approx([0.2 / 0.9, 0.5 / 0.75], rel=0.05)


@pytest.mark.parametrize("header", ["qx per 1000", "qx (per mille)", "qx (‰)", "1000qx"])
def test_probabilities_per_mille(header):
    long = yc.read(saved(f"age,year,{header} / 60,2019,10 / 61,2019,20"))
    wide = yc.read(saved(f"{header},2019,2020 / 60,10,10 / 61,20,20")).select(years=(2019, 2019))
    assert column(long, "rate") == column(wide, "rate")
    assert column(long, "rate") == pytest.approx([0.01 / 0.995, 0.02 / 0.99], rel=1e-3)


def test_a_population_is_dated_by_its_labels_or_by_the_user():
    deaths = saved("age,year,deaths / 0,2020,1 / 1,2020,1", "d.csv")
    dated = saved("Stichtag;unter 1;1+ / 31.12.2019;100;10 / 31.12.2020;200;30")
    assert column(yc.read(deaths, exposure=dated).select(years=(2020, 2020)), "exposure") == [
        150,
        20,
    ]
    bare = saved("age,2019,2020 / 0,1,2 / 1,3,5")
    told = yc.read(deaths, exposure=bare, values="population in thousands on 31 December")
    assert column(told.select(years=(2020, 2020)), "exposure") == [1500, 4000]


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("Year,Week", [f"{y},{w}" for y in (2018, 2019) for w in range(1, 53)]),
        ("Year,Monat", [f"{y},{m}" for y in (2018, 2019) for m in range(1, 13)]),
        ("Year", [f"{y}-{m:02}" for y in (2018, 2019) for m in range(1, 13)]),
        ("Year", [f"{y}M{m:02}" for y in (2018, 2019) for m in range(1, 13)]),
        ("Date", [f"{d:%d.%m.%Y}" for d in pd.date_range("2018", "2019-12-31")]),
        ("Period", [f"{d:%b %Y}" for d in pd.date_range("2018", "2019-12-31", freq="MS")]),
    ],
    ids=["weeks", "months", "ISO months", "PX months", "days", "named months"],
)
def test_parts_add_up_to_years_and_a_short_year_is_partial(header, labels):
    rows = [f"{label},85+,3,700" for label in labels]
    whole = yc.read(saved(" / ".join([f"{header},Age,Deaths,Population", *rows])))
    assert (column(whole), column(whole, "exposure")) == ([1.5 * len(rows)] * 2, [700] * 2)
    with pytest.warns(yc.YourcastWarning, match="partial years .*2019"):
        assert yc.read(
            saved(" / ".join([f"{header},Age,Deaths,Population", *rows[:-1]]))
        ).years == (2018,)


RACES = "Race,Age,Year,Deaths,Population / A,0,2019,1,10 / B,0,2019,2,30 / A,1,2019,4,50"


def test_a_sum_is_unknown_without_all_of_its_parts():
    with pytest.warns(yc.YourcastWarning, match="--absent zero"):
        panel = yc.read(saved(RACES), add_up="race")
    np.testing.assert_array_equal(panel.to_frame()[["deaths", "exposure"]], [[3, 40], [np.nan] * 2])
    repeated = "Place,Age,Year,Deaths,Population / home,0,2019,1,10 / ward,0,2019,2,10"
    assert column(yc.read(saved(repeated), add_up="Place"), "exposure") == [10]


def test_subtotals_are_not_added_to_their_parts():
    parts = np.random.default_rng(0).poisson([50, 70, 200], (30, 3))
    table = pd.DataFrame(parts, columns=[*"ABC"]).assign(AB=parts[:, :2].sum(axis=1), year=2019)
    long = (
        table.rename_axis("age")
        .reset_index()
        .melt(["age", "year"], var_name="kind", value_name="deaths")
    )
    assert column(yc.read(long, add_up="kind")) == parts.sum(axis=1).tolist()


def by_race():
    """Deaths and people of three races in three areas, with the totals of both."""
    cells = pd.MultiIndex.from_product([[*"ABC"], [*"XYZ"], range(0, 90, 10), [2019, 2020]])
    table = cells.to_frame(index=False, name=["area", "Race", "age", "year"])
    counts = np.random.default_rng(0).poisson([300, 90_000], (len(table), 2))
    table[["deaths", "exposure"]] = counts
    for name, total in [("Race", "Total"), ("area", "Land")]:
        others = table.columns[:4].drop(name).tolist()
        sums = table.groupby(others, as_index=False).sum(numeric_only=True)
        table = pd.concat([table, sums.assign(**{name: total})], ignore_index=True)
    return table


@pytest.mark.parametrize(
    ("settings", "rows"),
    [
        ({"without": {"Race": "Z"}, "add_up": "Race"}, "Race in ('X', 'Y')"),
        ({"without": {"area": "C"}, "add_up": "area"}, "Race == 'Total' and area in ('A', 'B')"),
        ({"add_up": ["area", "Race"]}, "Race == 'Total' and area == 'Land'"),
        ({"where": {"Race": "X", "area": "A"}}, "Race == 'X' and area == 'A'"),
    ],
)
@pytest.mark.parametrize("apart", [False, True], ids=["one table", "two"])
def test_a_total_never_brings_back_what_was_left_out(settings, rows, apart):
    table = by_race()
    people = {"exposure": table.drop(columns="deaths")} if apart else {}
    found = yc.read(table.drop(columns=[*people]), **people, **settings).to_frame()
    for name in ("deaths", "exposure"):
        assert found[name].sum() == table.query(rows)[name].sum()


def test_deaths_and_people_of_different_subgroups_are_pointed_out():
    table = by_race().query("Race != 'Total' and area != 'Land'")
    deaths, people = table.drop(columns="exposure"), table.drop(columns="deaths")
    with pytest.warns(yc.YourcastWarning, match=r"race \(x, y, z against x, y\)"):
        yc.read(deaths, exposure=people.query("Race != 'Z'"), add_up="Race")
    everyone = people.groupby(["area", "age", "year"], as_index=False).exposure.sum()
    with pytest.warns(yc.YourcastWarning, match=r"race \(x against all\)"):
        yc.read(deaths, exposure=everyone, where={"Race": "X"})
    both = yc.read(deaths.query("area < 'C'"), exposure=everyone, add_up=["area", "Race"])
    assert sum(column(both, "exposure")) == people.query("area < 'C'").exposure.sum()


def test_a_population_in_a_file_for_each_year_is_taken_to_mid_year():
    people = [
        saved(f"Väestö 31.12.{year} / Ikä,Miehet / 0-39,{size} / 40+,50", f"{size}.csv")
        for year, size in [(2020, 300), (2019, 100)]
    ]
    deaths = saved("sex,age,year,deaths / male,0-39,2020,1 / male,40+,2020,1")
    panel = yc.read(deaths, exposure=people).select(years=(2020, 2020))
    assert column(panel, "exposure") == [200, 50]


def test_a_broad_group_that_cuts_across_others_is_the_one_to_go():
    rows = "age,year,deaths / 0-14,2019,1 / 15-19,2019,2 / 20+,2019,3 / 18 and over,2019,4"
    assert column(yc.read(saved(rows))) == [1, 2, 3]


def test_a_dash_is_zero_if_the_totals_or_the_user_say_so():
    rows = "Age,2019,2020 / 0-39,-,2 / 40+,3,4"
    assert column(yc.read(saved(f"{rows} / Total,3,6"))) == [0, 2, 3, 4]
    with pytest.warns(yc.YourcastWarning, match="--zero -"):
        assert np.isnan(column(yc.read(saved(f"{rows} / Total,5,6")))[0])
    for settings in {"zero": "-"}, {"absent": "zero"}:
        assert column(yc.read(saved(rows), **settings)) == [0, 2, 3, 4]
    assert column(yc.read(saved(rows.replace(",-", ",")), zero="")) == [0, 2, 3, 4]


def test_missing_values_from_r_and_as_codes():
    table = pd.DataFrame(
        {"age": 0, "year": [1, 2, 3], "deaths": 1, "gdp": np.int32([5, -(2**31), 7])}
    )
    np.testing.assert_array_equal(column(yc.read(table), "gdp"), [5, np.nan, 7])
    with pytest.warns(yc.YourcastWarning, match="-999 is taken as a number.*gdp"):
        yc.read(table.assign(gdp=[5, -999, 7]))
    assert column(yc.read(table.assign(gdp=[-1500, -999, 7])), "gdp")[1] == -999


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"where": {"Rase": "A"}}, "differ in 'Race'"),
        ({"where": {"Race": "C"}}, "no row has 'C'"),
        ({"where": {"Race": ["A", "C"]}}, "Race=C, which no row has"),
        ({"where": {"Race": "A", "Unit": "x"}}, "No table has a column 'Unit'"),
        ({"without": {"Race": "B"}, "constant": {"year": 2020}}, "every table has already"),
        ({"without": {"Race": "B"}, "constant": {"age": 0}}, "constant cannot be 'age'"),
        ({"without": {"Race": "B"}, "values": "qx"}, "speaks of qx"),
        ({"values": "deaths per 1000"}, "values cannot be"),
        ({"values": "population on 3 March"}, "values cannot be"),
        ({"where": "Race=A"}, "where must be a table"),
    ],
)
def test_no_setting_is_ignored(settings, message):
    with pytest.raises(yc.YourcastError, match=message):
        yc.read(saved(RACES), **settings)


MATRIX = "Age,2019,2020 / 0-39,{},{} / 40+,{},{}"
DOUBTS = {
    "a further dimension": RACES + " / B,1,2019,8,70",
    "a total in only some cells": RACES + " / Total,0,2019,3,40",
    "unnamed columns": "Deaths / Umri,Mwaka,Aldor,Corvia / 0-39,2019,2,3 / 40+,2019,4,5",
    "unknown headers": "Umri,Mwaka,Vifo,Watu / 0-39,2019,2,300 / 40+,2019,7,500",
    "short headers": "Year,x,D(x),N(x) / 2019,0,2,300 / 2019,1,7,500",
    "two columns of deaths": "age,year,Deaths total,Death count / 0,2019,1,2",
    "two columns of ages": "Year,A,B,Deaths / 2019,0-4,0-9,1 / 2019,5+,10+,2"
    " / 2020,0-4,10+,3 / 2020,5+,0-9,4",
    "a column without a header": "Age,2019,2020, / 0-39,1,2,7 / 40+,3,4,9",
    "an unknown indicator": "Indicator,Age,Year,Value / Vifo,0,2019,0.5 / Vifo,1,2019,0.25",
    "unknown indicators": "Indicator,Age,Year,Value / Vifo,0,2019,5 / Watu,0,2019,700",
    "two kinds of deaths": "Measure,Age,Year,Value / Early deaths,0,2019,5 / Late deaths,0,2019,7",
    "a title of something else": "Life expectancy / " + MATRIX.format(0.8, 0.9, 0.4, 0.5),
    "small numbers": MATRIX.format(0.01, 0.02, 0.1, 0.2),
    "probabilities with a unit": "age,year,qx / 60,2019,10 / 61,2019,20",
    "rates with a unit": "age,year,rate,exposure / 60,2019,850,1000",
    "thousands in a title": "In thousands / age,year,deaths,Population / 0,2019,1,20",
    "a date in a note": "Population / " + MATRIX.format(1, 2, 3, 4) + " / Note: as of 1 January",
    "two years in a title": "Deaths in 2019 / Revised in 2021 / Age,Deaths / 0-39,1 / 40+,2",
    "dashes": MATRIX.format("-", 2, 3, 4),
    "an age that is none": "Age,2019,2020 / 0-39,1,2 / under 28 days,1,1 / 40+,3,4",
    "a repeated row": "age,year,deaths,status / 0,2019,1,final / 0,2020,2,final / 0,2020,3,early",
}


def run(arguments, monkeypatch, capsys):
    """What the command prints, and whether it succeeds."""
    monkeypatch.setattr(sys, "argv", ["yourcast", *arguments])
    with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
        main()
    return capsys.readouterr().out + str(stop.value.code or ""), not stop.value.code


@pytest.mark.parametrize("name", DOUBTS)
def test_every_command_that_check_prints_settles_the_doubt(name, monkeypatch, capsys):
    text, _ = run(["check", saved(DOUBTS[name], "a table.csv")], monkeypatch, capsys)
    commands = [line for line in text.splitlines() if line.startswith("  yourcast check")]
    assert commands
    for command in commands:
        text, succeeded = run(shlex.split(command)[1:], monkeypatch, capsys)
        assert succeeded, (command, text)
        assert "To settle it" not in text, (command, text)


def test_check_shows_the_layout_and_some_rows(monkeypatch, capsys):
    text, _ = run(["check", saved(LAYOUTS["years over sexes"])], monkeypatch, capsys)
    assert "female, age 0, 2019: deaths 11" in text
    assert "'heading 1' as year" in text


def test_settings_in_a_run_file_and_as_flags(monkeypatch, capsys):
    saved("Race,Unit,Age,Value / A,n,0-39,1 / B,n,0-39,- / A,n,40+,4 / B,n,40+,8 / A,%,40+,9")
    toml = 'data = "t.csv" / [read] / where = { Unit = "n" } / add_up = "Race" / zero = "-"'
    toml += ' / constant = { year = 2019, sex = "male" } / values = "deaths in thousands"'
    flags = "t.csv --where Unit=n --add-up Race --zero - --constant year=2019 --constant sex=male"
    for arguments in (
        ["--config", saved(toml, "run.toml")],
        [*flags.split(), "--values", "deaths in thousands"],
    ):
        assert (
            "male, age 40, 2019: deaths 12,000"
            in run(["check", *arguments], monkeypatch, capsys)[0]
        )
