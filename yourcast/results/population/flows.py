"""Yearly births or net migrants, as the user gives them."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED, is_total, words
from yourcast.errors import YourcastError
from yourcast.messages import listing
from yourcast.readers.reading import Source
from yourcast.readers.sources import lone_table
from yourcast.results.population.ungrouping import Ungrouping
from yourcast.tidying import columns, keys
from yourcast.tidying.table import RawTable

Flow: TypeAlias = Source | float | None

BOYS_PER_GIRL = 1.05
KEYS = ("area", "sex", "age", "year")
HEADERS = {"births": ("births", "live births"), "migration": ("migration", "net migration")}


class GivenFlow:
    """A number, or a table with the column ``name`` and any of area, sex, age and year.

    Years between those given are interpolated, and the first and last are held beyond them.
    """

    def __init__(self, name: str, given: Source | float, grids: Collection[Grid]) -> None:
        self.name = name
        self._rows = rows = _rows(name, given)
        areas = {area for grid in grids for area in grid.areas}
        sexes = {grid.sex for grid in grids}
        if "area" not in rows and len(areas) > 1 and rows["value"].any():
            raise YourcastError(
                f"{name} does not say which of the {len(areas)} areas it is for.\n"
                f"Give a table with the columns area and {name}."
            )
        for label, known in [("area", areas), ("sex", sexes)]:
            if label in rows and known.isdisjoint(rows[label]):
                raise YourcastError(
                    f"The table of {name} is for {listing(rows[label].unique())}, and the fit has "
                    f"no such {label}.\nLabel them as in the data: {listing(sorted(known))}."
                )
        weights = {
            sex: BOYS_PER_GIRL if (name, sex) == ("births", "male") else 1.0
            for sex in sexes
            if not is_total(sex, "sex")
        }
        self._shares = {sex: weight / sum(weights.values()) for sex, weight in weights.items()}

    def covers(self, area: str, sex: str) -> bool:
        return not self._of(area, sex).empty

    def yearly(self, grid: Grid, years: Floats) -> Floats:
        """The numbers at all ages, (years, C)."""
        found = [_at(years, self._of(area, grid.sex)) for area in grid.areas]
        return np.stack(found, axis=-1)

    def by_age(self, grid: Grid, years: Floats, single: Ungrouping, people: Floats) -> Floats:
        """(years, C, X). A group's migrants are spread as its ``people``, (C, X), tend to move."""
        ages, found = single.ages, np.zeros((len(years), *people.shape))
        movers = (people + np.finfo(float).eps) * _tendency_to_move(ages)
        for index, area in enumerate(grid.areas):
            rows = self._of(area, grid.sex)
            if "age" not in rows:
                rows = rows.assign(age=ages[0], end=0)
            starts = np.unique(rows["age"])
            for start, following in zip(starts, [*starts[1:], np.inf], strict=True):
                group = rows[rows["age"] == start]
                end = group["end"].max() or following
                if start < ages[0] < end:
                    raise YourcastError(
                        f"The table of {self.name} has no age group that starts at {ages[0]}, as "
                        f"the data of {grid.describe(index)} do.\nSplit the group at that age."
                    )
                first = min(start, ages[-1]) if single.is_open else start
                if (within := movers[index] * ((first <= ages) & (ages < end))).any():
                    found[:, index] += np.outer(_at(years, group), within / within.sum())
        return found

    def _of(self, area: str, sex: str) -> pd.DataFrame:
        rows = self._rows
        rows = rows[rows["area"] == area] if "area" in rows else rows
        if "sex" not in rows:
            return rows.assign(value=rows["value"] * self._shares.get(sex, 1))
        if sex in set(rows["sex"]) or not is_total(sex, "sex"):
            return rows[rows["sex"] == sex]
        return rows


def _at(years: Floats, rows: pd.DataFrame) -> Floats:
    totals = rows.groupby("year")["value"].sum()
    return np.interp(years, totals.index, totals.to_numpy())


def _tendency_to_move(ages: Integers) -> Floats:
    """Rogers and Castro's model schedule: children, a peak just past age 20, and a constant."""
    adult = np.exp(-0.1 * (ages - 20) - np.exp(-0.4 * (ages - 20)))
    return 0.02 * np.exp(-0.1 * ages) + 0.06 * adult + 0.003


def _rows(name: str, given: Source | float) -> pd.DataFrame:
    if isinstance(given, pd.DataFrame):
        table = RawTable.of(given, f"The table of {name}")
    elif isinstance(given, str | os.PathLike):
        table = lone_table(Path(given).expanduser())
    else:
        check = settings.non_negative if name == "births" else settings.number
        return pd.DataFrame({"year": [0], "value": [check(name, given)]})
    table = columns.named(table, KEYS)
    table.require_rows()
    rows = pd.DataFrame({"year": 0, "value": _values(name, table)})
    for label in (label for label in ("area", "sex") if label in table.frame):
        if set(labels := keys.labels(table, label)[0]) != {UNLABELLED}:
            rows[label] = np.asarray(labels)
    if "age" in table.frame:
        rows["age"], rows["end"], _ = keys.ages(table)
    if "year" in table.frame:
        rows["year"], periods = keys.years(table)
        if periods:
            raise table.error("its years are periods", f"Give the {name} of single years.")
    if (twice := rows.duplicated([key for key in KEYS if key in rows], keep=False)).any():
        remedy = "Give one row for each area, sex, age and year."
        raise table.error("rows are repeated", remedy, np.flatnonzero(twice).tolist())
    return rows


def _values(name: str, table: RawTable) -> Floats:
    header = next((header for header in table.frame if words(header) in HEADERS[name]), None)
    if header is None:
        remedy = f"Give it the column {name}, and any of {listing(KEYS)}."
        raise table.error(f"no '{name}' column among {listing(table.frame)}", remedy)
    values = table.numbers(header)
    faults = {"blank": np.isnan(values), "negative": (values < 0) & (name == "births")}
    for fault, wrong in faults.items():
        if wrong.any():
            raise table.error(f"{name} is {fault}", "Correct it.", np.flatnonzero(wrong).tolist())
    return values
