"""One table from several: deaths, exposure and covariates, each perhaps in pieces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data import layouts
from yourcast.data.ages import END, OPEN, age_labels
from yourcast.data.labels import (
    CELL,
    COUNTS,
    LABELS,
    LEAST,
    MEASURES,
    ORDER,
    UNLABELLED,
    describe_row,
    is_total,
)
from yourcast.data.limits import MOST_ROWS, refuse_above
from yourcast.data.meaning import Meaning
from yourcast.messages import Note, YourcastError, counted, listing
from yourcast.readers.censuses import between_censuses
from yourcast.readers.pieces import without_repeats
from yourcast.tidying import cells
from yourcast.tidying.columns import with_dated_population
from yourcast.tidying.headers import day_in
from yourcast.tidying.hidden import with_blanks_hidden
from yourcast.tidying.measures import with_exposure_filled, with_person_years
from yourcast.tidying.table import RawTable

_BY_RANK = ("deaths", "rate", "qx", "lx", "exposure")


def joined(
    parts: Sequence[RawTable],
    covariates: Sequence[RawTable] = (),
    zeros: bool = False,
    censuses: bool = False,
    blanks: str | None = None,
) -> RawTable:
    """Stack the long tables that hold the same measure, and match the stacks cell by cell.

    With ``zeros``, a cell that has no row of deaths had none. With ``censuses``, the population is
    filled in, while it still has its own age groups, for the years that have deaths but none.
    ``blanks`` is the range in which the deaths lie where they are blank or have no row.
    """
    if len(parts) == 1 and not covariates and not (zeros or censuses or blanks):
        return parts[0]
    stacks: dict[str, list[RawTable]] = {}
    for part in map(with_dated_population, parts):
        measure = next((name for name in _BY_RANK if name in part.frame), "")
        stacks.setdefault(measure or listing(part.frame.columns, most=99), []).append(part)
    order = sorted(stacks, key=lambda m: _BY_RANK.index(m) if m in _BY_RANK else len(_BY_RANK))
    table, *others = [stacked(stacks[m], ("age", "year") * (m in _BY_RANK)) for m in order]
    table.require(("age", "year"))
    if blanks and (people := [other for other in others if "exposure" in other.frame]):
        table = _with_hidden_ages(table, people[0])
    table = _with_absent_rows(table, 0 if zeros else np.nan) if zeros or blanks else table
    table = with_blanks_hidden(table, blanks) if blanks else table
    if censuses:
        if not any("exposure" in each.frame for each in (table, *others)):
            raise table.error(
                "there is no population to fill in between censuses",
                "Add the censuses with --exposure FILE, or exposure= in yourcast.read.",
            )
        table, *others = [between_censuses(each, table) for each in (table, *others)]
    for other in [*others, *(stacked([extra]) for extra in covariates)]:
        table = _matched(table, _in_periods_of(table, other))
    frame = table.frame
    labelled = frame.assign(age=age_labels(frame["age"].to_numpy(), frame[END].to_numpy()))
    return replace(table, frame=labelled.drop(columns=END), unit=None, decimal=".")


def stacked(parts: Sequence[RawTable], required: Sequence[str] = ()) -> RawTable:
    # Counts on one day may come in a file for each year, and reach mid-year only together.
    days = {day_in(part.population) for part in parts}
    day = parts[0].population if len(parts) > 1 and days in ({1}, {-1}) else ""
    tables = [cells.checked(replace(x, population="") if day else x, required)[0] for x in parts]
    for name in CELL:
        if len({name in table.frame for table in tables}) > 1:
            lacking = next(table for table in tables if name not in table.frame)
            raise lacking.error(f"no '{name}' column, unlike the other tables", "Add one.")
    frames = [
        t.frame.astype(dict.fromkeys(t.frame.columns.intersection(LABELS), object)) for t in tables
    ]
    frame, found = without_repeats(tables, frames)
    name = tables[0].name + (f" and {len(tables) - 1} more" if len(tables) > 1 else "")
    notes = (*(note for table in tables for note in table.notes), *found)
    if len({bool(table.meaning.periods) for table in tables}) > 1:
        problem = f"Of {name}, some have periods and others single years"
        raise YourcastError(f"{problem}.\nGive all alike.")
    periods = {first: n for table in tables for first, n in table.meaning.periods.items()}
    frame = frame.sort_values("year", kind="stable") if day else frame
    table = RawTable(frame, name, None, notes=notes, population=day, meaning=Meaning(periods))
    return with_person_years(table)


def _matched(table: RawTable, other: RawTable) -> RawTable:
    values = other.frame.columns.difference([*CELL, END], sort=False)
    if len(twice := values.intersection(table.frame.columns).intersection(MEASURES)):
        raise other.error(f"'{twice[0]}' is in {table.name} too", "Leave it out of one of them.")
    if len(twice := values.intersection(table.frame.columns)):
        other = other.with_frame(other.frame.drop(columns=twice))
        other = other.noting(f"columns that {table.name} has too are left out", twice, True)
        values = values.difference(twice, sort=False)
    counts = bool(set(values) & set(MEASURES))
    for name in LABELS:
        table, other = _with_like_labels(table, other, name, counts)
    if counts:
        table, other = _with_like_ages(table, other)
    frame, extra = table.frame, other.frame.drop(columns=END, errors="ignore")
    keys = [name for name in CELL if name in extra]
    if not keys:
        raise other.error("no column says which rows it describes", f"Add {listing(CELL)}.")
    if "year" in keys:
        # Years that only the other table has carry future exposure, and covariates to lag.
        sections = frame[frame.columns.intersection([*LABELS, "age", END])]
        by = [name for name in sections if name != END]
        sections, shared = sections.drop_duplicates(by, keep="last"), keys[:-1]
        later = extra.loc[~extra["year"].isin(frame["year"]) | counts, keys]
        new = sections.merge(later, on=shared) if shared else sections.merge(later, how="cross")
        frame = pd.concat([frame, new]).drop_duplicates([*by, "year"])
    frame = frame.merge(extra, how="left", on=keys, indicator="\0found")
    found = frame.pop("\0found") == "both"
    if not found.any():
        raise other.error(
            f"no row matches {table.name}, which starts with {describe_row(frame, 0)}",
            "Spell the labels alike in both.",
        )
    notes = [*table.notes, *other.notes]
    unmatched = ~found & (frame["deaths"].notna() if "deaths" in frame else True)
    if "sex" in frame:  # Totals beside their parts will be left out in any case.
        totals = [sex for sex in frame["sex"].unique() if is_total(sex, "sex")]
        unmatched &= ~frame["sex"].isin(totals) | frame["sex"].isin(totals).all()
    if unmatched.any():
        first = describe_row(frame, int(np.argmax(unmatched)))
        text = f"{other.name} has no row for {counted(unmatched.sum(), 'cell')}, first for {first}"
        notes.append(Note(text, serious=True))
    return replace(table, frame=frame, notes=tuple(notes))


def _with_like_labels(
    table: RawTable, other: RawTable, name: str, counts: bool
) -> tuple[RawTable, RawTable]:
    frame, extra = table.frame, other.frame
    mine: list[str] = frame[name].unique().tolist() if name in frame else []
    theirs: list[str] = extra[name].unique().tolist() if name in extra else []
    if len(mine) > 1 and not theirs and counts and name != "cause":
        raise other.error(f"no '{name}' column, unlike {table.name}", f"Give it for each {name}.")
    total = next((label for label in theirs if is_total(label, name)), None)
    if theirs and not mine:
        if len(theirs) > 1 and not total:
            raise other.error(
                f"it has a row for each {name}, but {table.name} has no '{name}' column",
                f"Add that column, or keep one {name}.",
            )
        table = table.assign(**{name: total or theirs[0]})
    elif theirs == [UNLABELLED] and name == "cause":
        other = other.with_frame(extra.drop(columns=name))
    elif total and (own := next((label for label in mine if is_total(label, name)), None)):
        other = other.assign(**{name: extra[name].mask(extra[name] == total, own)})
    return table, other


def _with_like_ages(table: RawTable, other: RawTable) -> tuple[RawTable, RawTable]:
    spans = [t.frame[["age", END]].drop_duplicates().to_numpy() for t in (table, other)]
    if set(spans[0][:, 0]) == set(spans[1][:, 0]):
        return table, other
    shorter = int(spans[1][:, 0].max() < spans[0][:, 0].max())
    last, end = max(spans[shorter].tolist())
    if not end and last < spans[1 - shorter][:, 0].max():
        raise (table, other)[shorter].error(
            f"its last age is {last}, but {(other, table)[shorter].name} goes on",
            f"Write {last}+ if that group is open, and otherwise its range, such as "
            f"{last}-{last + 4}.",
        )
    firsts = [t.frame["age"].to_numpy() for t in (table, other)]
    ends = [
        np.where(t.frame[END] > 0, t.frame[END], layouts.next_bounds(first))
        for t, first in zip((table, other), firsts, strict=True)
    ]
    bounds = layouts.common_bounds(np.concatenate(firsts), np.concatenate(ends))
    closed = np.append(bounds[1:], min(OPEN, max(end.max() for end in ends)))
    results = []
    for part, first, stop in zip((table, other), firsts, ends, strict=True):
        if not np.isin(first, bounds).all():
            if "rate" in part.frame and "deaths" not in part.frame:
                raise part.error("its rates are for finer ages than exposure", "Give deaths.")
            frame, notes = layouts.regrouped(part.frame.drop(columns=END), stop, bounds)
            frame[END] = closed[np.searchsorted(bounds, frame["age"])]
            text = "ages are merged to the groups it has in common with the other table, from"
            part = part.with_frame(frame, *notes).noting(text, [listing(bounds, most=30)])
        results.append(part)
    return results[0], results[1]


def _in_periods_of(table: RawTable, other: RawTable) -> RawTable:
    """The ``other``, with its years gathered into the table's periods and those that follow."""
    periods, theirs, frame = table.meaning.periods, other.meaning.periods, other.frame
    if "year" not in frame or not (counts := frame.columns.intersection(COUNTS)).size:
        return other
    if theirs:
        if not periods or any(theirs.get(first, n) != n for first, n in periods.items()):
            problem = f"its periods differ from those of {table.name}"
            raise other.error(problem, "Give it for single years.")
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


def _with_hidden_ages(table: RawTable, people: RawTable) -> RawTable:
    """A blank row for each age group that has people but no row of deaths, since all are hidden."""
    own, theirs = (x.frame[["age", END]].drop_duplicates("age") for x in (table, people))
    if "area" in table.frame and "area" in people.frame:
        text = "these areas have people but no row of deaths (add a blank one if all are hidden)"
        lacking = {*people.frame["area"].unique()} - {*table.frame["area"].unique()}
        table = table.noting_any(text, sorted(lacking), True)
    last = own.loc[own["age"].idxmax()]
    within = theirs["age"].between(own["age"].min(), last["age"])
    beyond = (theirs["age"] < own["age"].min()) | (last[END] > 0) & (theirs["age"] >= last[END])
    places = [f"{age}" for age in sorted(theirs["age"][beyond])]
    if not places:
        return table
    closed = own[own[END] > 0]
    if len(closed.merge(theirs)) < len(closed) or len(own) != within.sum():
        text = "these ages have people but no row of deaths (add a blank one if all are hidden)"
        return table.noting(text, places, serious=True)
    rows = table.frame.iloc[:1].filter([*LABELS, "year"]).merge(theirs[beyond], how="cross")
    table = table.with_frame(pd.concat([table.frame, rows], ignore_index=True))
    return table.noting("all deaths are taken as hidden at the ages", places)


def _with_absent_rows(table: RawTable, deaths: float) -> RawTable:
    """These deaths in each cell that has no row, within the ages and years that have any."""
    table.require(["deaths"])
    frame = table.frame
    ages = frame[["age", END]].drop_duplicates("age").sort_values("age")
    skipped = (ages[END] > 0) & (ages[END] < ages["age"].shift(-1))
    gaps = pd.DataFrame({"age": ages[END], END: ages["age"].shift(-1, fill_value=0)})[skipped]
    seen = np.unique(frame["year"][frame.filter(["deaths", LEAST]).notna().any(axis=1)])
    years = sorted(table.meaning.periods) or range(
        seen[0], seen[-1] + 1, np.gcd.reduce(np.diff(seen), initial=0) or 1
    )
    axes = [frame.filter(["area"]), frame.filter(["sex", "cause"]), pd.concat([ages, gaps])]
    cells = pd.DataFrame({"year": years})
    for axis in (axis.drop_duplicates() for axis in axes if axis.columns.size):
        refuse_above(MOST_ROWS, len(cells) * len(axis), table.name, "cells")
        cells = cells.merge(axis, how="cross")
    keys = [name for name in ORDER if name in frame]
    full = pd.concat(
        [frame, cells.assign(deaths=float(deaths))], ignore_index=True
    ).drop_duplicates(keys)
    added = pd.Series(np.arange(len(full)) >= len(frame), full.index)
    table = table.with_frame(full.sort_values(keys))
    text = f"{counted(added.sum(), 'absent row')} are taken as no deaths"
    table = table.noting(text) if deaths == 0 else table
    return with_exposure_filled(table, added[table.frame.index]) if "exposure" in frame else table
