"""The manual's pictures, and the script that makes them. test_docs.py runs the pages' code."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot
from PIL import Image

from yourcast.fit.plotting import KINDS as PLOT_KINDS

ROOT = Path(__file__).parents[1]
SCRIPT = runpy.run_path(str(ROOT / "examples/manual_pictures.py"))
PICTURES = set(ROOT.glob("docs/pictures/*"))
PAGE = """# A page

```python
from matplotlib import pyplot

answer = 6 * 7
for width in (1, 2):
    pyplot.figure(figsize=(width, 1))
```

![Narrow](pictures/narrow.png) ![Wide](pictures/wide.png)

```python
print(answer)
```

```output
stale
```
"""


@pytest.fixture
def page(tmp_path):
    pyplot.close("all")
    (tmp_path / "pictures").mkdir()
    return tmp_path / "page.md"


def test_the_pages_name_just_the_pictures_that_exist():
    named = {
        (page.parent / target).resolve()
        for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
        for target in re.findall(r"!\[[^]]*]\(([^)]+)\)", page.read_text("utf-8"))
    }
    assert named == {path.resolve() for path in PICTURES}


def test_each_picture_is_made_by_one_block_of_code():
    steps = [step for page in ROOT.glob("docs/*.md") for step in SCRIPT["parse"](page)[1]]
    made = [name for step in steps for name in step.pictures]
    assert sorted(made) == sorted(path.name for path in PICTURES)


def test_the_pictures_are_small():
    sizes = [path.stat().st_size for path in PICTURES]
    assert max(sizes) <= 100_000
    assert sum(sizes) <= 2_000_000


def test_the_gallery_shows_every_kind_of_plot():
    _, steps = SCRIPT["parse"](ROOT / "docs/gallery.md")
    code = "".join(step.code for step in steps if step.pictures)
    assert set(re.findall(r'\.plot\("(\w+)"', code)) == set(PLOT_KINDS)
    for maker in ["prior", "estimate_targets", "calibrate", "backtest"]:
        assert f".{maker}(" in code


def test_the_script_rewrites_output_and_saves_figures_in_order(page):
    page.write_text(PAGE)
    SCRIPT["refresh"](page)
    assert page.read_text() == PAGE.replace("stale", "42")
    for name, inches in [("narrow", 1), ("wide", 2)]:
        with Image.open(page.parent / f"pictures/{name}.png") as picture:
            assert picture.width == inches * SCRIPT["DOTS_PER_INCH"]


def test_the_script_stops_at_a_picture_that_no_code_draws(page):
    page.write_text(PAGE.replace("(1, 2)", "[1]"))
    with pytest.raises(SystemExit, match="narrow.png, wide.png draws 1 figure"):
        SCRIPT["refresh"](page)
