"""Areas that were renamed, merged or split, as their populations show."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.labels import LEAST
from yourcast.messages import Note, listing, noted

# By how much the people of each sex and age may differ from one year to the next, in all.
LARGEST_MISMATCH = 0.06
# A new code may start so many years before the old one stops, or after.
SLACK = 2


class Succession(NamedTuple):
    """The ``old`` areas stop as the ``new`` ones, in this ``year``, start or grow by as much."""

    old: tuple[str, ...]
    new: tuple[str, ...]
    year: int
    started: tuple[str, ...]


class _Sizes(NamedTuple):
    """``people``, (C, T, n), by sex and age, and each area's first and last year with deaths."""

    areas: np.ndarray
    years: Integers
    people: Floats
    first: Integers
    last: Integers


def successions(frame: pd.DataFrame) -> list[Succession]:
    if "exposure" not in frame or (sizes := _sizes(frame)) is None:
        return []
    return [found for t in np.unique(sizes.last)[:-1].tolist() for found in _at(sizes, t + 1)]


def superseded(found: list[Succession], through: int) -> set[str]:
    """The areas whose people others have in this year, and who would be counted twice."""
    gone = {area for each in found if each.year <= through for area in each.old}
    return gone | {area for each in found if each.year > through for area in each.started}


def succession_notes(found: list[Succession]) -> list[Note]:
    text = (
        "Some areas stop as others start or grow by their size, so only those of the last fitted "
        "year are forecast (to join them into one series, use Panel.merge or [merge.areas])"
    )
    places = (f"{listing(x.old, ' + ')} to {listing(x.new, ' + ')} in {x.year}" for x in found)
    return noted(text, places)


def existing(frame: pd.DataFrame, group: pd.Series, cells: pd.DataFrame) -> Mask:
    """Whether each of ``cells``, an area, group and year, existed, as the rest of its group shows.

    An area that starts or stops did not exist outside its years if the group as a whole goes on
    smoothly. Otherwise its data are only missing.
    """
    exists, year = np.ones(len(cells), dtype=bool), cells["year"].to_numpy()
    members = cells.groupby("group")["area"].nunique()
    for name in members.index[members > 1]:
        if (sizes := _sizes(frame[group == name])) is None:
            continue
        each, own = sizes.people.sum(axis=-1), cells["area"].where(cells["group"] == name)
        for found in successions(frame[group == name]):
            if found.started:
                first = sizes.first[np.isin(sizes.areas, found.started)].min()
                each[np.isin(sizes.areas, found.old), first:] = 0
                exists[own.isin(found.old).to_numpy() & (year >= sizes.years[first])] = False
        jumps = np.abs(np.diff(each.sum(axis=0), prepend=0, append=0))
        for area, size, first, last in zip(sizes.areas, each, sizes.first, sizes.last, strict=True):
            before = (year < sizes.years[first]) & (jumps[first] < size[first] / 2)
            after = (year > sizes.years[last]) & (jumps[last + 1] < size[last] / 2)
            exists[(own == area).to_numpy() & (before | after)] = False
    return exists


def _sizes(frame: pd.DataFrame) -> _Sizes | None:
    """None if all areas have the same years. Without a population, deaths stand for it."""
    counts = frame.columns.intersection(["deaths", LEAST, "rate"])
    seen = frame[counts].notna().any(axis=1)
    span = frame["year"][seen].groupby(frame["area"], observed=True).agg(["min", "max"])
    if len(span.drop_duplicates()) < 2:
        return None
    name = "exposure" if "exposure" in frame else counts[0]
    cells = frame[seen].groupby(["area", "year", "sex", "age"], observed=True)[name].max()
    table = cells.unstack(["sex", "age"]).fillna(0)
    years = np.unique(table.index.get_level_values("year"))
    full = table.reindex(pd.MultiIndex.from_product([span.index, years]), fill_value=0)
    people = full.to_numpy().reshape(len(span), len(years), -1)
    first, last = np.searchsorted(years, span.to_numpy().T)
    return _Sizes(span.index.to_numpy(dtype=object), years, people, first, last)


def _at(sizes: _Sizes, t: int) -> Iterator[Succession]:
    before, now = sizes.people[:, t - 1], sizes.people[:, t]
    # An area that goes on would have changed as it did the year before.
    earlier = sizes.people[:, max(t - 2, 0)]
    usual = np.where(earlier.any(axis=1, keepdims=True), before - earlier, 0)
    gains, lost = now - before - usual, set(np.flatnonzero(sizes.last == t - 1).tolist())
    starts = (np.abs(sizes.first - t) <= SLACK) & (sizes.first > 0) & (sizes.last >= t)
    gains[starts] = sizes.people[starts, sizes.first[starts]]
    grows = (gains.sum(axis=1) > LARGEST_MISMATCH * before.sum(axis=1)) & before.any(axis=1)
    gained = set(np.flatnonzero(starts | grows).tolist())

    def mismatch(old: set[int], new: set[int]) -> float:
        gone = before[list(old)].sum(axis=0)
        return np.abs(gains[list(new)].sum(axis=0) - gone).sum() / max(gone.sum(), 1)

    def named(old: set[int], new: set[int]) -> Succession:
        started = {area for area in new if starts[area]}
        names = [tuple(sizes.areas[sorted(own)]) for own in (old, new, started)]
        return Succession(names[0], names[1], int(sizes.years[t]), names[2])

    for area in sorted(gained):
        old: set[int] = set()
        while options := [old | {other} for other in sorted(lost - old)]:
            best = min(options, key=lambda own: mismatch(own, {area}))
            if old and mismatch(best, {area}) >= mismatch(old, {area}):
                break
            old = best
        if old and mismatch(old, {area}) < LARGEST_MISMATCH:
            yield named(old, {area})
            lost, gained = lost - old, gained - {area}
    if lost and gained and mismatch(lost, gained) < LARGEST_MISMATCH:
        yield named(lost, gained)
