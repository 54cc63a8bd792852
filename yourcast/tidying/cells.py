"""Checking the rows of a long table, and putting them in canonical form."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from yourcast.arrays import Integers
from yourcast.data import limits
from yourcast.data.ages import END
from yourcast.data.labels import COLUMNS, COUNTS, LABELS, ORDER, UNLABELLED, describe_row
from yourcast.messages import Note, noted
from yourcast.tidying import keys, margins
from yourcast.tidying.columns import with_dated_population
from yourcast.tidying.measures import refuse_negative, with_counts, with_person_years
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
    columns: dict[str, object] = {}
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
    dashes = bool(marks.index.str.fullmatch("[-–—]+").any()) if places else False
    text = f"{table.name}: cells of {name} are taken as unknown, not as zero"
    return noted(text, places, serious=dashes)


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
            remedy += (
                f" They differ in '{differing[0]}': if that is the area, sex or cause, say so with "
                f'the setting columns, or --column "area={differing[0]}".'
            )
        raise table.error(f"{len(rows)} rows for {describe_row(frame, rows[0])}", remedy, rows)
    return order
