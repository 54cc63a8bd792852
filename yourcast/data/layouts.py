"""Bringing age groups that differ between years or areas to the groups they have in common."""

import numpy as np
import pandas as pd

from yourcast.arrays import Integers
from yourcast.data.adding import add_up
from yourcast.data.ages import END, OPEN, age_label
from yourcast.data.labels import ORDER, describe
from yourcast.data.widths import implied_ends
from yourcast.messages import Note, listing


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
            first, implied = merged["age"].to_numpy(), implied_ends(merged)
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
    return [Note(text, tuple(gaps), serious=True)] if gaps else []
