"""A table that is given after the fit, and its values on the fit's grids."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers
from yourcast.data.ages import END, OPEN, age_label, regrouping
from yourcast.data.grid import Grid
from yourcast.data.labels import CELL, LABELS, UNLABELLED, Population, is_total
from yourcast.data.reshaping import PLURALS
from yourcast.data.totals import Totals, finest_parts
from yourcast.messages import Note, YourcastError, listing, noted

BOYS_PER_GIRL = 1.05
# So few are older that a table whose last group ends here or later covers an open group.
END_OF_LIFE = 100


@dataclass(frozen=True, eq=False)
class GivenTable:
    """``frame`` has any of the keys of a cell, `END` if it has ages, and columns of numbers.

    ``people`` add up over ages, populations and the years of a period. A ``flow`` adds up too, but
    is a number a year, which holds between and beyond the years given. A ``value`` applies to
    every cell that its row covers. ``periods`` are those of a `Meaning`. With ``per_year``, people
    are those of one year, even where the year stands for a period of the fit.
    """

    name: str
    kind: Literal["people", "flow", "value"]
    frame: pd.DataFrame
    periods: Mapping[int, int] = field(default_factory=dict)
    per_year: bool = False
    notes: tuple[Note, ...] = ()
    text_columns: Mapping[str, str] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [name for name in self.frame if name not in (*CELL, END)]


class Alignment:
    """A table's rows, matched with the ``populations`` of a fit. ``notes`` name any left over."""

    def __init__(self, given: GivenTable, populations: Collection[Population], totals: Totals):
        self.given, self.notes, self._totals = given, list(given.notes), totals
        self._known = dict(zip(LABELS, map(set, zip(*populations, strict=True)), strict=True))
        self._parts: dict[str, list[str]] = {}
        frame = given.frame
        for label in LABELS:
            frame = self._with_fits_labels(frame, label)
        self._frame, self._labels = frame, [label for label in LABELS if label in frame]
        groups = frame.groupby(self._labels).indices if self._labels else {(): slice(None)}
        self._rows = {key if type(key) is tuple else (key,): at for key, at in groups.items()}
        if not any(map(self.covers, populations)):
            raise self._error("none of its populations is in the fit", "Label them as in the data.")

    def covers(self, population: Population) -> bool:
        return bool(self._sources(population))

    def on(self, grid: Grid, column: str, shapes: Floats | None = None) -> Floats:
        """The column in each cell, (C, A, T), with NaN where it has no number.

        An age group of the table is split only by ``shapes``, (C, single ages).
        """
        cells = np.full(grid.shape, np.nan)
        for area, population in enumerate(grid.populations):
            shape = None if shapes is None else shapes[area]
            if sources := self._sources(population):
                own = (share * self._cells(key, column, grid, shape) for key, share in sources)
                cells[area] = sum(own)
        return cells

    def unused_years(self, grid: Grid) -> list[Note]:
        """Refuses a table none of whose years can be used."""
        if "year" not in self._frame:
            return []
        years = np.unique(self._frame["year"])
        unused = years[~self._by_year(years, grid).any(axis=0)]
        if len(unused) == len(years):
            remedy = f"Choose from: {listing(grid.years[:2])} … {grid.years[-1]}"
            remedy += ", or give every year of those periods" * (grid.period > 1)
            raise self._error("no year in it is in the fit", f"{remedy}.")
        inside = (unused > grid.years[0]) & (unused < grid.years[-1] + grid.period)
        text = f"{self.given.name}: rows are left out where the fit has no such year or period"
        return noted(text, map(str, unused), serious=bool(inside.any()))

    def _with_fits_labels(self, frame: pd.DataFrame, label: str) -> pd.DataFrame:
        known, kind = self._known[label], self.given.kind
        own = set(frame[label]) if label in frame else {UNLABELLED}
        if own == {UNLABELLED} and not (kind == "value" and UNLABELLED in known):
            shared = kind == "value" or label == "cause" or (label, kind) == ("sex", "flow")
            if len(known) > 1 and not shared and frame[self.given.columns[0]].any():
                problem = f"it does not say which of the {len(known)} {PLURALS[label]} it is for"
                raise self._error(problem, f"Give it the column {label}.")
            return frame.drop(columns=label, errors="ignore")
        if label not in frame:
            return frame
        totals = [min((n for n in x if is_total(n, label)), default=None) for x in (own, known)]
        frame = frame.assign(**{label: frame[label].astype(object)})
        if None not in totals and totals[1] not in own:
            frame[label] = frame[label].mask(frame[label] == totals[0], totals[1])
        own, parts = set(frame[label]), set[str]()
        if known == {totals[1]} and totals[1] not in own and (label == "sex" or len(own) == 1):
            parts = set(self._parts.setdefault(label, sorted(own)))
        if not (own & known or parts) and UNLABELLED not in own:
            raise self._error(
                f"no {label} in it is in the fit",
                f"It has no such {label} as {min(own)}. Choose from: {listing(sorted(known))}.",
            )
        spare = sorted(name for name in own - known - parts if not is_total(name, label))
        text = f"{self.given.name}: rows are left out where the fit has no such {label}"
        self.notes += noted(text, spare, serious=kind == "value")
        return frame

    def _sources(self, population: Population) -> list[tuple[tuple[str, ...], float]]:
        """The keys of the rows that add up to a population, and the share that it has of each."""
        share, choices = 1.0, []
        for label, name in zip(LABELS, population, strict=True):
            known = self._known[label]
            if label == "cause" and label in self._labels:
                choices.append([[name], [UNLABELLED]][: 1 + (self.given.kind != "value")])
            elif label in self._labels:
                parts = self._parts.get(label) or finest_parts(name, known, label, self._totals)
                adds = parts and (self.given.kind != "value" or len(parts) == 1)
                choices.append([[name], parts][: 1 + bool(adds)])
            elif (label, self.given.kind) == ("sex", "flow") and not is_total(name, label):
                boys = BOYS_PER_GIRL if "births" in self._frame else 1
                weights = {s: boys if s == "male" else 1 for s in known if not is_total(s, label)}
                share = weights[name] / sum(weights.values())
        for choice in product(*choices):
            if all(key in self._rows for key in product(*choice)):
                return [(key, share) for key in product(*choice)]
        return []

    def _cells(self, key: tuple[str, ...], column: str, grid: Grid, shape: Floats | None) -> Floats:
        """The rows with one key, (A, T)."""
        rows, kind = self._frame.iloc[self._rows[key]], self.given.kind
        rows = rows[rows[column].notna()]
        if rows.empty:
            return np.full(grid.shape[1:], np.nan)
        (first, age), (years, year) = (
            np.unique(rows.get(name, np.full(len(rows), grid.ages[0])), return_inverse=True)
            for name in ("age", "year")
        )
        values, ends = np.full((len(first), len(years)), np.nan), np.zeros_like(first)
        values[age, year], ends[age] = rows[column], rows.get(END, grid.bounds[-1])
        if kind == "flow":
            values = np.array([np.interp(years, years[x == x], x[x == x]) for x in values])
        by_age, by_year = self._by_age(key, first, ends, grid, shape), self._by_year(years, grid)
        unknown = (by_age > 0) @ np.isnan(values) @ (by_year > 0).T | ~by_year.any(axis=1)
        unknown |= ~by_age.any(axis=1, keepdims=True) & (kind == "value")
        return np.where(unknown, np.nan, by_age @ np.nan_to_num(values) @ by_year.T)

    def _by_age(
        self,
        key: tuple[str, ...],
        first: Integers,
        ends: Integers,
        grid: Grid,
        shape: Floats | None,
    ) -> Floats:
        """The weight of each given group in each of the grid's, (A, G)."""
        bounds, kind = grid.bounds, self.given.kind
        # A group whose label has no end goes on to the next that is given, or that the fit has.
        of_fit = np.append(bounds, OPEN)[np.searchsorted(bounds, first, side="right")]
        following = np.append(first[1:], bounds[-1] if bounds[-1] > first[-1] else OPEN)
        following = np.minimum(following, of_fit) if kind == "value" else following
        ends = np.where(ends > 0, ends, following)
        ends[-1] = OPEN if ends[-1] >= END_OF_LIFE and bounds[-1] == OPEN else ends[-1]
        widths = regrouping(first, ends, bounds, np.ones(OPEN)) * (ends - first)
        covered = widths.sum(axis=1) / np.diff(bounds)
        weights = regrouping(first, ends, bounds, shape)
        wrong = np.isnan(weights).any(axis=1) | (~np.isclose(covered, 1) & (kind == "people"))
        if kind == "value":
            weights = widths / np.diff(bounds)[:, None]
            wrong = ~np.isclose(covered, 1) & ((covered > 0) | ~covered.any())
        if wrong.any():
            group, whose = np.argmax(wrong), listing(n for n in key if n != UNLABELLED)
            raise self._error(
                f"the age groups of {whose or 'the population'}, "
                f"from {first[0]} to {age_label(first[-1], ends[-1])}, do not make up the "
                f"fit's group {age_label(*bounds[group : group + 2])}",
                "Give the age groups of the data, or finer ones.",
            )
        return weights

    def _by_year(self, years: Integers, grid: Grid) -> Floats:
        """The weight of each given year in each of the grid's, (T, Y)."""
        given = self.given
        if "year" not in self._frame:
            return np.ones((len(grid.years), 1))
        if set(given.periods.values()) - {grid.period}:
            raise self._error("its years are periods, unlike the fit's", "Give single years.")
        if given.kind == "flow":
            return np.array([np.interp(grid.years, years, unit) for unit in np.eye(len(years))]).T
        offsets = years - grid.years[:, None]
        if given.periods or not (offsets % grid.step).any():
            return (offsets == 0) * (grid.period if given.per_year and not given.periods else 1.0)
        within = (offsets >= 0) & (offsets < grid.period)
        weight = 1 / grid.period if given.kind == "value" else 1.0
        return weight * within * (within.sum(axis=1, keepdims=True) == grid.period)

    def _error(self, problem: str, remedy: str) -> YourcastError:
        return YourcastError(f"{self.given.name}: {problem}.\n{remedy}")
