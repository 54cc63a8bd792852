import os
import sys
from dataclasses import dataclass

import matplotlib
import pytest

from yourcast.cli import main

matplotlib.use("Agg")
# The tests already run on every core. Their processes inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@dataclass
class Outcome:
    failed: bool
    out: str
    error: str


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Run the command in a scratch folder. What would be a traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["yourcast", *map(str, words)])
        with pytest.raises(SystemExit) as stopped:
            main()
        printed, code = capsys.readouterr(), stopped.value.code
        return Outcome(bool(code), printed.out, code if isinstance(code, str) else printed.err)

    return run
