"""Estimated effects, carried on to the years and cohorts that have no estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.effects.predictor import Predictor, Term
from yourcast.models.classical.estimate import Estimate
from yourcast.models.classical.series import Series
from yourcast.records import Record


@dataclass(frozen=True)
class PredictorPaths(Record, kind="normal-effects"):
    """The predictor at one of ``centres``, (B, size), plus ``root`` times standard normal noise."""

    predictor: Predictor
    centres: Floats
    root: Floats

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        centres = self.centres[np.resize(rng.permutation(len(self.centres)), n)]
        return self.predictor.at(centres + rng.normal(size=(n, self.root.shape[1])) @ self.root.T)


@dataclass(frozen=True)
class CoherentPaths(Record, kind="common-and-own-effects"):
    """Populations that get the same random numbers share ``common``, and differ by ``member``."""

    common: PredictorPaths
    own: PredictorPaths
    member: int

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        own_rng = np.random.default_rng([int(rng.integers(2**63)), self.member])
        return self.common(n, rng) + self.own(n, own_rng)


@dataclass(frozen=True)
class Extension:
    """``weights``, (n, n), fill in the effects at ``positions``, (S, n).

    ``errors``, (S · n, R), is a root of the covariance of what they miss.
    """

    positions: Integers
    weights: Floats
    errors: Floats

    @classmethod
    def of(cls, positions: Integers, series: Series) -> "Extension":
        errors = np.kron(series.shock_root, series.errors(series.weights, series.noise))
        return cls(positions, series.weights, errors.astype(float))


def extended(effects: Floats, extensions: Sequence[Extension]) -> Floats:
    """Effects, (size, ...), with the extensions' parts filled in."""
    whole = effects.copy()
    for extension in extensions:
        for row in extension.positions:
            whole[row] = extension.weights @ effects[row]
    return whole


@dataclass(frozen=True)
class Projection:
    """Effects for every cell, with roots, (size, R), of the covariances of their two errors."""

    predictor: Predictor
    effects: Floats
    estimation: Floats
    extrapolation: Floats

    @classmethod
    def of(cls, estimate: Estimate, extensions: Sequence[Extension]) -> "Projection":
        predictor = estimate.problem.predictor
        errors = [np.zeros((predictor.size, 0))]
        for extension in extensions:
            errors.append(np.zeros((predictor.size, extension.errors.shape[1])))
            errors[-1][extension.positions.ravel()] = extension.errors
        effects, root = (extended(x, extensions) for x in (estimate.effects, estimate.root))
        return cls(predictor, effects, root, np.hstack(errors))

    @cached_property
    def log_rate(self) -> Floats:
        return self.predictor.at(self.effects)[0]

    @cached_property
    def log_rate_sd(self) -> Floats:
        paths = self.paths()
        variances = paths.predictor.jacobian.variances(paths.root @ paths.root.T)
        return np.sqrt(np.maximum(variances[0], 0))

    def paths(self) -> PredictorPaths:
        root = np.hstack([self.estimation, self.extrapolation])
        return PredictorPaths(self.predictor.linearised(self.effects), self.effects[None], root)

    def shifted(self, cells: Mask, shifts: Floats, sds: Floats) -> "Projection":
        """With a further effect of each age, (A,), on the marked cells. Its errors are its own."""
        size, ages = self.predictor.size, len(shifts)
        term = Term(size + np.arange(ages)[:, None], scale=cells.astype(float))
        extrapolation = np.pad(self.extrapolation, (0, ages))
        extrapolation[size:, -ages:] = np.diag(sds)
        return Projection(
            replace(self.predictor, terms=(*self.predictor.terms, term), size=size + ages),
            np.append(self.effects, shifts),
            np.pad(self.estimation, [(0, ages), (0, 0)]),
            extrapolation,
        )

    def with_empty_ages(self, estimate: Estimate, positions: Integers) -> "Projection":
        """Set the effect of each age that was observed but not fitted, to give it half a death."""
        population, cells = estimate.problem.population, estimate.problem.cells
        empty = population.observed.any(axis=1) & ~cells.any(axis=1)
        if not empty.any():
            return self
        counts = population.counts
        deaths = np.maximum(counts.deaths[empty].sum(axis=1), FEWEST_DEATHS)
        expected = (counts.expected(self.log_rate) * population.observed)[empty].sum(axis=1)
        effects, errors = self.effects.copy(), np.zeros((len(self.effects), len(deaths)))
        effects[positions[empty]] += np.log(deaths / expected)
        errors[positions[empty]] = np.diag(deaths**-0.5)
        return replace(self, effects=effects, extrapolation=np.hstack([self.extrapolation, errors]))
