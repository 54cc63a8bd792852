"""The report's map: the areas as SVG paths, and the values that the page's script colours by."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_hex

from yourcast.arrays import Floats
from yourcast.data.labels import LABELS, Population
from yourcast.panel import shapes_of
from yourcast.plots import Indicator
from yourcast.plots.choropleth import GREY, ColourScale, Layer, comparison_notes, layer_of
from yourcast.report.charts import packed
from yourcast.report.contents import Report
from yourcast.report.requests import RATES

# Points are rounded to a grid with so many steps along the map's longer side.
GRID = 4000
SHADES = 64


class Atlas(NamedTuple):
    """``paths`` have an area's position in the layers, its name and its outline."""

    width: int
    height: int
    paths: list[tuple[int, str, str]]
    contents: str


def atlas(report: Report, populations: Sequence[Population]) -> Atlas | None:
    """``populations`` are the rows of the page's table. There is no map without shapes."""
    if (shapes := shapes_of(report.fit.panel)) is None:
        return None
    row_of = {population: row for row, population in enumerate(populations)}
    layers, palettes = [], set[str]()
    for title, yearly, table in _measures(report):
        for (sex, cause), rows in table.groupby(["sex", "cause"]):
            if layer := layer_of(rows, yearly.expected, shapes, report.fit.through):
                report.notes += comparison_notes(rows, shapes)
                palettes |= {layer.level_scale.palette, layer.change_scale.palette}
                own = [row_of.get((area, sex, cause)) for area in shapes.areas]
                parts = [json.dumps(x, separators=(",", ":")) for x in (own, _views(layer, yearly))]
                layers.append({"measure": title, "sex": sex, "cause": cause, "data": packed(parts)})
    if not layers:
        return None
    shades = (np.arange(SHADES) + 0.5) / SHADES
    colours = {name: [*map(to_hex, colormaps[name](shades))] for name in sorted(palettes)}
    contents = json.dumps({"layers": layers, "palettes": colours, "grey": GREY})

    outlines = shapes.outlines()
    points = np.concatenate([ring for rings in outlines.values() for ring in rings])
    corner, extent = np.array([points[:, 0].min(), points[:, 1].max()]), np.ptp(points, axis=0)
    scale = GRID / extent.max()
    position = {area: index for index, area in enumerate(shapes.areas)}
    paths = [
        (position[area], area, "".join(_path((ring - corner) * [scale, -scale]) for ring in rings))
        for area, rings in outlines.items()
    ]
    width, height = np.ceil(extent * scale).astype(int)
    return Atlas(width, height, paths, contents)


def _measures(report: Report) -> Iterator[tuple[str, Indicator, pd.DataFrame]]:
    """The tables, or their parts by age, that have one value for each population and year."""
    # Rates come first, since every cause has them.
    for name in sorted(report.yearly, key=lambda name: name != RATES):
        yearly, table = report.yearly[name], report.tables[name]
        for age, rows in table.groupby("age") if "age" in table else [(None, table)]:
            if not rows.duplicated([*LABELS, "year"]).any():
                yield yearly.title(age), yearly, rows


def _views(layer: Layer, yearly: Indicator) -> list[dict[str, Any]]:
    views = [
        _view(f"Level in {year}", yearly.unit, values, layer.level_scale)
        for year, values in zip(layer.years, layer.levels, strict=True)
    ]
    if len(layer.years) > 1:
        name = f"Change from {layer.years[0]} to {layer.years[1]}"
        unit, suffix = ("Years", " years") if layer.in_years else ("Per cent", "%")
        views.append(_view(name, unit, layer.change, layer.change_scale) | {"suffix": suffix})
    return views


def _view(name: str, unit: str, values: Floats, scale: ColourScale) -> dict[str, Any]:
    rounded = [float(f"{value:.7g}") if np.isfinite(value) else None for value in values]
    return {"name": name, "unit": unit, "values": rounded, **scale._asdict()}


def _path(ring: Floats) -> str:
    points = ring[:-1].round().astype(int)
    steps = np.diff(points, axis=0)
    lines = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{lines or '0 0'}z"
