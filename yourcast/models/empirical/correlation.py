"""How a model's errors go together over ages and populations, net of counting noise."""

from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.models.empirical.errors import PastErrors
from yourcast.models.empirical.variance import (
    FOR_NEW_ERRORS,
    LARGEST_SQUARE,
    TINY,
    ErrorVariance,
    age_kernel,
)

# Where the errors say little, a correlation is taken to be this. It weighs as much as that share
# of one pair of series without noise.
VAGUE_CORRELATION, VAGUE_WEIGHT = 0.5, 0.25


@dataclass(frozen=True)
class ErrorCorrelation:
    """``age_root``, (A, A), times its transpose is the correlation between ages.

    ``shares`` are those of the variance that a population has in common with all others, with
    those of its sex, with those of its area, and with none.
    """

    age_root: Floats
    shares: Floats

    @classmethod
    def of(cls, errors: PastErrors, variance: ErrorVariance) -> "ErrorCorrelation":
        factors = variance.factors[..., None, None] / FOR_NEW_ERRORS
        signal = variance.at(errors.horizons, errors.forecast, factors)
        total = signal + errors.counting + variance.overdispersion * errors.overdispersion + TINY
        limit = np.sqrt(LARGEST_SQUARE)
        standardised = (errors.values / np.sqrt(total)).clip(-limit, limit)
        # Each is (P, forecasts, A). A cell counts by the share of its variance that is not noise.
        reliability, scores = (
            x.reshape(*x.shape[:2], -1).mT
            for x in (errors.seen * signal / total, standardised * np.sqrt(signal / total))
        )
        forecasts = int(reliability.any(axis=(0, 2)).sum())
        root = _age_root(scores, reliability, errors.layout.ages, forecasts)
        # Between populations it is the sums over ages that matter.
        shared = ((reliability @ root) ** 2).sum(axis=-1)
        whole = shared + (reliability * (1 - reliability)).sum(axis=-1) + TINY
        summed = scores.sum(axis=-1) * np.sqrt(shared) / whole
        areas, sexes, _ = (
            np.unique(x, return_inverse=True)[1] for x in zip(*errors.layout.rows, strict=True)
        )
        return cls(root, _shares(summed, shared / whole, areas, sexes, forecasts))


def _age_root(scores: Floats, reliability: Floats, ages: Integers, forecasts: int) -> Floats:
    scores, reliability = (x.reshape(-1, len(ages)) for x in (scores, reliability))
    near, apart = age_kernel(ages), 1 - np.eye(len(ages))
    products, weights = (near @ (x.T @ x * apart) @ near for x in (scores, reliability))
    scale = _mean_square(scores, reliability)
    vague = VAGUE_WEIGHT * forecasts
    estimate = (products / scale + VAGUE_CORRELATION * vague) / (weights + vague)
    values, vectors = np.linalg.eigh(estimate.clip(-1, 1) * apart + np.eye(len(ages)))
    root = vectors * np.sqrt(values.clip(0)) @ vectors.T
    return root / np.linalg.norm(root, axis=1, keepdims=True)


def _shares(
    scores: Floats, reliability: Floats, areas: Integers, sexes: Integers, forecasts: int
) -> Floats:
    """From the mean products of pairs of populations. ``scores`` are (P, forecasts)."""

    def pairs_within(groups: Integers) -> Floats:
        sums = np.zeros((groups.max() + 1, *both.shape[1:]))
        np.add.at(sums, groups, both)
        return (sums**2).sum(axis=(0, 2)) - (both**2).sum(axis=(0, 2))

    def correlation(sums: Floats, vague: float = VAGUE_CORRELATION) -> float:
        products, weight = sums
        return (products + vague * VAGUE_WEIGHT * forecasts) / (weight + VAGUE_WEIGHT * forecasts)

    both = np.stack([scores / np.sqrt(_mean_square(scores, reliability)), reliability], axis=1)
    every, same_sex, same_area = map(pairs_within, (0 * areas, sexes, areas))
    in_sex, in_area = correlation(same_sex), correlation(same_area)
    in_all = correlation(every - same_sex - same_area, in_sex * in_area)
    in_all = np.clip(in_all, 0, max(min(in_sex, in_area), 0))
    common = np.array([in_all, in_sex - in_all, in_area - in_all]).clip(0)
    return np.append(common / max(common.sum(), 1), max(1 - common.sum(), 0))


def _mean_square(scores: Floats, reliability: Floats) -> float:
    """About one, but for the clipping of large errors."""
    return float(((scores**2).sum() + TINY) / (reliability.sum() + TINY))
