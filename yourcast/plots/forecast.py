"""The book's two views of a population: over time by age, and over age by year."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure

from yourcast.arrays import Integers
from yourcast.plots.cells import Cells
from yourcast.plots.style import (
    AGE_COLOURS,
    YEAR_COLOURS,
    fan,
    mark_forecast,
    panels,
    thinned,
    whole_ticks,
)

MOST_AGES = 13
MOST_YEARS = 20
# Zeros have no logarithm, and without them the dots seem to lie above the lines.
ZEROS_WORTH_A_NOTE = 0.05


def draw_population(cells: Cells, kind: str, figure: Figure | None) -> Figure:
    views = {"time": [_over_time], "age": [_over_age], "both": [_over_time, _over_age]}[kind]
    figure, axes = panels(figure, len(views), title=cells.title)
    for view, panel in zip(views, axes, strict=True):
        view(panel, cells)
        panel.set_ylabel(cells.label, parse_math=False)
        whole_ticks(panel.xaxis)
        _keep_in_view(panel, cells)
    return figure


def _over_time(panel: Axes, cells: Cells) -> None:
    colours = _colour_bar(panel, cells.ages, "Age", AGE_COLOURS)
    future = cells.years > cells.through - cells.step
    for row in thinned(len(cells.ages), MOST_AGES):
        colour = colours.to_rgba(cells.ages[row])
        fan(panel, cells.years[future], list(cells.bounds[:, row, future]), colour, 0.13)
        panel.plot(cells.years, cells.observed[row], ".", color=colour, markersize=3, alpha=0.7)
        panel.plot(cells.years, cells.expected[row], color=colour, linewidth=1.2)
    mark_forecast(panel, cells.through + 0.5)
    hidden = cells.is_log and cells.share_of_zeros >= ZEROS_WORTH_A_NOTE
    note = f" (the {cells.share_of_zeros:.0%} of cells with no deaths have no dot)"
    panel.set_xlabel("Year" + note * hidden)
    panel.set_title("Observed (dots) and expected, with 80% and 95% intervals", fontsize="medium")


def _over_age(panel: Axes, cells: Cells) -> None:
    colours = _colour_bar(panel, cells.years, "Year", YEAR_COLOURS)
    last, marker = colours.to_rgba(cells.years[-1]), "." * (len(cells.ages) == 1)
    fan(panel, cells.ages, list(cells.bounds[..., -1]), last, 0.2)
    seen = np.flatnonzero(np.isfinite(cells.observed).any(axis=0) & (cells.years <= cells.through))
    for column in seen[-1:]:
        label = f"Observed in {cells.years[column]}"
        panel.plot(
            cells.ages, cells.observed[:, column], "k.", markersize=3.5, zorder=3, label=label
        )
        panel.legend(frameon=False, handletextpad=0, loc="upper left")
    for column in thinned(len(cells.years), MOST_YEARS):
        year = cells.years[column]
        line = marker + ("-" if year <= cells.through else "--")
        panel.plot(cells.ages, cells.expected[:, column], line, color=colours.to_rgba(year), lw=0.9)
    panel.set_xlabel("Age")
    title = f"Fitted (solid) and forecast (dashed), with intervals for {cells.years[-1]}"
    panel.set_title(title, fontsize="medium")


def _keep_in_view(panel: Axes, cells: Cells) -> None:
    """Intervals for cells with hardly a death could otherwise flatten every line."""
    low, high = (end([cells.observed, cells.expected]) for end in (np.nanmin, np.nanmax))
    if margin := (high - low) / 3:
        bottom, top = panel.get_ylim()
        bottom = max(bottom, -margin / 10) if cells.has_deaths and not cells.is_log else bottom
        panel.set_ylim(max(bottom, low - margin), min(top, high + margin))


def _colour_bar(panel: Axes, values: Integers, label: str, shades: Colormap) -> ScalarMappable:
    colours = ScalarMappable(Normalize(values[0], max(values[-1], values[0] + 1)), shades)
    bar = panel.figure.colorbar(colours, ax=panel, label=label, pad=0.02, aspect=30)
    whole_ticks(bar.ax.yaxis, 10)
    return colours
