"""Poisson counts of which only a range is known."""

import numpy as np
from scipy.special import gammaln, pdtr, pdtrc, pdtrik, xlogy

from yourcast.arrays import Floats

# Further from a range than this many sds, its probability underflows and the count is at its end.
FURTHEST_SDS, SMALLEST_MEAN = 20.0, 1e-6
LEAST_WEIGHT = 1e-4
# A range from zero sets no floor under a rate. So a rough estimate of its count keeps a little
# weight, and decides where nothing else does.
ANCHOR_WEIGHT = 0.01


def range_slopes(least: Floats, most: Floats, mean: Floats) -> tuple[Floats, Floats, Floats]:
    """The slope of ``log P(least ≤ count ≤ most)`` in the log mean, and minus its curvature.

    They are taken at the ``mean``, which comes first, moved nearer if it is far from the range.
    The mean plus the slope is the expected count within the range.
    """
    lowest = (np.sqrt(least) - FURTHEST_SDS / 4).clip(0) ** 2 + SMALLEST_MEAN
    mean = mean.clip(lowest, (np.sqrt(most) + FURTHEST_SDS / 2) ** 2)
    before = (least - 1).clip(0)
    from_below = pdtr(most, mean) - np.where(least > 0, pdtr(before, mean), 0)
    chance = np.where(mean > least, from_below, pdtrc(before, mean) - pdtrc(most, mean))
    entering, leaving = (
        count * np.exp(xlogy(count, mean) - mean - gammaln(count + 1)) / chance
        for count in (least, most + 1)
    )
    slope = entering - leaving
    return mean, slope, slope**2 - entering * (least - mean) + leaving * (most + 1 - mean)


def expected_within(least: Floats, most: Floats, mean: Floats) -> Floats:
    near, slope, _ = range_slopes(least, most, mean)
    return np.where(near == mean, mean + slope, mean).clip(least, most)


def drawn_within(least: Floats, most: Floats, mean: Floats, rng: np.random.Generator) -> Floats:
    below = np.where(least > 0, pdtr((least - 1).clip(0), mean), 0)
    drawn = np.ceil(pdtrik(below + rng.random(len(mean)) * (pdtr(most, mean) - below), mean))
    return np.where(np.isnan(drawn), mean.round(), drawn).clip(least, most)


def equivalent_counts(
    least: Floats, most: Floats, mean: Floats, rough: Floats | None = None
) -> tuple[Floats, Floats]:
    """Counts and weights whose Poisson likelihood has the range's slope and curvature here."""
    mean, slope, curvature = range_slopes(least, most, mean)
    weights = (curvature / mean).clip(LEAST_WEIGHT, 1)
    counts = (mean + slope / weights).clip(0)
    if rough is None:
        return counts, weights
    anchor = np.where(least == 0, ANCHOR_WEIGHT * (1 - weights), 0)
    return (weights * counts + anchor * rough) / (weights + anchor), weights + anchor
