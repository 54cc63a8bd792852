"""The bins of ages and years in which the likelihood sees deaths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.records import Record

MOST_AGE_BINS = 24
AGE_BIN_WIDTH = 5


@dataclass(frozen=True)
class Bins(Record, kind="auto-bins"):
    """Membership: ``ages`` is (age bins, A), and ``years`` is (year bins, T).

    ``age_weights``, (A,), are the ages' weights in a bin's mean. By default they are equal.
    """

    ages: Mask
    years: Mask
    age_weights: Floats | None = None

    @classmethod
    def of(
        cls, ages: Integers, deaths: Floats, seen: Mask, ratio: float, most: float = np.inf
    ) -> "Bins":
        """``deaths`` are by age, and ``seen`` marks the years with observations.

        A bin of years is ``ratio`` times narrower than its distance from the last. Ages are pooled
        further if there would be more than ``most`` bins.
        """
        years, group = _year_bins(seen, ratio), _age_groups(ages)
        count = group[-1] + 1
        group = group * int(np.clip(most / len(years), 1, count)) // count
        return cls(np.unique(group)[:, None] == group, years, deaths + 0.5)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.ages), len(self.years)

    @property
    def size(self) -> int:
        return len(self.ages) * len(self.years)

    @cached_property
    def age_means(self) -> Floats:
        weights = self.ages if self.age_weights is None else self.ages * self.age_weights
        return weights / weights.sum(axis=1, keepdims=True)

    @cached_property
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


def _age_groups(ages: Integers) -> Integers:
    """Single ages are grouped, and infants stay apart."""
    if len(ages) <= MOST_AGE_BINS:
        return np.arange(len(ages))
    return np.unique(np.where(ages > 0, ages // AGE_BIN_WIDTH, -1), return_inverse=True)[1]


def _year_bins(seen: Mask, ratio: float) -> Mask:
    """Recent years stand alone, and the distant past is pooled."""
    index, bins = np.arange(len(seen)), []
    stop = end = int(index[seen][-1]) + 1
    while seen[:stop].any():
        start = max(stop - max(round((end - stop) / ratio), 1), 0)
        bins.append(seen & (start <= index) & (index < stop))
        stop = start
    return np.array([members for members in bins[::-1] if members.any()])
