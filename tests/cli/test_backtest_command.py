from pathlib import Path

import pandas as pd
import pytest

import yourcast as yc
from tests.helpers import DANISH_MEN


def test_the_command_scores_as_python_does(command):
    Path("jump.toml").write_text(
        f"data = '{DANISH_MEN}'\nmodel = 'lee-carter'\njump_off = 'observed'\nthrough = 2012"
    )
    words = "--config jump.toml --model poisson --baseline random-walk --origin 1995 --origin 2000"
    done = command("backtest", *words.split(), "--horizon", 5, "--formula", "log(year - 1950)")
    assert "Improvement on random-walk" in done.out
    models = {"jump": yc.LeeCarter(jump_off="observed"), "poisson": yc.Poisson("log(year - 1950)")}
    expected = yc.backtest(
        models, yc.read(DANISH_MEN), origins=[1995, 2000], horizon=5, baseline=yc.RandomWalk()
    )
    for name, table in [
        ("scores_by_horizon", expected.scores("horizon")),
        ("improvement", expected.improvement().reset_index().rename_axis(columns=None)),
    ]:
        pd.testing.assert_frame_equal(pd.read_csv(f"yourcast-output/{name}.csv"), table)
    assert Path("yourcast-output/backtest.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "name", ["least-squares", "poisson", "pooled", "random-walk", "lee-carter"]
)
def test_a_baselines_run_file_runs_again(command, name):
    command("forecast", DANISH_MEN, "--model", name, "--out", "first", "--plots", 0)
    command("forecast", "--config", "first/run.toml", "--out", "second")
    assert Path("first/forecast.csv").read_bytes() == Path("second/forecast.csv").read_bytes()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--model", "lee-carter"], "No data were given"),
        (["--config", "a.toml", "--config", "b.toml"], "name different data"),
        ([DANISH_MEN, "--model", "lee-carter", "--formula", "year"], "none of lee-carter takes"),
        ([DANISH_MEN, "--origin", 2012], "Nothing was observed"),
    ],
)
def test_mistakes_are_explained_and_write_nothing(command, words, message):
    for name in "ab":
        Path(f"{name}.toml").write_text(f"data = '{name}.csv'")
    assert message in command("backtest", *words).error
    assert not Path("yourcast-output").exists()
