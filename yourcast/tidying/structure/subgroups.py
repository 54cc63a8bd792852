"""Dimensions that a panel has no place for, such as race or month."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, COUNTS, LABELS, LEAST, MOST, is_unknown, words
from yourcast.data.totals import sums_among
from yourcast.messages import Note, Remedy, YourcastError, counted, listing, noted
from yourcast.tidying.cells import missing_marks
from yourcast.tidying.headers import QUANTITIES, column_meaning
from yourcast.tidying.instructions import Instructions, column_for, with_chosen_rows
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


def with_rows_chosen(
    table: RawTable, told: Instructions, keys: list[str], done: Collection[str] = ()
) -> tuple[RawTable, list[str]]:
    """The rows that the user wants, and the dimensions of which only a part is left.

    A total that holds any of the other rows goes with them.
    """
    chosen, cut = with_chosen_rows(table, told, done), []
    asked = {column_for(key, table) for key in told.add_up}
    for header in (
        key for key in keys if chosen is not table and (key not in CELL or key in asked)
    ):
        if len(kept := chosen.labels_in(header)) == len(table.labels_in(header)):
            continue
        counts, labels = counts_by(table, header, others := [key for key in keys if key != header])
        sums = {labels[i]: {labels[j] for j in own} for i, own in sums_among(counts).items()}
        sums[total := total_among(table, header, others) or ""] = set(labels)
        stale = [x for x in kept if len(kept) > 1 and not sums.get(x, set()) <= set(kept)]
        chosen = chosen.rows(~chosen.rows_with(header, stale))
        chosen = chosen.noting_any("totals that hold rows which were left out go too", stale)
        cut += [] if kept == [total] else [header]
    return chosen, cut


def without_subgroups(
    table: RawTable, told: Instructions, extra: list[str], cut: Collection[str] = ()
) -> RawTable:
    """Take the total of each ``extra`` dimension, or add it up where that is right or wanted.

    Areas, sexes and causes are added up later, when deaths and population have been matched.
    """
    asked = []
    for key in told.add_up:
        if (header := column_for(key, table)) and header not in ("age", "year"):
            told.used.update([("add_up", key), ("merge", header)])
            asked += [] if header in LABELS else [header]
    units = {h: parts_of_years.unit_of(table, h) if "year" in table.frame else None for h in extra}
    headers = sorted(dict.fromkeys([*extra, *asked]), key=lambda header: bool(units.get(header)))
    for index, header in enumerate(headers):
        keys = [*table.frame.columns.intersection(CELL), *headers[index + 1 :]]
        total, labels = total_among(table, header, keys), table.labels_in(header)
        if unit := units.get(header):
            table = parts_of_years.with_short_years_marked(table, header, unit, total)
        elif header in cut or (header in asked and total is None):
            for name in table.frame.columns.intersection(COUNTS):
                known = frozenset(words(label) for label in labels if not is_unknown(label))
                told.subgroups.setdefault(words(header), {})[name] = known, header in cut
        if len(labels) == 1 and not table.frame[header].hasnans:
            table = table.without([header])
        elif unit or header in asked:
            table = _summed(table, told, header, keys, total, is_time=bool(unit))
        else:
            table = _total_alone(table, header, keys, total)
    return table


def unlike_parts(told: Instructions) -> list[Note]:
    """A warning where the deaths and the population are of different subgroups."""
    places = []
    for header, own in told.subgroups.items():
        sides = [listing(sorted(own[name][0])) if name in own else "all" for name in COUNTS]
        if sides[0] != sides[1] and (len(own) == 2 or any(is_cut for _, is_cut in own.values())):
            places.append(f"{header} ({sides[0]} against {sides[1]})")
    return noted("The deaths and the population may not be of the same people, by", places)


def _total_alone(table: RawTable, header: str, keys: list[str], total: str | None) -> RawTable:
    total = _counts_among_rates(table, header) if total is None else total
    is_total, cell = table.rows_with(header, lambda label: label == total), table.groups(keys)
    if not np.isin(cell, cell[is_total]).all():
        raise _undivided(table, header, total)
    apart = "" if "area" in keys else f" ({Remedy(columns={'area': header}).flags} would keep all)"
    text = f"of '{header}', only '{total}' is taken{apart}, and not"
    others = (label for label in table.labels_in(header) if label != total)
    return table.noting(text, others).rows(is_total).without([header])


def _summed(
    table: RawTable,
    told: Instructions,
    header: str,
    keys: list[str],
    total: str | None,
    is_time: bool,
) -> RawTable:
    """Each cell's own total, or else the sum of its parts."""
    is_total, cell = table.rows_with(header, [] if total is None else [total]), table.groups(keys)
    totals = table.rows(is_total).without([header])
    if not (lacking := ~np.isin(cell, cell[is_total])).any():
        return totals.noting(f"'{header}' is added up, by its total '{total}'")
    sums = _added(table.rows(lacking), told, header, keys, is_time)
    return sums.with_frame(pd.concat([totals.frame, sums.frame])) if is_total.any() else sums


def _undivided(table: RawTable, header: str, total: str | None) -> YourcastError:
    labels, kept = table.labels_in(header), total or table.labels_in(header)[0]
    free = [
        name for name in LABELS if name not in table.frame and (name != "sex" or len(labels) < 4)
    ]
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
    if "rate" in table.frame and len({*COUNTS} & {*table.frame}) == 1 and not is_time:
        rates = table.numbers("rate")
        if "deaths" in table.frame:
            table = table.assign(exposure=table.numbers("deaths") / np.where(rates, rates, np.nan))
        else:
            table = table.assign(deaths=rates * table.numbers("exposure"))
    if not (names := table.frame.columns.intersection(COUNTS).tolist()):
        raise table.error(f"rates cannot be added up over '{header}'", "Get the deaths.")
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
    ranges = frame.columns.intersection([LEAST, MOST]).tolist()
    for name in ranges:
        sums = np.bincount(cell, np.fmax(frame[name].to_numpy(), table.numbers("deaths")))
        is_hidden = np.bincount(cell, frame[name].notna()) > 0
        summed[name] = np.where(is_hidden & (is_whole | told.absent_is_zero), sums, np.nan)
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
        for other in summed.columns.difference([*keys, *names, *ranges], sort=False)
        if column_meaning(other) in QUANTITIES or frame[other].groupby(cell).nunique().max() > 1
    ]
    table = table.with_frame(summed.drop(columns=varying)).noting(f"'{header}' is added up")
    if not is_whole.all() and not told.absent_is_zero and "deaths" in names:
        text = (
            f"{counted((~is_whole).sum(), 'sum')} lack a row and are unknown; if no row means none"
        )
        table = table.doubting(text, Remedy(absent="zero"))
    return table.noting_any("columns that cannot be added up are left out", varying)
