"""No connection is made here: the function that would make one is replaced."""

import io
import sys
from pathlib import Path

import pytest

import yourcast as yc
from tests.helpers import DANISH_MEN
from yourcast.workflow import calibrate, forecast

ADDRESS = "tcp://scheduler.invalid:1"
WAYS = [["forecast", "--config", "r.toml"], ["calibrate", DANISH_MEN, "--targets-from", "r.toml"]]


@pytest.fixture
def outcome(command, monkeypatch, capsys):
    """The message that ends a run. If it got as far as sending, that has what was printed first."""
    Path("r.toml").write_text(f"data = '{DANISH_MEN}'\nmodel = 'map'\nscheduler = '{ADDRESS}'")

    def send(*_):
        raise yc.YourcastError(f"Sent after: {capsys.readouterr().err}")

    monkeypatch.setattr(forecast, "stream", send)
    monkeypatch.setattr(calibrate, "fit_run", send)

    def run(words, typed="", terminal=True):
        monkeypatch.setattr(sys, "stdin", io.StringIO(typed))
        sys.stdin.isatty = lambda: terminal
        return command(*words).error

    return run


@pytest.mark.parametrize("words", WAYS)
def test_a_run_files_scheduler_is_printed_and_asked_about(outcome, words):
    for typed in ["", "\n", "no\n", "yes please\n"]:
        assert outcome(words, typed).startswith("Nothing was sent")
    for message in [outcome(words, "Y\n"), outcome(words, terminal=False)]:
        assert message.startswith(f"Sent after: r.toml names the scheduler '{ADDRESS}'")


def test_the_flag_needs_no_question(outcome):
    assert outcome([*WAYS[0], "--scheduler", ADDRESS]) == "Sent after: "
