import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.data.tables import said
from tests.helpers import SHARED, needs_shared

DIMENSIONS = [
    ("unit", "Unit of measure", "NR", "Number"),
    ("sex", "Sex", "F", "Females"),
    ("age", "Age class", "Y1-4", "From 1 to 4 years"),
    ("icd10", "Causes (ICD-10)", "A-R_V-Y", "All causes of death (A00-Y89)"),
]


def tsv(keys, rows, years=(2011, 2012)):
    return [[f"{keys}\\TIME_PERIOD", *(f"{year} " for year in years)], *rows]


@pytest.mark.parametrize("together", [False, True], ids=["in two columns", "in one"])
def test_sdmx_csv_2_with_labels(save, together):
    def columns(*pairs):
        if together:
            return [f"{code}: {label}" if label else code for code, label in pairs]
        return [text for pair in pairs for text in pair]

    header = ["STRUCTURE", "STRUCTURE_ID", "STRUCTURE_NAME"][: 3 - together]
    header += columns(*(d[:2] for d in DIMENSIONS), ("geo", "Geopolitical entity"))
    header += columns(("TIME_PERIOD", "Time"), ("OBS_VALUE", "Observation value"))
    header += columns(("OBS_FLAG", "Observation status"), ("CONF_STATUS", "Confidentiality"))
    rows = [
        ["dataflow", "ESTAT:HLTH_CD_ARO(1.0)", "Causes of death"][: 3 - together]
        + columns(*(d[2:] for d in DIMENSIONS), area, ("2015", ""), (value, ""), flag, status)
        for area, value, flag, status in [
            (("AT", "Österreich"), "4", ("i", "imputed"), ("", "")),
            (("CY", "Cyprus"), "0", ("", ""), ("C", "confidential")),
            (("DE3", "Berlin"), "7", ("", ""), ("", "")),
            (("DE30", "Berlin"), "7", ("", ""), ("", "")),
        ]
    ]
    panel = yc.read(save("d.csv", [header, *rows]))
    frame = panel.to_frame().fillna({"deaths": -1})
    assert frame.iloc[0, 1:5].tolist() == ["female", "all", 1, 2015]
    found = dict(zip(frame.area, frame.deaths, strict=True))
    assert found == {"Berlin": 7, "Berlin (DE30)": 7, "Cyprus": -1, "Österreich": 4}
    assert "imputed in 1" in said(panel)


def test_every_flag(save):
    cells = ["1 i", "2 bdep", "3 ip", "0 n", "5 P", "6 u|N", ": m", ": @C", ": z", "0 c", ": bc"]
    rows = tsv("unit,sex,age,geo", [["NR,F,Y1-4,AT", *cells]], range(2000, 2011))
    panel = yc.read(save("d.tsv", rows, "\t"))
    np.testing.assert_array_equal(panel.to_frame().deaths, [1, 2, 3, 0, 5, 6, *[np.nan] * 5])
    assert "not zero: 3 in all" in said(panel)


@pytest.mark.parametrize("name", ["demo_r_d2jan.tsv", "renamed.tsv"])
def test_the_population_is_that_of_1_january(save, name):
    deaths = save("d.tsv", tsv("unit,sex,age,geo", [["NR,F,Y1,AT", 3, 4]]), "\t")
    rows = [["NR,TOTAL,F,Y1,AT", 100, "200 b", "400 p"], ["NR,NAT,F,Y1,AT", 90, 90, 90]]
    people = save(name, tsv("unit,citizen,sex,age,geo", rows, (2011, 2012, 2013)), "\t")
    panel = yc.read(deaths, exposure=people) if "renamed" in name else yc.read([deaths, people])
    assert panel.to_frame().exposure[:2].tolist() == [150, 300]


def test_keys_in_columns_of_their_own_and_in_any_order(save):
    rows = [["geo\\TIME_PERIOD", "2011", "unit", "sex", "age"], ["AT", "3 i", "NR", "F", "Y1"]]
    assert yc.read(save("d.csv", rows)).to_frame().deaths.tolist() == [3]


def test_rates(save):
    def rates(name, *ages):
        rows = [[f"RT,F,{age},C,AT", "12.5 p", 800] for age in ages]
        return save(name, tsv("unit,sex,age,icd10,geo", rows), "\t")

    crude = yc.read(rates("hlth_cd_acdr2.tsv", "Y60-64")).to_frame()
    np.testing.assert_allclose(crude.rate, [0.000125, 0.008])
    for path in rates("hlth_cd_asdr2.tsv", "Y_GE65"), rates("d.tsv", "TOTAL", "Y_LT65", "Y_GE65"):
        with pytest.raises(yc.YourcastError, match="standardised death rates are not"):
            yc.read(path)


def test_a_life_table_gives_its_rates_and_no_other_indicator(save):
    rows = [["LIFEXP,F,Y1,AT", 82.5, 82.6], ["DEATHRATE,F,Y1,AT", 0.0002, 0.0003]]
    frame = yc.read(save("d.tsv", tsv("indic_de,sex,age,geo", rows), "\t")).to_frame()
    assert frame.rate.tolist() == [0.0002, 0.0003]
    with pytest.raises(yc.YourcastError, match="its indicator is 'LIFEXP'"):
        yc.read(save("d.tsv", tsv("indic_de,sex,age,geo", rows[:1]), "\t"))


def test_parquet_with_categories():
    keys = {"unit": "NR", "sex": "F", "age": "Y1", "icd10": "A-R_V-Y", "geo": "AT"}
    frame = pd.DataFrame({**keys, "TIME_PERIOD": [2011, 2012], "values": pd.array([3, None])})
    frame.astype(dict.fromkeys(keys, "category")).to_parquet("d.parquet")
    np.testing.assert_array_equal(yc.read("d.parquet").to_frame().deaths, [3, np.nan])


@needs_shared
def test_a_real_download():
    frame = yc.read(next(SHARED.glob("data/downloads/eurostat_sdmx_csv_2/*"))).to_frame()
    assert (frame.deaths.sum(), frame.query("area == 'Germany'").deaths.sum()) == (168, 106)
    assert frame.query("area == 'Cyprus'").deaths.isna().tolist() == [True] * 5
