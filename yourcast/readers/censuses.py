"""Filling in the population of the years between censuses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data import layouts
from yourcast.data.ages import END, OPEN
from yourcast.data.labels import CELL, LABELS, ORDER, UNLABELLED, describe_row
from yourcast.data.limits import MOST_ROWS, refuse_above
from yourcast.messages import Note, counted, listing
from yourcast.tidying.table import RawTable

MOST_YEARS_BEYOND, LONGEST_GAP = 5, 15
WIDEST_GROUP = 10
# In years of age. It evens out chance and the heaping of ages in the cohorts' rates of change.
SMOOTHING = 2.0
# Added to counts before their ratio is taken, since some are zero.
HALF = 0.5


def between_censuses(table: RawTable, deaths: RawTable) -> RawTable:
    """The ``table``, with exposure for the years of ``deaths``, which may be the same table.

    A census is a year in which a population has exposure at all of its ages.
    """
    if "exposure" not in table.frame:
        return table
    frame, notes = _in_common_ages(table.frame)
    if table is not deaths:
        frame = _with_years(frame, years := _years_observed(deaths, table), table.name)
    needed = _is_observed(frame) if table is deaths else frame["year"].isin(years).to_numpy()
    wanted = needed & frame["exposure"].isna().to_numpy()
    estimates = np.full(len(frame), np.nan)
    for rows, cells, ages, all_years in _grids(frame):
        known, asked = np.full((2, *(index.max() + 1 for index in cells)), np.nan)
        known[cells], asked[cells] = frame["exposure"].to_numpy()[rows], wanted[rows]
        estimates[rows] = _estimates(known, asked == 1, ages, all_years, notes)[cells]
    exposure = frame["exposure"].mask(wanted, _shared_by_causes(frame, estimates))
    if (blank := wanted & exposure.isna()).any():
        text = (
            f"The population stays unknown in {counted(blank.sum(), 'cell')}, first for "
            f"{describe_row(frame, int(np.argmax(blank)))}, since it takes two censuses and goes "
            f"only {MOST_YEARS_BEYOND} years beyond them. Add a census, or select other years"
        )
        notes.append(Note(text, serious=True))
    return table.with_frame(frame.assign(exposure=exposure)[table.frame.columns], *notes)


def _in_common_ages(given: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """With every label, and with the age groups that the censuses have in common."""
    frame = given.assign(**{name: UNLABELLED for name in LABELS if name not in given})
    frame = frame.astype(dict.fromkeys(LABELS, "category"))
    frame = frame.sort_values(list(ORDER), ignore_index=True)
    common, notes = layouts.with_common_ages(frame)
    if len(common) >= len(frame):
        return frame, []
    last = common["age"] == common.groupby("cause", observed=True)["age"].transform("max")
    ends = frame.groupby("cause", observed=True)[END].max()
    end = np.where(last, ends.loc[common["cause"]], layouts.next_bounds(common["age"].to_numpy()))
    return common.assign(**{END: end.clip(max=OPEN)}), notes


def _is_observed(frame: pd.DataFrame) -> Mask:
    return frame.filter(["deaths", "rate", "qx", "lx"]).notna().any(axis=1).to_numpy()


def _years_observed(deaths: RawTable, population: RawTable) -> list[int]:
    """Deaths of a period need each of its years, unless the population is by period too."""
    lengths = {} if population.meaning.periods else deaths.meaning.periods
    firsts = deaths.frame["year"][_is_observed(deaths.frame)].unique().tolist()
    return [first + k for first in firsts for k in range(lengths.get(first, 1))]


def _with_years(frame: pd.DataFrame, years: list[int], source: str) -> pd.DataFrame:
    sections = frame[[*LABELS, "age", END]].drop_duplicates([*LABELS, "age"], keep="last")
    refuse_above(MOST_ROWS, len(sections) * len(years), source, "cells")
    rows = sections.merge(pd.DataFrame({"year": years}, dtype=int), how="cross")
    return pd.concat([frame, rows]).drop_duplicates(list(CELL), ignore_index=True)


def _grids(
    frame: pd.DataFrame,
) -> Iterator[tuple[Integers, tuple[Integers, ...], Integers, Integers]]:
    """For the populations of each age layout: their rows, those rows' cells, the ages and years."""
    population = frame.groupby(list(LABELS), observed=True).ngroup().to_numpy()
    age, year = frame["age"].to_numpy(), frame["year"].to_numpy()
    present = np.zeros((population.max() + 1, OPEN), dtype=bool)
    present[population, age] = True
    layout = np.unique(present, axis=0, return_inverse=True)[1].ravel()[population]
    for rows in (np.flatnonzero(layout == each) for each in range(layout.max() + 1)):
        axes = [np.unique(key[rows], return_inverse=True) for key in (population, age, year)]
        yield rows, tuple(index for _, index in axes), axes[1][0], axes[2][0]


def _estimates(
    known: Floats, wanted: Mask, ages: Integers, years: Integers, notes: list[Note]
) -> Floats:
    """(P, A, T), from the two censuses around each wanted year, or else the nearest two."""
    estimates = np.full(known.shape, np.nan)
    patterns, pattern = np.unique(~np.isnan(known).any(axis=1), axis=0, return_inverse=True)
    for index, is_census in enumerate(patterns):
        rows, censuses = np.flatnonzero(pattern.ravel() == index), np.flatnonzero(is_census)
        for t in np.flatnonzero(wanted[rows].any(axis=(0, 1))) if len(censuses) > 1 else ():
            after = np.searchsorted(censuses, t).clip(1, len(censuses) - 1)
            pair = censuses[after - 1 : after + 1]
            (first, last), year = years[pair].tolist(), int(years[t])
            if first - MOST_YEARS_BEYOND <= year <= last + MOST_YEARS_BEYOND:
                counts = (known[rows, :, census] for census in pair)
                estimates[rows, :, t] = _population_in(year - first, last - first, ages, *counts)
                notes.append(_note(year, first, last, _follows_cohorts(ages, last - first)))
    return estimates


def _note(year: int, first: int, last: int, by_cohort: bool) -> Note:
    if not first < year < last:
        text = "The population is extrapolated beyond the censuses, so rates are less sure in"
        return Note(text, (str(year),), serious=True)
    far = last - first > LONGEST_GAP
    text = f"The population is filled in by {'cohort' if by_cohort else 'age group'} between the "
    text += "distant censuses, and so only roughly, of" if far else "censuses of"
    return Note(text, (listing([first, last], " and "),), serious=far)


def _shared_by_causes(frame: pd.DataFrame, estimates: Floats) -> Floats:
    """Causes with the same counts at an age take the estimate of the one that spans most ages."""
    counts = frame.groupby([*LABELS, "age"], observed=True)["exposure"].transform("sum")
    span = frame.groupby(list(LABELS), observed=True)["age"].transform("nunique")
    rows = frame[list(CELL)].assign(counts=counts, estimate=estimates)
    widest_first = rows.iloc[np.argsort(-span.to_numpy(), kind="stable")]
    cells = widest_first.groupby(["area", "sex", "age", "year", "counts"], observed=True)
    return cells["estimate"].transform("first").reindex(frame.index).to_numpy()


def _follows_cohorts(ages: Integers, gap: int) -> bool:
    """Whether the groups are narrow enough, and span enough ages, to see cohorts twice."""
    return bool(ages[-1] - ages[0] >= 2 * gap and np.diff(ages).max() <= WIDEST_GROUP)


def _population_in(elapsed: int, gap: int, ages: Integers, first: Floats, second: Floats) -> Floats:
    """The people, (P, A), ``elapsed`` years after the first of two censuses ``gap`` years apart.

    The last age group may be open, and so it always grows at a steady rate.
    """
    people = _steadily(first, second, elapsed / gap)
    if _follows_cohorts(ages, gap):
        single = _by_cohort(elapsed, gap, _single_ages(first, ages), _single_ages(second, ages))
        people[:, :-1] = np.add.reduceat(single, ages[:-1] - ages[0], axis=1)
    return people


def _steadily(first: Floats, second: Floats, share: float | Floats) -> Floats:
    return ((first + HALF) ** (1 - share) * (second + HALF) ** share - HALF).clip(0)


def _single_ages(groups: Floats, ages: Integers) -> Floats:
    """All but the last group, split by a spline through the log of those above each bound."""
    above = np.cumsum(groups[:, ::-1], axis=1)[:, ::-1] + HALF
    curve = CubicSpline(ages, np.log(above), axis=1)(np.arange(ages[0], ages[-1] + 1))
    shape = (-np.diff(np.exp(curve), axis=1)).clip(np.finfo(float).eps)
    scale = groups[:, :-1] / np.add.reduceat(shape, ages[:-1] - ages[0], axis=1)
    return shape * scale.repeat(np.diff(ages), axis=1)


def _by_cohort(elapsed: int, gap: int, first: Floats, second: Floats) -> Floats:
    """Each cohort is carried from both censuses, and the nearer one counts for more."""
    age, oldest = np.arange(first.shape[1]), first.shape[1] - 1
    curve = _survivorship(gap, first, second)

    def carried(counts: Floats, start: Integers) -> Floats:
        return counts * np.exp(curve - curve[:, start.clip(0, oldest)])

    then, later = age - elapsed, age + gap - elapsed
    forward, backward = (
        carried(counts[:, start.clip(0, oldest)], start)
        for counts, start in [(first, then), (second, later)]
    )
    if elapsed < 0:
        return np.where(then > oldest, _steadily(first, second, elapsed / gap), forward)
    if elapsed > gap:
        return np.where(later < 0, second, backward)
    # A cohort that reaches the last group before the second census is last seen as it does so.
    seen = np.minimum(gap, oldest - then)
    leaving = carried(_steadily(first[:, -1:], second[:, -1:], seen / gap), later)
    share = np.where(then < 0, 1, elapsed / seen)
    return (1 - share) * forward + share * np.where(later > oldest, leaving, backward)


def _survivorship(gap: int, first: Floats, second: Floats) -> Floats:
    """The log size of a cohort at each age, through deaths and migration, up to a constant."""
    before, after = (
        gaussian_filter1d(counts, SMOOTHING, axis=1, mode="nearest") + HALF
        for counts in (first[:, :-gap], second[:, gap:])
    )
    yearly = np.log(after / before) / gap
    # A cohort's mean yearly change is that of the age halfway between the censuses.
    young, old = (gap - 1) // 2, gap // 2
    slope = (yearly[:, -1:] - yearly[:, -1 - old, None]) / max(old, 1)
    steps = [
        np.zeros((len(yearly), 1)),
        yearly[:, :1].repeat(young, axis=1),
        yearly,
        yearly[:, -1:] + slope * np.arange(1, old + 1),
    ]
    return np.cumsum(np.hstack(steps), axis=1)
