"""Labels in any script, in plots, file names and the terminal."""

import io
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import get_data_path
from matplotlib.figure import Figure

import yourcast as yc
from tests.helpers import DANISH_MEN
from yourcast.plots import fonts
from yourcast.workflow.folder import file_stem

ROWS = pd.read_csv(DANISH_MEN).query("year >= 2000")
# Matplotlib comes with this font, which has a hiragana letter that its default font lacks.
STIX, ONLY_IN_STIX = str(Path(get_data_path(), "fonts/ttf/STIXGeneral.ttf")), "の"


@pytest.fixture(autouse=True)
def only_one_font_is_installed(monkeypatch):
    monkeypatch.setattr(fonts, "_installed_fonts", lambda: [STIX])
    monkeypatch.setattr(fonts, "_best_font", fonts._best_font.__wrapped__)


def drawn(figure):
    figure.savefig(io.BytesIO(), dpi=20)
    return figure


def plot(area):
    return yc.RandomWalk().fit(yc.Panel(ROWS.assign(area=area))).plot("age", figure=Figure())


def test_an_installed_font_draws_what_the_default_cannot(caplog):
    assert drawn(plot(f"A{ONLY_IN_STIX} $\\x$")).get_suptitle() == f"A{ONLY_IN_STIX} $\\x$, male"
    assert not caplog.records


def test_without_a_font_there_is_one_warning():
    figure = plot("東京")
    with pytest.warns(yc.YourcastWarning, match="no installed font.*東京, male") as caught:
        drawn(drawn(figure))
    assert (len(caught), figure.get_suptitle()) == (1, "□□, male")


def test_legends_and_ticks_are_covered():
    models = {name: yc.RandomWalk() for name in ("a", "東京", ONLY_IN_STIX)}
    figure = yc.backtest(models, yc.Panel(ROWS), horizon=2).plot(figure=Figure())
    with pytest.warns(yc.YourcastWarning, match="東京") as caught:
        drawn(figure)
    assert len(caught) == 1
    assert [tick.get_text() for tick in figure.axes[3].get_yticklabels()] == ["□□", ONLY_IN_STIX]


def test_the_command_gives_one_note_and_escapes_control_characters(command):
    areas = ["東京" * 60, "大阪\x1b[31m\x9b"]
    pd.concat(ROWS.assign(area=area) for area in areas).to_csv("d.csv", index=False)
    done = command("forecast", "d.csv", "--model", "random-walk", "--out", "out")
    assert done.out.count("Plots show boxes") == 1
    assert len(list(Path("out").glob("*.png"))) == 2
    ROWS.assign(area=areas[1], deaths=-1).to_csv("bad.csv", index=False)
    for text in (done.out, command("check", "d.csv").out, command("check", "bad.csv").error):
        assert r"大阪\x1b[31m\x9b" in text
        assert not {"\x1b", "\x9b"} & set(text)


def test_file_names_suit_every_system():
    taken = set()
    names = {
        "दिल्ली": "दिल्ली",
        "दल्ली": "दल्ली",
        "東" * 100: "東" * 66,
        "東" * 101: "東" * 66 + "-2",
        "CON": "con_",
        "lpt1.": "lpt1_",
        "Straße": "straße",
        "STRASSE": "strasse-2",
    }
    assert {label: file_stem([label], taken) for label in names} == names
