"""Run files that tune a model, or average several."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import yourcast as yc
from yourcast.workflow.run_file import load_run

PANEL = yc.denmark(age_width=10).select(sexes="male", ages=(50, None), years=(1995, None))
AVERAGE = """
model = "average"
weights = [2, 1]
year_weights = { 2001 = 0 }

[[models]]
breaks = { Denmark = [2000] }
[[models.prior]]
age = 2
sd = 0.3

[[models]]
model = "average"
models = [{ model = "lee-carter", jump_off = "observed" }, { model = "random-walk" }]
"""


@pytest.fixture
def run(command):
    PANEL.to_frame().to_csv("d.csv", index=False)

    def run(text, verb="forecast", *flags):
        Path("r.toml").write_text(f'data = "d.csv"\nto = 2017\nplots = 0\n{text}')
        return command(verb, "--config", "r.toml", "--out", "out", *flags)

    return run


def test_an_average_in_a_run_file_is_pythons_and_is_recorded(run):
    assert not run(AVERAGE).failed
    first = yc.GirosiKing(priors=[yc.Smooth(age=2, sd=0.3)], breaks={"Denmark": [2000]})
    second = yc.Average([yc.LeeCarter(jump_off="observed"), yc.RandomWalk()])
    model = yc.Average([first, second], [2, 1], year_weights={2001: 0})
    fit = model.fit(PANEL, to=2017)
    assert_allclose(pd.read_csv("out/forecast.csv").log_rate, fit.forecast().log_rate)
    assert load_run(Path("out/run.toml"), {}).model == fit.model


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "average"', "[[models]]"),
        ('model = "average"\n[[models]]\nto = 2030', "Unknown setting 'to' for the model 'auto'"),
        ('tune = "yes"', "tune must be"),
        ('tune = true\nmodel = "lee-carter"', "Girosi-King"),
    ],
)
def test_mistakes_are_named(run, text, message):
    assert message in run(text).error


@pytest.mark.parametrize("intervals", [None, "model"])
@pytest.mark.parametrize(("verb", "file"), [("forecast", "forecast"), ("backtest", "scores")])
def test_the_key_tune_is_the_flag(run, verb, file, intervals):
    flags = ["--tune", *[f"--intervals={intervals}"] * bool(intervals)]
    shorter = ["--horizon=3"] * (verb == "backtest")
    assert not run('model = "map"', verb, *flags, *shorter).failed
    expected = Path(f"out/{file}.csv").read_text()
    assert not run(
        "tune = true\n" + f'intervals = "{intervals}"' * bool(intervals), verb, *shorter
    ).failed
    assert Path(f"out/{file}.csv").read_text() == expected
    assert not run('model = "map"', verb, *shorter).failed
    assert Path(f"out/{file}.csv").read_text() != expected
