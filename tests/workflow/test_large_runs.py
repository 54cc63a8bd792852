import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import yourcast as yc
from tests.helpers import edited, small_panel
from yourcast.cli.verbs import forecast
from yourcast.storage import kept, loading
from yourcast.workflow import streaming
from yourcast.workflow.folder import output_folder

PANEL = small_panel(areas=3, causes=2, sexes=["female", "male"], ages=[50, 60, 70], since=1995)
RUN = ["forecast", "data.csv", "--neighbours", "links.csv", "--model", "map", "--plots", "0"]
RUN += ["--out", "out"]
KILLED = """
import os, signal
from yourcast.cli import main
from yourcast.storage.kept import KeptBlocks

def keep(*arguments, keep=KeptBlocks.keep, count=[]):
    keep(*arguments)
    count.append(1)
    if len(count) == 2:
        os.kill(os.getpid(), signal.SIGKILL)

KeptBlocks.keep = keep
main()
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def write(panel):
    panel.to_frame().to_csv("data.csv", index=False)
    panel.neighbours.to_csv("links.csv", index=False)


def in_python(model=None, **options):
    return (model or yc.GirosiKing()).fit(yc.read("data.csv", "links.csv"), **options)


def assert_folder_holds(fit):
    text = fit.forecast().to_csv(index=False, float_format="%.12g", lineterminator="\n")
    assert Path("out/forecast.csv").read_text() == text
    assert yc.load("out").draws(2).equals(fit.draws(2))
    assert not list(Path("out").rglob(".*"))


@pytest.fixture
def fitted(command, monkeypatch):
    """Run the command, and give the number of blocks that it had to fit."""
    write(PANEL)
    calls, fit_part = [], streaming.fit_part
    monkeypatch.setattr(streaming, "fit_part", lambda *a: calls.append(1) or fit_part(*a))

    def run(*flags):
        calls.clear()
        outcome = command(*RUN, "--jobs", 1, *flags)
        assert not outcome.failed, outcome.error
        return len(calls)

    return run


def test_parquet_replaces_csv_without_fitting_again(fitted, monkeypatch):
    assert (fitted(), fitted("--format", "parquet")) == (4, 0)
    fit = in_python()
    assert pd.read_parquet("out/forecast.parquet").equals(fit.forecast())
    assert not Path("out/forecast.csv").exists()
    monkeypatch.setattr(loading, "MOST_BYTES_AT_ONCE", 0)
    found = yc.load("out")
    assert found.theta.equals(fit.theta)
    assert (found.model, found.notes) == (fit.model, fit.notes)


def test_batches_of_areas_are_gathered_in_order(fitted, monkeypatch):
    monkeypatch.setattr(yc.LeeCarter, "_SECTIONS_AT_ONCE", 6)
    write(small_panel(areas=11, causes=2, ages=[50, 60, 70], since=1999, missing=0))
    assert fitted("--model", "lee-carter") == 12
    assert_folder_holds(in_python(yc.LeeCarter()))


@pytest.mark.filterwarnings("ignore:Mortality is far from")
def test_only_a_block_whose_data_changed_is_fitted_again(fitted):
    fitted()
    write(
        edited(PANEL, f"sex == 'male' and cause == '{PANEL.causes[0]}' and year == 2000", deaths=9)
    )
    assert fitted() == 1
    assert_folder_holds(in_python())
    assert len(list(Path("out/fit-blocks").iterdir())) == 4


def test_no_block_outlives_a_change_of_settings_neighbours_or_version(fitted, monkeypatch):
    flags = []
    for change in ([], ["--seed", 1], ["--through", 2003], ["--to", 2009], ["--formula", "gdp"]):
        assert fitted(*(flags := flags + change)) == 4
    write(yc.Panel(PANEL.to_frame(), PANEL.neighbours.assign(weight=2)))
    assert fitted(*flags) == 4
    monkeypatch.setattr(kept, "RELEASE", "another")
    assert (fitted(*flags), fitted(*flags)) == (4, 0)


def test_damaged_and_missing_blocks_are_fitted_again(fitted):
    fitted()
    spoiled, lost, *_ = Path("out/fit-blocks").iterdir()
    spoiled.write_bytes(spoiled.read_bytes()[:100] + bytes(50) + spoiled.read_bytes()[150:])
    lost.unlink()
    with pytest.raises(yc.YourcastError, match="blocks that are missing"):
        yc.load("out")
    assert fitted() == 2
    assert_folder_holds(in_python())


@posix
def test_a_killed_run_resumes(fitted):
    environment = os.environ | {"PYTHONPATH": str(Path(yc.__file__).parents[1])}
    killed = subprocess.run([sys.executable, "-c", KILLED, *RUN, "--jobs", "1"], env=environment)
    assert killed.returncode == -signal.SIGKILL
    with pytest.raises(yc.YourcastError, match="has not finished"):
        yc.load("out")
    assert fitted() == 2
    assert_folder_holds(in_python())


@posix
def test_ctrl_c_leaves_the_last_whole_run_and_resumes(fitted, command, monkeypatch):
    fitted("--to", 2008)
    with monkeypatch.context() as patch:
        patch.setattr(streaming, "spool", lambda *_: signal.raise_signal(signal.SIGINT))
        earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
        outcome = command(*RUN)
        signal.signal(signal.SIGINT, earlier)
    assert outcome.failed
    assert "same command again" in outcome.error
    assert_folder_holds(in_python(to=2008))
    assert fitted() == 3
    assert_folder_holds(in_python())


@posix
@pytest.mark.parametrize(("room", "left"), [(5_000, 4), (60_000, 0)])
def test_a_run_resumes_after_a_full_disk(fitted, command, room, left):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        outcome = command(*RUN)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "Make room and give the same command again" in outcome.error
    assert not Path("out/forecast.csv").exists()
    assert fitted() == left
    assert_folder_holds(in_python())


def test_a_second_run_is_kept_out_of_the_folder(fitted, command):
    with output_folder(Path("out")) as scratch:
        (scratch / "first.txt").write_text("first")
        assert "Another run is writing to out" in command(*RUN).error
    assert {path.name for path in Path("out").iterdir()} == {"first.txt", "yourcast-files.json"}
    assert fitted() == 4


def test_failures_are_listed_and_set_the_status(fitted, command):
    panel = edited(PANEL, "area == 'Simland 2' and sex == 'male' and year == 2006", gdp=0)
    write(edited(panel, f"sex == 'female' and cause == '{PANEL.causes[0]}'", gdp=0))
    with pytest.warns(yc.YourcastWarning, match="could not be fitted|covariate gdp jumps"):
        fit = in_python(yc.GirosiKing("log(gdp)"), skip_failures=True)
    for _ in ("fitted", "resumed"):
        outcome = command(*RUN, "--formula", "log(gdp)")
        assert outcome.failed
        assert "failures.csv" in outcome.error
        assert "5 populations could not be fitted" in Path("out/summary.txt").read_text("utf-8")
        assert pd.read_csv("out/failures.csv").equals(fit.failures)
        assert yc.load("out").failures.equals(fit.failures)
        assert_folder_holds(fit)
    with pytest.raises(SystemExit, match="^3$"):
        forecast(config=Path("out/run.toml"), out=Path("out"))
    assert np.all(fit.failures["reason"].str.contains("is undefined"))
    fitted()
    assert not Path("out/failures.csv").exists()
