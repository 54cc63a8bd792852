"""GBD, WPP, HCD, the WHO's portal, PX-Web and Stata: small made-up files, and the real ones."""

import csv
import io
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.data.tables import said
from tests.helpers import SHARED, expecting, needs_shared
from yourcast.data import limits

DOWNLOADS = SHARED / "data/downloads"
YEARS = (2000, 2001, 2002)
# By first age: deaths and person-years, which every made-up file states in its own way.
TRUTH = {0: (60.0, 20_000.0), 1: (16.0, 80_000.0), 5: (4500.0, 900_000.0)}


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, rows, separator=",", encoding="utf-8", case=str):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([case(str(x)) for x in row] for row in rows)
    Path(name).write_bytes(text.getvalue().encode(encoding))
    return name


def cell(panel, query):
    (row,) = panel.to_frame().query(query).itertuples()
    return row


def assert_truth(panel, years=YEARS):
    frame = panel.to_frame()
    assert (panel.ages, panel.years) == (tuple(TRUTH), years)
    assert set(panel.covariates) <= {"rate"}
    assert (panel.sexes, len(frame)) == (("male",), len(TRUTH) * len(years))
    np.testing.assert_allclose(frame[["deaths", "exposure"]], [TRUTH[age] for age in frame.age])


GBD_AGES = {"<1 year": TRUTH[0], "1-4 years": TRUTH[1], "5+ years": TRUTH[5]}
NEONATAL = {
    "0-6 days": (30, 400),
    "7-27 days": (10, 1100),
    "1-5 months": (15, 8500),
    "6-11 months": (5, 10_000),
}


def gbd(ages=GBD_AGES, measures=("Deaths", "DALYs"), metrics=("Number", "Percent", "Rate")):
    rows = [
        ["measure", "location", "sex", "age", "cause", "metric", "year", "val", "upper", "lower"]
    ]
    for year in YEARS:
        for age, (deaths, people) in ages.items():
            values = {"Number": deaths, "Percent": 0.25, "Rate": deaths / people * 1e5}
            for measure in measures:
                for metric in metrics:
                    value = {"DALYs": values[metric] * 30, "Population": people}.get(measure)
                    value = value or values[metric]
                    keys = [measure, "Côte d'Ivoire", "Male", age, "All causes", metric, year]
                    rows.append([*keys, value, value * 1.1, value * 0.9])
    return rows


def hcd(letter):
    deaths, people = np.array(list(TRUTH.values())).T
    values = {"d": deaths, "e": people, "m": deaths / people * 1e6}[letter]
    keys = {"agf": 1} if letter == "e" else {"list": "short", "agf": 1, "cause": 0}
    ages = [letter + age for age in ("0", "1", "5p", "5", "10p")]
    rows = [["CIV", year, 1, *keys.values(), 9, *values, ".", "."] for year in YEARS]
    return [["country", "year", "sex", *keys, "total", *ages], *rows]


def portal():
    header = (
        "Region Code,Region Name,Country Code,Country Name,Year,Sex,Age group code,Age Group,"
        "Number,Percentage of cause-specific deaths out of total deaths,Age-standardized death "
        "rate per 100 000 standard population,Death rate per 100 000 population"
    )
    rows = [["WHO Mortality Database"], ["Deaths by sex and age"], ["Export date: 2023"], []]
    rows.append(header.split(","))
    ages = dict(zip(["[0]", "[1-4]", "[5+]"], TRUTH.values(), strict=True))
    for year in YEARS:
        keys = ["AF", "Africa", "CIV", "Côte d'Ivoire", year, "Male"]
        rows.append([*keys, "Age_all", "[All]", 4576, 1.5, 400.5, 457.6, ""])
        rows += [[*keys, "Age", a, d, 1.5, "", d / n * 1e5, ""] for a, (d, n) in ages.items()]
        rows.append([*keys, "Age_unknown", "[Unknown]", 0, "", "", "", ""])
    return rows


def wpp(what, years=YEARS, variant="Estimates"):
    column = ["deaths", "population"].index(what)
    length = 5 if "-" in str(years[0]) else 1
    values = [pair[column] * length / 1000 for pair in TRUTH.values()]
    header = ["Index", "Variant", "Region, subregion, country or area *", "Notes", "Country code"]
    rows = [["United Nations"], ["Population Division"], [], ["World Population Prospects 2019"]]
    rows += [[f"File 4-2: Male {what} by age group, region, subregion and country (thousands)"]]
    rows += [[*header, "Type", "Period" if length > 1 else "Year", "0", "1-4", "5+"]]
    rows += [[1, variant, "UN development groups", "a", 1803, "Label/Separator", "", *"………"]]
    for area, code, kind in [("WORLD", 900, "World"), ("Côte d'Ivoire", 384, "Country/Area")]:
        rows += [[2, variant, area, "", code, kind, year, *values] for year in years]
    return rows


def wpp_long(stem, years=YEARS):
    header = "LocID,Location,VarID,Variant,Time,MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan"
    rows = [[*header.split(","), f"{stem}Male"]]
    for variant, factor in [("Medium", 1e-3), ("High", 2e-3)]:
        for year in years:
            for age, (first, pair) in zip(["0", "1-4", "5+"], TRUTH.items(), strict=True):
                value = pair[stem == "Pop"] * factor
                rows.append(
                    [384, "Côte d'Ivoire", 2, variant, year, year + 0.5, age, first, 1, value]
                )
    return rows


def pxweb(title, column, header="Males {}"):
    ages = zip(["On 1st year", "1-4 years", "5 years and over"], TRUTH.values(), strict=True)
    rows = [[age, *[pair[column]] * len(YEARS)] for age, pair in ages]
    return [[title], [], ["Age", *map(header.format, YEARS)], *rows]


LAYOUTS = {
    "gbd": (gbd(), None),
    "hcd deaths": (hcd("d"), hcd("e")),
    "hcd rates": (hcd("m"), hcd("e")),
    "portal": (portal(), None),
    "wpp": (wpp("deaths"), wpp("population")),
    "wpp long": (wpp_long("Death"), wpp_long("Pop")),
    "pxweb": (pxweb("Deaths by sex and age", 0), pxweb("Mean population", 1, "{} Total Males")),
}
SAVINGS = [
    {},
    {"separator": ";", "encoding": "utf-8-sig", "case": str.upper},
    {"separator": "\t", "encoding": "utf-16", "case": str.lower},
    {"separator": "|", "encoding": "cp1252"},
]


@pytest.mark.parametrize("saving", SAVINGS, ids=str)
@pytest.mark.parametrize("layout", LAYOUTS)
@expecting(".*is not UTF-8")
def test_each_layout_however_it_is_saved(layout, saving):
    data, exposure = LAYOUTS[layout]
    panel = yc.read(
        save("a.csv", data, **saving), exposure=exposure and save("b.csv", exposure, **saving)
    )
    assert_truth(panel)
    assert panel.causes == ("all",)
    assert [area.casefold() for area in panel.areas] in (["côte d'ivoire"], ["civ"], ["all"])


def test_codes_and_headers_as_other_programs_respell_them():
    header, *rows = hcd("d")
    frame = pd.DataFrame(rows, columns=header).assign(sex="1.0", cause="0.0")
    panel = yc.read(frame, exposure=save("b.csv", hcd("e")))
    assert (panel.sexes, panel.causes) == (("male",), ("all",))
    header, *rows = wpp_long("Death")
    spaced = [re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name) for name in header]
    assert_truth(yc.read(save("a.csv", [spaced, *rows]), exposure=save("b.csv", wpp_long("Pop"))))
    rows = gbd()
    rows[1][2] = "MALE"
    assert_truth(yc.read(save("a.csv", rows)))


def test_each_layout_without_pyarrow():
    pairs = [
        (save(f"{name}.csv", data), exposure and save(f"{name} 2.csv", exposure))
        for name, (data, exposure) in LAYOUTS.items()
    ]
    stata_table().to_stata("a.dta", write_index=False, version=118)
    pairs.append(("a.dta", None))
    script = (
        "import sys; sys.modules['pyarrow'] = None; import yourcast as yc\n"
        f"for a, b in {pairs!r}: print(yc.read(a, exposure=b).to_frame().to_csv())"
    )
    root = str(Path(yc.__file__).parents[1])
    command = [
        sys.executable,
        "-Xutf8",
        "-c",
        f"import sys; sys.path.insert(0, {root!r}); {script}",
    ]
    printed = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    expected = [yc.read(a, exposure=b).to_frame().to_csv() for a, b in pairs]
    assert printed.split() == "\n".join(expected).split()


def test_gbd_leaves_out_what_overlaps_and_adds_up_infants():
    others = {"<5 years": (76, 1e5), "0-14 years": (99, 3e5), "Age-standardized": (1, 9)}
    toddlers = {"12-23 months": (6, 20_000), "2-4 years": (10, 60_000)}
    assert_truth(yc.read(save("a.csv", gbd(GBD_AGES | others | NEONATAL))))
    panel = yc.read(save("a.csv", gbd(NEONATAL | others | toddlers | {"5+ years": TRUTH[5]})))
    assert panel.ages == (0, 1, 2, 5)
    assert_truth(panel.regroup([0, 1, 5]))
    assert "added up to age 0" in said(panel)


def test_gbd_warns_of_infant_rates_that_cannot_be_added():
    people = save("b.csv", gbd(measures=["Population"], metrics=["Number"]))
    rates = gbd(NEONATAL | {"1-4 years": TRUTH[1], "5+ years": TRUTH[5]}, metrics=["Rate"])
    with pytest.warns(yc.YourcastWarning, match="some ages are lost.*0-6 days"):
        assert yc.read(save("a.csv", rates)).ages == (1, 5)
    assert_truth(yc.read(save("a.csv", gbd(metrics=["Rate"])), exposure=people))


@pytest.mark.parametrize("names", [True, False])
def test_gbd_ids(names):
    ids = {"Deaths": 1, "DALYs": 2, "Number": 1, "Percent": 2, "Rate": 3, "Male": 1}
    ids |= {"All causes": 294, "Côte d'Ivoire": 205, "<1 year": 28, "1-4 years": 5, "5-9 years": 6}
    header, *rows = gbd(
        dict(zip(["<1 year", "1-4 years", "5-9 years"], TRUTH.values(), strict=True))
    )
    frame = pd.DataFrame(rows, columns=header)
    for key in header[:6]:
        frame[f"{key}_id"], frame[f"{key}_name"] = frame[key].map(ids), frame.pop(key)
    panel = yc.read(frame if names else frame.filter(regex="(?<!_name)$"))
    assert_truth(panel)
    assert (panel.areas, panel.causes) == (("Côte d'Ivoire" if names else "205",), ("all",))


def test_gbd_places_of_one_name():
    header, *rows = gbd()
    one = pd.DataFrame(rows, columns=header).assign(location="Georgia", location_id=35)
    both = pd.concat([one, one.assign(location_id=533, val=one.val * 2)])
    assert yc.read(both).areas == ("Georgia (35)", "Georgia (533)")
    with pytest.raises(yc.YourcastError, match="export both ids and names"):
        yc.read(both.drop(columns="location_id"))


def test_gbd_measures():
    panel = yc.read(save("a.csv", gbd(measures=["Incidence", "DALYs"])))
    assert_truth(panel)
    assert "new cases" in said(panel)
    with pytest.raises(yc.YourcastError, match=r"only deaths \(percent\)"):
        yc.read(save("a.csv", gbd(measures=["Deaths"], metrics=["Percent"])))


def test_the_portal_names_its_cause_in_the_name_of_the_file():
    name = (
        "WHOMortalityDatabase_Deaths_sex_age_a_country_area_year-Self-harm_8th May 2022 04_11.csv"
    )
    assert yc.read(save(name, portal())).causes == ("Self-harm",)


def test_wpp_periods_take_five_years_of_people():
    deaths = save("a.csv", wpp("deaths", ["2000-2005", "2005-2010"]))
    frame = yc.read(deaths, exposure=save("b.csv", wpp("population", range(2000, 2011)))).to_frame()
    frame = frame.dropna(subset="deaths")
    assert sorted(set(frame.year)) == [2000, 2005]
    np.testing.assert_allclose(
        frame.deaths / frame.exposure, [np.divide(*TRUTH[a]) for a in frame.age]
    )


def test_wpp_workbooks_give_their_estimates():
    for what in ("deaths", "population"):
        with pd.ExcelWriter(f"{what}.xlsx") as book:
            for sheet, years in [("ESTIMATES", YEARS), ("MEDIUM VARIANT", (2030, 2031))]:
                rows = [dict(enumerate(row)) for row in wpp(what, years, sheet.capitalize())]
                rows = pd.DataFrame(rows, dtype=object)
                rows.to_excel(book, sheet_name=sheet, header=False, index=False)
    assert_truth(yc.read("deaths.xlsx", exposure="population.xlsx"))


def test_wpp_projections_are_no_observations():
    rows = wpp_long("Death", range(2022, 2026))
    assert yc.read(save("WPP2024_DeathsBySingleAgeSex.csv", rows)).years == (2022, 2023)
    with pytest.warns(yc.YourcastWarning, match="projections"):
        yc.read(save("a.csv", rows))


@pytest.mark.parametrize(
    ("title", "problem"),
    [
        ("Percentage of male deaths by age group", "percentages"),
        ("Male life expectancy at exact age", "deaths or a population"),
        ("Deaths by age group (thousands)", "which sex"),
    ],
)
def test_wpp_files_that_cannot_be_read_for_sure(title, problem):
    rows = wpp("deaths")
    with pytest.raises(yc.YourcastError, match=problem):
        yc.read(save("a.csv", [*rows[:4], [title], *rows[5:]]))


def test_a_title_may_date_the_population():
    rows = [
        ["Population on 1 January by age"],
        [],
        ["Age", "Males 2000", "Males 2001"],
        [0, 500, 700],
    ]
    deaths = pd.DataFrame({"sex": "male", "age": 0, "year": [2000], "deaths": 1})
    assert cell(yc.read(deaths, exposure=save("a.csv", rows)), "year == 2000").exposure == 600


def test_headers_that_join_keys():
    header = [
        "Age",
        "Total 2000",
        "North 2000",
        "Total 2001",
        "North 2001",
        "South 2000",
        "South 2001",
    ]
    rows = [header, [0, 30, 10, 70, 30, 20, 40], [1, 3, 1, 7, 3, 2, 4]]
    panel = yc.read(save("a.csv", [["Deaths by age, municipality and year"], [], *rows]))
    assert cell(panel, "area == 'South' and age == 0 and year == 2001").deaths == 40
    panel = yc.read(save("a.csv", [["Deaths by age, marital status and year"], [], *rows]))
    assert cell(panel, "age == 0 and year == 2001").deaths == 70
    with pytest.raises(yc.YourcastError, match="differ in 'heading 2' \\(North, South\\)"):
        yc.read(pd.DataFrame(rows[1:], columns=header).filter(regex="^(?!Total)"))
    ages = ["Year", "Males 0 years", "Males 1 year", "Females 0 years", "Females 1 year"]
    panel = yc.read(pd.DataFrame([[2000, 1, 2, 3, 4], [2001, 5, 6, 7, 8]], columns=ages))
    assert cell(panel, "sex == 'female' and age == 0 and year == 2001").deaths == 7
    measures = ["age", "deaths_2000", "deaths_2001", "population_2000", "population_2001"]
    row = cell(yc.read(pd.DataFrame([[0, 1, 2, 30, 40]], columns=measures)), "year == 2001")
    assert (row.deaths, row.exposure) == (2, 40)


def plain(**headers):
    rows = [(age, year, *pair) for age, pair in TRUTH.items() for year in YEARS]
    frame = pd.DataFrame(rows, columns=["age", "year", "deaths", "exposure"])
    return frame.assign(sex="male").rename(columns=headers)


def stata_table():
    frame = plain(age="edad", year="año", deaths="muertes", exposure="poblacion")
    return frame.drop(columns="sex").assign(mujer=np.float32(0))


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_stata(version):
    frame = stata_table().rename(columns={"año": "year"}).eval("poblacion = poblacion / 1000")
    frame.to_stata(
        "a.dta",
        write_index=False,
        version=version,
        variable_labels={"poblacion": "Population (thousands)"},
        value_labels={"mujer": {0: "Hombre", 1: "Mujer"}, "edad": {5: "5+"}},
    )
    assert_truth(yc.read("a.dta"))
    content = Path("a.dta").read_bytes()
    for size in (20, 300, len(content) // 2):
        Path("cut.dta").write_bytes(content[:size])
        with pytest.raises(yc.YourcastError, match="damaged Stata file"):
            yc.read("cut.dta")


@pytest.mark.parametrize(("limit", "unit"), [("MOST_ROWS", "rows"), ("MOST_COLUMNS", "columns")])
def test_stata_limits(limit, unit, monkeypatch):
    plain().to_stata("a.dta")
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(yc.YourcastError, match=f"more than 3 {unit}"):
        yc.read("a.dta")


@pytest.mark.parametrize(("header", "men"), [("female", 0), ("Male", 1), ("is_woman", False)])
def test_an_indicator_of_sex(header, men):
    rows = plain().drop(columns="sex")
    women = rows.assign(**{header: type(men)(not men)}, deaths=1.0)
    assert_truth(yc.read(pd.concat([rows.assign(**{header: men}), women])).select(sexes="male"))
    covariate = yc.read(rows.assign(**{header: rows.year % 2}))
    assert (covariate.sexes, covariate.covariates) == (("all",), (header,))


@pytest.mark.parametrize(
    "headers",
    [
        "Année,Âge,Décès,Population",
        "Jahr,Alter,Sterbefälle,Bevölkerung",
        "År,Ålder,Döda,Medelfolkmängd",
        "år,alder,Døde,Folketal",
        "year,age,New cases,Person-years",
        "year,age,Incidence count,Population 1 July",
    ],
)
def test_other_words_for_our_columns(headers):
    names = dict(zip(["year", "age", "deaths", "exposure"], headers.split(","), strict=True))
    panel = yc.read(plain(**names))
    assert_truth(panel)
    assert ("new cases" in said(panel)) == headers.startswith("year")


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Population on 1 January", 150),
        ("Population 1 Jan", 150),
        ("Population at 31 December", 75),
        ("end-of-year population", 75),
    ],
)
def test_a_population_on_one_day(header, expected):
    frame = pd.DataFrame({"age": 0, "year": [1, 2, 3], "deaths": 1, header: [50, 100, 200]})
    assert cell(yc.read(frame), "year == 2").exposure == expected


@pytest.mark.parametrize("extra", ["cases", "poblacion", "Population on 1 January"])
def test_new_words_stay_covariates_beside_plainer_ones(extra):
    given = plain(deaths="Number of deaths", exposure="Population").assign(**{extra: 7.0})
    rates = plain().eval("rate = deaths / exposure").drop(columns="deaths").assign(**{extra: 7.0})
    for panel in [
        yc.read(given),
        yc.read(rates),
        yc.read(given.drop(columns="Population"), exposure=plain()),
        yc.read(plain().drop(columns="exposure"), exposure=given.drop(columns="Number of deaths")),
    ]:
        frame = panel.to_frame()
        assert set(frame[extra]) == {7}
        np.testing.assert_allclose(frame[["deaths", "exposure"]], [TRUTH[a] for a in frame.age])


@needs_shared
def test_real_gbd():
    panel = yc.read(DOWNLOADS / "gbd/IHME-GBD_2019_DATA.csv")
    row = cell(panel, "sex == 'male' and age == 70")
    assert panel.ages == (0, 1, *range(5, 100, 5))
    assert (row.deaths, row.deaths / row.exposure) == pytest.approx((7961.57, 978.043e-5), rel=1e-6)
    panel = yc.read(DOWNLOADS / "gbd/IHME-GBD_2019_4_Cause_Mortality_Rates.csv")
    assert cell(panel, "cause == 'Total cancers' and age == 95").rate == pytest.approx(0.0352014)
    case = SHARED / "cases/gbd-rate-read-as-deaths"
    frame = yc.read(case / "export.csv", exposure=case / "population.csv").to_frame()
    assert frame.query("year == 2012").deaths.sum() == pytest.approx(25_911, abs=0.5)


@needs_shared
@expecting("Deaths are rounded to thousands")
def test_real_wpp():
    deaths, people = sorted((DOWNLOADS / "wpp").iterdir())
    panel = yc.read(deaths, exposure=people)
    row = cell(panel, "area == 'Japan' and sex == 'male' and age == 60 and year == 2010")
    assert (row.deaths, row.exposure) == (214_000, 23_711_000)
    assert "rounded to thousands" in said(panel)


@needs_shared
def test_real_hcd():
    frame = yc.read(DOWNLOADS / "hcd/JPN_d_short_idr.csv").to_frame()
    totals = frame.query("year == 2010 and cause == 'all'").groupby("sex").deaths.sum()
    assert totals.to_dict() == pytest.approx({"male": 633_699.97, "female": 563_312.02}, abs=0.1)
    panel = yc.read(DOWNLOADS / "hcd/BLR_m_full_idr.csv", exposure=DOWNLOADS / "hcd/BLR_e.csv")
    row = cell(panel, "sex == 'male' and cause == 'all' and age == 0 and year == 1965")
    assert (row.deaths / row.exposure, row.exposure) == pytest.approx((0.031563, 79_902.95))


@needs_shared
@expecting("20 cells with no population")
def test_real_portal():
    panel = yc.read(DOWNLOADS / "who_portal/self_inflicted_injuries.csv")
    assert panel.to_frame().groupby("sex").deaths.sum().to_dict() == {"female": 25, "male": 48}
    row = cell(panel, "sex == 'male' and age == 20")
    assert (row.deaths, row.deaths / row.exposure) == pytest.approx((17, 11.258e-5), rel=1e-4)


@needs_shared
def test_real_pxweb():
    people, deaths = sorted((DOWNLOADS / "pxweb_iceland").iterdir())
    panel = yc.read(deaths, exposure=people)
    totals = panel.to_frame().groupby("sex").deaths.sum().to_dict()
    row = cell(panel, "sex == 'male' and age == 0 and year == 1998")
    assert (totals, row.deaths, row.exposure) == ({"female": 25_175, "male": 26_018}, 4, 2158.5)


@needs_shared
def test_real_stata():
    panel = yc.read(DOWNLOADS / "stata/uruguay_population_1950_2070.dta")
    assert len(panel.to_frame()) == 24_442
    row = cell(panel, "sex == 'male' and age == 0 and year == 1950")
    assert row.exposure == pytest.approx(23_105.85)
