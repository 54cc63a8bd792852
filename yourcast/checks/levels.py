"""Checks of the level of mortality over all years: of its units, and by sex and age."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.checks.bounds import highest_rates, lowest_rates, widths
from yourcast.checks.counts import CHANCE_SDS, FittedCounts, compare, excess_sds, ratio
from yourcast.checks.findings import Fault, Finding
from yourcast.data.labels import UNLABELLED
from yourcast.data.limits import OLD_AGE

# Halfway, or a little more, to a slip of one decimal place.
WRONG_UNIT = 5.0
MOST_BROKEN = 0.25
# Mortality from all causes is at about the same multiple of the lowest in each of these bands.
AGE_BANDS, WIDEST_SPREAD = (0, 15, 45, 70), 15.0
# From these ages on, mortality rises with age, and is higher in men, in every known population.
ADULT_AGES, WORKING_AGES, LEAST_REVERSAL = (40, 90), (40, 75), 1.25
AGE_OUT_OF_LINE, MOST_ODD_AGES = 3.0, 2


@dataclass(frozen=True)
class Levels:
    """Marks, (C,), of the areas with each fault of unit, and of those that cannot be true."""

    faults: dict[Fault, Mask]
    impossible: Mask

    @classmethod
    def of(cls, counts: FittedCounts) -> "Levels":
        if not counts.is_mortality:
            return cls({}, np.zeros(len(counts.deaths), bool))
        deaths, exposure = counts.deaths.sum(axis=2), counts.exposure.sum(axis=2)
        high, low = beyond_bounds(counts, deaths, exposure)
        young = counts.grid.ages < OLD_AGE
        above = (counts.deaths > counts.exposure).sum(axis=2) @ young
        cells = (counts.deaths > 0).sum(axis=2) @ young
        mostly = high & (above > cells / 2) & counts.are_real
        # In thousands, rates still rise with age. Swapped, they fall.
        old = counts.grid.ages >= np.median(counts.grid.ages)
        falling = compare(deaths @ old, exposure @ old, deaths @ ~old, exposure @ ~old)[0] < 0
        swapped = mostly & falling & (deaths @ young > WRONG_UNIT * (exposure @ young))

        level = ratio(deaths.sum(axis=1), exposure @ lowest_rates(counts.grid.ages))
        sound, apart = (level > 0) & ~high & ~low, np.zeros_like(high)
        # If many areas are implausible, these may rather be the deaths of one cause.
        if sound.any() and (high | low).sum() <= max(sound.sum() * MOST_BROKEN, 1):
            usual = np.median(level[sound])
            apart = (high & (level > usual * WRONG_UNIT)) | (low & (level < usual / WRONG_UNIT))
        one_cause = low & ~apart & ~_shaped_like_all_causes(counts, deaths, exposure)
        faults = {
            Fault.SWAPPED: swapped,
            Fault.THOUSANDS: mostly & ~swapped,
            Fault.TOO_HIGH: high & ~mostly,
            Fault.TOO_LOW: low & ~one_cause,
            Fault.ONE_CAUSE: one_cause,
        }
        return cls(faults, mostly | apart)

    @property
    def implausible(self) -> Mask:
        return np.any([self.impossible, *self.faults.values()], axis=0)

    def findings(self, counts: FittedCounts) -> Iterator[Finding]:
        for fault, marked in self.faults.items():
            for area in np.flatnonzero(marked).tolist():
                impossible = bool(self.impossible[area])
                yield Finding(fault, counts.population(area), impossible=impossible)


def _shaped_like_all_causes(counts: FittedCounts, deaths: Floats, exposure: Floats) -> Mask:
    """A wrong unit is wrong alike at all ages, whereas a cause spares some."""
    ages = counts.grid.ages
    bands = np.eye(len(AGE_BANDS))[np.searchsorted(AGE_BANDS, ages, "right") - 1]
    levels = ratio(deaths @ bands, (exposure * lowest_rates(ages)) @ bands)
    alike = levels.max(axis=1) < WIDEST_SPREAD * levels.min(axis=1)
    return alike | (counts.grid.cause != UNLABELLED)


def beyond_bounds(counts: FittedCounts, deaths: Floats, exposure: Floats) -> tuple[Mask, Mask]:
    """Whether deaths, (..., A), are too many in total, and whether they are too few."""
    ages, total = counts.grid.ages, deaths.sum(axis=-1)
    high = excess_sds(total, exposure @ highest_rates(ages)) > CHANCE_SDS
    low = excess_sds(total, exposure @ lowest_rates(ages)) < -CHANCE_SDS
    return high & counts.is_mortality, low & counts.claims_all_deaths


def odd_ages(counts: FittedCounts, all_deaths: Mask) -> Iterator[Finding]:
    """``all_deaths``, (C,), marks the areas whose deaths pass for those of all causes."""
    ages = counts.grid.ages
    deaths, exposure = counts.deaths.sum(axis=2), counts.exposure.sum(axis=2)
    few = excess_sds(deaths, exposure * lowest_rates(ages)) < -CHANCE_SDS
    odd = few | (excess_sds(deaths, 2 * exposure * highest_rates(ages)) > CHANCE_SDS)
    odd &= all_deaths[:, None] & (ages < OLD_AGE)
    # A large cause can pass for all deaths in total, but not at the ages that it spares.
    one_cause = (odd & few).sum(axis=1) > MOST_ODD_AGES
    yield from counts.findings(Fault.TOO_LOW, (odd & few & one_cause[:, None])[..., None])
    all_deaths = all_deaths & ~one_cause
    odd[one_cause] = False

    rise, sds = compare(deaths[:, 1:], exposure[:, 1:], deaths[:, :-1], exposure[:, :-1])
    if counts.has_exposure and counts.are_real:
        # People for each year of age. The width of the last group is not known.
        people = ratio(exposure, counts.seen.sum(axis=2) * widths(ages))[:, :-1]
        growth, growth_sds = compare(*_each(people[:, 1:]), *_each(people[:, :-1]))
        growth *= np.abs(growth_sds) > CHANCE_SDS
        crowding = _peaks(growth)
        bend = (rise[:, :-2] - rise[:, 1:-1]) / 2
        out_of_line = np.abs(crowding) > np.log(AGE_OUT_OF_LINE)
        odd[:, 1:-2] |= out_of_line & (bend * crowding < -(crowding**2) / 2)
    peaks = _peaks(rise * (np.abs(sds) > CHANCE_SDS))
    odd[:, 1:-1] |= all_deaths[:, None] & (peaks > np.log(AGE_OUT_OF_LINE))
    yield from counts.findings(Fault.AGE, odd[..., None])

    adult = (ages[:-1] >= ADULT_AGES[0]) & (ages[1:] <= ADULT_AGES[1])
    falls = adult & (rise < -np.log(LEAST_REVERSAL)) & (sds < -CHANCE_SDS)
    falls &= (all_deaths & ~odd.any(axis=1))[:, None]
    pairs = np.pad(falls, [(0, 0), (0, 1)]) | np.pad(falls, [(0, 0), (1, 0)])
    yield from counts.findings(Fault.AGE_ORDER, pairs[..., None])


def swapped_sexes(women: FittedCounts, men: FittedCounts) -> Iterator[Finding]:
    """Women's deaths are set against those that men's rates would give them in each cell."""
    areas, *rows = np.intersect1d(women.grid.areas, men.grid.areas, return_indices=True)
    ages, *columns = np.intersect1d(women.grid.ages, men.grid.ages, return_indices=True)
    working = (ages >= WORKING_AGES[0]) & (ages < WORKING_AGES[1])
    years = np.arange(min(len(women.grid.years), len(men.grid.years)))
    hers, his = (np.ix_(r, c[working], years) for r, c in zip(rows, columns, strict=True))
    her_exposure, his_exposure = women.exposure[hers], men.exposure[his]
    common = np.minimum(her_exposure, his_exposure)
    her_deaths = (women.deaths[hers] * ratio(common, her_exposure)).sum(axis=(1, 2))
    his_deaths = (men.deaths[his] * ratio(common, his_exposure)).sum(axis=(1, 2))
    excess, sds = compare(*_each(her_deaths), *_each(his_deaths))
    for area in areas[(excess > np.log(LEAST_REVERSAL)) & (sds > CHANCE_SDS)].tolist():
        yield Finding(Fault.SEXES, (area, UNLABELLED, women.grid.cause))


def _each(numbers: Floats) -> tuple[Floats, Floats]:
    """Plain numbers as `compare` takes them. Zeros are unknown."""
    return numbers, np.sign(numbers)


def _peaks(rises: Floats) -> Floats:
    """How far each inner value is above both of its neighbours, or below both."""
    up, down = rises[:, :-1], -rises[:, 1:]
    return np.minimum(up, down).clip(0) + np.maximum(up, down).clip(max=0)
