"""Steps in deaths and in population, judged against each series' own usual changes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from yourcast.arrays import Floats, Integers, Mask
from yourcast.checks.counts import FittedCounts, at, compare, previous, ratio
from yourcast.checks.findings import PANDEMIC_YEARS, Fault, Finding, pandemic
from yourcast.data.labels import UNLABELLED

# The chance that a whole panel with normal changes has a false alarm of one kind.
FALSE_ALARMS = 0.001
# Real changes have heavy tails, so all but a fall in the last year must also pass so many sds.
LEAST_SDS = 6.0
# Smaller log changes matter little, however unusual. Forecasts start from the last year.
LEAST_STEP, LEAST_LAST_STEP = 0.1, 0.05
# Usual changes are measured in stretches of about so many, less those beyond so many sds.
STRETCH, TRIMMED_SDS = 25, 3.0
# With fewer changes than these, a series is taken to vary by this much in a year.
FEWEST_CHANGES, ASSUMED_SD = 5, 0.05
# A shock is undone within so many years, by changes of at least so many sds.
LONGEST_SHOCK, NOTABLE_SDS = 8, 2.0
# Wars and epidemics do not raise the mortality of the old by so much, and nothing lowers it so.
OLD, LARGEST_SHOCK, DEEPEST_DIP = 60, 1.75, 1.25
# Few countries' mortality rose by more in a year of the pandemic.
LARGEST_WAVE = 1.5
# A step matters if, spread over the years since, it would change a yearly trend by this much.
LEAST_TREND = 0.005
# Across a longer gap, a change of trend cannot be told from a step.
LONGEST_GAP = 10


@dataclass(frozen=True)
class _Changes:
    """Each series' log change, (n, T), since its last observed year, less its usual drift.

    ``sds`` measures it by the series' usual changes or by counting, whichever are the larger.
    """

    size: Floats
    sds: Floats
    known: Mask

    @classmethod
    def of(cls, pairs: Floats, gaps: Integers, step: int) -> "_Changes":
        """``pairs`` are a count and its exposure, and both in the year before: (4, n, T)."""
        known = (pairs[1] > 0) & (pairs[3] > 0) & (gaps > 0)
        raw, gaps = compare(*pairs)[0], gaps.clip(1)
        drift, usual = _usual(np.where(known, raw, np.nan), gaps, ASSUMED_SD * np.sqrt(step))
        size, by_counting = compare(pairs[0], pairs[1] * np.exp(drift * gaps), *pairs[2:])
        by_history = np.abs(size) / (usual * np.sqrt(gaps)).clip(1e-9)
        return cls(size * known, np.minimum(by_history, np.abs(by_counting)) * known, known)

    @property
    def is_last(self) -> Mask:
        return self.known & (self.known[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)

    def unusual(self, series: int) -> Mask:
        """By Student's t, since usual changes are estimated, and Bonferroni over the ``series``."""
        changes = self.known.sum(axis=1, keepdims=True).clip(1)
        freedom = np.where(changes < FEWEST_CHANGES, np.inf, changes.clip(max=STRETCH))
        anywhere = np.maximum(-stdtrit(freedom, FALSE_ALARMS / series / changes / 2), LEAST_SDS)
        falling = self.is_last & (self.size < 0)
        limit = np.where(falling, -stdtrit(freedom, FALSE_ALARMS / series), anywhere)
        least = np.where(self.is_last, LEAST_LAST_STEP, LEAST_STEP)
        return (self.sds > limit) & (np.abs(self.size) > least)

    def undone(self, row: int, t: int, years: Integers, direction: int) -> int | None:
        """The nearest later or earlier change by which at least half of this one is undone."""
        size = self.size[row]
        left = size[t]
        for other in range(t + direction, len(years) if direction > 0 else -1, direction):
            if abs(years[other] - years[t]) > max(LONGEST_SHOCK, years[1] - years[0]):
                break
            left += size[other] * (self.sds[row, other] > NOTABLE_SDS)
            if left / size[t] < 0.5:
                return other
        return None


def steps(counts: FittedCounts, series: int) -> Iterator[Finding]:
    """Those of each area, and then of the others together. The panel has so many ``series``."""
    grid, seen = counts.grid, counts.seen
    before = previous(np.any(seen, axis=1))
    gaps = np.arange(len(grid.years)) - before
    gaps *= (before >= 0) & (gaps <= LONGEST_GAP) & (at(counts.regimes, before) == counts.regimes)
    # Only ages that both years have are compared, at each area's own average rates.
    both = seen & at(seen, before[:, None])
    rates = ratio(counts.deaths.sum(axis=2), counts.exposure.sum(axis=2))[..., None]

    def paired(values: Floats) -> Floats:
        return np.array([values * both, at(values, before[:, None]) * both])

    deaths, expected = paired(counts.deaths), paired(counts.exposure * rates)
    old = grid.ages >= min(OLD, grid.ages[-1])
    pairs = np.stack([deaths.sum(axis=2), expected.sum(axis=2)], axis=1).reshape(4, *gaps.shape)
    of_old = np.array([x[:, old].sum(axis=1) for x in (counts.deaths, counts.exposure * rates)])
    changes = _Changes.of(pairs, gaps, grid.step)
    explained = np.zeros(gaps.shape, bool)
    if counts.has_exposure and counts.are_real:
        now, then = paired(counts.exposure).sum(axis=2)
        growth = _Changes.of(np.array([now, now > 0, then, then > 0]), gaps, grid.step)
        explained, found = _population_steps(counts, growth, changes, series)
        yield from found
    unusual = changes.unusual(series) & ~explained
    for area in np.flatnonzero(unusual.any(axis=1)).tolist():
        yield from _events(counts, changes, area, unusual[area], of_old[:, area], area)

    # A step that all areas share may be too small to see in any one.
    others = ~np.any(unusual | explained, axis=1)
    if others.sum() > 1:
        counted = (gaps == 1) & others[:, None]
        counted &= counted.sum(axis=0) > counted.sum(axis=0).max() / 2
        pooled = (pairs * counted).sum(axis=1, keepdims=True)
        total = _Changes.of(pooled, np.ones_like(gaps[:1]), grid.step)
        marked = total.unusual(max(series // len(grid.areas), 1))[0]
        yield from _events(counts, total, 0, marked, of_old[:, others].sum(axis=1), None)


def _population_steps(
    counts: FittedCounts, growth: _Changes, mortality: _Changes, series: int
) -> tuple[Mask, list[Finding]]:
    """The steps, (C, T), that deaths do not follow, and the findings of all."""
    years, size = counts.grid.years, np.abs(growth.size)
    unusual = growth.unusual(series)
    alone = unusual & (mortality.size * growth.size < -(size**2) / 2)
    alone &= (size > LEAST_STEP) | (mortality.sds > NOTABLE_SDS)
    serious = alone & (size > LEAST_TREND * (years[-1] - years))
    found = []
    for area, t in np.argwhere(unusual).tolist():
        fault = Fault.POPULATION if serious[area, t] else Fault.TERRITORY
        # Every cause has the same population.
        labels = counts.grid.areas[area], counts.grid.sex, UNLABELLED
        found.append(Finding(fault, labels, _sized(years[t], growth.size[area, t]), int(years[t])))
    return alone, found


def _events(
    counts: FittedCounts,
    changes: _Changes,
    row: int,
    unusual: Mask,
    of_old: Floats,
    area: int | None,
) -> Iterator[Finding]:
    """Tell a series' steps that last from those that begin or end a shock."""
    years, size, is_last = counts.grid.years, changes.size[row], changes.is_last[row]
    observed, done = np.flatnonzero(of_old[1] > 0), -1
    for t in np.flatnonzero(unusual).tolist():
        if t <= done:
            continue
        first, end, change = t, changes.undone(row, t, years, 1), size[t]
        start = changes.undone(row, t, years, -1)
        # It ends a shock if it leads back to the earlier level, and not far past it.
        if start is not None and abs(size[start : t + 1].sum()) < abs(change) / 2:
            if start <= done:
                continue
            if end is None or change < 0:
                first, end, change = start, t, -change
        if end is not None:
            done = end
            calm = observed[observed < first].max(initial=0)
            in_old = compare(*of_old[:, first:end].sum(axis=1), *of_old[:, calm])[0]
            fault = Fault.DIP if change < -np.log(DEEPEST_DIP) else Fault.SHOCK
            if max(min(in_old, change), -change) > np.log(LARGEST_SHOCK):
                fault = Fault.ODD_YEARS
        elif is_last[t]:
            fault = Fault.SHORTFALL if change < 0 else Fault.EXCESS
        elif abs(change) > LEAST_TREND * (years[-1] - years[t]):
            fault = Fault.STEP
        else:
            fault = Fault.SHOCK
        # A fall that only undoes the rise since 2019 is the recovery.
        risen = size[(years >= PANDEMIC_YEARS[0]) & (years < years[first])].sum()
        is_recovery = change < 0 < risen and risen + change > -LEAST_LAST_STEP / 2
        is_wave = years[first] in PANDEMIC_YEARS and 0 < change < np.log(LARGEST_WAVE)
        if counts.grid.step == 1 and (
            is_wave or (is_recovery and years[first] <= PANDEMIC_YEARS.stop)
        ):
            fault = pandemic(years[observed[-1]] if len(observed) else years[-1])
        last = first if end is None else observed[observed < end].max(initial=first)
        when = f"{years[first]}" + f" to {years[last]}" * int(last > first)
        detail, year = _sized(when, change), int(years[first])
        yield Finding(fault, counts.population(area), detail, year, change=change)


def _sized(when: object, change: float) -> str:
    return f"{when} (×{np.exp(change):.{2 if change < 0 else 3}g})"


def _usual(changes: Floats, gaps: Integers, assumed: float) -> tuple[Floats, Floats]:
    """The drift and the sd of a single step, about each of the changes, (n, T), that is not NaN."""
    known = ~np.isnan(changes)
    later = known[:, ::-1].cumsum(axis=1)[:, ::-1] - 1
    # Stretches are counted back from the last year, and the earliest takes what is left over.
    stretches = np.minimum(later // STRETCH, (later[:, :1] + 1) // STRETCH - 1).clip(0)
    drift, sd = np.zeros((2, *changes.shape))
    for stretch in range(stretches.max(initial=0) + 1):
        within = known & (stretches == stretch)
        slope = _median(changes / gaps, within)
        apart = np.abs(changes - slope * gaps) / np.sqrt(gaps)
        kept = within & (apart <= TRIMMED_SDS * _median(apart, within) / ndtri(0.75))
        squares = np.sum(apart**2, axis=1, where=kept, keepdims=True)
        spread = np.sqrt(squares / (kept.sum(axis=1, keepdims=True) - 1).clip(1))
        enough = within.sum(axis=1, keepdims=True) >= FEWEST_CHANGES
        drift += within * np.where(enough, slope, 0)
        sd += within * np.where(enough, spread, assumed)
    return drift, sd


def _median(values: Floats, marked: Mask) -> Floats:
    """Of each row's marked values, (n, 1), or 0 if it has none."""
    ordered, n = np.sort(np.where(marked, values, np.inf)), marked.sum(axis=1, keepdims=True)
    return np.where(n > 0, (at(ordered, (n - 1) // 2) + at(ordered, n // 2)) / 2, 0)
