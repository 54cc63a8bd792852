"""How large a model's errors are, by horizon, age and population, net of a single year's noise."""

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
        terms = np.column_stack(
            [*errors.forecast[:, seen], *(horizon**power for power in range(3))]
        )
        # A skewed count may stray further than a normal one.
        largest = LARGEST_SQUARE + errors.counting[seen].clip(max=1 / TINY)
        series = np.count_nonzero(seen, axis=(2, 3)).max()
        near = age_kernel(errors.layout.ages)
        by_population, by_age = np.ones(len(seen)), np.ones(len(near))
        factors, variance = (
            np.ones(len(squares)),
            errors.forecast.sum(axis=0)[seen] + np.median(squares),
        )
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
            by_population = _shrunk_means(
                population, ratios, weights / len(near), np.ones(len(seen))
            )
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
