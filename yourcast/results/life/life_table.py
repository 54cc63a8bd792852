"""The arithmetic of a life table (Preston, Heuveline and Guillot 2001, chapter 3)."""

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.separation import MOST_BY_THE_RULE, years_lived_by_the_dying

RADIX = 100_000


def life_expectancy(rates: Floats, ages: Integers, sex: str) -> Floats:
    """The years left at the start of each age group, from death rates (..., A).

    ``ages`` are the groups' lower bounds. The last group is open, and is closed by ``1/m``.
    """
    _, person_years, surviving = closed_groups(rates, ages, sex)
    left = np.empty_like(rates, dtype=float)
    left[..., -1] = 1 / rates[..., -1]
    for age in reversed(range(len(ages) - 1)):
        left[..., age] = person_years[..., age] + surviving[..., age] * left[..., age + 1]
    return left


def life_table(rates: Floats, ages: Integers, sex: str) -> dict[str, Floats]:
    """The usual columns, each (..., A). Survivors are counted from the first rate that is known."""
    lived, person_years, surviving = closed_groups(rates, ages, sex)
    last = rates[..., -1:]
    lived, person_years, dying = (
        np.concatenate(parts, axis=-1)
        for parts in [(lived, 1 / last), (person_years, 1 / last), (1 - surviving, last / last)]
    )
    started = np.logical_or.accumulate(~np.isnan(rates), axis=-1)
    alive = np.full(rates.shape, float(RADIX))
    alive[..., 1:] *= np.where(started[..., :-1], surviving, 1).cumprod(axis=-1)
    left = life_expectancy(rates, ages, sex)
    return {
        "mx": rates,
        "qx": dying,
        "ax": lived,
        "lx": alive,
        "dx": alive * dying,
        "Lx": alive * person_years,
        "Tx": alive * left,
        "ex": left,
    }


def chances_of_dying(rates: Floats, ages: Integers, sex: str) -> Floats:
    """The column ``qx`` alone."""
    last = rates[..., -1:]
    return np.concatenate([1 - closed_groups(rates, ages, sex)[2], last / last], axis=-1)


def closed_groups(rates: Floats, ages: Integers, sex: str) -> tuple[Floats, Floats, Floats]:
    """``ax``, and the years lived and the share surviving for each person who enters a group."""
    closed, widths = rates[..., :-1], np.diff(ages)
    lived = years_lived_by_the_dying(rates, ages, sex)
    usual = np.minimum(closed, MOST_BY_THE_RULE / lived)
    person_years = widths / (1 + (widths - lived) * usual)
    surviving = 1 - person_years * usual
    # At twice that rate the rule would leave no one alive, so the excess acts as a constant force.
    if (high := closed > usual).any():
        rate, width = closed[high], np.broadcast_to(widths, high.shape)[high]
        surviving[high] = left = surviving[high] * np.exp(width * (usual[high] - rate))
        person_years[high] = (1 - left) / rate
        lived[high] = 1 / rate - width * left / (1 - left)
    return lived, person_years, surviving


class CohortRates:
    """The cohorts that start an age group within ``years``, which begin periods ``step`` long.

    A cohort spends age ``x`` in the year ``born + x``. Its rate in a group is the mean over those
    years, and in the open group that of the year it enters. After the last year, rates stand still.
    """

    def __init__(self, ages: Integers, years: Integers, step: int) -> None:
        self.end = int(years[-1]) + step
        earliest = years[0] - ages[-1] // step * step
        self.born: Integers = np.arange(earliest, self.end - ages[0], step)
        self.years: Integers = self.born + ages[:, None]
        self._widths = np.append(np.diff(ages), 1)
        # The first age group, (K,), that does not end within the years; A if they all do.
        self.unfinished: Integers = (self.years + self._widths[:, None] <= self.end).sum(axis=0)
        self._groups = np.repeat(np.arange(len(ages)), self._widths)[:, None]
        periods = (self.born + np.arange(ages[0], ages[-1] + 1)[:, None] - years[0]) // step
        self._periods = periods.clip(0, len(years) - 1)
        self._starts, self._too_early = ages - ages[0], self.years < years[0]

    def __call__(self, rates: Floats) -> Floats:
        """Rates by age and year, (..., A, T), become rates by age and cohort, (..., A, K)."""
        yearly = rates[..., self._groups, self._periods]
        grouped = np.add.reduceat(yearly, self._starts, axis=-2) / self._widths[:, None]
        return np.where(self._too_early, np.nan, grouped)
