"""Changes of coding: those declared, and sudden, lasting jumps before the last few years.

The heavy tails of the random walks allow for lesser jumps, but know only their bins of years.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from yourcast.arrays import Floats
from yourcast.models.auto import defaults
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.correlations import age_covariance, event_covariance
from yourcast.models.auto.posterior.kernels import SeparableKernel
from yourcast.models.auto.processes import by_shape

FEWEST_YEARS = 4


@dataclass(frozen=True)
class Jumps:
    """Changes in log deaths in each fitted year: ``shared``, (1, T), and ``own``, (C, T)."""

    shared: Floats
    own: Floats

    @classmethod
    def find(cls, cause: Cause, profile: Floats, before: int) -> "Jumps":
        """Those that were not declared. One that most populations have is shared."""
        deaths, expected = cause.deaths.sum(axis=1), (cause.exposure * np.exp(profile)).sum(axis=1)
        expected *= ((deaths.sum(axis=1) + 1) / (expected.sum(axis=1) + 1))[:, None]
        changes = np.diff(np.log((deaths + 0.5) / (expected + 0.5)), axis=1, prepend=0)
        shared, own = np.zeros((1, len(cause.years))), np.zeros(deaths.shape)
        for last, first, size in _jumps(deaths.sum(axis=0), expected.sum(axis=0)):
            paired = (expected[:, [last, first]] > 0).all(axis=1)
            between = slice(last + 1, first + 1)
            agreeing = np.count_nonzero(changes[paired, between].sum(axis=1) / size > 0.5)
            if agreeing > paired.sum() / 2 and not cause.breaks[:, between].any():
                shared[0, first] = size
        for row, series in enumerate(zip(deaths, expected, strict=True)):
            for last, first, size in _jumps(*series):
                if not (cause.breaks[row] | (shared[0] != 0))[last + 1 : first + 1].any():
                    own[row, first] = size
        return cls(shared * (cause.years < before), own * (cause.years < before))

    def kernels(self, scope: str, cause: Cause, bins: Bins) -> list[SeparableKernel]:
        squares = self.shared**2 * (scope != "sex")
        if scope == "own":
            squares = defaults.UNEVENNESS * squares + self.own**2
        kernels = _declared(cause, bins) if scope == "own" else []
        if (some := np.flatnonzero(squares.any(axis=0))).size:
            years, future = cause.years[:, None], cause.years[cause.years > cause.through]
            root = np.hstack([years < cause.years[some], years >= future])
            yearly = defaults.UNRESOLVED * squares.sum(axis=1, keepdims=True) / cause.seen.sum()
            variances = np.hstack([squares[:, some], np.repeat(yearly, len(future), axis=1)])
            by_age = event_covariance(cause.ages)
            kernels.append(SeparableKernel(by_age, root.astype(float), variances, bins))
        return kernels


def _declared(cause: Cause, bins: Bins) -> list[SeparableKernel]:
    """On either side of a break, each age may be at any level."""
    if not (some := cause.breaks.any(axis=0)).any():
        return []
    before = cause.years[:, None] < cause.years[some]
    root = np.hstack([before, ~before]).astype(float)
    variances = np.tile(cause.breaks[:, some], 2).astype(float)
    return [
        SeparableKernel(age_covariance(cause.ages, by_shape(defaults.BREAK)), root, variances, bins)
    ]


def _jumps(deaths: Floats, expected: Floats) -> Iterator[tuple[int, int, float]]:
    """The indices of the last year at the old level and the first at the new, and the change."""
    if len(seen := np.flatnonzero(expected)) < FEWEST_YEARS:
        return
    deaths = deaths[seen] + 0.5
    level, gaps = np.log(deaths / (expected[seen] + 0.5)), np.diff(seen)
    changes = np.diff(level) - gaps * np.median(np.diff(level) / gaps)
    usual = np.quantile(np.abs(changes), 0.8, method="lower") / ndtri(0.9)
    sd = np.sqrt(np.maximum(usual**2 * gaps, 1 / deaths[1:] + 1 / deaths[:-1]))
    least, side = (
        np.maximum(defaults.LEAST_JUMP, defaults.LEAST_SURPRISE * sd),
        defaults.RECENT_YEARS,
    )
    for index in np.flatnonzero(np.abs(changes) > least):
        earlier, later = np.split(np.append(0, changes.cumsum()), [index + 1])
        lasting = np.median(later[:side]) - np.median(earlier[-side:])
        if lasting / changes[index] > 0.5:
            yield int(seen[index]), int(seen[index + 1]), float(changes[index])
