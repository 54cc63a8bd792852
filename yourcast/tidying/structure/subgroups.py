"""Dimensions that a panel has no place for, such as race or month."""

import re

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, COUNTS, LABELS, words
from yourcast.data.totals import sums_among
from yourcast.messages import Remedy, YourcastError, counted, listing
from yourcast.tidying.cells import missing_marks
from yourcast.tidying.headers import QUANTITIES, column_meaning
from yourcast.tidying.instructions import Instructions, column_for
from yourcast.tidying.margins import counts_by, total_among
from yourcast.tidying.periods import PARTIAL, is_in_person_years
from yourcast.tidying.structure import parts_of_years
from yourcast.tidying.structure.values import HIGHEST_USUAL_RATE
from yourcast.tidying.table import RawTable, is_unnamed


def dividing(table: RawTable, keys: list[str], candidates: list[str]) -> list[str]:
    """The fewest of the ``candidates`` that tell the rows of a cell apart, labels before codes."""

    def worth(header: str) -> tuple[bool, int, int]:
        labels = table.labels_in(header)
        return not table.is_numeric(header), -len(labels), sum(map(len, labels))

    if not candidates:
        return []
    most = table.groups([*keys, *candidates]).max()
    kept = [] if table.groups(keys).max() == most else sorted(candidates, key=worth)
    for header in list(kept):
        if table.groups([*keys, *(other for other in kept if other != header)]).max() == most:
            kept.remove(header)
    return kept


def without_idle(table: RawTable, idle: list[str]) -> RawTable:
    """Leave out the labels that divide nothing, once they have said which years are partial."""
    for header in idle if "year" in table.frame else ():
        partial = table.rows_with(header, lambda label: re.search(PARTIAL, words(label)))
        table = parts_of_years.marked_partial(table, partial)
    labels = {header: table.labels_in(header) for header in idle}
    places = (f"{h} ({own[0]})" if len(own) == 1 else h for h, own in labels.items() if own)
    return table.without(idle).noting_any("columns that divide nothing are left out", places)


def without_subgroups(table: RawTable, told: Instructions, extra: list[str]) -> RawTable:
    """Take the total of each ``extra`` dimension, or add it up where that is right or wanted."""
    asked = {column: key for key in told.add_up if (column := column_for(key, table))}
    told.used.update(("add_up", key) for key in asked.values())
    keys = list(dict.fromkeys([*table.frame.columns.intersection(CELL), *extra, *asked]))
    units = {h: parts_of_years.unit_of(table, h) if "year" in keys else None for h in extra}
    for header in sorted(units | asked, key=lambda header: bool(units.get(header))):
        keys, unit = [key for key in keys if key != header], units.get(header)
        total = total_among(table, header, keys)
        if unit:
            table = parts_of_years.with_short_years_marked(table, header, unit, total)
        may_add = bool(unit) or header in asked
        if total is None and not may_add:
            total = _counts_among_rates(table, header)
        is_total = table.rows_with(header, [] if total is None else [total])
        lacking = ~np.isin(cell := table.groups(keys), cell[is_total])
        if lacking.any() and not may_add:
            raise _undivided(table, header, total)
        totals = table.frame[is_total].drop(columns=header)
        others = [label for label in table.labels_in(header) if label != total]
        if is_total.any():
            apart = f" ({Remedy(columns={'area': header}).flags} would keep all)" * (
                not may_add and "area" not in keys
            )
            table = table.noting(f"of '{header}', only '{total}' is taken{apart}, and not", others)
        if lacking.any():
            table = _added(table.rows(lacking), told, header, keys, is_time=bool(unit))
        frames = [totals] * bool(is_total.any()) + [table.frame] * bool(lacking.any())
        table = table.with_frame(pd.concat(frames))
    return table


def _undivided(table: RawTable, header: str, total: str | None) -> YourcastError:
    labels, kept = table.labels_in(header), total or table.labels_in(header)[0]
    free = [name for name in LABELS[::2] if name not in table.frame]
    return table.doubt(
        f"its rows differ in '{header}' ({listing(labels, most=4)}), and some cells have no total",
        *(Remedy(f"If that is the {name}", columns={name: header}) for name in free),
        *[Remedy("To add them up", add_up=header)] * bool({*COUNTS} & {*table.frame}),
        Remedy(f"To keep '{kept}'", where={header: kept}),
    )


def _counts_among_rates(table: RawTable, header: str) -> str | None:
    """Of two blocks of columns without a name, the one with counts, if the other has rates."""
    if not is_unnamed(header) or "deaths" not in table.frame or len(table.labels_in(header)) != 2:
        return None
    values = pd.Series(table.numbers_or_text("deaths")[0])
    sizes = values.where(values > 0).groupby(table.texts(header).to_numpy()).median()
    return sizes.idxmax() if sizes.min() < HIGHEST_USUAL_RATE and sizes.max() >= 1 else None


def _added(
    table: RawTable, told: Instructions, header: str, keys: list[str], is_time: bool
) -> RawTable:
    """A sum is unknown unless it has every part that its area has in that year."""
    if not (names := table.frame.columns.intersection(COUNTS).tolist()):
        label = table.labels_in(header)[0]
        remedy = Remedy(f"To keep '{label}'", where={header: label})
        raise table.doubt(f"rates cannot be added up over '{header}'", remedy)
    counts, labels = counts_by(table, header, keys)
    nested = [] if is_time else [labels[index] for index in sums_among(counts)]
    table = table.rows(~table.rows_with(header, nested)).noting_any(
        "subtotals are left out", nested
    )
    cell, frame = table.groups(keys), table.frame
    repeats = pd.Index(table.groups([*keys, header])).duplicated()
    table.refuse(repeats, lambda _: f"a cell has one '{header}' twice", "Give each one row.")
    parts = frame[header].groupby(table.groups({"area", "year"} & {*keys})).transform("nunique")
    is_whole = np.bincount(cell) >= parts.groupby(cell).max().to_numpy()
    summed = frame.iloc[np.unique(cell, return_index=True)[1]].drop(columns=header)
    for name in names:
        values = table.numbers(name)
        table = table.with_frame(frame, *missing_marks(table, name, np.isnan(values)))
        own = pd.Series(values).groupby(cell)
        is_known = (own.count() == own.size()) & (
            is_whole | (told.absent_is_zero and name == "deaths")
        )
        summed[name] = own.sum().where(is_known).to_numpy()
        # The same people live through each month, and stand under each place or manner of death.
        is_stock = not (table.population and is_in_person_years(table))
        if name == "exposure" and (is_stock if is_time else own.nunique().max() == 1 < len(names)):
            summed[name] = own.mean().to_numpy()
            table = table.noting(f"the population is its mean over '{header}'")
    varying = [
        other
        for other in summed.columns.difference([*keys, *names], sort=False)
        if column_meaning(other) in QUANTITIES or frame[other].groupby(cell).nunique().max() > 1
    ]
    table = table.with_frame(summed.drop(columns=varying)).noting(f"'{header}' is added up")
    if not is_whole.all() and not told.absent_is_zero and "deaths" in names:
        text = (
            f"{counted((~is_whole).sum(), 'sum')} lack a row and are unknown; if no row means none"
        )
        table = table.doubting(text, Remedy(absent="zero"))
    return table.noting_any("columns that cannot be added up are left out", varying)
