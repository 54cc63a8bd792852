"""Bringing age groups that differ between years or areas to the groups they have in common."""

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.adding import add_up
from yourcast.data.ages import END, OPEN, age_label
from yourcast.data.labels import ORDER, describe
from yourcast.messages import Note, listing, noted

# Less exposure than this is too unsteady to judge by.
LEAST_EXPOSURE = 100
# In logarithms: how far a wide group may be from its parts in the next year, and how far they must
# be from the first part alone.
TOLERANCE, LEAST_CONTRAST = 0.15, 0.03
FURTHEST = 3  # Of the table's years.
FULL_ENOUGH = 0.9


def common_bounds(first: Integers, end: Integers) -> Integers:
    """The lower bounds that fall inside no group."""
    crossing = np.bincount(first + 1, minlength=OPEN + 1) - np.bincount(end, minlength=OPEN + 1)
    starts = np.flatnonzero(np.bincount(first))
    return starts[np.cumsum(crossing)[starts] == 0]


def next_bounds(first: Integers) -> Integers:
    """For each age, the next that occurs."""
    starts = np.flatnonzero(np.bincount(first))
    return np.append(starts, OPEN)[np.searchsorted(starts, first, side="right")]


def regrouped(
    frame: pd.DataFrame, end: Integers, bounds: Integers
) -> tuple[pd.DataFrame, list[Note]]:
    """The rows, whose age groups stop at ``end``, added up to groups that start at ``bounds``."""
    first = frame["age"].to_numpy()
    group = np.searchsorted(bounds, first, side="right") - 1
    # Measured in ages that start a group, so that a range which no row covers is not missed.
    rank = np.append(0, np.cumsum(np.bincount(first, minlength=OPEN) > 0))
    size = np.diff(rank[np.append(bounds, OPEN)])
    return add_up(frame.assign(age=bounds[group]), (rank[end] - rank[first]) / size[group])


def with_common_ages(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """The sorted rows without `END`, and with one layout of ages for each cause."""
    stated, frame = frame[END].to_numpy(), frame.drop(columns=END)
    changed, notes = {}, []
    for cause, rows in frame.groupby("cause", observed=True).indices.items():
        part, said = frame.iloc[rows], stated[rows]
        notes += _uncovered(part["age"].to_numpy(), said)
        merged = part
        # Repeated until the lower bounds alone tell the same, so that a panel reads back as it is.
        while True:
            first, implied = merged["age"].to_numpy(), _implied_ends(merged)
            end = np.where(said > 0, said, implied)
            bounds = common_bounds(first, end)
            if np.isin(first, bounds).all():
                break
            notes.append(_merged_note(merged, end, bounds))
            merged, found = regrouped(merged, end, bounds)
            notes += found
            said = next_bounds(merged["age"].to_numpy()) * said.all()
        if (misleading := implied > next_bounds(first)).any():
            blanks = merged.loc[misleading, list(ORDER)].assign(age=next_bounds(first)[misleading])
            merged = pd.concat([merged, blanks])
        if merged is not part:
            changed[cause] = merged
    if changed:
        rest = frame[~frame["cause"].isin(changed)]
        frame = pd.concat([rest, *changed.values()]).sort_values(list(ORDER), ignore_index=True)
    return frame, notes


def _merged_note(rows: pd.DataFrame, end: Integers, bounds: Integers) -> Note:
    first = rows["age"].to_numpy()
    group = np.searchsorted(bounds, np.unique(first), side="right") - 1
    ends = np.append(bounds[1:], end.max())
    groups = [age_label(bounds[g], ends[g]) for g in np.flatnonzero(np.bincount(group) > 1)]
    wide = rows[end > next_bounds(first)].groupby("area", observed=True)["year"].agg(["min", "max"])
    places = [
        describe(str(area), "all", "all") + (f", {a}" if a == b else f", {a} to {b}")
        for area, a, b in wide.itertuples()
    ]
    text = (
        f"Age layouts differ, so ages are merged to the common groups {listing(groups, most=12)}. "
        "The wider groups are those of"
    )
    return Note(text, tuple(places), serious=True)


def _uncovered(first: Integers, end: Integers) -> list[Note]:
    if not end.any():
        return []
    starts = np.unique(first)
    reach = np.zeros(OPEN, dtype=int)
    np.maximum.at(reach, first, np.where(end > 0, end, next_bounds(first)))
    reached = np.maximum.accumulate(reach)[starts]
    gaps = [age_label(a, b) for a, b in zip(reached, starts[1:], strict=False) if a < b]
    text = "No row covers these ages, so life tables would stretch the group below over them"
    return noted(text, gaps)


def _implied_ends(frame: pd.DataFrame) -> Integers:
    """The first age after each row's group, for the rows of one cause.

    If age 85 has no row for 90 after it, it may be 85+ or 85-89. Its exposure says which: it is
    near that of the one group, or of all the groups it would span, in years or areas that have
    them.
    """
    age, ages = pd.factorize(frame["age"].to_numpy(), sort=True)
    year, years = pd.factorize(frame["year"].to_numpy(), sort=True)
    area, sex = (frame[name].cat.codes.to_numpy(dtype=np.int64) for name in ("area", "sex"))
    series = pd.factorize(area * (sex.max() + 1) + sex)[0]
    # A unit is one year of one area and sex. Those of a series are numbered in order of time.
    unit, units = pd.factorize(series * len(years) + year, sort=True)
    edges = np.append(ages, OPEN)
    if len(frame) == len(units) * len(ages) or "exposure" not in frame:
        return edges[age + 1]

    present = np.zeros((len(units), len(ages)), dtype=bool)
    exposure = np.zeros(present.shape)
    present[unit, age], exposure[unit, age] = True, frame["exposure"].to_numpy()
    series_of, year_of = np.divmod(units, len(years))
    ever = np.logical_or.reduceat(present, np.flatnonzero(np.diff(series_of, prepend=-1)))
    following, own_next = _following(present), _following(ever)[series_of]

    wide = _wide_between_years(present, exposure, following, own_next, series_of, year_of)
    # Where many rows are plainly lost, as when small counts are hidden, no gap means anything.
    rank = np.pad(np.cumsum(ever, axis=1), [(0, 0), (1, 0)])[series_of]
    spanned = np.take_along_axis(rank, following, axis=1) - rank[:, :-1]
    filled = np.bincount(series_of, (np.where(wide, spanned, 1) * present).sum(axis=1))
    slots = np.bincount(series_of, rank[:, -1])
    full = filled >= FULL_ENOUGH * slots
    wide &= full[series_of, None]
    end = np.where(wide, following, np.arange(1, len(ages) + 1))
    if full.mean() >= FULL_ENOUGH:
        for index in np.flatnonzero(full & ~ever.all(axis=1)):
            rows = series_of == index
            spanning = _wide_between_areas(rows, ever[index], present, exposure, wide, year_of)
            end[rows] = np.where(spanning, np.maximum(end[rows], own_next[rows]), end[rows])
    return edges[end[unit, age]]


def _following(present: Mask) -> Integers:
    """The index of the next age that is present, or the number of ages if there is none."""
    count = present.shape[1]
    index = np.where(present, np.arange(count), count)
    later = np.column_stack([index[:, 1:], np.full(len(index), count)])
    return np.minimum.accumulate(later[:, ::-1], axis=1)[:, ::-1]


def _wide_between_years(
    present: Mask,
    exposure: Floats,
    following: Integers,
    own_next: Integers,
    series_of: Integers,
    year_of: Integers,
) -> Mask:
    unit, age = np.nonzero(present & (following > own_next))
    stop = following[unit, age]
    # One verdict for each group of a series, from the years next to one that has its parts.
    case, cases = pd.factorize((series_of[unit] * (OPEN + 1) + age) * (OPEN + 1) + stop)
    cumulative = np.pad(np.cumsum(np.nan_to_num(exposure), axis=1), [(0, 0), (1, 0)])
    support, against = np.zeros((2, len(cases)))
    for step in (-1, 1):
        other = np.clip(unit + step, 0, len(present) - 1)
        own, part = exposure[unit, age], exposure[other, age]
        whole = cumulative[other, stop] - cumulative[other, age]
        usable = (series_of[other] == series_of[unit]) & (following[other, age] < stop)
        usable &= (own > 0) & (part > 0) & (np.abs(year_of[other] - year_of[unit]) <= FURTHEST)
        with np.errstate(all="ignore"):
            miss, contrast = np.abs(np.log(own / whole)), np.log(whole / part)
        usable &= contrast > LEAST_CONTRAST
        fits = miss < np.minimum(TOLERANCE, contrast / 2)
        support += np.bincount(case, np.where(usable & fits, own, 0), len(cases))
        against += np.bincount(case, usable & ~fits, len(cases))
    verdict = ((support >= LEAST_EXPOSURE) & (against == 0))[case]

    # A layout that is wide in most of its gaps is a coarser layout, and so is wide in all of them.
    layout = series_of[unit] * len(present) + _layouts(present)[unit]
    verdict |= pd.Series(verdict).groupby(layout).transform("mean").to_numpy() > 0.5
    wide = np.zeros_like(present)
    wide[unit, age] = verdict
    return wide


def _layouts(present: Mask) -> Integers:
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    return np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]


def _wide_between_areas(
    rows: Mask, has: Mask, present: Mask, exposure: Floats, wide: Mask, year_of: Integers
) -> Mask:
    """Which ages of one series span those that it never has, (A,)."""
    spanning = np.zeros_like(has)
    (starts,) = np.nonzero(has)
    stops = np.append(starts[1:], len(has))
    gap = stops > starts + 1
    if not gap.any() or len(starts) < 2:
        return spanning
    usable = np.isfinite(exposure).all(axis=1) & ~wide.any(axis=1)
    own, detailed = rows & usable, usable & present[:, starts[0] :].all(axis=1)
    if (alike := detailed & np.isin(year_of, year_of[own])).any():
        detailed, own = alike, own & np.isin(year_of, year_of[alike])
    if gap[:-1].all() and len(starts) > 2:
        spanning[starts] = True  # Nobody loses every other row.
        return spanning
    mine, theirs = exposure[own].sum(axis=0)[starts], exposure[detailed].sum(axis=0)
    with np.errstate(all="ignore"):
        narrow = np.log(mine / theirs[starts])
        broad = np.log(mine / np.add.reduceat(theirs, starts))
    inner = gap & (stops < len(has))
    # The series' size beside the others is read from the nearest group that is not in doubt.
    (sure,) = np.nonzero(~gap & np.isfinite(narrow))
    if inner.any() and len(sure):
        distance = np.abs(np.flatnonzero(inner)[:, None] - sure)
        nearest = distance.min(axis=1) == distance.min()
        size = narrow[sure[distance.argmin(axis=1)]][nearest]
        judged = np.flatnonzero(inner)[nearest]
        spanning[starts[inner]] = _nearer(broad[judged], narrow[judged], size, mine[judged]).all()
    if gap[-1]:
        size = (broad if spanning[starts[-2]] else narrow)[-2]
        spanning[starts[-1]] = spanning.any() or _nearer(broad[-1], narrow[-1], size, mine[-1])
    return spanning


def _nearer(broad: Floats, narrow: Floats, size: Floats, exposure: Floats) -> Mask:
    with np.errstate(all="ignore"):
        nearer = np.abs(broad - size) < np.abs(narrow - size)
        return nearer & (narrow - broad > LEAST_CONTRAST) & (exposure >= LEAST_EXPOSURE)
