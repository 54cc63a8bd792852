"""The posterior of a vector of effects, given the precisions of their priors.

Cells are (S, N), for S strata. Their predictor may also have scatter: a normal error of each
cell's own, which can be correlated over the strata. It is eliminated cell by cell, so that the
linear algebra has the size of the effects alone.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from yourcast.arrays import Floats
from yourcast.inference.constraints import Constraints
from yourcast.inference.exchangeable import Exchangeable
from yourcast.inference.laplace import MOST_HALVINGS, TOLERANCE, Counts, NoMode, find_mode
from yourcast.inference.predictor import Predictor

MOST_LINEARISATIONS = 500


@dataclass(frozen=True)
class Point:
    effects: Floats
    scatter: Floats | float = 0.0


@dataclass(frozen=True)
class Effects:
    """``prior`` is the effects' precision, or 0 for maximum likelihood; ``scatter`` the cells'."""

    counts: Counts
    predictor: Predictor
    constraints: Constraints
    prior: Floats | float = 0.0
    scatter: Exchangeable | None = None

    def at(self, point: Point) -> Floats:
        return self.predictor.at(point.effects) + point.scatter

    def energy(self, point: Point) -> float:
        """Minus the log of the priors' density, without their constants."""
        twice = np.vdot(point.effects, np.dot(self.prior, point.effects))
        if self.scatter and np.ndim(point.scatter):
            twice += np.vdot(point.scatter, self.scatter.times(np.asarray(point.scatter)))
        return float(twice / 2)

    def mode(self, start: Point | None = None, tolerance: float = TOLERANCE) -> "Gaussian":
        """The normal approximation at the posterior's maximum.

        A product of effects needs a ``start`` at which neither is zero. Raises `NoMode`, or
        ``LinAlgError`` if the effects are not determined.
        """
        point = start or Point(self.constraints.met(np.zeros(self.predictor.size)))
        if not self.predictor.is_linear:
            return self._by_linearising(point, tolerance)
        near = point.effects

        def solve(response: Floats, weights: Floats) -> tuple[Floats, Gaussian]:
            nonlocal near
            gaussian = Gaussian(self, response, weights, near)
            near = gaussian.mean.effects
            return self.at(gaussian.mean), gaussian

        fitted = self.at(start) if start else None
        return find_mode(self.counts, solve, start=fitted, tolerance=tolerance).solution

    def _by_linearising(self, point: Point, tolerance: float) -> "Gaussian":
        """Fit the predictor's tangent, and search the line to that fit (Behrens 2022, section 4.3).

        The search is on the posterior itself, so every step raises it and none can cycle.
        """
        for _ in range(MOST_LINEARISATIONS):
            fitted = self.at(point)
            tangent = replace(self, predictor=self.predictor.linearised(point.effects))
            gaussian = Gaussian(tangent, *self.counts.working(fitted), point.effects)
            step = tangent.at(gaussian.mean) - fitted
            moving = (self.counts.weights > 0) & ~(np.abs(step) <= tolerance)
            if not moving.any():
                return gaussian
            if (better := self._search(point, gaussian)) is None:
                break
            point = better
        raise NoMode(moving)

    def _search(self, point: Point, gaussian: "Gaussian") -> Point | None:
        fitted, energy = self.at(point), self.energy(point)
        rounding = 1e-12 * (energy + self.counts.deaths.sum() ** 0.5)
        share, target = 1.0, gaussian.mean
        for _ in range(MOST_HALVINGS):
            trial = Point(
                point.effects + share * (target.effects - point.effects),
                point.scatter + share * (target.scatter - point.scatter),
            )
            gain = self.counts.gain(fitted, self.at(trial) - fitted)
            if gain + rounding >= self.energy(trial) - energy:
                return trial
            share /= 2
        return None


class Gaussian:
    """The posterior for a linear predictor, were ``response`` observed with precisions ``weights``.

    It is solved as a step from the effects ``near``, which meet the constraints.
    """

    def __init__(self, model: Effects, response: Floats, weights: Floats, near: Floats) -> None:
        self.model, self.response, self.weights = model, response, weights
        rows, residual = model.predictor.jacobian, response - model.predictor.at(near)
        if model.scatter is None:
            self._cells, pull = None, weights * residual
            precision = rows.gram(weights)
        else:
            self._cells = cells = model.scatter.plus(weights)
            pull = model.scatter.times(cells.solve(weights * residual))
            kept = weights / cells.diagonal
            precision = rows.gram(kept * model.scatter.diagonal)
            if model.scatter.common:
                precision -= rows.pooled(kept).gram(cells.inverse_common)
        restricted = model.constraints.restrict(precision + model.prior)
        self._root, failed = lapack.dpotrf(restricted.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The effects are not determined")
        gradient = model.predictor.transposed(near, pull) - np.dot(model.prior, near)
        effects = near + self.solve(gradient)
        self.mean = Point(effects, self._scatter_given(response - model.predictor.at(effects)))

    def solve(self, gradient: Floats) -> Floats:
        """The effects' covariance times a vector."""
        constraints = self.model.constraints
        return constraints.expand(lapack.dpotrs(self._root, constraints.reduce(gradient))[0])

    def correlate(self, noise: Floats) -> Floats:
        """From standard normal noise, (freedom, ...), to the effects' deviations, (size, ...)."""
        return self.model.constraints.expand(lapack.dtrtrs(self._root, noise)[0])

    def decorrelate(self, gradient: Floats) -> Floats:
        """The transpose of `correlate`."""
        return lapack.dtrtrs(self._root, self.model.constraints.reduce(gradient), trans=1)[0]

    @cached_property
    def covariance(self) -> Floats:
        root = self.correlate(np.eye(len(self._root)))
        return root @ root.T

    @property
    def log_determinant(self) -> float:
        """That of the precision of the free effects and the scatter together."""
        cells = self._cells.log_determinant if self._cells else 0.0
        return float(2 * np.log(self._root.diagonal()).sum() + cells)

    def _scatter_given(self, residual: Floats) -> Floats | float:
        return self._cells.solve(self.weights * residual) if self._cells else 0.0
