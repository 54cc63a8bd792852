"""Each population's charts, as compact data for the page's script to draw."""

import base64
import json
import zlib
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.colors import to_hex

from yourcast.arrays import Floats, Integers
from yourcast.plots.cells import Cells
from yourcast.plots.style import AGE_COLOURS, BLUE, thinned
from yourcast.plots.trends import Indicator

Json: TypeAlias = dict[str, Any]

AGES_SHOWN = 7
# How many steps the largest value of a series is rounded to, at least.
STEPS_IN_A_TABLE, STEPS_IN_A_PICTURE = 20_000, 500
LARGEST = 1e15


def trend_chart(rows: pd.DataFrame, measure: Indicator, title: str, through: int) -> str:
    """One population's rows of a table by year. The page also lists its values."""
    values = rows[[measure.observed, measure.expected, *measure.bounds]].to_numpy().T
    line = _line("", BLUE, values, _quantum(values[:2], STEPS_IN_A_TABLE))
    years = rows["year"].to_numpy()
    return _chart(title, measure.label, years, [line], start=through, listed=True)


def age_charts(cells: Cells) -> list[str]:
    """A few ages over time, and a few years over age, each with its 80% interval."""
    values = np.array([cells.observed, cells.expected, *cells.bounds[:2]])
    is_rate = cells.is_log and cells.has_deaths
    label = "Deaths per person-year" if is_rate else cells.label
    quantum = _quantum(values[:2], STEPS_IN_A_PICTURE)

    rows = thinned(len(cells.ages), AGES_SHOWN)
    shades = AGE_COLOURS(np.linspace(0, 1, len(rows)))
    ahead = values.copy()
    ahead[2:, :, cells.years <= cells.through - cells.step] = np.nan
    over_time = [
        _line(f"Age {cells.ages[row]}", to_hex(shade), ahead[:, row], quantum)
        for row, shade in zip(rows, shades, strict=True)
    ]
    last_fitted = max(int((cells.years <= cells.through).sum()) - 1, 0)
    columns = sorted({0, last_fitted, len(cells.years) - 1})
    over_age = [
        _line(str(cells.years[column]), colour, values[..., column], quantum)
        for column, colour in zip(columns, ["#8a8f98", BLUE, "#c8501e"], strict=False)
    ]
    return [
        _chart("By age, over time", label, cells.years, over_time, cells.through, is_rate),
        _chart("Age profiles", label, cells.ages, over_age, None, is_rate),
    ]


def packed(charts: Sequence[str]) -> str:
    """A population's charts, deflated, so that the browser unpacks only those it shows."""
    return base64.b64encode(zlib.compress(f"[{','.join(charts)}]".encode())).decode()


def _chart(
    title: str,
    label: str,
    x: Integers,
    lines: list[Json],
    start: int | None,
    log: bool = False,
    listed: bool = False,
) -> str:
    chart: Json = {"title": title, "label": label, "x": _steps(x.astype(float), 1)}
    chart |= {"start": start, "log": log, "listed": listed, "lines": lines}
    return json.dumps(chart, separators=(",", ":"))


def _line(name: str, colour: str, values: Floats, quantum: float) -> Json:
    """``values`` are the observed, the expected, and the ends of any intervals."""
    series = [_steps(row, quantum) for row in values]
    return {"name": name, "colour": colour, "quantum": quantum, "series": series}


def _quantum(values: Floats, steps: int) -> float:
    largest = np.abs(values[np.isfinite(values)]).max(initial=0) or 1
    return float(10 ** np.floor(np.log10(largest / steps)))


def _steps(values: Floats, quantum: float) -> list[int | None]:
    """Whole quanta since the last known value, which deflate far better than the values."""
    known = np.isfinite(values)
    steps = np.full(len(values), None)
    whole = (values[known] / quantum).clip(-LARGEST, LARGEST).round().astype(np.int64)
    steps[known] = np.diff(whole, prepend=0)
    return steps.tolist()
