"""Random walks with drift, observed in any years (Girosi and King 2008, section 2.6.3)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import softmax

from yourcast.arrays import Floats, Integers

FEWEST_YEARS = 3
# Noise may be so many times `counting`, which is rough for few deaths, less a harmless variance.
# The usual formula thus stands for series of over 100 deaths a year.
MOST_NOISE, HARMLESS_NOISE = 4.0, 0.04
# The mean of the exponential prior on the sd of a lasting shock to a log rate.
USUAL_SHOCK = 0.1
SHARES_TRIED = 24


@dataclass(frozen=True)
class Walks:
    """``values``, (C, S, T), has S series for each area, and NaN where one was not observed.

    Each needs `FEWEST_YEARS` observations. Time is counted in steps of the last axis. An area's
    series move together as they did in the past, and areas are independent.

    Observations have errors of the variance ``noise``, (C, S, T), which do not last. The walk's own
    shocks have the share ``lasting``, (C, S, 1), of the variance of a step.
    """

    values: Floats
    noise: Floats | None = None
    lasting: Floats | float = 1.0

    def with_noise(self, counting: Floats) -> "Walks":
        """These walks, with each step's variance split into shocks and the noise of counting.

        Were noise taken for shocks, it would build up year by year, to absurd rates. The split is
        the posterior mean of those that ``counting`` allows.
        """
        seen = ~np.isnan(self.values)
        step = np.maximum((self.root**2).sum(axis=-1, keepdims=True), np.finfo(np.float32).tiny)
        typical = counting.mean(axis=-1, keepdims=True, where=seen)
        most = (MOST_NOISE * typical - HARMLESS_NOISE).clip(0)
        least = np.sqrt((1 - 2 * most / step).clip(0))
        along = (np.arange(SHARES_TRIED)[:, None, None, None] + 0.5) / SHARES_TRIED
        shares = (least + along * (1 - least)) ** 2
        scales = (1 - shares) * step / (2 * typical)
        log_likelihood = _log_likelihood(self.values, shares * step, scales, counting)
        weights = softmax(log_likelihood - np.sqrt(shares * step) / USUAL_SHOCK, axis=0)
        noise = (weights * scales).sum(axis=0) * counting * seen
        return replace(self, noise=noise, lasting=(weights * shares).sum(axis=0))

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
        return np.sqrt(self.lasting) * np.linalg.qr(shocks.mT).R.mT

    @cached_property
    def spread(self) -> Floats:
        """The variance about `mean`, in steps' variances: eq. 2.19, plus the drift's, eq. 2.16."""
        before, after = self._anchors
        span = before[..., -1:] - after[..., :1]
        bridge = self._share * (1 - self._share) * (after - before)
        return bridge + np.abs(self._beyond) + self._beyond**2 / span

    @cached_property
    def noise_spread(self) -> Floats:
        """The variance that `mean` takes from the noise, at times that were not observed."""
        if self.noise is None:
            return np.zeros(self.values.shape)
        before, after = self._anchors
        first, last = after[..., :1], before[..., -1:]
        reach = np.abs(self._beyond) / (last - first)
        other = np.select([self._beyond > 0, self._beyond < 0], [first, last], after)
        weight = self._share - reach
        variance = (1 - weight) ** 2 * _at(self.noise, before) + weight**2 * _at(self.noise, other)
        return variance * np.isnan(self.values)

    def deviations(self, n: int, rng: np.random.Generator) -> Floats:
        """Joint draws about `mean`, (n, C, S, T): free walks, less their own forecasts."""
        areas, _, rank = self.root.shape
        free = (self.root @ rng.normal(size=(n, areas, rank, self.values.shape[-1]))).cumsum(-1)
        if self.noise is None:
            return free - self._through_observed(free)
        observed = free + np.sqrt(self.noise) * rng.normal(size=free.shape)
        return (free - self._through_observed(observed)) * np.isnan(self.values)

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


def _log_likelihood(values: Floats, shocks: Floats, scales: Floats, noise: Floats) -> Floats:
    """That of walks with unknown start and drift, and with errors of variance ``scales * noise``.

    A Kalman filter takes the series and time side by side, so that the drift can be regressed out.
    """
    seen = ~np.isnan(values)
    started = seen.cumsum(axis=-1) > seen
    level, variance = np.zeros((2, *shocks.shape)), np.zeros(shocks.shape)
    products, log_determinant = np.zeros((2, *level.shape)), np.zeros(shocks.shape)
    for time in range(np.nonzero(seen)[-1].max() + 1):
        now = np.s_[..., time, None]
        error, counted = scales * noise[now], seen[now] & started[now]
        variance = variance + shocks
        total = variance + error
        surprise = np.stack(np.broadcast_arrays(np.nan_to_num(values[now]), time))[:, None] - level
        products += counted * surprise * surprise[:, None] / total
        log_determinant += counted * np.log(total)
        gain = seen[now] * np.where(started[now], variance / total, 1)
        level += gain * surprise
        variance = np.where(seen[now], gain * error, variance)
    (squares, cross), (_, information) = products
    return -(squares - cross**2 / information + log_determinant + np.log(information)) / 2


def _at(series: Floats, times: Integers) -> Floats:
    return np.take_along_axis(series, times[(None,) * (series.ndim - times.ndim)], axis=-1)
