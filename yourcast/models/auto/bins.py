"""The bins of ages and years in which the likelihood sees deaths."""

from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.records import Record

MOST_AGE_BINS = 24
AGE_BIN_WIDTH = 5
# A bin of years is this many times narrower than its distance from the last fitted year.
YEAR_BIN_RATIO = 5


@dataclass(frozen=True)
class Bins(Record, kind="auto-bins"):
    """Membership: ``ages`` is (age bins, A), and ``years`` is (year bins, T)."""

    ages: Mask
    years: Mask

    @classmethod
    def of(cls, ages: Integers, seen: Mask) -> "Bins":
        """``seen`` marks the years with observations."""
        return cls(_age_bins(ages), _year_bins(seen))

    @property
    def size(self) -> int:
        return len(self.ages) * len(self.years)

    @property
    def age_means(self) -> Floats:
        return self.ages / self.ages.sum(axis=1, keepdims=True)

    @property
    def year_means(self) -> Floats:
        return self.years / self.years.sum(axis=1, keepdims=True)

    def totals(self, cells: Floats) -> Floats:
        """Sums over bins: (..., A, T) becomes (..., n)."""
        return self._combine(cells, self.ages.astype(float), self.years.astype(float))

    def means(self, cells: Floats) -> Floats:
        return self._combine(cells, self.age_means, self.year_means)

    def _combine(self, cells: Floats, by_age: Floats, by_year: Floats) -> Floats:
        binned = by_age @ np.tensordot(cells, by_year, (-1, 1))
        return binned.reshape(*cells.shape[:-2], self.size)


def _age_bins(ages: Integers) -> Mask:
    """Single ages are grouped, and infants stay apart."""
    group = np.arange(len(ages))
    if len(ages) > MOST_AGE_BINS:
        group = np.where(ages > 0, ages // AGE_BIN_WIDTH, -1)
    return np.unique(group)[:, None] == group


def _year_bins(seen: Mask) -> Mask:
    """Recent years stand alone, and the distant past is pooled."""
    index, bins = np.arange(len(seen)), []
    stop = end = int(index[seen][-1]) + 1
    while seen[:stop].any():
        start = max(stop - max(round((end - stop) / YEAR_BIN_RATIO), 1), 0)
        bins.append(seen & (start <= index) & (index < stop))
        stop = start
    return np.array([members for members in bins[::-1] if members.any()])
