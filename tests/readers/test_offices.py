"""The kinds of file that statistical offices publish: small made-up ones, and the real ones."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest
import xlwt

import yourcast as yc
from tests.data.tables import assert_same, clean
from tests.helpers import SHARED, expecting, needs_shared

OFFICES = SHARED / "data/offices"
PC_AXIS = """CHARSET="ANSI";
CODEPAGE="iso-8859-15";
LANGUAGE="de";
TITLE="Gestorbene; und "
"Bevölkerung";
STUB="Kanton","Alter";
HEADING="Inhalt","Jahr";
VALUES("Kanton")="Zürich";
VALUES("Alter")="Alter - Total","0 bis 39 Jahre",
"40 Jahre und mehr";
VALUES("Inhalt")="Todesfälle","Bevölkerung";
VALUES("Jahr")="2019","2020";
UNITS("Bevölkerung")="Tausend";
DATA=
4 6 0.3 0.7
"-" 2 0.1 0.3
4 4 0.2 "...";
"""


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_pc_axis():
    Path("t.px").write_text(PC_AXIS, "iso-8859-15")
    frame = yc.read("t.px").to_frame().fillna(-1)
    assert frame.iloc[0, :5].tolist() == ["Zürich", "all", "all", 0, 2019]
    assert frame[["deaths", "exposure"]].to_numpy().T.tolist() == [
        [0, 2, 4, 4],
        [100, 300, 200, -1],
    ]
    Path("t.px").write_text(PC_AXIS[:-12], "iso-8859-15")
    with pytest.raises(yc.YourcastError, match="cut short"):
        yc.read("t.px")


def test_old_and_open_workbooks_with_a_sheet_for_each_year():
    table, book = clean(), xlwt.Workbook()
    with pd.ExcelWriter("t.ods") as open_book:
        for year, rows in table.groupby("year"):
            rows = rows[["sex", "age", "deaths", "exposure"]]
            rows.to_excel(open_book, sheet_name=str(year), index=False, startrow=2, startcol=1)
            sheet = book.add_sheet(f"Year {year}")
            for i, row in enumerate([rows.columns, *rows.to_numpy()]):
                for j, cell in enumerate(row):
                    sheet.write(i, j, cell)
    book.save("t.xls")
    assert_same(yc.read("t.xls"), table)
    assert_same(yc.read("t.ods"), table)


def test_a_sheet_may_be_named_for_the_population_too():
    table = clean()
    with pd.ExcelWriter("people.xlsx") as book:
        for sheet, factor in [("Table 1", 2), ("Table 2", 1)]:
            people = table.drop(columns="deaths").assign(exposure=table.exposure * factor)
            people.to_excel(book, sheet_name=sheet, index=False)
    deaths = table.drop(columns="exposure")
    with pytest.raises(yc.YourcastError, match="--sheet 'Table 2'"):
        yc.read(deaths, exposure="people.xlsx")
    assert_same(yc.read(deaths, exposure="people.xlsx", sheets="Table 2"), table)


def test_a_zip_may_hold_a_citation_but_not_two_tables():
    with zipfile.ZipFile("t.zip", "w") as archive:
        for name in ("citation.txt", "t_MetaData.csv", "t.csv"):
            archive.writestr(name, clean().to_csv(index=False) if name == "t.csv" else "About")
    assert_same(yc.read("t.zip"), clean())
    with zipfile.ZipFile("t.zip", "a") as archive:
        archive.writestr("more.csv", "age")
    with pytest.raises(yc.YourcastError, match="2 files: t.csv, more.csv"):
        yc.read("t.zip")


def men(age, year):
    return f"sex == 'male' and age == {age} and year == {year}"


# Each file, the settings that its message prints, some rows, a column, and its published sum.
PUBLISHED = [
    ("VSD349204.csv.gz", {}, men(0, 2021), "deaths", 165),
    ("VSD349204.csv.gz", {}, "year == 2021", "deaths", 34_932),
    ("PerLifeTables_M_Hist_TR2020.csv", {}, men(65, 2017), "q(x)", 0.016013),
    ("StatCan_Cancer.csv", {}, men(70, 2019) + " and cause < 'N'", "deaths", 6797),
    ("Austria_Jaehrliche.xlsx", {}, men(95, 2019), "qx", 0.278445),
    ("12613-0003_F.csv", {}, men(1, 1956), "deaths", 1854),
    (
        "12411-0012.csv",
        {"values": "population on 1 July"},
        "area == 'Bayern' and age == 0 and year == 2020",
        "exposure",
        128_618,
    ),
    ("BE0101D9_20210429.xlsx", {}, men(0, 2020), "deaths", 156),
    ("px-x-0102030000_101.px", {}, "year == 1860", "exposure", 2_515_396),
    ("Spain2019age.csv", {}, "age == 0", "deaths", 977),
    ("AUSstmfout.csv", {}, men(85, 2019), "deaths", 27_424),
    (
        "annual-deaths-by-age.csv",
        {},
        "area == 'Afghanistan' and age == 0 and year == 1950",
        "deaths",
        160_791,
    ),
    (
        "population_usa_2020-2022.csv",
        {},
        "area == 'United States' and sex == '0' and age == 0 and year == 2022",
        "exposure",
        3_683_113,
    ),
    ("Austria_Observed.xlsx", {}, men(0, 2017), "qx", 0.0030053),
    ("POP_PROJ_oecd.csv.gz", {}, men(0, 1950), "exposure", 620_109),
    (
        "AUS_state_pop.csv",
        {},
        men(25, 2018) + " and area == 'Western Australia'",
        "exposure",
        96_021,
    ),
    ("datiregionalicompleti2023-2.csv", {}, men(1, 2023), "rate", 0.00020345),
    (
        "popln_tcm77-215653.xlsx",
        {"sheets": "POPLNS"},
        "sex == '1' and age == 25 and year == 1901",
        "exposure",
        2_494_200,
    ),
    ("colon-men-Norway.txt", {}, men(80, 1958), "deaths", 146),
    ("2017singleyearlifetables.xls", {}, men(0, 2017) + " and area == 'England'", "rate", 0.004378),
]


@needs_shared
@pytest.mark.parametrize(("name", "settings", "rows", "column", "value"), PUBLISHED)
@expecting(".*is not UTF-8", ".*speaks of 31 December", "AUSstmfout.csv: ", "Age layouts differ")
def test_real_files(name, settings, rows, column, value):
    frame = yc.read(OFFICES / name, **settings).to_frame()
    assert frame.query(rows)[column].sum() == pytest.approx(value, rel=2e-5)


@needs_shared
def test_real_pairs():
    people = [OFFICES / "men-Norway.txt", OFFICES / "men-Norway-pred.txt"]
    frame = yc.read(OFFICES / "colon-men-Norway.txt", exposure=people).to_frame()
    assert frame.query(men(85, 1993))[["deaths", "exposure"]].sum().tolist() == [379, 109_464]
    assert frame.year.max() == 2018
    people = OFFICES / "MOCK_IHME_GBD_2019_POP_SYA_2019.csv"
    frame = yc.read(OFFICES / "gbd_injury.csv", exposure=people).to_frame()
    assert set(frame.query("age in (0, 25)").exposure) == {1_000_010, 1_000_135}


@needs_shared
@expecting(".*has no row for")
def test_a_real_total_of_causes_is_not_added_to_its_part():
    people = OFFICES / "StatCan_population_derived.csv"
    panel = yc.read(OFFICES / "StatCan_Cancer.csv", exposure=people).select(years=(2000, 2011))
    table = yc.RandomWalk().fit(panel, to=2012).life_expectancy(draws=0).query("year == 2011")
    assert table.life_expectancy.tolist() == pytest.approx([83.78, 79.58], abs=0.05)
