"""Downloads: small files of our own in each layout, and the real ones where they are present."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata

import yourcast as yc
from tests.data.tables import assert_same, clean, said, summed
from tests.helpers import SHARED, expecting, needs_shared, reference_run
from yourcast.readers.formats import who

RAW = SHARED / "data/raw"


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return name


def hmd_text(country, what, frame, values, grid="5x1"):
    wide = frame.pivot(index=["year", "age"], columns="sex", values=values)
    labels = {0: "0", 1: "1-4", 5: "5-9", 10: "10-14", 15: "15+"} if grid == "5x1" else {19: "19+"}
    lines = [f"{country}, {what} (period {grid}), \tLast modified: 1 Jan 2020", ""]
    lines.append("  Year      Age     Female       Male      Total")
    for (year, age), female, male in wide.itertuples():
        lines.append(f"  {year} {labels.get(age, age):>8} {female:10} {male:10} {female + male:10}")
    return "\n".join(lines).replace("nan", "  .") + "\n"


@expecting("Age layouts differ", "Left out, for lack of an Exposures")
def test_hmd_folders():
    france = clean(["France, Total Population"], ages=range(20))
    iceland = clean(["Iceland"], seed=1).assign(deaths=lambda f: f.deaths.mask(f.year == 2001))
    for pattern, rows, grid in [("FRA/STATS/{}", france, "1x1"), ("ISL.{}", iceland, "5x1")]:
        for file, what, values in [
            ("Deaths", "Deaths", "deaths"),
            ("Exposures", "Exposure to risk", "exposure"),
        ]:
            name = "hmd/" + pattern.format(f"{file}_{grid}.txt")
            write(name, hmd_text(rows.area[0], what, rows, values, grid))
    write("hmd/FRA/STATS/Deaths_5x1.txt", hmd_text(france.area[0], "Deaths", iceland, "deaths"))
    write("hmd/BEL/Deaths_5x1.txt", hmd_text("Belgium", "Deaths", iceland, "deaths"))
    assert_same(yc.read("hmd/FRA"), france)
    assert_same(yc.read("hmd/ISL.Deaths_5x1.txt"), iceland)
    assert "exposure" not in yc.read("hmd/BEL").to_frame()
    panel = yc.read("hmd")
    assert_same(panel, pd.concat([summed(france, [0, 1, 5, 10, 15]), iceland]))
    assert "lack of an Exposures file: Belgium" in said(panel)


def who_text(prefix, rows):
    keys = (
        "Country,Admin1,SubDiv,Year," + ("List,Cause," if prefix == "Deaths" else "") + "Sex,Frmat"
    )
    header = ",".join([keys, *(f"{prefix}{number}" for number in range(1, 27))])
    return "\n".join([header, *(",".join([key, *map(str, counts)]) for key, counts in rows)])


@expecting("Age layouts differ", "Deaths from typhoid", "Left out, for lack of (ages|population)")
def test_who_raw_files():
    def counts(each, blank=()):
        return [99, *("" if number in blank else each for number in range(2, 26)), 1]

    tens = (4, 5, 6, 8, 10, 12, 14, 16, 18, 20, 22, 23, 24, 25)
    deaths = [
        ("1,,,2000,104,AAA,1,00", counts(10)),
        ("1,,,2000,104,C33,1,00", counts(1)),
        ("1,,,2000,104,C349,1,00", counts(2)),
        ("1,,,2000,104,C37,1,00", counts(4)),
        ("1,,,2000,104,AAA,9,00", counts(0)),
        ("1,,,2001,104,AAA,1,00", counts(10)),
        ("1,901,,2001,104,AAA,1,00", counts(5)),
        ("1,,,2002,103,AAA,1,09", counts("")),
        ("1,,,2003,104,AAA,1,00", counts(10)),
        ("2,,,1970,08A,A000,2,07", counts(20, tens)),
        ("2,,,1970,08A,A051,2,07", counts(6, tens)),
    ]
    people = [(f"1,,,{year},1,00", counts(1000)) for year in (2000, 2001)]
    write("who/Morticd10_part1", who_text("Deaths", deaths))
    write("who/pop", who_text("Pop", [*people, ("2,,,1970,2,00", counts(500))]))
    write("who/country_codes", 'country,name\n1,"Here, Former"\n2,There')
    panel = yc.read("who", icd={"lung": ["C33-C34", "08A:A051"], "typhoid": "A01-A09"})
    frame = panel.to_frame().set_index(["area", "cause", "age", "year"])[["deaths", "exposure"]]
    assert frame.loc["Here, Former", "lung", 1, 2000].tolist() == [4 * 3, 4000]
    assert frame.loc["Here, Former", "lung", 75, 2001].tolist() == [0, 5000]
    assert frame.loc["Here, Former", "all", 5, 2001].tolist() == [20, 2000]
    assert frame.loc["There", "lung", 75, 1970].tolist() == [6, 2500]
    for words in [
        "lack of ages: Here, Former, 2002",
        "population by age: Here, Former, 2003",
        "typhoid are unknown",
        "Parts of countries",
    ]:
        assert words in said(panel)
    assert len(panel.select(areas="Here, Former", causes="lung").ages) == 24
    spread = yc.read("who", unknown="spread").to_frame().groupby("year").deaths.sum()
    assert spread[[2000, 2001]].tolist() == pytest.approx([24 * 10 + 1 + 1, 24 * 10 + 1])
    for codes in ["lung", "C34-C33", "162"]:
        with pytest.raises(yc.YourcastError, match="not a code or a range"):
            yc.read("who", icd={"lung": codes})


WONDER = """"Notes"\t"Ten-Year Age Groups"\t"Ten-Year Age Groups Code"\t"Gender"\t"Gender Code"\t\
"Race"\t"Race Code"\tDeaths\tPopulation\tCrude Rate
\t"< 1 year"\t"1"\t"Female"\t"F"\t"Black"\t"2054-5"\t12\t1000\tUnreliable
\t"< 1 year"\t"1"\t"Female"\t"F"\t"White"\t"2106-3"\t30\t5000\t600.0
\t"1-4 years"\t"1-4"\t"Female"\t"F"\t"Black"\t"2054-5"\tSuppressed\t4000\tSuppressed
\t"1-4 years"\t"1-4"\t"Female"\t"F"\t"White"\t"2106-3"\t0\t20000\tUnreliable
\t"5+ years"\t"5+"\t"Female"\t"F"\t"White"\t"2106-3"\t9000\t80000\t11250.0
"Total"\t"5+ years"\t"5+"\t"Female"\t"F"\t\t\t9000\t90000\t10000.0
\t"Not Stated"\t"NS"\t"Female"\t"F"\t"White"\t"2106-3"\t11\tNot Applicable\tNot Applicable
"Total"\t\t\t\t\t\t\t9060\t120000\t7550.0
"---"
"Query Parameters:"
"ICD-10 Codes: I60-I69 (Stroke)"
"States: Ohio (39)"
"Year/Month: 2021"
"""


def test_cdc_wonder():
    expected = pd.DataFrame({"area": "Ohio", "sex": "female", "cause": "Stroke", "age": [0, 1, 5]})
    expected = expected.assign(year=2021, deaths=[42, np.nan, 9000], exposure=[6e3, 24e3, 9e4])
    found = yc.read(write("d.txt", WONDER)).to_frame()
    assert found[["deaths_least", "deaths_most"]].dropna().to_numpy().tolist() == [[1, 9]]
    assert_same(yc.Panel(found[list(expected)]), expected)
    races = yc.read("d.txt", columns={"area": "race"}).to_frame()
    assert races.query("area == 'White'").deaths.tolist() == [30, 0, 9000]
    with pytest.warns(yc.YourcastWarning, match="hidden"):
        yc.read(write("d.txt", WONDER + '"Show Zero Values: False"'), columns={"area": "Race"})


EUROSTAT_TSV = """freq,unit,sex,age,icd10,geo\\TIME_PERIOD\t2011 \t2012 \n\
A,NR,F,Y_LT1,A-R_V-Y,AT\t1234 p\t: c
A,NR,F,Y1-4,A-R_V-Y,AT\t20 \t0
A,NR,F,Y_LT5,A-R_V-Y,AT\t1254 \t:
A,NR,F,Y_GE5,A-R_V-Y,AT\t7 \t8
A,NR,F,TOTAL,A-R_V-Y,AT\t1261 \t:
A,NR,T,Y_GE5,A-R_V-Y,AT\t14 \t16
A,NR,F,Y_GE5,A-R_V-Y,EU27_2020\t99 \t99
"""


def test_eurostat_in_three_layouts_with_its_population():
    expected = clean(["AT"], ["female"], [0, 1, 5], [2011, 2012])
    expected = expected.assign(
        deaths=[1234, np.nan, 20, 0, 7, 8], exposure=[1e4, 1e4, 4e4, 4e4, 2e4, 2e4]
    )
    ages = ["Y_LT1", "Y1", "Y2", "Y3", "Y4", "Y5", "Y_OPEN"]
    rows = [f"ESTAT:DEMO_PJAN(1.0),NR,{a},F,AT,{y},10000," for a in ages for y in (2011, 2012)]
    rows += ["ESTAT:DEMO_PJAN(1.0),NR,Y6,F,AT,2011,,"]
    write("p.csv", "\n".join(["DATAFLOW,unit,age,sex,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG", *rows]))
    assert_same(yc.read([write("d.tsv", EUROSTAT_TSV), "p.csv"]), expected)

    words = {0: "Less than 1 year", 1: "From 1 to 4 years", 5: "5 years or over"}
    labelled = pd.DataFrame(
        {"TIME": expected.year, "GEO": "AT", "UNIT": "Number", "SEX": "Females"}
    )
    labelled = labelled.assign(AGE=expected.age.map(words), ICD10="All causes of death (A00-Y89)")
    labelled.assign(Value=["1,234", ":", 20, 0, 7, 8]).to_csv("d.csv", index=False)
    assert_same(yc.read("d.csv", exposure="p.csv"), expected)


SECTIONS = clean(["Aland", "New Bland"], ["female"], [5, 10]).assign(cause="lung_cancer", gdp=7.5)
CODES = {"Aland": "1010", "New Bland": "2020"}


def sections():
    for (area, age), rows in SECTIONS.groupby(["area", "age"]):
        table = rows.set_index("year")[["deaths", "exposure", "gdp"]].rename(index=str)
        yield f"{CODES[area]}{age:02}", table.set_axis(["lung3", "popu3", "gdp"], axis=1)


def test_a_folder_of_r_yourcast():
    for code, table in sections():
        write(f"r/csid{code}.txt", table.to_csv(sep=" ", index_label=False, quoting=2))
    write("r/cntry.codes.txt", 'codes\tnames\n1010\t"Aland"\n2020\t"New Bland"\n')
    write("r/proximity.txt", "cntry1 cntry2 proximity\n1010 2020 2\n2020 1010 2\n1010 3030 1\n")
    for panel in yc.read("r"), yc.read(SECTIONS, "r/proximity.txt"):
        assert_same(panel, SECTIONS)
        assert panel.neighbours.to_numpy().tolist() == [["Aland", "New Bland", 2]]
    own = yc.read("r", columns={"deaths": "gdp", "exposure": "popu3"})
    assert own.covariates == ("lung3",)


def test_r_objects():
    # rdata cannot write pandas's own type for text.
    names = pd.DataFrame({"code": list(CODES.values()), "name": list(CODES)}, dtype=object)
    tables = {code: table.set_axis(table.index.astype(object)) for code, table in sections()}
    long = SECTIONS.astype(dict.fromkeys(SECTIONS.select_dtypes(exclude="number"), object))
    prepared = {"data": tables, "index.code": "ggggaatttt", "G.names": names}
    rdata.write_rda("d.RData", {"prepared": prepared})
    assert_same(yc.read("d.RData"), SECTIONS)
    rdata.write_rds("d.rds", long)
    assert_same(yc.read("d.rds"), SECTIONS)
    rdata.write_rda("d.RData", {"a": long, "b": long})
    with pytest.raises(yc.YourcastError, match="(?s)'a', 'b'.*--sheet b"):
        yc.read("d.RData")
    assert_same(yc.read("d.RData", sheets="b"), SECTIONS)


@needs_shared
class TestRealDownloads:
    def test_hmd(self):
        frame = yc.read(RAW / "hmd/ISL").to_frame()
        published = pd.read_csv(RAW / "hmd/ISL/Mx_1x1.txt", sep=r"\s+", skiprows=2, na_values=".")
        men = frame.query("sex == 'male' and age < 90").sort_values(["year", "age"])
        rates = published.Male[published.index % 111 < 90]
        np.testing.assert_allclose(men.deaths / men.exposure, rates, rtol=1e-3, atol=1e-6)

    def test_wonder(self, command):
        path = RAW / "cdc_wonder/A4a_all_deaths_1999_2020.csv"
        assert not command("forecast", path, "--model", "random-walk", "--plots", 0).failed
        table = pd.read_csv("yourcast-output/forecast.csv")
        assert table.exposure.sum() == 6_746_356_647  # The file's own grand total.
        assault = yc.read(RAW / "cdc_wonder/assault_icd10.txt").to_frame()
        assert assault.iloc[0, 3:].tolist() == [0, 1999, 144, 1852123]

    @expecting("Age layouts differ", "Left out, for lack of (ages|population)")
    def test_who(self):
        stated = pd.read_csv(RAW / "who_mdb/frmat_age_layouts.csv").groupby("frmat")
        assert {f: who.AGES[used].tolist() for f, used in who.LAYOUTS.items()} == {
            frmat: rows.age_from.tolist() for frmat, rows in stated
        }
        totals = yc.read(RAW / "who_mdb").to_frame().groupby(["area", "sex"]).deaths.sum()
        assert totals["Iceland"].tolist() == [1155, 1178]
        assert totals["Seychelles"].tolist() == [444, 481]

    def test_eurostat(self):
        frame = yc.read(RAW / "eurostat/hlth_cd_anr_1_Data.csv").to_frame()
        infants = frame.query("area == 'Austria' and cause == 'all' and age == 0 and year == 2001")
        assert infants.deaths.tolist() == [135, 230]

    def test_ons(self):
        path = next((RAW / "ons").glob("*.xlsx"))
        frame = yc.read(path, sheets=["UK male deaths", "UK male pop"]).to_frame()
        assert frame.query("year == 1961").iloc[:, 5:].sum().tolist() == [322028, 25528042]

    def test_r_yourcast(self):
        panel, (_, book) = (
            yc.read(RAW / "yourcast/chp.11.13.RData"),
            reference_run("transport_joint"),
        )
        pd.testing.assert_frame_equal(panel.to_frame().drop(columns="time"), book.to_frame())
        pd.testing.assert_frame_equal(panel.neighbours, book.neighbours)
        belize = yc.read(SHARED / "data/book/respiratory_belize.csv").to_frame()
        pd.testing.assert_frame_equal(
            yc.read(RAW / "yourcast").to_frame().drop(columns="time"), belize
        )
