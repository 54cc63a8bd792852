"""Each population's charts, as compact data for the page's script to draw.

Populations whose charts have the same shape are worked out together.
"""

import base64
import json
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid
from yourcast.data.labels import LABELS, Population
from yourcast.plots import Indicator
from yourcast.plots.cells import Shown
from yourcast.plots.style import AGE_COLOURS, BLUE, thinned
from yourcast.results.fit_results import FitResults
from yourcast.results.surface import Table

Json: TypeAlias = dict[str, Any]

AGES_SHOWN = 7
YEAR_COLOURS = ("#8a8f98", BLUE, "#c8501e")
# How many steps the largest value of a series is rounded to, at least.
STEPS_IN_A_TABLE, STEPS_IN_A_PICTURE = 20_000, 500
LARGEST = 1e15
# zlib's default level is slower, and makes the page only a little smaller.
COMPRESSION = 3
_encoded = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


def trend_charts(
    table: pd.DataFrame, measure: Indicator, through: int, detail: str | None
) -> list[tuple[Population, str]]:
    """A chart for each population, and each age if there are ages. The page lists their values."""
    values = table.reindex(columns=[measure.observed, measure.expected, *measure.bounds])
    numbers, years = values.to_numpy(dtype=float).T, table["year"].to_numpy()
    by = [*LABELS, "age"] if "age" in table else list(LABELS)
    groups: dict[Any, Integers] = table.groupby(by).indices
    alike = defaultdict(list)
    for key, rows in groups.items():
        alike[tuple(years[rows].tolist())].append(key)
    charts = {}
    for x, keys in alike.items():
        series = numbers[:, [groups[key] for key in keys]].swapaxes(0, 1)[:, None]
        quanta = _quanta(series[:, :, :2], STEPS_IN_A_TABLE)
        frame = _frame(measure.unit, x, through, listed=True)
        for key, lines in zip(keys, _lines([""], [BLUE], series, quanta), strict=True):
            title = measure.title(*key[3:]) + (f" ({detail})" if detail else "")
            charts[key] = _encoded({"title": title, **frame, "lines": lines})
    return [(key[:3], charts[key]) for key in sorted(charts)]


def age_charts(grid: Grid, table: Table, fit: FitResults) -> Iterator[tuple[Population, str]]:
    """A few ages over time, and a few years over age, from a grid's part of the forecast table."""
    kept, through = np.broadcast_to(table.kept, grid.shape), fit.through
    shown = Shown.of(
        lambda n: np.where(kept, table.columns[n], np.nan), table.columns, fit.response
    )
    values = np.stack([shown.observed, shown.expected, *shown.bounds[:2]], axis=1)
    is_rate = shown.is_log and shown.has_deaths
    label = fit.worded("Deaths per person-year" if is_rate else shown.label)
    alike = defaultdict(list)
    for area in np.flatnonzero(kept.any(axis=(1, 2))):
        ages, span = (np.flatnonzero(kept[area].any(axis=axis)).tolist() for axis in (1, 0))
        alike[span[0], span[-1] + 1, *ages].append(area)
    for (start, end, *ages), areas in alike.items():
        own, years = values[areas][:, :, ages, start:end], grid.years[start:end]
        quanta = _quanta(own[:, :2], STEPS_IN_A_PICTURE)
        over_time = _over_time(own, grid.ages[ages], years <= through - grid.step, quanta)
        over_age = _over_age(own, years, through, quanta)
        for title, frame, each in [
            ("By age, over time", _frame(label, years, through, is_rate), over_time),
            ("Age profiles", _frame(label, grid.ages[ages], None, is_rate), over_age),
        ]:
            for area, lines in zip(areas, each, strict=True):
                chart = _encoded({"title": title, **frame, "lines": lines})
                yield (grid.areas[area], grid.sex, grid.cause), chart


def packed(charts: Sequence[str]) -> str:
    """A population's charts, deflated, so that the browser unpacks only those it shows."""
    return base64.b64encode(zlib.compress(f"[{','.join(charts)}]".encode(), COMPRESSION)).decode()


def _over_time(
    values: Floats, ages: Integers, past: np.ndarray, quanta: Floats
) -> Iterator[list[Json]]:
    rows = thinned(len(ages), AGES_SHOWN)
    series = values[:, :, rows].swapaxes(1, 2)
    series[:, :, 2:, past] = np.nan
    shades = [to_hex(shade) for shade in AGE_COLOURS(np.linspace(0, 1, len(rows)))]
    return _lines([f"Age {ages[row]}" for row in rows], shades, series, quanta)


def _over_age(
    values: Floats, years: Integers, through: int, quanta: Floats
) -> Iterator[list[Json]]:
    last_fitted = max(int((years <= through).sum()) - 1, 0)
    columns = sorted({0, last_fitted, len(years) - 1})
    series = np.moveaxis(values[..., columns], -1, 1)
    return _lines([str(years[column]) for column in columns], YEAR_COLOURS, series, quanta)


def _frame(
    label: str,
    x: Sequence[int] | Integers,
    start: int | None,
    log: bool = False,
    listed: bool = False,
) -> Json:
    steps = np.diff(x, prepend=0).tolist()
    return {"label": label, "x": steps, "start": start, "log": log, "listed": listed}


def _lines(
    names: Sequence[str], colours: Sequence[str], series: Floats, quanta: Floats
) -> Iterator[list[Json]]:
    """``series`` are by chart and line: the observed, the expected, and the ends of intervals."""
    for steps, quantum in zip(_steps(series / quanta), quanta.ravel().tolist(), strict=True):
        yield [
            {"name": name, "colour": colour, "quantum": quantum, "series": own}
            for name, colour, own in zip(names, colours, steps.tolist(), strict=False)
        ]


def _quanta(values: Floats, steps: int) -> Floats:
    """A power of ten for each chart."""
    known = np.isfinite(values)
    largest = np.abs(values).max(axis=(1, 2, 3), keepdims=True, initial=0, where=known)
    return 10 ** np.floor(np.log10(np.where(largest > 0, largest, 1) / steps))


def _steps(values: Floats) -> np.ndarray:
    """Whole units since the last known value, which deflate far better than the values."""
    known = np.isfinite(values)
    whole = np.where(known, values, 0).clip(-LARGEST, LARGEST).round().astype(np.int64)
    latest = np.maximum.accumulate(known * np.arange(known.shape[-1]), axis=-1)
    steps = np.diff(np.take_along_axis(whole, latest, axis=-1), prepend=0).astype(object)
    steps[~known] = None
    return steps
