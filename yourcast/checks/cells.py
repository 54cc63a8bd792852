"""Checks for cells that cannot be true, and for cells and years that stand alone."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from yourcast.arrays import Floats, Integers, Mask
from yourcast.checks.bounds import lowest_rates
from yourcast.checks.counts import (
    CHANCE_SDS,
    FittedCounts,
    at,
    compare,
    excess_sds,
    previous,
    ratio,
)
from yourcast.checks.findings import Fault, Finding
from yourcast.checks.levels import WRONG_UNIT, beyond_bounds
from yourcast.data.labels import UNLABELLED
from yourcast.data.limits import HIGHEST_THRESHOLD, OLD_AGE

# A Poisson count with this mean is zero once in 70,000 million times.
MANY_DEATHS = 25
# Zeros are judged by so many years beside them, and those say little of more years than these.
WITNESS_YEARS, LONGEST_RUN = 3, 5
FEW_DEATHS, FEWEST_TIES = 5, 3
FEWEST_PEOPLE, FASTEST_GROWTH = 200, 0.1
CELL_JUMP = 3.0
# One cell so many years back cannot move a forecast.
LONG_AGO = 50
FEWEST_YEARS, STRAY_GAPS = 5, 8


def absent_counts(counts: FittedCounts) -> Iterator[Finding]:
    """Counts go down to some number but never below it, and the blanks are where deaths are few."""
    seen, deaths = counts.seen, counts.deaths
    lowest = deaths[deaths > 0].min(initial=HIGHEST_THRESHOLD + 1)
    rare = deaths.sum(axis=2) < (FEW_DEATHS + 2 * (lowest - 1)) * seen.sum(axis=2)
    if not (counts.blank & seen.any(axis=1, keepdims=True) & rare[..., None]).any():
        return
    if lowest == 1 and not (seen & (deaths == 0)).any():
        yield Finding(Fault.ABSENT_ZEROS, counts.population(None))
    elif 2 < lowest <= HIGHEST_THRESHOLD and np.count_nonzero(deaths == lowest) >= FEWEST_TIES:
        yield Finding(Fault.HIDDEN, counts.population(None), f"under {lowest:.0f}")


def false_zeros(counts: FittedCounts) -> tuple[Mask, Mask]:
    """The zeros, (C, A, T), where many deaths are expected, and those that cannot be true.

    A single cause may be new, or be unknown in an area, or be recoded at some ages, so those
    zeros are only suspect.
    """
    deaths, exposure = (x.sum(axis=1, keepdims=True) for x in (counts.deaths, counts.exposure))
    stopped, unstarted = _zeros_beside_many(deaths, exposure, counts.regimes)
    at_some_ages = _zeros_beside_many(counts.deaths, counts.exposure, counts.regimes).any(axis=0)
    empty, others = _empty_areas(counts)
    suspect = (stopped | unstarted | at_some_ages | empty[:, None, None]) & counts.seen
    sure = stopped | (empty & (others > 1))[:, None, None] | counts.claims_all_deaths
    return suspect, suspect & sure


def _zeros_beside_many(deaths: Floats, exposure: Floats, regimes: Integers) -> Mask:
    """Those that follow years with many deaths, and those that come before them: (2, C, A, T)."""
    rows = ((deaths == 0) & (exposure > 0)).any(axis=2) & (deaths.max(axis=2) > FEW_DEATHS)
    series: list[np.ndarray] = [deaths[rows], exposure[rows], regimes[np.nonzero(rows)[0]]]
    found = np.zeros((2, *deaths.shape), bool)
    found[0, rows] = _sudden_zeros(*series)
    found[1, rows] = _sudden_zeros(*(x[:, ::-1] for x in series))[:, ::-1]
    return found


def _sudden_zeros(deaths: Floats, exposure: Floats, regimes: Integers) -> Mask:
    """Runs of zeros, (n, T), in which the lowest rate of the years before would give many."""
    seen, zero = exposure > 0, (exposure > 0) & (deaths == 0)
    rates = ratio((deaths - np.sqrt(deaths)).clip(0), exposure)
    earlier, start = previous(seen), previous(deaths > 0)
    lowest, witness = at(rates, start), start
    for _ in range(WITNESS_YEARS - 1):
        witness = np.where(witness < 0, -1, at(earlier, witness))
        lowest = np.minimum(lowest, at(rates, witness))
    lowest *= (witness >= 0) & (at(regimes, start) == regimes)
    runs = np.arange(len(deaths))[:, None] * deaths.shape[1] + start.clip(0)
    lengths = np.bincount(runs[zero & (start >= 0)], minlength=deaths.size)[runs]
    expected = np.bincount(runs[zero], (lowest * exposure)[zero], deaths.size)[runs]
    return zero & (lowest > 0) & (expected * LONGEST_RUN / lengths.clip(LONGEST_RUN) > MANY_DEATHS)


def _empty_areas(counts: FittedCounts) -> tuple[Mask, int]:
    """Those with no deaths, where the other areas lead one to expect many, and how many others."""
    deaths, exposure = counts.deaths.sum(axis=2), counts.exposure.sum(axis=2)
    some = deaths.any(axis=1)
    if not (some.any() and counts.has_exposure):
        return np.zeros_like(some), 0
    expected = exposure @ ratio(deaths[some].sum(axis=0), exposure[some].sum(axis=0))
    levels = deaths.sum(axis=1)[some] / expected[some]
    # As far below the lowest of the others as that one is below their median.
    lowest = levels.min() ** 2 / np.median(levels)
    return ~some & (expected * lowest > MANY_DEATHS), int(some.sum())


def wrong_exposure(counts: FittedCounts) -> Mask:
    """The cells, (C, A, T), whose exposure is in another unit than that of most years."""
    deaths, exposure, years = counts.deaths, counts.exposure, counts.grid.years
    wrong = np.zeros(deaths.shape, bool)
    least = np.where(counts.seen, exposure, np.inf).min(axis=2)
    rows = exposure.max(axis=2) > np.maximum(WRONG_UNIT * least, FEWEST_PEOPLE)
    if not rows.any():
        return wrong
    area, own = np.nonzero(rows)[0], exposure[rows]
    before = previous(own > 0)
    known = (own > 0) & (before >= 0)
    step = np.log(np.where(known, ratio(own, at(own, before)), 1))
    step *= np.abs(step) > np.log(WRONG_UNIT) + FASTEST_GROWTH * (years - years[before] - 1)
    step *= np.maximum(own, at(own, before)) > FEWEST_PEOPLE
    # If the deaths step too, the area has really grown or shrunk.
    for dead in (deaths[rows], deaths.sum(axis=1)[area]):
        step *= np.log((dead + 0.5) / (at(dead, before) + 0.5)) * step < step**2 / 2
    implausible = np.logical_or(*beyond_bounds(counts, deaths.mT, exposure.mT))
    for row in np.flatnonzero(step.any(axis=1)):
        unit, seen = step[row].cumsum(), own[row] > 0
        voters = seen & ~implausible[area[row]]
        usual = np.quantile(unit[voters if voters.any() else seen], 0.5, method="lower")
        age = np.nonzero(rows)[1][row]
        wrong[area[row], age] = seen & (np.abs(unit - usual) > np.log(WRONG_UNIT))
    # A year in which most people are miscounted is so at its smallest ages too.
    mostly = (deaths * wrong).sum(axis=1) > deaths.sum(axis=1) / 2
    return (wrong | mostly[:, None]) & counts.seen


def overflowing(counts: FittedCounts) -> Mask:
    above = (counts.deaths > counts.exposure) & (counts.grid.ages < OLD_AGE)[:, None]
    above[above] = excess_sds(counts.deaths[above], counts.exposure[above]) > CHANCE_SDS
    return above & counts.is_mortality


def nearly_empty(counts: FittedCounts, all_deaths: Mask) -> Mask:
    """The years, (C, 1, T), with a small fraction of the fewest deaths that are plausible."""
    fewest = lowest_rates(counts.grid.ages) @ counts.exposure / WRONG_UNIT
    few = excess_sds(counts.deaths.sum(axis=1), fewest) < -CHANCE_SDS
    return (few & all_deaths[:, None])[:, None]


def lone_cells(counts: FittedCounts) -> Iterator[Finding]:
    """Rates that jump from one year to the next, when those of the ages beside them do not."""
    deaths, exposure = counts.deaths, counts.exposure
    change, sds = compare(deaths[..., 1:], exposure[..., 1:], deaths[..., :-1], exposure[..., :-1])
    jumps = (np.abs(change) > np.log(CELL_JUMP)) & (np.abs(sds) > CHANCE_SDS)
    jumps &= (np.diff(counts.regimes) == 0)[:, None]
    for area, age in np.argwhere(jumps.any(axis=2)).tolist():
        own, own_sds = change[area, age], np.abs(sds[area, age])
        # Some causes come in clusters, and vary by more than counting allows.
        limit = CHANCE_SDS * np.median(own_sds[own != 0]) / ndtri(0.75)
        alone = jumps[area, age] & (own_sds > limit)
        apart = (own - change[area]) * np.sign(own) > np.log(CELL_JUMP)
        # Two ages may be wrong together, but a war reaches more.
        distance = np.abs(np.arange(len(apart)) - age)
        beside, beyond = apart[distance == 1], apart[distance == 2]
        paired = beside.any(axis=0) & beyond.all(axis=0) & (len(beyond) == 2)
        alone &= (beside.all(axis=0) & (len(beside) > 0)) | paired
        for t in np.flatnonzero(alone).tolist():
            if t and alone[t - 1] and own[t - 1] * own[t] < 0:
                continue  # The way back.
            is_first = t == 0 and not alone[1:2].any()
            year, factor = counts.grid.years[t + (not is_first)], np.exp(own[t] * (-1) ** is_first)
            detail = f"age {counts.grid.ages[age]}, {year} (×{factor:.3g})"
            is_old = counts.grid.years[-1] - year > LONG_AGO
            yield Finding(Fault.SHOCK if is_old else Fault.CELL, counts.population(area), detail)


def stray_years(counts: FittedCounts) -> Iterator[Finding]:
    """Those that long gaps part from all the other years of any area."""
    years = counts.grid.years[counts.seen.any(axis=(0, 1))]
    if len(years) < FEWEST_YEARS:
        return
    gaps = np.diff(years, prepend=-np.inf, append=np.inf)
    far = np.minimum(gaps[:-1], gaps[1:]) >= STRAY_GAPS * np.median(gaps[1:-1])
    for year in years[far].tolist():
        yield Finding(Fault.STRAY_YEAR, (UNLABELLED,) * 3, str(year), year)
