"""A panel's rows with covariates carried on, and its grids with the errors of those."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats, Mask
from yourcast.data.covariate_errors import FEWEST_CHANGES, CovariateErrors
from yourcast.data.grid import Grid
from yourcast.data.labels import CELL, MEASURES, Population
from yourcast.data.limits import LONGEST_SPAN
from yourcast.data.meaning import Meaning
from yourcast.data.panel_data import PanelData
from yourcast.messages import Note, YourcastError

METHODS = {"hold": "held at its last value", "trend": "extended by a damped trend"}
# A trend is the mean change over so many years, and keeps this share of its slope each year.
TREND_YEARS, DAMPING = 10, 0.9


def extended(
    data: PanelData, covariates: object, to: int | None
) -> tuple[pd.DataFrame, list[Note], Meaning]:
    """The rows, the notes and the meaning of the panel with these covariates extended."""
    if not isinstance(covariates, Mapping) or not covariates:
        raise YourcastError(
            f"extend needs a method for each covariate, not {covariates!r}.\n"
            'Write covariates={"tobacco": "hold", "gdp": "trend"}.'
        )
    to = data.years[-1] if to is None else settings.whole("to", to, least=data.years[0])
    if to > data.years[0] + LONGEST_SPAN:
        raise YourcastError(f"Cannot extend to {to}.\nA panel may span {LONGEST_SPAN:,} years.")
    data.require_numbers(covariates, "extend")
    frame, notes, known = data.frame.set_index(list(CELL)), [], dict(data.meaning.known_until)
    for name, method in covariates.items():
        settings.choice(f"The method for {name}", method, METHODS)
        if name in (*CELL, *MEASURES):
            raise YourcastError(f"{name} is not a covariate, so it cannot be extended.")
        values, ends = _new_values(data, name, method, to)
        if values.empty:
            text = f"{name} is not extended, since none of its values stops before {to}"
            notes.append(Note(text, serious=True))
            continue
        frame = frame.reindex(frame.index.union(values.index))
        frame[name] = frame[name].fillna(values)
        known[name] = ends | dict(known.get(name, {}))
        notes.append(Note(f"{name} is {METHODS[method]} after {min(ends.values())}, to {to}"))
    return frame.reset_index(), notes, replace(data.meaning, known_until=known)


def _new_values(
    data: PanelData, name: str, method: str, to: int
) -> tuple["pd.Series[float]", dict[Population, int]]:
    """By cell, and the last year in which each population that needs any has every value."""
    pieces, ends = [], {}
    logs, floor = _bounds(data, name)
    for grid in data.grids([name], max(to, data.years[-1])):
        values, index = grid.columns[name], np.arange(len(grid.years))
        last = np.where(np.isnan(values), -1, index).max(axis=-1, keepdims=True)
        new = (index > last) & (last >= 0) & (grid.years <= to)
        _require_history(grid, name, new)
        path = np.take_along_axis(values, last, axis=-1) + np.zeros(grid.shape)
        if method == "trend":
            rise = _damped_trend(np.log(values) if logs else values, index - last, grid.step)
            path = path * np.exp(rise) if logs else np.maximum(path + rise, floor)
        area, age, year = np.nonzero(new)
        labels = np.array(grid.areas)[area], grid.sex, grid.cause, grid.ages[age], grid.years[year]
        pieces.append(pd.DataFrame({**dict(zip(CELL, labels, strict=True)), name: path[new]}))
        for row in np.unique(area):
            end = grid.years[last[row, new[row].any(axis=-1)].min()]
            ends[grid.areas[row], grid.sex, grid.cause] = int(end)
    return pd.concat(pieces).set_index(list(CELL))[name], ends


def _damped_trend(series: Floats, ahead: np.ndarray, step: int) -> Floats:
    changes = np.diff(series, prepend=np.nan)
    later = np.flip(np.flip(~np.isnan(changes), -1).cumsum(axis=-1), -1)
    recent = ~np.isnan(changes) & (later <= max(TREND_YEARS // step, 1))
    yearly = changes.sum(-1, where=recent, keepdims=True) / recent.sum(-1, keepdims=True).clip(1)
    return yearly / step * DAMPING * (1 - DAMPING ** (ahead.clip(0) * step)) / (1 - DAMPING)


def _bounds(data: PanelData, name: str) -> tuple[bool, float]:
    """Whether to work in logs, and otherwise the least value allowed."""
    least = data.frame[name].min()
    return bool(least > 0), 0.0 if least >= 0 else -np.inf


def _require_history(grid: Grid, name: str, new: Mask) -> None:
    known = np.where(new, np.nan, grid.columns[name])
    changes = np.count_nonzero(~np.isnan(np.diff(known)), axis=-1)
    if (short := new.any(axis=-1) & (changes < FEWEST_CHANGES)).any():
        raise YourcastError(
            f"{name} has too few values for {grid.describe(*np.argwhere(short)[0])} to judge how "
            f"it may change.\nAn extended covariate needs {FEWEST_CHANGES + 1} known years in a "
            "row. Add earlier values, or give its future ones."
        )


class Extensions:
    """Adds to a panel's grids the errors of the covariates that it has extended."""

    def __init__(self, data: PanelData) -> None:
        self._data = data

    def added_to(self, grid: Grid) -> Grid:
        found = {}
        for name in sorted(grid.columns.keys() & self._data.meaning.known_until.keys()):
            values, ends = grid.columns[name], self._data.meaning.known_until[name]
            last = np.array([ends.get((area, grid.sex, grid.cause), np.inf) for area in grid.areas])
            if (new := (grid.years > last[:, None, None]) & ~np.isnan(values)).any():
                _require_history(grid, name, new)
                streams = np.array([self._streams[name].get(area, 0) for area in grid.areas])
                found[name] = CovariateErrors.of(values, new, *_bounds(self._data, name), streams)
        return replace(grid, extended=found)

    @cached_property
    def _streams(self) -> dict[str, dict[str, int]]:
        """An area's is named by its last known values, so areas that share those share it."""
        frame, span = self._data.frame, FEWEST_CHANGES * self._data.year_step
        streams: dict[str, dict[str, int]] = {}
        for name, ends in self._data.meaning.known_until.items():
            areas = [area for area, *_ in ends]
            by_area = pd.Series([*ends.values()], areas).groupby(level=0).min()
            before = frame["area"].map(by_area).astype(float) - frame["year"]
            recent = frame[before.between(0, span)].groupby("area", observed=True)[name]
            streams[name] = {str(area): _digest(name, values) for area, values in recent}
        return streams


def _digest(name: str, values: "pd.Series[float]") -> int:
    content = name.encode() + np.unique(values.dropna()).tobytes()
    return int.from_bytes(hashlib.sha256(content).digest()[:6])
