import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import yourcast as yc
from tests.helpers import DANISH_MEN, small_panel

COLUMNS = (
    "area sex cause age year deaths exposure log_rate log_rate_sd rate rate_lower_80 rate_upper_80 "
    "rate_lower_95 rate_upper_95 expected_deaths deaths_lower_80 deaths_upper_80 deaths_lower_95 "
    "deaths_upper_95"
)


def test_forecast_writes_the_table_that_python_gives(command):
    outcome = command("forecast", DANISH_MEN, "--model", "map", "--to", 2020, "--out", "out")
    assert not outcome.failed
    assert "Smooth(age=2, sd=0.3)" in outcome.out
    names = {path.name for path in Path("out").iterdir()}
    assert names == {
        "forecast.csv",
        "summary.txt",
        "run.toml",
        "fit.yourcast",
        "fit-blocks",
        "yourcast-files.json",
        "denmark-male.png",
    }
    table = pd.read_csv("out/forecast.csv")
    assert " ".join(table.columns) == COLUMNS
    expected = yc.GirosiKing().fit(yc.read(DANISH_MEN), to=2020).forecast()
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, rtol=1e-10)


def test_results_do_not_depend_on_jobs(command):
    panel = small_panel(causes=2, sexes=["female", "male"])
    panel.to_frame().to_csv("data.csv", index=False)
    panel.neighbours.to_csv("links.csv", index=False)
    for jobs in (1, 2):
        flags = ["--model", "map", "--neighbours", "links.csv", "--plots", 0, "--jobs", jobs]
        assert not command("forecast", "data.csv", *flags, "--out", jobs).failed
    assert Path("1/forecast.csv").read_bytes() == Path("2/forecast.csv").read_bytes()


def test_the_demo_writes_real_and_labelled_simulated_forecasts(command):
    assert not command("demo", "--out", "demo").failed
    for name, label in [("denmark", "Statistics Denmark"), ("simulated", "SIMULATED")]:
        folder = Path("demo", name)
        assert pd.read_csv(folder / "forecast.csv").log_rate.between(-20, 1).all()
        assert label in (folder / "summary.txt").read_text(encoding="utf-8")
        assert [png.read_bytes()[:4] for png in folder.glob("*.png")][:2] == [b"\x89PNG"] * 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["absent.csv"], "Cannot read absent.csv"),
        ([], "No data were given"),
        ([DANISH_MEN, "--model", "mapp"], "Did you mean 'map'"),
        ([DANISH_MEN, "--formula", "yaer"], "Did you mean 'year'"),
        ([DANISH_MEN, "--to", 1990], "Cannot forecast to 1990"),
        ([DANISH_MEN, "--to", 20400], "Cannot forecast to 20400"),
        ([DANISH_MEN, "--through", 1900], "the data start in 1974"),
        ([DANISH_MEN, "--jobs", 0], "jobs must be at least 1"),
    ],
)
def test_bad_input_gives_one_message_and_leaves_nothing(command, flags, message):
    outcome = command("forecast", *flags, "--out", "new/out")
    assert outcome.failed
    assert message in outcome.error
    assert not list(Path().iterdir())


def test_a_real_process_fails_without_a_traceback(tmp_path):
    (tmp_path / "d.csv").write_text("age,year,deaths,exposure\n0,2000,-1,10\n")
    words = [sys.executable, "-m", "yourcast", "forecast", "d.csv"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert done.stderr.splitlines()[0] == "d.csv: deaths is -1 for age 0, 2000 (line 2)."
    assert len(done.stderr.splitlines()) == 2


def test_help_does_not_import_the_numerical_stack():
    words = [sys.executable, "-X", "importtime", "-m", "yourcast", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "forecast" in done.stdout
    assert "numpy" not in done.stderr
