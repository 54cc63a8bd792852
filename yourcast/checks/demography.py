"""What every real population obeys, and a slip in its deaths or its people does not."""

from collections.abc import Iterator

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.checks.bounds import widths
from yourcast.checks.counts import CHANCE_SDS, FittedCounts, compare, excess_sds, ratio
from yourcast.checks.findings import Fault, Finding
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED

# At these ages, cohorts shrink by death far more than they change by migration.
OLD_AGES, WIDEST_IMBALANCE, LEAST_LOSS, FEWEST_YEARS = (65, 90), 1.6, 0.3, 5
# The yearly share of a million old people who may leave. Of fewer, a larger share may.
MOST_LEAVING, MILLION = 0.0075, 1e6
# Log mortality rises by less for each year of age, and more of those who enter an open group die.
STEEPEST_RISE, FEWEST_DYING = 0.2, 0.55
# Net migration does not keep up such a yearly rate in middle age.
MOST_MIGRATION = 0.03
# Deaths fit the people of the next age group if that leaves only this share of their misfit.
BETTER_FIT, YEARLY_SD = 0.6, 0.03
# Counts that repeat are no chance if they do so with odds of one in e to this power.
LEAST_SURPRISE = 25.0
OLDEST, MIDDLE_AGES, LEAST_REVERSAL = 80, (30, 60), 1.25
SAME_POPULATION, UNEVEN = 1.25, 0.002


def in_each_population(counts: FittedCounts, all_deaths: Mask) -> Iterator[Finding]:
    """``all_deaths``, (C,), marks the areas whose deaths pass for those of all causes."""
    yield from _unusual_bounds(counts)
    yield from counts.findings(Fault.TOP_AGE, _odd_at_the_top(counts, all_deaths))
    if not counts.are_real:
        return
    yield from counts.findings(Fault.REPEATED, _repeated_deaths(counts))
    if counts.has_exposure:
        yield from counts.findings(Fault.FROZEN, _frozen_population(counts))
        shifted = _shifted_population(counts)
        yield from counts.findings(Fault.SHIFTED, shifted[:, None, None])
        yield from _imbalances(counts.without(shifted[:, None, None]), all_deaths)


def between_sexes(women: FittedCounts, men: FittedCounts) -> Iterator[Finding]:
    """Women outlive men, so their share rises among the old."""
    areas, ages, hers, his = _shared_exposure(women, men)
    same = _has_cohorts(hers) & (hers == his).all(axis=(1, 2))
    old, middle = ages >= OLDEST, (ages >= MIDDLE_AGES[0]) & (ages < MIDDLE_AGES[1])
    people = [x.sum(axis=2) @ band for band in (old, middle) for x in (his, hers)]
    rise, sds = compare(*people)
    swapped = (rise > np.log(LEAST_REVERSAL)) & (sds > CHANCE_SDS) & (people[0] > people[1])
    for fault, marked in [(Fault.SAME_SEXES, same), (Fault.OLD_MEN, swapped)]:
        for area in areas[marked].tolist():
            yield Finding(fault, (area, UNLABELLED, UNLABELLED))


def between_causes(first: FittedCounts, other: FittedCounts) -> Iterator[Finding]:
    """Two causes of one sex are of the same people, in the age groups that they share."""
    if np.array_equal(first.grid.ages, other.grid.ages):
        areas, _, *people = _shared_exposure(first, other)
        one, two = (own.sum(axis=(1, 2)) for own in people)
        change = np.log(np.where(one > 0, ratio(two, one), 1))
        for area in areas[np.abs(change) > np.log(SAME_POPULATION)].tolist():
            detail = f"{first.grid.cause} and {other.grid.cause}"
            yield Finding(Fault.CAUSES, (area, other.grid.sex, UNLABELLED), detail)


def _has_cohorts(exposure: Floats, order: int = 2) -> Mask:
    """Real cohorts are uneven. A population that grows smoothly is made up, and obeys no law."""
    bends = np.diff(np.log(np.where(exposure > 0, exposure, np.nan)), order, axis=2)
    return (np.abs(bends) > UNEVEN).sum(axis=(1, 2)) > (exposure > 0).sum(axis=(1, 2)) / 4


def _shared_exposure(
    first: FittedCounts, second: FittedCounts
) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
    """The areas and ages that both have, and the exposure of each in the cells that both have."""
    areas, *rows = np.intersect1d(first.grid.areas, second.grid.areas, return_indices=True)
    ages, *columns = np.intersect1d(first.grid.ages, second.grid.ages, return_indices=True)
    years = np.arange(min(len(first.grid.years), len(second.grid.years)))
    one, two = (
        own.exposure[np.ix_(row, column, years)]
        for own, row, column in zip((first, second), rows, columns, strict=True)
    )
    return areas, ages, one * (two > 0), two * (one > 0)


def _unusual_bounds(counts: FittedCounts) -> Iterator[Finding]:
    """Groups of five or ten years start at multiples of five, and have no wider one among them."""
    ages, population = counts.grid.ages, counts.population(None)
    steps = np.diff(ages[ages > 5])
    if len(steps) < 4:
        return
    if np.median(steps) in (5, 10) and np.mean(ages[ages > 5] % 5 > 0) > 0.5:
        yield Finding(Fault.BOUNDS, population)
    even = (steps[:-4] == steps[1:-3]) & (steps[1:-3] == steps[3:-1]) & (steps[3:-1] == steps[4:])
    for index in np.flatnonzero(even & (steps[2:-2] > steps[1:-3])).tolist():
        yield Finding(Fault.HOLE, population, f"age {ages[ages > 5][index + 2] + steps[index]}")


def _odd_at_the_top(counts: FittedCounts, all_deaths: Mask) -> Mask:
    """Rates keep rising to the last group, whose people are older by their life expectancy."""
    ages, marked = counts.grid.ages, np.zeros((*counts.deaths.shape[:2], 1), bool)
    if len(ages) > 1 and OLD_AGES[0] <= ages[-1] <= 100:
        both = counts.seen[:, -2:].all(axis=1, keepdims=True)
        deaths, exposure = (
            (x[:, -2:] * both).sum(axis=2) for x in (counts.deaths, counts.exposure)
        )
        rise, sds = compare(deaths[:, 1], exposure[:, 1], deaths[:, 0], exposure[:, 0])
        older = (ages[-1] - ages[-2]) / 2 + ratio(exposure[:, 1], deaths[:, 1])
        beyond = np.maximum(-rise, (rise - STEEPEST_RISE * older) * counts.has_exposure)
        marked[:, -1, 0] = all_deaths & (beyond > np.log(LEAST_REVERSAL)) & (abs(sds) > CHANCE_SDS)
    return marked


def _repeated_deaths(counts: FittedCounts) -> Mask:
    """The years, (C, 1, T), whose deaths at every age are those of another year or area."""
    deaths = counts.deaths
    surprise = np.log(4 * np.pi * deaths.clip(1 / (4 * np.pi))).sum(axis=1) / 2
    keys = np.einsum("cat,a->ct", deaths, np.sqrt(np.arange(2, deaths.shape[1] + 2)))
    rows = surprise > LEAST_SURPRISE
    _, kind, sizes = np.unique(keys[rows], return_inverse=True, return_counts=True)
    rows[rows.copy()] = sizes[kind] > 1
    return rows[:, None]


def _frozen_population(counts: FittedCounts) -> Mask:
    """The years, (C, 1, T), in which a population that is not made up stands still for three."""
    exposure, both = counts.exposure, counts.seen[..., 1:] & counts.seen[..., :-1]
    changed = ((np.diff(exposure) != 0) & both).any(axis=1)
    same = both.any(axis=1) & ~changed
    twice = np.pad(same[:, 1:] & same[:, :-1], [(0, 0), (1, 1)])[:, : same.shape[1] + 1]
    frozen = np.pad(same, [(0, 0), (1, 0)]) & (twice | np.roll(twice, 1, axis=1))
    adults = exposure[:, (counts.grid.ages >= 5) & (counts.grid.ages < OLDEST)][:, :-1]
    is_real = changed.any(axis=1) | _has_cohorts(adults.mT, order=4)
    is_recent = (frozen[:, -10:].any(axis=1) & is_real)[:, None]
    return (frozen & is_recent & (exposure.sum(axis=1) > 1000))[:, None]


def _shifted_population(counts: FittedCounts) -> Mask:
    """Large and small cohorts show in deaths and in people at the same ages, and not the next."""
    ages, deaths, exposure = counts.grid.ages, counts.deaths, counts.exposure
    inner = np.flatnonzero((ages >= 30) & (ages < 85) & (ages < ages[-2:].min()))
    inner = inner[inner > 0]
    if len(inner) < 4 or len(counts.grid.years) < 8:
        return np.zeros(len(deaths), bool)
    seen = np.all([exposure[:, inner + shift] > 0 for shift in (-1, 0, 1)], axis=0)
    weights = seen / (1 / (deaths[:, inner] + 0.5) + YEARLY_SD**2)
    log_deaths = np.log(deaths[:, inner] + 0.5)
    younger, own, older = (
        _misfit(log_deaths - np.log(np.where(seen, exposure[:, inner + shift], 1)), weights)
        for shift in (-1, 0, 1)
    )
    best = np.minimum(younger, older)
    return (best < BETTER_FIT * own) & (own - best > 4 * CHANCE_SDS**2)


def _misfit(log_rates: Floats, weights: Floats) -> Floats:
    """The weighted squares, (C,), that a trend for each age and a level for each year leave."""

    def mean(values: Floats, axis: int) -> Floats:
        return ratio((weights * values).sum(axis, keepdims=True), weights.sum(axis, keepdims=True))

    time = np.arange(weights.shape[2], dtype=float)
    time = time - mean(time, 2)
    for _ in range(2):
        log_rates = log_rates - mean(log_rates, 2)
        log_rates -= time * ratio(mean(log_rates * time, 2), mean(time**2, 2))
        log_rates -= mean(log_rates, 1)
    return (weights * log_rates**2).sum(axis=(1, 2))


def _imbalances(counts: FittedCounts, all_deaths: Mask) -> Iterator[Finding]:
    many = few = np.zeros_like(all_deaths)
    if balance := _growth_balance(counts, OLD_AGES):
        deaths, lost, entering, people = balance
        is_aging = lost > LEAST_LOSS * entering
        many = is_aging & (excess_sds(deaths, lost.clip(0) * WIDEST_IMBALANCE) > CHANCE_SDS)
        size = ratio(people, counts.seen.any(axis=1).sum(axis=1)).clip(1, MILLION)
        leaving = MOST_LEAVING * (MILLION / size) ** 0.25 * people
        fewest = np.maximum(lost - leaving, is_aging * lost / WIDEST_IMBALANCE).clip(0)
        few = excess_sds(deaths, fewest) < -CHANCE_SDS
        shares = ratio(deaths, lost)
    if balance := _growth_balance(counts, MIDDLE_AGES):
        deaths, lost, _, people = balance
        most = lost.clip(0) * WIDEST_IMBALANCE + MOST_MIGRATION * people
        many = np.logical_or(many, excess_sds(deaths, most) > CHANCE_SDS)
    for area in np.flatnonzero(many).tolist():
        yield Finding(Fault.TOO_MANY, counts.population(area))
    is_judged = (
        all_deaths & _has_cohorts(counts.exposure) & ~np.ptp(counts.regimes, axis=1).astype(bool)
    )
    for area in np.flatnonzero(is_judged & few).tolist():
        yield Finding(Fault.TOO_FEW, counts.population(area), f"about {shares[area]:.0%} of them")


def survive_the_top(grid: Grid, deaths: Floats, exposure: Floats) -> Mask:
    """Whether too few die, (C,), in a last group that is taken as open, and that none can leave."""
    ages, seen = grid.ages, (deaths >= 0) & (exposure > 0)
    deaths, exposure = np.where(seen, [deaths, exposure], 0)
    is_old = len(ages) > 2 and OLD_AGES[0] < ages[-1] <= OLD_AGES[1] and ages[-1] - ages[-3] <= 10
    if not is_old or grid.nominal_counts or grid.step > 1:
        return np.zeros(len(exposure), bool)
    younger, older = (exposure[:, i] / widths(ages)[i] for i in (-3, -2))
    flows = [deaths[:, -1], older * np.sqrt(ratio(older, younger))]
    deaths, lost = _over_years(flows, exposure[:, -1], np.all(seen[:, -3:], axis=1))
    return (excess_sds(deaths, FEWEST_DYING * lost.clip(0)) < -CHANCE_SDS) & _has_cohorts(exposure)


def _growth_balance(counts: FittedCounts, band: tuple[int, int]) -> list[Floats]:
    """A band's deaths, the people that it lost, those who entered it, and its person-years: (C,).

    Those who enter a band of ages swell its numbers, leave it by growing older, or are lost.
    """
    ages, width = counts.grid.ages, widths(counts.grid.ages)
    edges = np.flatnonzero(
        (ages >= band[0]) & (ages <= band[1]) & (ages < ages[-1]) & (ages > ages[0])
    )
    if len(edges) < 3 or counts.grid.step > 1 or not counts.is_mortality:
        return []
    first, end = edges[[0, -1]]
    if width[first - 1 : end + 1].max() > 5 or ages[end] - ages[first] < 15:
        return []
    density = counts.exposure / width[:, None]
    entering, leaving = (np.sqrt(density[:, i - 1] * density[:, i]) for i in (first, end))
    deaths, people = (x[:, first:end].sum(axis=1) for x in (counts.deaths, counts.exposure))
    whole = np.all(counts.seen[:, first - 1 : end + 1], axis=1)
    return _over_years([deaths, entering - leaving, entering, people], people, whole)


def _over_years(flows: list[Floats], people: Floats, whole: Mask) -> list[Floats]:
    """Sums over pairs of ``whole`` years. The growth of ``people`` is taken from the second."""
    paired, yearly = whole[:, 1:] & whole[:, :-1], np.array(flows)
    paired &= paired.sum(axis=1, keepdims=True) >= FEWEST_YEARS
    totals = ((yearly[..., 1:] + yearly[..., :-1]) / 2 * paired).sum(axis=-1)
    totals[1] -= (np.diff(people) * paired).sum(axis=1)
    return list(totals)
