import tomllib
from pathlib import Path

import pandas as pd
import pytest

from tests.calibration.test_tuning import panel_of


@pytest.fixture
def data(command):
    panel_of("steady", "turning").to_frame().to_csv("deaths.csv", index=False)
    return "deaths.csv"


def test_a_tuned_run_writes_an_ordinary_run_file_that_repeats_it(command, data):
    done = command("forecast", data, "--tune", "--plots", 0, "--out", "first")
    assert "as chosen" in done.out
    assert "as chosen" in Path("first/summary.txt").read_text("utf-8")
    run = tomllib.loads(Path("first/run.toml").read_text("utf-8"))
    assert (run["model"], run["intervals"], "tune" in run) == ("map", "empirical", False)
    assert "turning" in run["half_life"]
    command("forecast", "--config", "first/run.toml", "--out", "second")
    assert Path("first/forecast.csv").read_bytes() == Path("second/forecast.csv").read_bytes()
    assert (
        "Reused 2 of 2" in command("forecast", "--config", "first/run.toml", "--out", "first").out
    )
    again = command("forecast", "--config", "first/run.toml", "--out", "first", "--tune")
    assert "will not be overwritten" in again.error

    command("calibrate", data, "--tune", "--out", "third")
    assert tomllib.loads(Path("third/run.toml").read_text("utf-8")) == run | {"plots": 4}
    assert pd.read_csv("third/search.csv").chosen.sum() == 1


def test_a_backtest_tunes_at_each_origin(command, data):
    errors = []
    for flags in (["--tune", "--intervals", "model"], []):
        command("backtest", data, "--model", "map", *flags)
        errors.append(pd.read_csv("yourcast-output/scores.csv").log_rate_error.item())
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("forecast --model auto --tune", "not of Auto"),
        ("forecast --intervals wide", "intervals cannot be 'wide'"),
        ("calibrate --tune --holdout 5", "Leave out --target"),
        ("backtest --model poisson --tune", "none of poisson can be tuned"),
    ],
)
def test_mistakes_are_explained(command, data, words, message):
    assert message in command(*words.split(), data).error
