import re
from pathlib import Path

import pytest
from matplotlib import pyplot

import yourcast as yc
from yourcast.models.base import Model

RESULTS = (Model, yc.Panel, yc.Fit)
ROOT = Path(__file__).parents[1]
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in p.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_python_in_the_docs_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(compile(code, page.name, "exec"), names)
    pyplot.close("all")
    assert any(isinstance(value, RESULTS) for value in names.values())
