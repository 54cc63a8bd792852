"""Seeded properties: any way of saving gives the same table, and no damage gives a traceback."""

import contextlib

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.data.tables import LABELS, assert_same, clean
from tests.helpers import expecting
from tests.readers.test_formats import EUROSTAT_TSV, WONDER, hmd_text, who_text

NAMES = [
    "0101",
    "NA",
    "Côte d'Or",
    'The "Cape"',
    "Korea, Rep.",
    "a;b",
    "=1+1",
    "<b>",
    "1e3",
    "None",
]
HEADERS = {
    "area": ["area", "Country", "REGION"],
    "sex": ["Sex", "gender"],
    "age": ["age", "Age group", "Age (years)"],
    "year": ["Year", "Period"],
    "deaths": ["Deaths", "Number of deaths"],
    "exposure": ["Exposure", "Population", "person_years"],
}


def saved_somehow(frame, rng):
    def pick(choices):
        return choices[rng.integers(len(choices))]

    delimiter, (group, point) = pick(",;\t|"), pick([("", "."), (",", "."), (".", ","), (" ", ",")])
    table = frame.drop(columns="cause").sample(frac=1, random_state=rng)
    for name, style in [("deaths", "{:,.0f}"), ("exposure", "{:,.1f}")]:
        text = table[name].map(style.format).str.translate({44: group, 46: point})
        table[name] = text.replace("nan", pick(["", "NA", ":", "Unreliable"]))
    table["age"] = table.age.map(pick([LABELS, int]))
    table["sex"] = table.sex.map(pick([str, str.upper, lambda sex: sex[0]]))
    table = table[rng.permutation(table.columns)].rename(columns=lambda name: pick(HEADERS[name]))
    text = table.to_csv(index=False, sep=delimiter, quoting=pick([0, 1]))
    text = pick(["", "Deaths; by age, year\n\n"]) + text + pick(["", "\nSource: us, 2020\n"])
    return text.replace("\n", pick(["\n", "\r\n"])).encode(pick(["utf-8-sig", "utf-16", "cp1252"]))


@pytest.mark.parametrize("seed", range(20))
@expecting(".*is not UTF-8")
def test_any_way_of_saving_gives_the_same_table(seed, tmp_path):
    rng = np.random.default_rng(seed)
    frame = clean(rng.choice(NAMES, 2, replace=False).tolist(), years=[2000, 2001], seed=seed)
    frame.loc[rng.random(len(frame)) < 0.1, "deaths"] = np.nan
    (tmp_path / "d.csv").write_bytes(saved_somehow(frame, rng))
    assert_same(yc.read(tmp_path / "d.csv"), frame)


SAMPLES = {
    "table": clean().to_csv(index=False),
    "matrix": clean()
    .pivot_table("deaths", "age", "year", aggfunc="sum")
    .rename(index=LABELS)
    .to_csv(),
    "hmd": hmd_text("Iceland", "Deaths", clean(), "deaths"),
    "who": who_text("Deaths", [(f"1,,,{y},104,AAA,1,02", range(26)) for y in range(2000, 2020)]),
    "wonder": WONDER,
    "eurostat": EUROSTAT_TSV,
}


def damaged(text, rng):
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(text) if rng.random() < 0.5 else min(len(text), 150))
        patch = rng.choice(["", "", '"', ",", "\n", "\t", "-", "9e99", "Total", "é", " ", "19870"])
        text = text[:start] + patch + text[start + rng.choice([0, 1, 5, 40, 9999]) :] or " "
    return text


@pytest.mark.parametrize("name", SAMPLES)
@expecting(
    "The population of 1 cell",
    "These labels look alike",
    ".*left out 1 row",
    ".*text under the table",
    ".*columns beside the matrix",
)
def test_a_damaged_file_gives_a_sound_panel_or_a_message(name, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "d.txt"
    path.write_text(SAMPLES[name], encoding="utf-8")
    panels = [yc.read(path).to_frame()]
    for _ in range(8):
        path.write_text(damaged(SAMPLES[name], rng), encoding="utf-8")
        with contextlib.suppress(yc.YourcastError):
            panels.append(yc.read(path).to_frame())
    for frame in panels:
        assert frame.age.between(0, 150).all()
        assert not frame.duplicated(list(frame.columns[:5])).any()
        pd.testing.assert_frame_equal(yc.read(frame).to_frame(), frame)
