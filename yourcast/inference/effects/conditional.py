"""The posterior of a vector of effects, given the precisions of their priors.

Cells are (S, N), for S strata. Their predictor may also have overdispersion: a normal error of each
cell's own, which can be correlated over the strata. It is eliminated cell by cell, so that the
linear algebra has the size of the effects alone.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from yourcast.arrays import Floats, Mask
from yourcast.inference.effects.constraints import Constraints
from yourcast.inference.effects.exchangeable import Exchangeable
from yourcast.inference.effects.predictor import Predictor
from yourcast.inference.laplace import MOST_HALVINGS, TOLERANCE, Counts, NoMode, find_mode

MOST_LINEARISATIONS = 500
SLOW = 0.25


@dataclass(frozen=True)
class Point:
    effects: Floats
    overdispersion: Floats | float = 0.0


class Stalled(NoMode):
    """The search for a product of effects had come to ``point``."""

    def __init__(self, cells: Mask, point: Point) -> None:
        super().__init__(cells)
        self.point = point


@dataclass(frozen=True)
class Effects:
    """The precisions: the effects' ``prior``, 0 for maximum likelihood, and ``overdispersion``."""

    counts: Counts
    predictor: Predictor
    constraints: Constraints
    prior: Floats | float = 0.0
    overdispersion: Exchangeable | None = None

    def at(self, point: Point) -> Floats:
        return self.predictor.at(point.effects) + point.overdispersion

    def energy(self, point: Point) -> float:
        """Minus the log of the priors' density, without their constants."""
        twice = np.vdot(point.effects, np.dot(self.prior, point.effects))
        if self.overdispersion and np.ndim(errors := point.overdispersion):
            twice += np.vdot(errors, self.overdispersion.times(np.asarray(errors)))
        return float(twice / 2)

    def mode(
        self,
        start: Point | None = None,
        tolerance: float = TOLERANCE,
        steps: int = MOST_LINEARISATIONS,
    ) -> "Gaussian":
        """The normal approximation at the posterior's maximum.

        A product of effects needs a ``start`` at which neither is zero, and takes at most so many
        ``steps``. Raises `NoMode`, or ``LinAlgError`` if the effects are not determined.
        """
        point = start or Point(self.constraints.met(np.zeros(self.predictor.size)))
        if not self.predictor.is_linear:
            return self._by_linearising(point, tolerance, steps)
        near = point.effects

        def solve(response: Floats, weights: Floats) -> tuple[Floats, Gaussian]:
            nonlocal near
            gaussian = Gaussian(self, response, weights, near)
            near = gaussian.mean.effects
            return self.at(gaussian.mean), gaussian

        fitted = self.at(start) if start else None
        return find_mode(self.counts, solve, start=fitted, tolerance=tolerance).solution

    def tangent(self, effects: Floats) -> "Effects":
        return replace(self, predictor=self.predictor.linearised(effects))

    def _by_linearising(self, point: Point, tolerance: float, steps: int) -> "Gaussian":
        """Fit the predictor's tangent, and search towards that fit (Behrens 2022, section 4.3).

        The search is on the posterior itself, so every step raises it and none can cycle. Once the
        steps stop shrinking quickly, they allow for the predictor's curvature, as Newton's method
        does.
        """
        previous = np.inf
        for _ in range(steps):
            fitted, tangent = self.at(point), self.tangent(point.effects)
            response, weights = self.counts.working(fitted)
            gaussian = Gaussian(tangent, response, weights, point.effects)
            step = np.where(self.counts.weights > 0, np.abs(tangent.at(gaussian.mean) - fitted), 0)
            if not (moving := ~(step <= tolerance)).any():
                return gaussian
            if step.max() > SLOW * previous:
                curvature = self.predictor.curvature(weights * (response - fitted))
                with suppress(np.linalg.LinAlgError):  # Far from a peak, the tangent must serve.
                    gaussian = Gaussian(tangent, response, weights, point.effects, curvature)
            if (better := self._search(point, gaussian)) is None:
                break
            point, previous = better, step.max()
        raise Stalled(moving, point)

    def _search(self, point: Point, gaussian: "Gaussian") -> Point | None:
        """Along the parabola that keeps the cells closest to where the tangent would take them.

        Products of effects make curved ridges, which a straight line soon falls off.
        """
        fitted, energy = self.at(point), self.energy(point)
        rounding = 1e-12 * (energy + self.counts.deaths.sum() ** 0.5)
        share, target, tangent = 1.0, gaussian.mean, gaussian.model
        turn = np.zeros(len(point.effects))
        if self.overdispersion is None:
            missed = gaussian.weights * (tangent.at(target) - self.at(target))
            turn = gaussian.solve(tangent.predictor.transposed(point.effects, missed))
        for _ in range(MOST_HALVINGS):
            trial = Point(
                point.effects + share * (target.effects - point.effects) + share**2 * turn,
                point.overdispersion + share * (target.overdispersion - point.overdispersion),
            )
            gain = self.counts.gain(fitted, self.at(trial) - fitted)
            if gain + rounding >= self.energy(trial) - energy:
                return trial
            share /= 2
        return None


class Gaussian:
    """The posterior for a linear predictor, were ``response`` observed with precisions ``weights``.

    It is solved as a step from the effects ``near``, which meet the constraints. ``curvature`` is
    taken from the precision, if the predictor is the tangent there of one that is not linear.
    ``cells`` is the precision of any overdispersion, given the effects.
    """

    def __init__(
        self,
        model: Effects,
        response: Floats,
        weights: Floats,
        near: Floats,
        curvature: Floats | None = None,
    ) -> None:
        self.model, self.response, self.weights = model, response, weights
        rows, residual = model.predictor.jacobian, response - model.predictor.at(near)
        if model.overdispersion is None:
            self.cells, by_cell = None, weights * residual
            precision = rows.gram(weights)
        else:
            self.cells = cells = model.overdispersion.plus(weights)
            by_cell = model.overdispersion.times(cells.solve(weights * residual))
            kept = weights / cells.diagonal
            precision = rows.gram(kept * model.overdispersion.diagonal)
            if model.overdispersion.common:
                precision -= rows.pooled(kept).gram(cells.inverse_common)
        if curvature is not None:
            precision -= curvature
        restricted = model.constraints.restrict(precision + model.prior)
        self._root, failed = lapack.dpotrf(restricted.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("The effects are not determined")
        gradient = model.predictor.transposed(near, by_cell) - np.dot(model.prior, near)
        effects = near + self.solve(gradient)
        residual = response - model.predictor.at(effects)
        self.mean = Point(effects, self.cells.solve(weights * residual) if self.cells else 0.0)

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
        """That of the precision of the free effects and the overdispersion together."""
        cells = self.cells.log_determinant if self.cells else 0.0
        return float(2 * np.log(self._root.diagonal()).sum() + cells)
