"""Maps of areas, coloured by a measure or by its change."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from yourcast.arrays import Floats
from yourcast.data.shapes import Shapes
from yourcast.messages import Note, noted
from yourcast.plots.style import panels

GREY = "#c4c4c4"
# The share of values at each end that may pass the scale, so that they do not wash out the rest.
BEYOND = 0.01
MAP_INCHES, MARGIN_INCHES = 4.2, 1.8


class ColourScale(NamedTuple):
    palette: str
    low: float
    high: float


@dataclass(frozen=True)
class Layer:
    """``levels`` are by year and area, with NaN for no forecast. There are one or two ``years``.

    A measure ``in_years`` changes by a difference, and any other by a percentage. The colours are
    safe for the colour-blind, and dark or red always means more mortality.
    """

    years: list[int]
    levels: Floats
    in_years: bool

    @property
    def change(self) -> Floats:
        first, last = self.levels[[0, -1]]
        return (
            last - first if self.in_years else 100 * (last / np.where(first > 0, first, np.nan) - 1)
        )

    @property
    def level_scale(self) -> ColourScale:
        low, high = _ends(self.levels)
        room = 0 if low < high else abs(low) / 100 or 1
        return ColourScale("viridis" if self.in_years else "viridis_r", low - room, high + room)

    @property
    def change_scale(self) -> ColourScale:
        reach = max(_ends(np.abs(self.change))[1], 0.1)
        return ColourScale("RdYlBu" if self.in_years else "RdYlBu_r", -reach, reach)


def layer_of(rows: pd.DataFrame, column: str, shapes: Shapes, through: int) -> Layer | None:
    """One sex and cause of a table by area and year, in its last fitted and last years."""
    rows = rows[rows["area"].isin(shapes.areas) & np.isfinite(rows[column])]
    if rows.empty:
        return None
    year = rows["year"]
    years = pd.Series([year[year <= through].max(), year.max()]).dropna().astype(int).unique()
    wide = rows[year.isin(years)].pivot(index="year", columns="area", values=column)
    levels = wide.reindex(columns=list(shapes.areas)).to_numpy()
    return Layer(years.tolist(), levels, in_years=column == "life_expectancy")


def comparison_notes(rows: pd.DataFrame, shapes: Shapes) -> list[Note]:
    """A warning if the standardised rates on one map are not all of the same ages."""
    if "from_age" not in rows:
        return []
    rows = rows[rows["area"].isin(shapes.areas)]
    later = sorted(set(rows["area"][rows["from_age"] > rows["from_age"].min()]))
    text = "On the map, these areas' rates start at an older age, and so are not comparable"
    return noted(text, later)


def draw_map(shapes: Shapes, layer: Layer, title: str, unit: str, figure: Figure | None) -> Figure:
    """A map for each year, on one scale, and one of the change."""
    outlines, count = shapes.outlines(), len(layer.years)
    position = {area: index for index, area in enumerate(shapes.areas)}
    order = [position[area] for area in outlines]
    paths = [
        Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        for rings in outlines.values()
    ]
    width, height = np.ptp(np.concatenate([path.vertices for path in paths]), axis=0)
    columns = 2 * count - 1
    figure, axes = panels(figure, columns, title=title, scale=MAP_INCHES / 5.8 if count > 1 else 1)
    figure.set_figheight(MAP_INCHES * np.clip(height / width, 0.3, 1.3) + MARGIN_INCHES)
    names = [str(year) for year in layer.years]
    _draw_row(axes[:count], paths, layer.levels[:, order], names, layer.level_scale, unit)
    if count > 1:
        names, unit = [" to ".join(names)], f"Change ({'years' if layer.in_years else '%'})"
        _draw_row(axes[count:], paths, layer.change[None, order], names, layer.change_scale, unit)
    if np.isnan(layer.levels).any():
        key = Patch(color=GREY, label="No forecast")
        figure.legend(handles=[key], loc="outside lower right", frameon=False)
    return figure


def _draw_row(
    axes: Sequence[Axes],
    paths: list[Path],
    values: Floats,
    names: Sequence[str],
    scale: ColourScale,
    unit: str,
) -> None:
    colours = colormaps[scale.palette].with_extremes(bad=GREY)
    norm, line = Normalize(scale.low, scale.high), min(0.5, 4 / np.sqrt(len(paths)))
    for panel, own, name in zip(axes, values, names, strict=True):
        areas = PathCollection(paths, array=own, cmap=colours, norm=norm, ec="0.25", lw=line)
        panel.add_collection(areas)
        panel.margins(0.01)
        panel.set_aspect("equal")
        panel.set_title(name, fontsize="medium")
        panel.set_axis_off()
    below, above = (values < scale.low).any(), (values > scale.high).any()
    extend = ("both" if above else "min") if below else "max" if above else "neither"
    bar = axes[0].figure.colorbar(
        areas, ax=axes, location="bottom", shrink=0.8, aspect=22 * len(axes), extend=extend
    )
    bar.set_label(unit, parse_math=False)


def _ends(values: Floats) -> tuple[float, float]:
    known = np.sort(values[np.isfinite(values)])
    spared = int(BEYOND * len(known))
    return (float(known[spared]), float(known[-1 - spared])) if len(known) else (0, 0)
