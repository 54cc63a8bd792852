"""Checking the rows of a long table, and putting them in canonical form."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.arrays import Integers
from yourcast.data.table import Table

LABELS = ("area", "sex", "cause")
CELL = (*LABELS, "age", "year")
COUNTS = ("deaths", "exposure")
COLUMNS = (*CELL, *COUNTS)

UNLABELLED = "all"
OLDEST_AGE = 150
LONGEST_SPAN = 1000

_AGE_GROUP = re.compile(r"\s*(\d+)\s*(\+|[-–]\s*\d+)\s*")


def describe(
    area: str, sex: str, cause: str, age: int | None = None, year: int | None = None
) -> str:
    """A population, cross section or cell as messages name it."""
    parts = [label for label in (area, sex, cause) if label != UNLABELLED]
    parts += [] if age is None else [f"age {age}"]
    parts += [] if year is None else [str(year)]
    return ", ".join(parts) or "the population"


def tidy(table: Table) -> tuple[pd.DataFrame, dict[str, str]]:
    """The checked rows, sorted by sex, cause, area, age and year.

    Columns of text are kept as they came, and returned with the first value that is no number.
    """
    table.require(("age", "year"))
    if table.frame.empty:
        raise table.error("there are no rows under the header", "Add one row for each cell.")
    unlabelled = pd.Categorical.from_codes(np.zeros(len(table.frame), dtype=int), [UNLABELLED])
    columns = {name: table.labels(name) if name in table.frame else unlabelled for name in LABELS}
    columns |= {"age": _ages(table), "year": _years(table)}
    text = {}
    for name in [*COUNTS, *table.frame.columns.difference(COLUMNS, sort=False)]:
        if name in COUNTS:
            columns |= {name: table.numbers(name)} if name in table.frame else {}
            continue
        columns[name], unreadable = table.numbers_or_text(name)
        if unreadable.any():
            row = int(np.argmax(unreadable))
            columns[name] = table.frame[name].to_numpy()
            text[name] = f"'{columns[name][row]}'{table.where([row])}"
    frame = pd.DataFrame(columns)
    _refuse_negative_counts(table, frame)
    return frame.take(_order_of_distinct_cells(table, frame)).reset_index(drop=True), text


def _whole_numbers(table: Table, column: str) -> Integers:
    values = table.numbers(column)
    bad = ~(np.abs(values) < 1e9) | (values != np.round(values))
    if bad.any():
        row = int(np.argmax(bad))
        shown = "blank" if np.isnan(values[row]) else f"{values[row]:g}"
        raise table.error(f"{column} is {shown}", f"Give each {column} as a whole number.", [row])
    return values.astype(np.int64)


def _ages(table: Table) -> Integers:
    if not pd.api.types.is_numeric_dtype(table.frame["age"]):
        groups = table.frame["age"].astype(object)
        matches = {group: _AGE_GROUP.fullmatch(str(group)) for group in groups.unique()}
        bounds = groups.map({group: m[1] if m else group for group, m in matches.items()})
        table = replace(table, frame=table.frame.assign(age=bounds))
    ages = _whole_numbers(table, "age")
    outside = np.flatnonzero((ages < 0) | (ages > OLDEST_AGE))
    if len(outside):
        raise table.error(
            f"age is {ages[outside[0]]}",
            f"Give the lower bound of each age group, from 0 to {OLDEST_AGE}.",
            [outside[0]],
        )
    return ages


def _years(table: Table) -> Integers:
    years = _whole_numbers(table, "year")
    if np.ptp(years) > LONGEST_SPAN:
        row = int(np.argmax(np.abs(years - np.median(years))))
        remedy = f"Correct it: a table may span {LONGEST_SPAN:,} years at most."
        raise table.error(f"year is {years[row]}, far from the others", remedy, [row])
    return years


def _cell(frame: pd.DataFrame, row: int) -> str:
    return describe(*frame[list(CELL)].iloc[row])


def _refuse_negative_counts(table: Table, frame: pd.DataFrame) -> None:
    for name in frame.columns.intersection(COUNTS):
        negative = np.flatnonzero(frame[name] < 0)
        if len(negative):
            row = int(negative[0])
            raise table.error(
                f"{name} is {frame[name].iloc[row]:g} for {_cell(frame, row)}",
                "A count cannot be negative. If it is unknown, leave it blank.",
                [row],
            )


def _order_of_distinct_cells(table: Table, frame: pd.DataFrame) -> Integers:
    keys = [frame[name].cat.codes.to_numpy() for name in ("sex", "cause", "area")]
    keys += [frame["age"].to_numpy(), frame["year"].to_numpy() - frame["year"].min()]
    cell = np.ravel_multi_index(keys, [int(key.max()) + 1 for key in keys])
    order = np.argsort(cell, kind="stable")
    repeats = order[1:][np.diff(cell[order]) == 0]
    if len(repeats):
        rows = np.flatnonzero(cell == cell[repeats.min()]).tolist()
        raise table.error(
            f"{len(rows)} rows for {_cell(frame, rows[0])}",
            "Each cell needs one row. If these are subgroups, add them up first.",
            rows,
        )
    return order
