"""Tables in the shapes that people give them."""

import datetime
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.data.tables import LABELS, assert_same, clean, said, summed
from tests.helpers import expecting
from yourcast.data.ages import OPEN
from yourcast.tidying.age_groups import age_span

CLEAN = clean()
MEN = clean(sexes=["male"])
SHORT = CLEAN.drop(columns=["area", "cause"])


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(frame, name="d.csv", above="", below="", **options):
    text = above + frame.to_csv(**{"index": False, **options}) + below
    Path(name).write_bytes(text.encode())
    return name


def matrix(frame, values):
    return frame.pivot(index="age", columns="year", values=values).rename(index=LABELS)


@pytest.mark.parametrize(
    ("labels", "span"),
    [
        (["<1", "< 1 year", "Under 1", "Less than 1 year", "Y_LT1", "0-0"], (0, 1)),
        (["5-9", "05-09", "5 to 9 years", "From 5 to 9 years", "Y5-9", "[5,10)", "5_9"], (5, 10)),
        (
            ["85+", "85 and over", "85 years or over", "Y_GE85", ">=85", ">84", "85 plus"],
            (85, OPEN),
        ),
        (["7", "7.0", "7 years", "Y7", "Aged 7"], (7, 0)),
        (["2.5", "Total", "1-11 months", "old", ""], None),
    ],
)
def test_age_labels(labels, span):
    assert [age_span(label) for label in labels] == [span] * len(labels)


SAME = {
    "synonyms": CLEAN.set_axis(
        ["Country", "Gender", "Cause of death", "Age group", "YEAR", "No. of deaths", "Population"],
        axis=1,
    ),
    "labels": SHORT.assign(age=SHORT.age.map(LABELS), sex=SHORT.sex.str[0].str.upper()),
    "spanish": SHORT.assign(sex=SHORT.sex.map({"male": "H", "female": "M"})),
    "touching": SHORT.assign(
        age=SHORT.age.map({0: "0-1", 1: "1-5", 5: "5-10", 10: "10-15", 15: "15+"})
    ),
    "dates": SHORT.assign(year=SHORT.year.astype(str) + "-07-01"),
    "provisional": SHORT.assign(year=SHORT.year.astype(str).replace("2003", "2003 (provisional)")),
    "flags": SHORT.assign(deaths=SHORT.deaths.map("{:,.0f} p".format)),
    "thousands": SHORT.assign(exposure=SHORT.exposure / 1000).rename(
        columns={"exposure": "Population (thousands)"}
    ),
    "rates": SHORT.assign(mx=SHORT.deaths / SHORT.exposure).drop(columns="deaths"),
    "rates per 100,000": SHORT.drop(columns="deaths").assign(
        **{"Death rate (per 100,000)": SHORT.deaths / SHORT.exposure * 1e5}
    ),
    "sexes across": SHORT.pivot(index=["year", "age"], columns="sex")
    .pipe(lambda wide: wide.set_axis([f"{s.title()} {m}" for m, s in wide.columns], axis=1))
    .reset_index(),
    "measures down": SHORT.melt(["sex", "age", "year"], var_name="Indicator", value_name="Value"),
    "measures down and years across": SHORT.melt(["sex", "age", "year"])
    .pivot(index=["variable", "sex", "age"], columns="year", values="value")
    .reset_index(),
    "merged cells": SHORT.assign(sex=SHORT.sex.mask(SHORT.sex.duplicated())),
    "row numbers": SHORT.rename_axis("").reset_index(),
    "units": pd.concat([pd.DataFrame({"deaths": ["(count)"]}), SHORT])[SHORT.columns],
}


@pytest.mark.parametrize("name", SAME)
def test_each_shape_gives_the_clean_table(name):
    assert_same(yc.read(saved(SAME[name], above="Table 1: Mortality, by age, year\n\n")), CLEAN)


def test_dataframes_are_read_as_files_are():
    assert_same(yc.Panel(SAME["sexes across"]), CLEAN)
    deaths, exposure = (matrix(MEN, name).rename_axis(None) for name in ("deaths", "exposure"))
    assert_same(yc.read(deaths.T, exposure=exposure), MEN.assign(sex="all"))


def test_parquet_excel_zip_and_spaces():
    CLEAN.to_parquet("d.parquet")
    with pd.ExcelWriter("d.xlsx") as book:
        pd.DataFrame({"About": ["Deaths by age and year"]}).to_excel(book, sheet_name="Info")
        SAME["labels"].to_excel(book, sheet_name="Table 1", startrow=3, startcol=1, index=False)
    with zipfile.ZipFile("d.zip", "w") as archive:
        archive.write(saved(CLEAN))
    for name in ["d.parquet", "d.xlsx", "d.zip", saved(CLEAN, "d.txt", sep=" ")]:
        assert_same(yc.read(name), CLEAN)


@pytest.mark.parametrize(
    "header",
    [
        ",,Female,,Male,\nYear,Age,Deaths,Population,Deaths,Population\n",
        "Year,Age,Female,,Male,\n,,Deaths,Population,Deaths,Population\n",
    ],
)
def test_a_header_of_two_rows(header):
    wide = SHORT.pivot(index=["year", "age"], columns="sex").iloc[:, [0, 2, 1, 3]]
    assert_same(yc.read(saved(wide, above=header, header=False, index=True)), CLEAN)


def test_names_at_the_end_of_a_neighbour_list_are_no_footnote():
    names = ["A", "Saint Vincent and the Grenadines", "Dominican Rep."]
    links = saved(pd.DataFrame({"from": names[:2], "to": names[1:]}), "n.csv")
    assert len(yc.read(clean(names), links).neighbours) == 2


def test_footnotes_and_repeated_headers_are_skipped():
    halves = SHORT[:9].to_csv(index=False)
    name = saved(SHORT[9:], above=halves, below="\nSource: ONS, 2015\n1) a, b, c, d, e, f, g, h.\n")
    assert_same(panel := yc.read(name), CLEAN)
    assert "skipped: line 44; line 45" in said(panel)


def test_ages_that_a_spreadsheet_made_dates():
    dates = {1: datetime.date(2024, 1, 4), 5: "5-Sep", 10: "Oct-14"}
    with pytest.warns(yc.YourcastWarning, match="'5-Sep' as 5-9"):
        assert_same(yc.read(saved(SHORT.assign(age=SHORT.age.map(LABELS | dates)))), CLEAN)


@pytest.mark.parametrize("separator", ";,\t")
def test_trailing_zeros_show_a_thousands_separator(separator):
    table = pd.DataFrame({"age": [0, 1], "year": 2000, "deaths": ["57", "1.230"]})
    assert yc.read(saved(table, sep=separator)).to_frame().deaths.tolist() == [57, 1230]


def test_other_headers_are_mapped():
    danish = CLEAN.assign(area="0101", cohort="early", deaths=-1, Døde=CLEAN.deaths)
    name = saved(danish.rename(columns={"area": "Kommune", "year": "Tid"}))
    assert yc.read(name, columns={"deaths": "Døde"}).areas == ("0101",)
    panel = yc.read(name, columns={"area": "kommune", "year": "Tid", "deaths": "Døde"})
    assert panel.to_frame()[CLEAN.columns].equals(CLEAN.assign(area="0101"))
    with pytest.raises(yc.YourcastError, match="Did you mean 'Kommune'"):
        yc.read(name, columns={"area": "Komune"})


@pytest.mark.parametrize("corner", ["Age", "Year", "Age/Year", None])
@pytest.mark.parametrize("transposed", [False, True])
def test_a_matrix_is_read_by_its_labels(corner, transposed):
    names = []
    for values, name in [("deaths", "male deaths.csv"), ("exposure", "pop_male.csv")]:
        table = matrix(MEN, values).T if transposed else matrix(MEN, values)
        table = table.assign(Total=table.sum(axis=1)).rename_axis(corner)
        names.append(saved(table, name, index=True))
    assert_same(yc.read(names), MEN)


def test_a_workbook_of_matrices():
    with pd.ExcelWriter("d.xlsx") as book:
        for area in ("UK", "EW"):
            for sex, rows in CLEAN.groupby("sex"):
                for values, word in [("deaths", "deaths"), ("exposure", "pops")]:
                    table = matrix(rows, values)
                    table.loc["Total"], table.loc["% female"] = table.sum(), 51.6
                    table.to_excel(book, sheet_name=f"{area} {sex} {word}", startrow=1)
    with pytest.raises(yc.YourcastError, match="Did you mean 'UK male pops'"):
        yc.read("d.xlsx", sheets="UK male pop")
    sheets = list(book.sheets)
    both = pd.concat([CLEAN.assign(area="EW"), CLEAN.assign(area="UK")])
    assert_same(yc.read("d.xlsx", sheets=sheets), both)
    assert_same(yc.read("d.xlsx"), both)
    told = {
        sheets[0]: {"values": "exposure", "sex": "male"},
        sheets[1]: {"values": "deaths", "sex": "male"},
    }
    swapped = yc.read("d.xlsx", sheets=told).to_frame()
    assert swapped.deaths.tolist() == CLEAN.query("sex == 'female'").exposure.tolist()
    assert set(swapped.sex) == {"male"}


def test_deaths_population_and_covariates_in_separate_files():
    full = clean(["A", "B"], years=range(2000, 2006))
    full = pd.concat([full, full.assign(cause="lung", deaths=full.deaths // 9)])
    full = full.assign(
        deaths=full.deaths.where(full.year < 2004), gdp=full.year * 2.0 + (full.area == "B")
    )
    people = clean(["A", "B", "C"], years=range(2000, 2006)).drop(
        columns=["cause", "deaths", "exposure"]
    )
    people = people.merge(full.query("cause == 'all'").filter([*people, "exposure"]), how="left")
    gdp = full.pivot_table(index="area", columns="year", values="gdp")
    panel = yc.read(
        saved(full.dropna().drop(columns=["exposure", "gdp"])),
        exposure=saved(people.rename(columns={"exposure": "Value"}), "p.csv"),
        covariates=saved(gdp, "GDP.csv", index=True),
    )
    assert_same(panel, full)


def test_population_in_finer_groups_is_added_up():
    single = clean(ages=range(20))
    expected = summed(single, list(LABELS))
    deaths = expected.drop(columns="exposure")
    panel = yc.read(
        deaths.assign(age=deaths.age.map(LABELS)), exposure=single.drop(columns="deaths")
    )
    assert_same(panel, expected)
    with pytest.raises(yc.YourcastError, match=r"last age is 15, .*\nWrite 15\+"):
        yc.read(deaths, exposure=single.drop(columns="deaths"))


DEATHS, PEOPLE = SHORT.drop(columns="exposure"), SHORT.drop(columns="deaths")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (PEOPLE.assign(rate=850), {}, "rate is 850 .* too high"),
        (PEOPLE.assign(rate=-1), {}, "rate is -1"),
        (DEATHS.assign(Population=1, Pop=2), {}, "both 'Population' and 'Pop'"),
        (DEATHS, {"exposure": PEOPLE.query("sex == 'male'").drop(columns="sex")}, "no 'sex'"),
        (DEATHS.assign(area="A"), {"exposure": PEOPLE.assign(area="B")}, "no row matches"),
        (SHORT, {"exposure": PEOPLE}, "'exposure' is in The data too"),
        ([SHORT, SHORT], {}, "both have female, age 0, 2000"),
        (pd.concat([SHORT.assign(Race="a"), SHORT.assign(Race="b")]), {}, "differ in 'Race'"),
        (SHORT.assign(age="All ages"), {}, "every row is a total"),
        (SHORT, {"sheets": "a"}, "sheets is for an Excel workbook"),
        (SHORT, {"icd": {"lung": "C34"}}, "icd is for the WHO"),
        (SHORT, {"columns": ["age"]}, "columns must be a table"),
        (".", {}, "is a folder without"),
        (3, {}, "must be a path or a DataFrame"),
    ],
)
def test_doubts_are_named(data, options, message):
    with pytest.raises(yc.YourcastError, match=message):
        yc.read(data, **options)


def test_cells_without_population_are_pointed_out():
    with pytest.warns(
        yc.YourcastWarning, match="no row for 10 cells, first for female, age 0, 2003"
    ):
        yc.read(DEATHS, exposure=PEOPLE.query("year < 2003"))


@expecting(".*too high to be per person-year")
def test_deaths_or_rates_alone_are_read_and_a_fit_says_what_it_lacks():
    for table, message in [
        (DEATHS, "--exposure FILE"),
        (DEATHS.rename(columns={"deaths": "mx"}), "cannot be deaths per person-year"),
    ]:
        with pytest.raises(yc.YourcastError, match=message):
            yc.LeastSquares().fit(yc.read(table))


@expecting(".*left out .* rows of unknown")
def test_totals_and_unknowns_beside_their_parts_are_left_out():
    parts = clean(["A", "B"]).assign(age=lambda frame: frame.age.map(LABELS))
    extras = [("area", "Total"), ("sex", "Both"), ("age", "All ages"), ("year", "Total")]
    extras += [("area", "Unknown"), ("sex", "Unknown"), ("age", "Not stated"), ("age", "0-14")]
    margins = [
        parts.assign(**{name: label}).drop_duplicates(list(parts.columns[:5]))
        for name, label in extras
    ]
    subtotal = pd.DataFrame({"area": ["A Total"], "deaths": 1e6})
    panel = yc.read(saved(pd.concat([parts, *margins, subtotal])))
    assert_same(panel, clean(["A", "B"]))
    for words in ["Totals are left out", "totals over sex: Both", "of unknown area", "twice: 0-14"]:
        assert words in said(panel)


def test_a_total_without_parts_is_data_and_all_causes_are_kept():
    sole = MEN.assign(area="Total", sex="total", cause="total")
    assert_same(yc.read(sole), sole)
    mixed = pd.concat([CLEAN.assign(area="A"), MEN.assign(area="B", sex="all")])
    assert_same(yc.read(mixed), mixed)
    causes = pd.concat([MEN.assign(cause=name) for name in ("All causes", "lung", "unknown")])
    assert yc.read(causes).causes == ("all", "lung", "unknown")


def test_missing_is_never_zero_and_a_flagged_number_is_a_number():
    marks = [
        "Suppressed",
        "Unreliable",
        ":",
        ".",
        ": c",
        "<5",
        "1,234",
        "8 (Unreliable)",
        "7*",
        "0",
    ]
    table = pd.DataFrame({"area": "NA", "age": range(10), "year": 2000, "deaths": marks})
    with pytest.warns(yc.YourcastWarning, match="suppressed counts are left out"):
        panel = yc.read(saved(table))
    np.testing.assert_array_equal(panel.to_frame().deaths, [np.nan] * 6 + [1234, 8, 7, 0])
    assert panel.areas == ("NA",)
    assert "'Suppressed' in 1" in said(panel)
    with pytest.warns(yc.YourcastWarning, match="unknown, not as zero: '-' in 10"):
        yc.read(table.assign(deaths="-"))
