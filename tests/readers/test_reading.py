import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest

import yourcast as yc

CLEAN = """area,age,year,deaths,exposure
0101,0,2000,1.5,1234.25
NA,85,2000,0,2500000
Perú,85,2001,,17
"""
EXPECTED = pd.DataFrame(
    {
        "area": ["0101", "NA", "Perú"],
        "sex": "all",
        "cause": "all",
        "age": [0, 85, 85],
        "year": [2000, 2000, 2001],
        "deaths": [1.5, 0, np.nan],
        "exposure": [1234.25, 2500000, 17],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "d.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return yc.read(tmp_path / "d.csv")

    return read


SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-le"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "title": "Deaths, by age\n\n" + CLEAN,
    "capitals": CLEAN.replace("area,age", "Area,AGE"),
    "decimal commas": EUROPEAN,
    "grouped by points": EUROPEAN.replace("1234", "1.234").replace("2500000", "2.500.000"),
    "grouped by commas": CLEAN.replace("1234.25", '"1,234.25"'),
    "age groups": CLEAN.replace(",85,", ",85+,").replace("0101,0,", "0101,0-84,"),
    "missing marks": CLEAN.replace(",,", ",Unreliable,"),
}


@pytest.mark.parametrize("name", SAME)
def test_files_as_people_save_them(read, name):
    pd.testing.assert_frame_equal(read(SAME[name]).to_frame(), EXPECTED)


@pytest.mark.parametrize(
    ("content", "warning"),
    [(CLEAN.encode("cp1252"), "read as cp1252"), (CLEAN + "\nA;5;2000;7\n", "skipped: line 6")],
)
def test_guesses_are_announced(read, content, warning):
    with pytest.warns(yc.YourcastWarning, match=warning):
        pd.testing.assert_frame_equal(read(content).to_frame(), EXPECTED)


REFUSED = {
    r"2 rows for NA, age 85, 2000 \(lines 3 and 6\)": CLEAN + "\nNA,85,2000,1,2\n",
    r"exposure is -17 for Perú, age 85, 2001 \(line 5\)": "Title\n" + CLEAN.replace("17", "-17"),
    r"deaths is 'many', .* \(line 2\)": CLEAN.replace("1.5", "many"),
    "deaths is 'inf'": CLEAN.replace("1.5", "inf"),
    "year is 20010, far from the others": CLEAN.replace("2001", "20010"),
    r"year is 2000\.5": CLEAN.replace("2001", "2000.5"),
    "age is 999": CLEAN.replace("85", "999"),
    r"area is blank \(line 3\)": CLEAN.replace("NA", ""),
    "line 2 has more values": CLEAN.replace("1234", "1,234"),
    "line 3 has more values": CLEAN.replace("2500000", "2,500,000"),
    "quote is never closed": CLEAN.replace("NA", '"NA'),
    "no 'year' column": CLEAN.replace("year", "when").replace(",200", ","),
    "both 'age' and 'Age' could be age": CLEAN.replace("deaths", "Age"),
    "'1.234' .* could have a decimal mark": "age;year;deaths\n0;2000;1.234\n",
    "no rows": "age,year\n",
    "is empty": "",
    "line 6 is not valid utf-8": (CLEAN + "Côte,0,2000,1,1\n").encode() + b"\xff",
    "damaged gzip": gzip.compress(CLEAN.encode())[:-9],
    "damaged zip": b"PK\x03\x04\x00\x00",
    "not a text file": b"\x89PNG\r\n\x1a\n\x00\x00\x00",
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_files_name_the_cause(read, message):
    with pytest.raises(yc.YourcastError, match=rf"^d\.csv.*{message}.*\n."):
        read(REFUSED[message])


def test_a_dataframe_is_copied_and_may_be_indexed():
    frame = EXPECTED.copy()
    panel = yc.read(frame)
    frame.loc[0, "deaths"] = 9
    assert panel.to_frame().equals(EXPECTED)
    assert yc.Panel(EXPECTED.set_index(["area", "year"])).to_frame().equals(EXPECTED)


def links(*rows):
    return pd.DataFrame(rows, columns=["area", "neighbour", "weight"])


def test_neighbours_are_undirected_and_counted_once():
    given = links(
        ("NA", "0101", 2), ("0101", "NA", 2), ("NA", "NA", 1), ("NA", "Mars", 1), ("NA", "Perú", 0)
    )
    assert yc.Panel(EXPECTED, given).neighbours.to_numpy().tolist() == [["0101", "NA", 2.0]]


@pytest.mark.parametrize(("weight", "message"), [(3, "weights 2 and 3"), (-1, "negative")])
def test_bad_weights_are_refused(weight, message):
    with pytest.raises(yc.YourcastError, match=message):
        yc.Panel(EXPECTED, links(("NA", "0101", 2), ("0101", "NA", weight)))


def test_labels_that_look_alike_are_pointed_out():
    with pytest.warns(yc.YourcastWarning, match="'Perú' and 'peru'"):
        yc.Panel(EXPECTED, links(("NA", "peru", 1), ("NA", "Perú", 1)))
