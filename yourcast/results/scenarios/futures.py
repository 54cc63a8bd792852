"""The two ways to state a scenario: as multiples of a fit's own covariates, or as a table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.data.ages import END
from yourcast.data.grid import Grid
from yourcast.data.labels import CELL, LABELS, UNLABELLED
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing
from yourcast.readers import sources
from yourcast.readers.format import Reading
from yourcast.tidying import cells

# Values that have been through a text file are not changed by its rounding.
ROUNDING = 1e-10


class Multiples:
    """For each covariate, ``{year: multiple}``. The multiple is 1 in the year ``start``."""

    def __init__(self, given: Mapping[str, object], start: int) -> None:
        self._start, self.names, self.notes = start, list(given), list[Note]()
        self._knots = {
            name: settings.numbered(f"The scenario for {name}", knots, settings.non_negative)
            for name, knots in given.items()
        }
        for name, knots in self._knots.items():
            if min(knots, default=start) <= start:
                raise YourcastError(
                    f"The scenario for {name} needs years after the last fitted one, {start}.\n"
                    f"Write {{'{name}': {{{start + 20}: 0.5}}}} to halve it by {start + 20}."
                )

    def describe(self, name: str) -> str:
        steps = (f"{times:g} by {year}" for year, times in sorted(self._knots[name].items()))
        return f"{name} times {', '.join(steps)}"

    def applied(self, grid: Grid, name: str) -> Grid:
        from scipy.interpolate import PchipInterpolator

        years, times = zip((self._start, 1.0), *sorted(self._knots[name].items()), strict=True)
        # A level step at each end makes the path leave and arrive without a kink.
        curve = PchipInterpolator([years[0] - 1, *years, years[-1] + 1], np.pad(times, 1, "edge"))
        multiple = curve(grid.years.clip(years[0], years[-1]))
        in_logs = name in grid.extended and grid.extended[name].logs
        return _with(grid, name, grid.columns[name] * multiple, 1.0 if in_logs else multiple)


class StatedValues:
    """A table of covariates, with any of the columns that name a cell."""

    def __init__(self, source: object, grids: Sequence[Grid], start: int) -> None:
        table, *others = sources.covariates(source, Reading())
        if others:
            raise table.error("the file has several tables", "Give the scenario in one.")
        table, self._text = cells.checked(table)
        frame, self._start = table.frame.drop(columns=END, errors="ignore"), start
        self.names, self.notes = [n for n in frame if n not in CELL], list(table.notes)
        for key in (key for key in CELL if key in frame):
            known = {label for grid in grids for label in _labels(grid, key)}
            given = set(frame[key].unique().tolist())
            if key in LABELS and given == {UNLABELLED} and UNLABELLED not in known:
                frame = frame.drop(columns=key)
            elif not given & known:
                raise table.error(
                    f"no {key} in it is in the fit", f"Choose from: {listing(sorted(known))}."
                )
            elif unknown := sorted(given - known):
                text = f"The scenario's rows are left out where the fit has no such {key}"
                beyond = key == "year" and not any(min(known) < y < max(known) for y in unknown)
                self.notes.append(Note(text, tuple(map(str, unknown)), serious=not beyond))
        self._frame = frame

    def describe(self, name: str) -> str:
        return f"{name} as given in a table"

    def applied(self, grid: Grid, name: str) -> Grid:
        stated, own = self.on(grid, name), grid.columns[name]
        same = np.isnan(stated) | np.isclose(stated, own, rtol=ROUNDING, atol=0)
        return _with(grid, name, np.where(same, own, stated), np.isnan(stated) * 1.0)

    def on(self, grid: Grid, name: str) -> Floats:
        """(C, A, T), with NaN where the table has no value."""
        if name in self._text:
            raise YourcastError(
                f"The scenario's {name} has text such as {self._text[name]}.\nGive numbers."
            )
        frame, places, shape = self._frame, [], []
        for key in CELL:
            labels = pd.Index(_labels(grid, key) if key in frame else [0])
            places.append(labels.get_indexer(frame.get(key, np.zeros(len(frame), dtype=int))))
            shape.append(len(labels))
        values, found = np.full(shape, np.nan), np.min(places, axis=0) >= 0
        values[tuple(np.array(places)[:, found])] = frame[name].to_numpy()[found]
        wanted = "year" in frame or grid.years > self._start
        return np.where(wanted, np.broadcast_to(values[:, 0, 0], grid.shape), np.nan)


def _labels(grid: Grid, key: str) -> list[int] | list[str]:
    axes = grid.areas, [grid.sex], [grid.cause], grid.ages.tolist(), grid.years.tolist()
    return list(axes[CELL.index(key)])


def _with(grid: Grid, name: str, values: Floats, error_scale: Floats | float) -> Grid:
    extended = dict(grid.extended)
    if errors := extended.get(name):
        extended[name] = replace(errors, scale=errors.scale * error_scale)
    return replace(grid, columns={**grid.columns, name: values}, extended=extended)
