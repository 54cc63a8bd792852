import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

INI = {
    "cases file": "in\\cases.txt",
    "population file": "in/people.txt",
    "number of agegroups": 3,
    "number of periods": 6,
    "periods per agegroup": 2,
    "number of predictions": 2,
    "predictions": 3,
    "burn in": 5000,
    "age block": 3,
    "age hyperpar. a": 1,
    "age hyperpar. b": 0.5,
    "age hyperpar.2 a": 2,
    "age hyperpar.2 b": 0.01,
    "cohort block": 8,
    "cohort hyperpar. a": 1,
    "cohort hyperpar. b": "5e-4",
    "cohort covariate": "in/tobacco.txt",
    "cohort start": 3,
    "z mode": 0,
    "z hyperpar. a": 1,
    "z hyperpar. b": 0.05,
}
CASES = 50 + 10 * np.arange(3) + np.arange(9)[:, None]


def write(changes=None, cases=CASES, people=CASES * 100):
    Path("in").mkdir(exist_ok=True)
    np.savetxt("in/cases.txt", cases, "%s")
    np.savetxt("in/people.txt", people, "%s", delimiter="\t")
    np.savetxt("in/tobacco.txt", np.arange(1, 15))
    lines = (f"{k}: {v}\r\n" for k, v in (INI | (changes or {})).items() if v is not None)
    Path("bamp.ini").write_text("".join(lines), encoding="utf-16")


def test_a_converted_run_has_bamps_settings_and_runs(command):
    write()
    outcome = command("convert", "bamp.ini", "--out", "new")
    assert "burn in" in outcome.out
    run = tomllib.loads(Path("new/run.toml").read_text())
    assert (run["age"], run["period"], run["cohort"]) == ("rw1", "none", "rw1")
    assert (run["through"], run["to"], run["periods_per_age_group"]) == (6, 8, 2)
    assert run["hyperpriors"]["age_heterogeneity"] == {"shape": 2, "rate": 0.01}
    cells = pd.read_csv("new/data.csv").set_index(["age", "year"])
    assert cells.loc[2, 4].tolist() == [63, 6300, 8]  # Its cohort is the sixth.
    assert np.isnan(cells.loc[(3, 8), "deaths"])

    assert not command("forecast", "--config", "new/run.toml", "--out", "a", "--plots", 0).failed
    assert not command("forecast", "--config", "a/run.toml", "--out", "b").failed
    first, second = (pd.read_csv(f"{folder}/forecast.csv") for folder in "ab")
    pd.testing.assert_frame_equal(first, second)
    np.testing.assert_allclose(first["rate"], 0.01, rtol=0.1)


def test_transposed_matrices_with_real_ages_and_years(command):
    write({"dataorder": 1, "predictions": 2}, CASES.T, CASES.T * 100)
    command("convert", "bamp.ini", "--first-age", 30, "--first-year", 1960, "--years-per-period", 5)
    cells = pd.read_csv("yourcast-input/data.csv").set_index(["age", "year"])
    assert cells.loc[(50, 1995), "deaths"] == 77
    assert "periods_per_age_group" not in Path("yourcast-input/run.toml").read_text()


@pytest.mark.parametrize(
    ("changes", "cases", "message"),
    [
        ({"dataorder": 1}, CASES, "cases.txt has 3 periods of 9 age groups, not 6 of 3"),
        ({"age hyperpar. b": None}, CASES, "has no 'age hyperpar. b'"),
        ({"age block": 8}, CASES, "age block is 8"),
        ({"cohort start": 4}, CASES, "14 values, and 15 are needed"),
        ({"number of periods": "six"}, CASES, "must be a whole number, not 'six'"),
        ({"cases file": "absent.txt"}, CASES, "absent.txt"),
        ({}, np.where(CASES == 51, "5,1", CASES.astype(str)), "line 2 has '5,1'"),
        ({}, -CASES, "cannot be negative"),
    ],
)
def test_faults_are_named_and_nothing_is_written(command, changes, cases, message):
    write(changes, cases)
    assert message in command("convert", "bamp.ini").error
    assert not Path("yourcast-input").exists()
