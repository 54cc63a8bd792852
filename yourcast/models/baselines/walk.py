"""Random walks with drift, observed in any years (Girosi and King 2008, section 2.6.3)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers

FEWEST_YEARS = 3


@dataclass(frozen=True)
class Walks:
    """``values``, (C, S, T), has S series for each area, and NaN where one was not observed.

    Each needs `FEWEST_YEARS` observations. Time is counted in steps of the last axis. An area's
    series move together as they did in the past, and areas are independent.
    """

    values: Floats

    @cached_property
    def drift(self) -> Floats:
        """The slope from the first observation to the last, (C, S, 1) (eq. 2.15)."""
        return self._slope(self.values)

    @cached_property
    def mean(self) -> Floats:
        return self._through_observed(self.values)

    @cached_property
    def root(self) -> Floats:
        """A root, (C, S, R), of the covariance of one step's shocks."""
        seen, (before, _) = ~np.isnan(self.values), self._anchors
        gaps = np.diff(before, axis=-1)
        rises = np.diff(np.take_along_axis(self.values, before, axis=-1), axis=-1)
        freedom = seen.sum(axis=-1, keepdims=True) - 2
        shocks = (rises - gaps * self.drift) / np.sqrt(np.maximum(gaps, 1) * freedom)
        return np.linalg.qr(shocks.mT).R.mT

    @cached_property
    def spread(self) -> Floats:
        """The variance about `mean`, in steps' variances: eq. 2.19, plus the drift's, eq. 2.16."""
        before, after = self._anchors
        span = before[..., -1:] - after[..., :1]
        bridge = self._share * (1 - self._share) * (after - before)
        return bridge + np.abs(self._beyond) + self._beyond**2 / span

    def deviations(self, n: int, rng: np.random.Generator) -> Floats:
        """Joint draws about `mean`, (n, C, S, T): free walks, less their own forecasts."""
        areas, _, rank = self.root.shape
        free = (self.root @ rng.normal(size=(n, areas, rank, self.values.shape[-1]))).cumsum(-1)
        return free - self._through_observed(free)

    @cached_property
    def _anchors(self) -> tuple[Integers, Integers]:
        """The observed times on each side of each time, or the nearest twice if it is outside."""
        seen, steps = ~np.isnan(self.values), self.values.shape[-1]
        before = np.maximum.accumulate(np.where(seen, np.arange(steps), -1), axis=-1)
        after = np.where(seen, np.arange(steps), steps)
        after = np.minimum.accumulate(after[..., ::-1], axis=-1)[..., ::-1]
        return np.where(before < 0, after, before), np.where(after == steps, before, after)

    @cached_property
    def _share(self) -> Floats:
        before, after = self._anchors
        elapsed = np.arange(self.values.shape[-1]) - before
        return (after > before) * elapsed / np.maximum(after - before, 1)

    @cached_property
    def _beyond(self) -> Integers:
        """Steps after the last observation or, if negative, before the first."""
        before, after = self._anchors
        return (after == before) * (np.arange(self.values.shape[-1]) - before)

    def _slope(self, series: Floats) -> Floats:
        first, last = self._anchors[1][..., :1], self._anchors[0][..., -1:]
        return (_at(series, last) - _at(series, first)) / (last - first)

    def _through_observed(self, series: Floats) -> Floats:
        before, after = (_at(series, times) for times in self._anchors)
        return before + self._share * (after - before) + self._beyond * self._slope(series)


def _at(series: Floats, times: Integers) -> Floats:
    return np.take_along_axis(series, times[(None,) * (series.ndim - times.ndim)], axis=-1)
