"""Checking the rows of a long table, and putting them in canonical form."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers
from yourcast.data import limits
from yourcast.data.ages import END
from yourcast.data.labels import COLUMNS, COUNTS, LABELS, ORDER, UNLABELLED, describe_row
from yourcast.messages import DOUBT, Note, Remedy, listing, noted
from yourcast.tidying import keys, margins
from yourcast.tidying.columns import with_dated_population
from yourcast.tidying.measures import refuse_negative, with_counts, with_person_years
from yourcast.tidying.numerals import DASHES
from yourcast.tidying.periods import by_period
from yourcast.tidying.table import RawTable


def tidy(table: RawTable) -> tuple[RawTable, dict[str, str]]:
    """The checked rows, with every label, sorted by sex, cause, area, age and year.

    Columns of text are kept as they came, and returned with the first value that is no number.
    """
    table, text = checked(table, ("age", "year"))
    frame = table.frame
    unlabelled = pd.Categorical.from_codes(np.zeros(len(frame), dtype=int), [UNLABELLED])
    for position, name in enumerate(LABELS):
        if name not in frame:
            frame.insert(position, name, unlabelled)
    frame, notes = margins.without_label_totals(frame, table.name, table.drops_totals)
    table = with_counts(table.with_frame(frame, *notes))
    _refuse_vast_grids(table)
    table.frame.index = pd.RangeIndex(len(table.frame))  # The frame is ours, and may be large.
    return table, text


def checked(table: RawTable, required: Sequence[str] = ()) -> tuple[RawTable, dict[str, str]]:
    """As `tidy`, for a table that may lack any key. `END` holds where age groups end."""
    table = by_period(with_dated_population(table))
    table.require(required)
    table.require_rows()
    table = margins.without_margins(table)
    given = table.frame.columns
    columns: dict[str, Any] = {}
    notes, text = [], {}
    for name in (name for name in LABELS if name in given):
        columns[name], found = keys.labels(table, name)
        notes += found
    if "age" in given:
        columns["age"], columns[END], found = keys.ages(table)
        notes += found
    if "year" in given:
        columns["year"], found = keys.years(table)
        notes += found
    for name in (name for name in COUNTS if name in given):
        columns[name] = values = table.numbers(name)
        notes += missing_marks(table, name, np.isnan(values))
    for name in given.difference(COLUMNS, sort=False):
        columns[name], unreadable = table.numbers_or_text(name)
        if unreadable.any():
            row = int(np.argmax(unreadable))
            columns[name] = table.frame[name].to_numpy()
            text[name] = f"'{table.frame[name].iloc[row]}'{table.where([row])}"
        else:
            notes += _missing_codes(table.name, name, columns[name])
    frame = pd.DataFrame(columns, index=table.frame.index, copy=False)
    if "age" in given:
        frame, found = margins.without_nested_ages(frame, table.name)
        notes += found
    table = table.with_frame(frame, *notes)
    refuse_negative(table, COUNTS)
    order = _order_of_distinct_cells(table, list(text))
    # This is the one copy of the user's columns. `frame.take` makes none if they are in order.
    ordered = {name: values.array.take(order) for name, values in frame.items()}
    table = table.with_frame(pd.DataFrame(ordered, index=frame.index[order], copy=False))
    return with_person_years(table), text


def missing_marks(table: RawTable, name: str, missing: np.ndarray) -> list[Note]:
    column = table.frame[name]
    if pd.api.types.is_numeric_dtype(column):
        return []
    texts = column[missing].dropna().astype(str).str.strip()
    marks = texts.value_counts().drop("", errors="ignore")
    places = tuple(f"'{mark}' in {count:,}" for mark, count in marks.items())
    # Some statistical offices write a dash for zero.
    dashes = [mark for mark in marks.index if mark in DASHES]
    text = f"{table.name}: cells of {name} are taken as unknown, not as zero"
    if dashes:
        doubted = f"{text}: {listing(places)}; if a dash means none, say so"
        return [Note(doubted, (Remedy(zero=dashes).flags,), True, DOUBT)]
    return noted(text, places, serious=False)


def _missing_codes(source: str, name: str, values: Floats) -> list[Note]:
    """A covariate's lowest value may be a code, such as -999, far from all the others."""
    lowest = np.nanmin(values, initial=0)
    if lowest not in (-9, -99, -999, -9999, -99999):
        return []
    others = values[values > lowest]
    is_apart = len(others) and (others.min() >= 0 or others.min() - lowest > np.ptp(others))
    text = f"{source}: {lowest:.0f} is taken as a number, so leave it blank if it means unknown, in"
    return noted(text, [name] * bool(is_apart))


def _refuse_vast_grids(table: RawTable) -> None:
    frame = table.frame
    areas, ages = len(frame["area"].cat.categories), frame["age"].nunique()
    years = int(np.ptp(frame["year"].to_numpy())) + 1
    if areas * ages * years > limits.MOST_GRID_CELLS:
        raise table.error(
            f"{areas:,} areas, {ages} ages and {years} years make more than "
            f"{limits.MOST_GRID_CELLS:,} cells",
            "Check that these columns hold what their names say, or split the table.",
        )


def _order_of_distinct_cells(table: RawTable, text_columns: list[str]) -> Integers:
    frame = table.frame
    cell = np.zeros(len(frame), dtype=np.int64)
    for name in (name for name in ORDER if name in frame):
        key = (frame[name].cat.codes if name in LABELS else frame[name]).to_numpy(dtype=np.int64)
        if cell.max() > 1 << 40:
            cell = np.unique(cell, return_inverse=True)[1]
        cell = cell * (np.ptp(key) + 1) + (key - key.min())
    order = np.argsort(cell, kind="stable")
    repeats = order[1:][np.diff(cell[order]) == 0]
    if len(repeats):
        rows = np.flatnonzero(cell == cell[repeats.min()]).tolist()
        remedy = "Each cell needs one row. If these are subgroups, add them up first."
        if differing := [name for name in text_columns if frame[name].iloc[rows].nunique() > 1]:
            name, label = differing[0], str(frame[differing[0]].iloc[rows[0]])
            problem = f"{len(rows)} rows for {describe_row(frame, rows[0])}{table.where(rows)}"
            drop = Remedy(f"To leave out '{label}'", without={name: label})
            raise table.doubt(f"{problem}, which differ in '{name}'", drop)
        raise table.error(f"{len(rows)} rows for {describe_row(frame, rows[0])}", remedy, rows)
    return order
