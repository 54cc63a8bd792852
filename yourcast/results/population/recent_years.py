"""Entrants and net migration as they have lately been, and how far they may stray from that."""

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Mask

YEARS_OF_ENTRANTS, YEARS_OF_MIGRATION, YEARS_OF_HISTORY = 5, 10, 30
FEWEST_CHANGES = 3
MOST_PERSISTENCE = 0.95
# A change is sudden if it is above this share a year, and is no chance in a small population.
SUDDEN_CHANGE, CHANCE_SDS = 0.1, 4
# Added to both sides of a ratio, so that ages with hardly anyone have ratios near 1.
ONE_PERSON = 1.0


def steps_in(years: int, step: int) -> int:
    return max(years // step, 1)


class RecentMigration:
    """The ratio of each age's population to the survivors of its cohort from one step before.

    ``found`` and ``survivors`` are (C, K, X) for the K latest steps, and NaN where unknown.
    """

    def __init__(self, found: Floats, survivors: Floats, step: int) -> None:
        known = ~np.isnan((found + survivors).sum(axis=-1, keepdims=True))
        self._window = steps_in(YEARS_OF_MIGRATION, step)
        sudden = _sudden(found, survivors, step)
        self.had_sudden_change: Mask = np.any(sudden & _latest(known, self._window), axis=(1, 2))
        known &= ~sudden
        found, survivors = np.where(known, found, 0), np.where(known, survivors, 0)
        recent = _latest(known, self._window)
        self.ratio = _ratio(found.sum(axis=1, where=recent), survivors.sum(axis=1, where=recent))
        count = known.sum(axis=1, keepdims=True)
        self.too_short: Mask = count[:, 0, 0] < FEWEST_CHANGES

        def departures(found: Floats, survivors: Floats) -> Floats:
            gains = (found - survivors) / (survivors + ONE_PERSON)
            centred = (gains - gains.sum(axis=1, keepdims=True) / count.clip(1)) * known
            return centred / np.sqrt((count - 1).clip(1))

        self._departures = departures(found, survivors)
        total = departures(*(x.sum(axis=-1, keepdims=True) for x in (found, survivors)))
        lagged, variance = (total[:, 1:] * total[:, :-1]).sum(axis=1), (total**2).sum(axis=1)
        persistence = lagged / (variance + np.finfo(float).tiny)
        self._persistence = persistence.clip(0, MOST_PERSISTENCE)[..., None]

    def draws(self, n: int, rng: np.random.Generator) -> Iterator[Floats]:
        """How far the ratios of each coming step stray, (n, C, X), which on average is not at all.

        A draw mixes the departures of past years with normal weights, which keeps their covariance
        over ages, sexes and areas. The weights follow an AR(1) that starts before the jump-off, as
        the recent mean is itself off the lasting one by chance.
        """
        weights = self._weights(n, rng)
        recent = sum(next(weights) for _ in range(self._window)) / self._window
        for coming in weights:
            yield ((coming - recent) @ self._departures).swapaxes(0, 1)

    def _weights(self, n: int, rng: np.random.Generator) -> Iterator[Floats]:
        shape, kept = (n, self._departures.shape[1]), self._persistence
        weights = rng.standard_normal(shape)
        while True:
            weights = kept * weights + np.sqrt(1 - kept**2) * rng.standard_normal(shape)
            yield weights


class RecentEntrants:
    """The people at the ages that no cohort in the data reaches in one step.

    ``found`` is (C, K + 1, step), and NaN where unknown.
    """

    def __init__(self, found: Floats, step: int) -> None:
        totals = found.sum(axis=-1, keepdims=True)
        recent = _latest(~np.isnan(totals), steps_in(YEARS_OF_ENTRANTS, step))
        self.people: Floats = found.mean(axis=1, where=recent)
        # Births move in long waves, which changes over single years would understate.
        logs = np.log(totals[..., 0] + ONE_PERSON)
        spans = (~np.isnan(logs)).sum(axis=1, keepdims=True) // 2
        lags = spans.clip(1, steps_in(YEARS_OF_MIGRATION, step))
        earlier = np.arange(logs.shape[1]) - lags
        changes = np.where(earlier < 0, np.nan, logs - np.take_along_axis(logs, earlier, axis=1))
        count = (~np.isnan(changes)).sum(axis=1, keepdims=True)
        self._changes = np.nan_to_num(changes) / np.sqrt(lags * count.clip(1))

    def draws(self, n: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Those of each coming step, (n, C, step): a random walk, which mixes past changes.

        It starts a step early, since the recent mean lags behind the jump-off. Its mean stays the
        recent one, so that a sum over many small areas does not drift upward.
        """
        weights = rng.standard_normal((n, self._changes.shape[1]))
        for steps in itertools.count(2):
            weights += rng.standard_normal(weights.shape)
            variance = steps * (self._changes**2).sum(axis=1)
            yield self.people * np.exp(weights @ self._changes.T - variance / 2)[..., None]


def _sudden(found: Floats, survivors: Floats, step: int) -> Mask:
    """The steps, (C, K, 1), whose gain or loss is far from the population's usual one."""
    found, survivors = (people.sum(axis=-1, keepdims=True) for people in (found, survivors))
    usual = pd.DataFrame(_ratio(found, survivors)[..., 0]).median(axis=1).to_numpy()
    allowed = np.maximum(SUDDEN_CHANGE * step * survivors, CHANCE_SDS * np.sqrt(step * survivors))
    return np.asarray(np.abs(found - usual[:, None, None] * survivors) > allowed)


def _latest(known: Mask, most: int) -> Mask:
    return known & (known[:, ::-1].cumsum(axis=1)[:, ::-1] <= most)


def _ratio(found: Floats, survivors: Floats) -> Floats:
    return (found + ONE_PERSON) / (survivors + ONE_PERSON)
