import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import pyplot

import yourcast as yc
from tests.helpers import DANISH_MEN
from yourcast.cli import VERBS
from yourcast.cli.shared import MODEL_NAMES
from yourcast.models.base import Model
from yourcast.models.catalogue import MODELS

RESULTS = (Model, yc.Panel, yc.Fit)
ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
TEXTS = {p.relative_to(DOCS).as_posix(): p.read_text("utf-8") for p in DOCS.rglob("*.md")}
TEXTS["README.md"] = (ROOT / "README.md").read_text("utf-8")
NUMBER = re.compile(r"\d+(?:\.\d+)?")
REFRESH = "If the code is right, run python examples/manual_pictures.py."


def as_compared(text):
    """Its words and numbers apart. Times vary, and so does the space that numbers take."""
    text = re.sub(r"^Time +\S+ s$", "", text, flags=re.MULTILINE)
    return NUMBER.sub(" # ", text).split(), NUMBER.findall(text)


@pytest.mark.parametrize("page", sorted(name for name in TEXTS if "```python" in TEXTS[name]))
def test_the_code_on_a_page_runs_and_prints_what_the_page_shows(page, command, capsys):
    """A run file whose first line is a comment with its name is saved under that name."""
    pd.read_csv(DANISH_MEN).query("year >= 1995").to_csv("deaths.csv", index=False)
    names, printed = {"__name__": "__main__"}, ""
    for language, code in re.findall(r"```(\w+)\n(.*?)```", TEXTS[page], re.DOTALL):
        if language == "python":
            exec(compile(code, page, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            printed = ""
            for line in re.findall(r"^yourcast (.*)", code.replace("\\\n", ""), re.MULTILINE):
                outcome = command(*shlex.split(line))
                assert not outcome.failed, outcome.error
                printed += outcome.out
                if page.startswith("how-to/"):
                    assert "warning" not in (outcome.out + outcome.error).lower(), line
        elif language == "output":
            (words, numbers), (shown_words, shown) = as_compared(printed), as_compared(code)
            assert words == shown_words, REFRESH
            for number, stated in zip(numbers, shown, strict=True):
                # Another processor may round the last decimal the other way.
                last = 10.0 ** -len(stated.partition(".")[2]) if "." in stated else 0
                assert float(number) == pytest.approx(float(stated), abs=1.01 * last), REFRESH
        elif named := re.match(r"# (\S+\.toml)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
    pyplot.close("all")
    assert any(isinstance(value, RESULTS) for value in names.values())


def test_the_reference_and_the_help_leave_nothing_out():
    assert set(re.findall(r"::: yourcast\.(\w+)\n", TEXTS["api.md"])) == set(yc.__all__)
    assert set(re.findall(r"\| `yourcast (\w+)", TEXTS["command.md"])) == set(VERBS)
    assert re.split(r", | or ", MODEL_NAMES) == list(MODELS)
    assert [name for name in MODELS if f"`{name}`" not in TEXTS["models.md"]] == []
