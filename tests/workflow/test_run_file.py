import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import DANISH_MEN
from yourcast.workflow.backtest import load_runs
from yourcast.workflow.run_file import load_run

RUN = """
data = "men.csv"
model = "map"
to = 2020
plots = 0
mean_profile = "zero"
[[prior]]
age = { 1 = 1.0, 3 = 2.0 }
age_spacing = "midpoints"
time_weight = { 1990 = 0 }
sd = 0.2
"""


@pytest.fixture
def config(tmp_path):
    (tmp_path / "study").mkdir()
    shutil.copy(DANISH_MEN, tmp_path / "study/men.csv")
    (tmp_path / "study/run.toml").write_text(RUN)
    return tmp_path / "study/run.toml"


def test_flags_override_the_file_whose_paths_are_its_own(command, config):
    assert not command("forecast", "--config", config, "--to", 2015, "--out", "out").failed
    assert pd.read_csv("out/forecast.csv").year.max() == 2015


@pytest.mark.parametrize("out", ["first", "second"])
def test_the_written_run_file_runs_again(command, config, out):
    command("forecast", "--config", config, "--formula", "year + log(year)", "--out", "first")
    expected = Path("first/forecast.csv").read_bytes()
    Path("first/forecast.csv").unlink()
    assert not command("forecast", "--config", "first/run.toml", "--out", out).failed
    assert Path(out, "forecast.csv").read_bytes() == expected
    assert load_run(Path("first/run.toml"), {}).model.priors == load_run(config, {}).model.priors


def test_no_priors_stay_no_priors(command, config):
    config.write_text('data = "men.csv"\nmodel = "map"\nplots = 0\nprior = []')
    command("forecast", "--config", config, "--out", "out")
    assert load_run(Path("out/run.toml"), {}).model.priors == ()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("to =", "thruogh =", "'thruogh' for the model 'map'. Did you mean 'through'?"),
        ("sd =", "sdd =", "'sdd' in prior 1. Did you mean 'sd'?"),
        ("sd = 0.2", "sd = 0.2\nthrough = 2000", "Move it above the first [[prior]]"),
        ("sd = 0.2", "", "Prior 1 has no sd"),
        ("sd = 0.2", "sd = -1", "sd must be above zero"),
        ("[[prior]]", "[prior]", "double brackets"),
        ("2020", '"2020"', "to must be a whole number"),
        ('"men.csv"', "men.csv", "not valid TOML"),
        ('"men.csv"', "3", "data must be a path"),
        ('"zero"', "{ 0 = -5.0 }", "mean_profile has no value for age 5, 10"),
    ],
)
def test_mistakes_are_named(command, config, old, new, message):
    config.write_text(RUN.replace(old, new))
    assert message in command("forecast", "--config", config).error


PREPARED = """
data = ["early.csv", "late.csv"]
model = "random-walk"
plots = 0
[read]
exposure = "people.csv"
columns = { deaths = "Døde" }
[select]
ages = [40, 75]
[merge.areas]
Danmark = ["Denmark"]
[regroup]
ages = 10
"""


@pytest.fixture
def prepared(config):
    men = pd.read_csv(DANISH_MEN)
    deaths = men.drop(columns="exposure").rename(columns={"deaths": "Døde"})
    deaths.query("year < 1990").to_csv(config.parent / "early.csv", index=False)
    deaths.query("year >= 1990").to_csv(config.parent / "late.csv", index=False)
    men.drop(columns="deaths").to_csv(config.parent / "people.csv", index=False)
    config.write_text(PREPARED, encoding="utf-8")
    return config


def test_the_data_are_prepared_and_the_written_file_prepares_them_again(command, prepared):
    assert not command("forecast", "--config", prepared, "--out", "out").failed
    again = load_run(Path("out/run.toml"), {})
    frame, men = again.panel().to_frame(), pd.read_csv(DANISH_MEN).query("40 <= age <= 75")
    assert (set(frame.area), set(frame.age)) == ({"Danmark"}, {40, 50, 60, 70})
    assert frame.deaths.tolist() == men.groupby([men.age // 10, "year"]).deaths.sum().tolist()
    assert {path.name for path in again.inputs} == {
        "early.csv",
        "late.csv",
        "people.csv",
        "run.toml",
    }


def test_a_backtest_gives_every_model_the_prepared_data(command, prepared):
    runs = load_runs([prepared], ["least-squares"], None, None, None)
    assert runs["least-squares"].panel().ages == (40, 50, 60, 70)
    other = prepared.with_name("other.toml")
    other.write_text(PREPARED.replace("75]", "55]"), encoding="utf-8")
    assert (
        "differ in [select]" in command("backtest", "--config", prepared, "--config", other).error
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ages = [", "age = [", "'age' in [select]. Did you mean 'ages'?"),
        ("[read]\n", "", "Move it under a line [read]"),
        ('"people.csv"', "3", "exposure must be a path"),
        ("[regroup]", "[[regroup]]", "regroup is a table"),
    ],
)
def test_mistakes_in_preparing_are_named(command, prepared, old, new, message):
    prepared.write_text(PREPARED.replace(old, new), encoding="utf-8")
    assert message in command("check", "--config", prepared).error
