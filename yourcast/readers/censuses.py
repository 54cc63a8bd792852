"""Filling in the population of the years between censuses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data import layouts
from yourcast.data.ages import END, OPEN
from yourcast.data.labels import CELL, LABELS, ORDER, UNLABELLED, describe_row
from yourcast.data.limits import MOST_ROWS, refuse_above
from yourcast.messages import Note, counted, listing
from yourcast.readers.intercensal import follows_cohorts, population_in
from yourcast.tidying.table import RawTable

MOST_YEARS_BEYOND, LONGEST_GAP = 5, 15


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
                estimates[rows, :, t] = population_in(year - first, last - first, ages, *counts)
                notes.append(_note(year, first, last, follows_cohorts(ages, last - first)))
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
