"""Making a table's years and cells those of the table that it goes with."""

from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.ages import END
from yourcast.data.labels import CELL, COUNTS, ORDER
from yourcast.data.limits import MOST_ROWS, refuse_above
from yourcast.messages import counted
from yourcast.tidying.measures import with_exposure_filled
from yourcast.tidying.table import RawTable


def in_periods_of(table: RawTable, other: RawTable) -> RawTable:
    """The ``other``, with its years gathered into the table's periods and those that follow."""
    periods, theirs, frame = table.meaning.periods, other.meaning.periods, other.frame
    if "year" not in frame or not (counts := frame.columns.intersection(COUNTS)).size:
        return other
    if theirs:
        if not periods or any(theirs.get(first, n) != n for first, n in periods.items()):
            raise other.error(
                f"its periods differ from those of {table.name}", "Give it for single years."
            )
        return other
    if not periods:
        years = np.unique(table.frame["year"])
        step = int(np.gcd.reduce(np.diff(years), initial=0))
        if len(years) > 2 and step > 1 and frame["year"].isin(years + 1).any():
            text = (
                f"deaths come every {step} years, and each is set against one year's population; "
                f"if they are those of periods, write the years as {years[0]}-{years[0] + step - 1}"
            )
            return other.noting(text, serious=True)
        return other
    length, last = table.meaning.period, max(periods)
    later = range(last + periods[last], frame["year"].max() - length + 2, length)
    spans = {**periods, **dict.fromkeys(later, length)}
    members = pd.DataFrame(
        [(first, first + k, n) for first, n in spans.items() for k in range(n)],
        columns=["\0first", "year", "\0length"],
    )
    rows = frame.merge(members, on="year").drop(columns="year").rename(columns={"\0first": "year"})
    groups = rows.groupby(frame.columns.intersection([*CELL, END]).tolist(), observed=True)
    gathered = groups.mean(numeric_only=True)
    whole = groups[counts].count().eq(gathered["\0length"], axis=0)
    gathered[counts] = gathered[counts].mul(gathered.pop("\0length"), axis=0).where(whole)
    if not whole.any(axis=None):
        raise other.error(
            f"it lacks some years of each period of {table.name}",
            "Give the population of every year, or the person-years of each period.",
        )
    other = replace(other, frame=gathered.reset_index(), meaning=table.meaning)
    return other.noting("the population is added up over the years of each period")


def with_absent_rows(table: RawTable) -> RawTable:
    """No deaths in each cell that has no row, within the ages and years that have any."""
    table.require(["deaths"])
    frame = table.frame
    ages = frame[["age", END]].drop_duplicates("age").sort_values("age")
    skipped = (ages[END] > 0) & (ages[END] < ages["age"].shift(-1))
    gaps = pd.DataFrame({"age": ages[END], END: ages["age"].shift(-1, fill_value=0)})[skipped]
    seen = np.unique(frame["year"][frame["deaths"].notna()])
    years = sorted(table.meaning.periods) or range(
        seen[0], seen[-1] + 1, np.gcd.reduce(np.diff(seen), initial=0) or 1
    )
    axes = [frame.filter(["area"]), frame.filter(["sex", "cause"]), pd.concat([ages, gaps])]
    cells = pd.DataFrame({"year": years})
    for axis in (axis.drop_duplicates() for axis in axes if axis.columns.size):
        refuse_above(MOST_ROWS, len(cells) * len(axis), table.name, "cells")
        cells = cells.merge(axis, how="cross")
    keys = [name for name in ORDER if name in frame]
    full = pd.concat([frame, cells.assign(deaths=0.0)], ignore_index=True).drop_duplicates(keys)
    added = pd.Series(np.arange(len(full)) >= len(frame), full.index)
    table = table.with_frame(full.sort_values(keys))
    table = table.noting(f"{counted(added.sum(), 'absent row')} are taken as no deaths")
    return with_exposure_filled(table, added[table.frame.index]) if "exposure" in frame else table
