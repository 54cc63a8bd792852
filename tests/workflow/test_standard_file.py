import pytest

import yourcast as yc
from yourcast.readers.later_inputs import read_standard


def read(tmp_path, text):
    (tmp_path / "own.csv").write_text(text, encoding="utf-16")
    return read_standard(tmp_path / "own.csv")


@pytest.mark.parametrize(
    "text",
    [
        "age,population\n0,1000\n1,4000.5\n5,2\n",
        "Our standard\n\nWeight;Age group\n1000;<1\n4.000,5;1-4\n2;5+\n5002,5;Total\n",
    ],
)
def test_a_standard_is_read_as_any_table_is(tmp_path, text):
    assert read(tmp_path, text) == {0: 1000, 1: 4000.5, 5: 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,men,women\n0,1,2\n", "columns age and population"),
        ("age,population\n0,many\n5,1\n", "'many', which is not a finite number .line 2"),
        ("age,population\n0,-1\n", "negative .line 2"),
        ("age,population\n0,1\n0,2\n", "2 rows for age 0 .lines 2 and 3"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(yc.YourcastError, match=message):
        read(tmp_path, text)
