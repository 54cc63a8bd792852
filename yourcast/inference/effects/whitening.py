"""Effects and overdispersion as functions of white noise, by way of a normal approximation."""

from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.effects.conditional import Effects, Gaussian, Point
from yourcast.inference.effects.exchangeable import Exchangeable


@dataclass(frozen=True)
class Whitening:
    """Noise, (..., size), is standard normal as far as ``gaussian`` is ``model``'s posterior."""

    model: Effects
    gaussian: Gaussian

    @property
    def size(self) -> int:
        return self._freedom + (self.gaussian.weights.size if self._cells else 0)

    def point(self, noise: Floats, shift: Floats | float = 0.0) -> Point:
        gaussian = self.gaussian
        effects = gaussian.mean.effects + self.deviations(noise) + shift
        if self._cells is None:
            return Point(effects)
        residual = gaussian.response - self.model.predictor.at(effects)
        own = self._cells.correlate(noise[..., self._freedom :].reshape(residual.shape))
        return Point(effects, self._cells.solve(gaussian.weights * residual) + own)

    def deviations(self, noise: Floats) -> Floats:
        """Those of the effects."""
        return self.gaussian.correlate(noise[..., : self._freedom].T).T

    def cell_gradient(self, residual: Floats) -> Floats:
        """The cells' gradient at these residuals, once overdispersion has taken its share."""
        weighted = self.gaussian.weights * residual
        noise = self.model.overdispersion
        return noise.times(self._cells.solve(weighted)) if self._cells and noise else weighted

    def gradient(self, point: Point) -> Floats:
        """That of the log posterior at one point, with respect to the noise."""
        model, fitted = self.model, self.model.at(point)
        response, weights = model.counts.working(fitted)
        gradient, by_noise = weights * (response - fitted), np.zeros(0)
        if self._cells and model.overdispersion:
            by_cell = gradient - model.overdispersion.times(np.asarray(point.overdispersion))
            gradient = gradient - self.gaussian.weights * self._cells.solve(by_cell)
            by_noise = self._cells.decorrelate(by_cell).ravel()
        by_effects = model.predictor.transposed(point.effects, gradient)
        by_effects -= np.dot(model.prior, point.effects)
        return np.concatenate([self.gaussian.decorrelate(by_effects), by_noise])

    @property
    def _freedom(self) -> int:
        return self.model.constraints.freedom

    @property
    def _cells(self) -> Exchangeable | None:
        return self.gaussian.cells
