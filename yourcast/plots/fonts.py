"""Drawing labels in any script, with whichever installed fonts have their characters."""

import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO

from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, findfont, findSystemFonts, fontManager, get_font
from matplotlib.ft2font import FT2Font
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import LogFormatter, ScalarFormatter

from yourcast.messages import Note, YourcastWarning, printable

BOX = "□"
_NUMERIC = ScalarFormatter, LogFormatter
NO_FONT = (
    "Plots show boxes for characters that no installed font has. Install a font for the script, "
    "such as one of the Noto family, to draw"
)


class LayoutWithFonts(ConstrainedLayoutEngine):
    """Finds fonts as the figure is drawn, when all its text is there and none is yet measured."""

    def __init__(self) -> None:
        super().__init__()
        self.notes: list[Note] = []

    def execute(self, fig: Figure) -> Any:
        axes = [axis for panel in fig.axes for axis in (panel.xaxis, panel.yaxis)]
        worded = [axis for axis in axes if not isinstance(axis.get_major_formatter(), _NUMERIC)]
        ticks = {axis: [tick.get_text() for tick in axis.get_ticklabels()] for axis in worded}
        boxed = [label for text in fig.findobj(Text) if (label := _make_drawable(text))]
        for axis, labels in ticks.items():
            # A tick's text is made afresh at each drawing, so a change to it has to be fixed.
            drawn = [tick.label1.get_text() for tick in axis.get_major_ticks(len(labels))]
            if any(BOX in label for label in drawn) and drawn != labels:
                axis.set_ticks(axis.get_majorticklocs(), drawn)
        if boxed:
            self.notes.append(Note(NO_FONT, tuple(dict.fromkeys(boxed))))
            warnings.warn(str(self.notes[-1]), YourcastWarning, stacklevel=2)
        return super().execute(fig)


def save_figure(figure: Figure, file: Path | BinaryIO, dpi: int, **options: Any) -> list[Note]:
    """Save as PNG. Labels that no font has are given as notes, in place of the warning."""
    engine = figure.get_layout_engine()
    assert isinstance(engine, LayoutWithFonts)
    figure.set_dpi(dpi)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", NO_FONT, YourcastWarning)
        engine.execute(figure)
    # With an engine, `savefig` would go through the whole figure twice.
    figure.set_layout_engine(None)
    figure.savefig(file, format="png", dpi=dpi, **options)
    return engine.notes


def _make_drawable(text: Text) -> str | None:
    """Give a text the fonts that it needs. If some are not to be had, return what it said."""
    label = printable(text.get_text())
    text.set_text(label)
    if label.isascii():
        return None
    lacking = frozenset(label) - {"\n"}
    for family in text.get_fontfamily():
        properties = text.get_fontproperties().copy()
        properties.set_family(family)
        lacking -= _drawn_by(get_font(findfont(properties)), lacking)
    while lacking and (found := _best_font(lacking)):
        text.set_fontfamily([*text.get_fontfamily(), _family_of(found[0])])
        lacking -= found[1]
    text.set_text(label.translate(dict.fromkeys(map(ord, lacking), BOX)))
    return label if lacking else None


def _drawn_by(font: FT2Font, characters: frozenset[str]) -> frozenset[str]:
    return frozenset(c for c in characters if font.get_char_index(ord(c)))


@cache
def _best_font(characters: frozenset[str]) -> tuple[str, frozenset[str]] | None:
    """The file that has most of the characters, and those that it has."""
    best, most = None, 0
    for path in _installed_fonts():
        if len(drawn := _drawn_by(FT2Font(path), characters)) > most:
            best, most = (path, drawn), len(drawn)
        if most == len(characters):
            break
    return best


@cache
def _installed_fonts() -> list[str]:
    """Plain sans-serif ones first. Matplotlib's own list lacks any installed since it was made."""
    ranks = {}
    for path in findSystemFonts():
        with suppress(OSError, RuntimeError):
            font = FT2Font(path)
            name = font.family_name.lower().replace(" ", "")
            # Colour fonts cannot be drawn, and a last resort has only boxes.
            if font.scalable and "color" not in name and "lastresort" not in name:
                ranks[path] = font.style_name not in ("Regular", "Book"), "sans" not in name, path
    return sorted(ranks, key=ranks.__getitem__)


@cache
def _family_of(path: str) -> str:
    """A family of this one file, which serves for bold too, since many scripts have no bold."""
    name = f"{FT2Font(path).family_name} ({Path(path).stem})"
    fontManager.ttflist += [
        FontEntry(fname=path, name=name, weight=weight, size="scalable") for weight in (400, 700)
    ]
    return name
