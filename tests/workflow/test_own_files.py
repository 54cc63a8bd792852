"""A run replaces or removes only what yourcast wrote."""

import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import DANISH_MEN
from yourcast.messages import Note
from yourcast.report import contents as report_contents
from yourcast.report import page
from yourcast.workflow import backtest, calibrate, demo, forecast
from yourcast.workflow import folder as folders
from yourcast.workflow.folder import output_folder, write_warnings

LIST = Path("out/yourcast-files.json")
FORECAST = ["forecast", "data.csv", "--model", "lee-carter", "--to", 2015, "--out", "out"]
OTHER = ["forecast", "data.csv", "--model", "map", "--to", 2015, "--plots", 0, "--out", "out"]
REPORT = ["report", "out", "--draws", 5]
BACKTEST = ["backtest", "data.csv", "--model", "random-walk", "--horizon", 2, "--out", "out"]
CALIBRATE = ["calibrate", "data.csv", "--holdout", 2, "--grid", 2, "--out", "out"]


@pytest.fixture
def run(command, monkeypatch):
    pd.read_csv(DANISH_MEN).query("year >= 1995").to_csv("data.csv", index=False)
    monkeypatch.setattr(page, "pictures", lambda *_: [])
    Path("out").mkdir()

    def succeed(*words):
        outcome = command(*words)
        assert not outcome.failed, outcome.error
        return outcome.out

    return succeed


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def forbid_work(monkeypatch):
    for module, name in [
        (forecast, "stream"),
        (report_contents, "evaluate"),
        (backtest, "backtest"),
        (calibrate, "calibrate"),
        (demo.Auto, "fit"),
    ]:
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("Work was begun."))


@pytest.mark.parametrize(
    ("words", "name"),
    [
        *((FORECAST, n) for n in ["run.toml", "summary.txt", "fit.yourcast", "denmark-male.png"]),
        (FORECAST, "fit-blocks"),
        (FORECAST, LIST.name),
        (BACKTEST, "scores.csv"),
        (CALIBRATE, "prior.png"),
        (["demo", "--out", "out"], "simulated/summary.txt"),
    ],
)
def test_a_clash_is_refused_before_any_fit(run, command, monkeypatch, words, name):
    (mine := Path("out", name)).parent.mkdir(exist_ok=True)
    mine.write_text("mine")
    forbid_work(monkeypatch)
    assert str(mine) in command(*words).error
    assert [path for path in Path("out").rglob("*") if path.is_file()] == [mine]
    assert mine.read_text() == "mine"


@pytest.mark.parametrize("listed", [True, False])
def test_stale_files_go_and_the_users_stay(run, command, monkeypatch, listed):
    for words in (FORECAST, REPORT, BACKTEST):
        run(*words)
    if not listed:
        LIST.unlink()
    shutil.copy("out/denmark-male.png", "out/for-the-talk.png")
    shutil.copy("out/model_age_effects.csv", "out/model_copy.csv")
    for name in ["failures.csv", "forecast.parquet", "fit-blocks/mine.block"]:
        Path("out", name).write_text("mine")
    before = contents()
    printed = run(*OTHER)
    gone = before.keys() - contents().keys() - {"warnings.csv"}
    tables = ["life_table", "life_expectancy", "standardised_rates", "total_deaths"]
    tables += ["model_age_effects", "model_period_effects"]
    assert gone == {"denmark-male.png", "report.html", *(f"{name}.csv" for name in tables)}
    assert all(name in printed for name in gone)
    assert Path("out/fit-blocks/mine.block").exists()
    run(*BACKTEST)

    Path("out/life_table.csv").write_text("mine")
    forbid_work(monkeypatch)
    assert "life_table.csv was not written by yourcast" in command(*REPORT).error


def test_an_edited_file_is_neither_replaced_nor_removed(run, command):
    run(*FORECAST)
    Path("out/denmark-male.png").write_text("retouched")
    assert "kept since they have been changed: denmark-male.png" in run(*OTHER)
    table = Path("out/forecast.csv")
    table.write_bytes(table.read_bytes().replace(b"Denmark", b"Danmark"))
    before = contents()
    assert "forecast.csv has been changed since" in command(*OTHER).error
    assert contents() == before


def test_a_calibration_runs_again_without_the_list_and_from_its_own_result(run):
    run(*CALIBRATE)
    LIST.unlink()
    run(*CALIBRATE, "--config", "out/run.toml")
    chosen = Path("out/run.toml").read_bytes()
    run("forecast", "--config", "out/run.toml", "--out", "out")
    assert Path("out/run.toml").read_bytes() == chosen


def test_a_run_file_in_the_folder_is_left_as_the_record_of_the_run(run, command, monkeypatch):
    Path("run.toml").write_text(text := '# Mine\ndata = "data.csv"\nmodel = "map"\nplots = 0\n')
    words = ["forecast", "--config", "run.toml", "--out", "."]
    run(*words, "--jobs", 1, "--seed", 0)
    assert Path("forecast.csv").exists()
    forbid_work(monkeypatch)
    assert "the flags change its settings" in command(*words, "--to", 2015).error
    assert Path("run.toml").read_text() == text


def test_the_list_cannot_reach_outside_the_folder(run):
    stamp = vars(folders.Stamp.of(Path("data.csv"), "report")) | {"name": "../data.csv"}
    LIST.write_text(json.dumps({"files": [stamp]}))
    with output_folder(Path("out"), "report"):
        pass
    assert Path("data.csv").exists()


def test_a_large_file_is_read_again_only_if_it_was_touched(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "ALWAYS_READ_BYTES", 2)
    (path := tmp_path / "table").write_text("large")
    stamp = folders.Stamp.of(path, "forecast")
    with monkeypatch.context() as patch:
        patch.delattr(folders, "_checksum")
        assert stamp.matches(tmp_path)
    for text, same in [("large", True), ("LARGE", False)]:
        path.write_text(text)
        os.utime(path, (0, 0))
        assert stamp.matches(tmp_path) == same


def test_warnings_are_listed_with_every_place(tmp_path):
    def listed(*notes):
        with output_folder(tmp_path) as out:
            return write_warnings(notes, out)

    assert "warnings.csv" in listed(Note("Many", tuple("abcdefg")), Note("Bad", serious=True))
    rows = "".join(f"note,Many,{place}\n" for place in "abcdefg")
    assert (tmp_path / "warnings.csv").read_text() == f"level,message,place\nwarning,Bad,\n{rows}"
    assert "warnings.csv" in listed(Note("Many", tuple("abcdefg")))
    assert listed(Note("Few", tuple("abcdef"))) == ""
    assert not (tmp_path / "warnings.csv").exists()
    (tmp_path / "warnings.csv").write_text("mine")
    assert "warnings-2.csv" in listed(Note("Bad", serious=True))
    assert (tmp_path / "warnings.csv").read_text() == "mine"


def test_each_verb_points_to_its_warnings(run):
    Path("data.csv").write_bytes(Path("data.csv").read_bytes().replace(b"Denmark", b"F\xe6r\xf8er"))
    for words in (OTHER, REPORT, BACKTEST):
        assert "warnings.csv lists every warning" in run(*words)
        assert 'warning,"data.csv is not UTF-8' in Path("out/warnings.csv").read_text("utf-8")
        Path("out/warnings.csv").unlink()
    assert "data.csv is not UTF-8" in Path("out/report.html").read_text("utf-8")
