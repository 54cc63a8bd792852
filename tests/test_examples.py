import runpy
import sys
from pathlib import Path

import pytest


@pytest.mark.filterwarnings("ignore:The target:yourcast.YourcastWarning")
@pytest.mark.filterwarnings("ignore:Intervals of .* are absurdly wide")
def test_chapter_11(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["chapter_11.py", str(tmp_path)])
    errors = runpy.run_path(str(Path(__file__).parents[1] / "examples/chapter_11.py"))["errors"]
    assert errors["neighbours"] < errors["priors"] < errors["least squares"]
    assert len(list(tmp_path.glob("*.png"))) == 6
