"""How large a model's errors are, and how they go together, net of a single year's noise."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import lsq_linear

from yourcast.arrays import Floats, Integers
from yourcast.models.empirical.errors import PastErrors

ROUNDS = 12
OWN_PARTS = 2
# A squared error counts as at most so many variances, so that one crisis does not set the scale.
LARGEST_SQUARE = 9.0
LEFT_BY_LIMIT = 0.995  # The share of a normal variance that this leaves.
AGE_BANDWIDTH = 5.0  # In years.
# The model's own sd is narrowed to no less than a fifth.
LEAST_OF_OWN = 1 / 25
# A variance is learned from one short stretch of history. A new error is then wider, as Student's t
# is, here with ten degrees of freedom.
FOR_NEW_ERRORS = 10 / 8
TINY = 1e-12
# Where the errors say little, a correlation is taken to be this. It weighs as much as that share
# of one pair of series without noise.
VAGUE_CORRELATION, VAGUE_WEIGHT = 0.5, 0.25


@dataclass(frozen=True)
class ErrorVariance:
    """At horizon ``h``, it is ``factors × (own · s² + level + walk h + slope h²)``.

    ``s²`` has the two parts of the model's own variance, ``growth`` holds the other coefficients,
    and ``factors`` are by population and age. ``reach`` is the longest horizon tried. The model's
    overdispersion is to be multiplied by ``overdispersion``.
    """

    own: Floats
    growth: Floats
    factors: Floats
    reach: float
    overdispersion: float

    @classmethod
    def of(cls, errors: PastErrors) -> "ErrorVariance":
        """By normal maximum likelihood, with the factors shrunk towards one."""
        seen, overdispersion = errors.seen, _overdispersion_borne_out(errors)
        population, age, *_ = np.nonzero(seen)
        squares, horizon = errors.values[seen] ** 2, errors.horizons[seen]
        noise = (errors.counting + overdispersion * errors.overdispersion)[seen] + TINY
        terms = np.column_stack([*errors.forecast[:, seen], horizon**0, horizon, horizon**2])
        # A skewed count may stray further than a normal one.
        largest = LARGEST_SQUARE + errors.counting[seen].clip(max=1 / TINY)
        series = np.count_nonzero(seen, axis=(2, 3)).max()
        near = age_kernel(errors.layout.ages)
        by_population, by_age = np.ones(len(seen)), np.ones(len(near))
        factors = np.ones(len(squares))
        variance = errors.forecast.sum(axis=0)[seen] + np.median(squares)
        for _ in range(ROUNDS):
            total = variance + noise
            excess = np.minimum(squares, largest * total) / LEFT_BY_LIMIT - noise
            coefficients = _regress(terms * (factors / total)[:, None], excess / total, series)
            curve = terms @ coefficients + TINY
            variance = factors * curve
            weights = (variance / (variance + noise)) ** 2 / series
            ratios = excess / (curve * by_population[population])
            by_age = _shrunk_means(age, ratios, weights, near)
            ratios = excess / (curve * by_age[age])
            apart = np.ones(len(seen))
            by_population = _shrunk_means(population, ratios, weights / len(near), apart)
            by_age /= np.average(by_population[population] * by_age[age], weights=weights)
            factors = by_population[population] * by_age[age]
            variance = factors * curve
        own, growth = np.split(coefficients.clip(0), [OWN_PARTS])
        factors = FOR_NEW_ERRORS * np.outer(by_population, by_age)
        return cls(own, growth, factors, horizon.max(), overdispersion)

    def at(self, horizon: Floats | Integers, stated: Floats, factors: Floats) -> Floats:
        """Beyond the horizons tried, it grows at least as a random walk's does."""
        level, walk, slope = self.growth
        added = level * np.maximum(horizon / self.reach, 1) + walk * horizon + slope * horizon**2
        own = np.tensordot(self.own, stated, 1)
        return np.maximum(factors * (own + added), LEAST_OF_OWN * stated.sum(axis=0))


def age_kernel(ages: Integers) -> Floats:
    return np.exp(-0.5 * ((ages[:, None] - ages) / AGE_BANDWIDTH) ** 2)


def _regress(terms: Floats, target: Floats, prior_weight: float) -> Floats:
    """No coefficient is negative. The model's own are at most one, and that if data say little."""
    prior = np.eye(OWN_PARTS, terms.shape[1] + 1)
    prior[:, -1] = 1
    prior *= np.sqrt(prior_weight)
    triangle = np.asarray(np.linalg.qr(np.vstack([np.column_stack([terms, target]), prior]), "r"))
    scales = np.linalg.norm(triangle[:, :-1], axis=0)
    upper = np.where(np.arange(len(scales)) < OWN_PARTS, scales, np.inf)
    return lsq_linear(triangle[:, :-1] / scales, triangle[:, -1], (0, upper), "bvls").x / scales


def _shrunk_means(group: Integers, ratios: Floats, weights: Floats, near: Floats) -> Floats:
    """Each group's mean, drawn towards one as if by a weight of 1.

    ``near`` says how much each group borrows from each other, or is a vector if none does.
    """
    sums = np.array([np.bincount(group, x, len(near)) for x in (weights * ratios, weights)])
    total, weight = sums @ near if near.ndim == 2 else sums
    return (total.clip(0) + 1) / (weight + 1)


def _overdispersion_borne_out(errors: PastErrors) -> float:
    """The share of the stated one that shows in the errors' ups and downs from year to year.

    A model that follows the trend badly takes its misfit for noise, and so states too much.
    """

    def of_second_difference(variances: Floats) -> Floats:
        return (variances[..., :-2] + 4 * variances[..., 1:-1] + variances[..., 2:])[runs]

    runs = errors.seen[..., :-2] & errors.seen[..., 1:-1] & errors.seen[..., 2:]
    counting, stated = map(of_second_difference, (errors.counting, errors.overdispersion))
    if not stated.any():
        return 1.0
    weights = stated / (counting + stated + TINY) ** 2
    excess = np.diff(errors.values, 2)[runs] ** 2 - counting
    return float(np.clip(weights @ excess / (weights @ stated), 0, 1))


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
