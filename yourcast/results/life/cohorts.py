"""Following cohorts through a surface of period rates."""

import numpy as np

from yourcast.arrays import Floats, Integers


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
