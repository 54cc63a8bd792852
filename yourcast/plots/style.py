"""What every figure shares."""

import textwrap
from collections.abc import Sequence
from typing import Any
from unicodedata import east_asian_width

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from yourcast.plots.fonts import LayoutWithFonts

PANEL_WIDTH, PANEL_HEIGHT = 5.8, 4.6
TITLE_LETTERS_PER_INCH = 9
BLUE, RED = "#2b6ca3", "#c0392b"
# Darkened, so that the yellows and greens show on white.
AGE_COLOURS = ListedColormap(0.86 * colormaps["turbo"](np.linspace(0.04, 0.96, 256))[:, :3])
YEAR_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 256)))


def panels(
    figure: Figure | None, columns: int, rows: int = 1, title: str = "", scale: float = 1.0
) -> tuple[Figure, list[Axes]]:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(PANEL_WIDTH * columns * scale, PANEL_HEIGHT * rows * scale)
    figure.set_layout_engine(LayoutWithFonts())
    # Labels come from users' files, where a dollar sign is not mathematics.
    figure.suptitle(_wrapped(title, figure.get_figwidth()), fontweight="bold", parse_math=False)
    return figure, [tidy(panel) for panel in figure.subplots(rows, columns, squeeze=False).flat]


def _wrapped(title: str, inches: float) -> str:
    """In lines that fit the width. Chinese, Japanese and Korean take two letters' room each."""
    room = sum(2 if east_asian_width(character) in "WF" else 1 for character in title)
    if room <= (available := inches * TITLE_LETTERS_PER_INCH):
        return title
    return textwrap.fill(title, int(available * len(title) / room), max_lines=3, placeholder="…")


def tidy(panel: Axes) -> Axes:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color="0.92", linewidth=0.6)
    panel.set_axisbelow(True)
    return panel


def literal(label: str) -> str:
    """A user's label, for the places where matplotlib cannot be told that it is not mathematics."""
    return label.replace("$", r"\$")


def mark_forecast(panel: Axes, start: float) -> None:
    panel.axvline(start, color="0.3", linewidth=0.8, linestyle=":")


def whole_ticks(axis: Axis, most: int = 8) -> None:
    axis.set_major_locator(MaxNLocator(nbins=most, integer=True, steps=[1, 2, 5, 10]))


def fan(panel: Axes, x: ArrayLike, bounds: Sequence[ArrayLike], colour: Any, depth: float) -> None:
    """Shade intervals, given as the lower and upper ends of each in turn."""
    for lower, upper in zip(bounds[::2], bounds[1::2], strict=True):
        panel.fill_between(x, lower, upper, color=colour, alpha=depth, linewidth=0)


def thinned(count: int, most: int) -> list[int]:
    """Evenly spaced positions among so many, always with the first and the last."""
    return sorted({*range(0, count, -(-count // most)), count - 1})
