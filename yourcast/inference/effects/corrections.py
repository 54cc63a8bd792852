"""Draws from a Laplace approximation, corrected for the posterior's third derivatives."""

from dataclasses import replace

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.effects.conditional import Effects, Gaussian, Point
from yourcast.inference.effects.whitening import Whitening


def draws_about(model: Effects, mode: Point, pairs: int, rng: np.random.Generator) -> Point:
    """Pairs of opposite draws, centred on the posterior mean and not the mode.

    Few deaths put the mean well below the mode: it is where the likelihood's expected slope
    balances the prior, and for a Poisson count that slope is the one half a variance further up.
    """
    tangent, fitted = (
        replace(model, predictor=model.predictor.linearised(mode.effects)),
        model.at(mode),
    )
    response, weights = model.counts.working(fitted)
    plain = Whitening(tangent, Gaussian(tangent, response, weights, mode.effects))
    noise = rng.normal(size=(pairs, plain.size))
    variance = ((tangent.at(plain.point(noise)) - fitted) ** 2).mean(axis=0)
    lift = model.counts.skew(fitted) * variance / 2
    whitening = Whitening(model, Gaussian(tangent, response - lift, weights, mode.effects))
    noise = np.concatenate([noise, -noise])
    if model.predictor.is_linear:
        return whitening.point(noise)
    shift = _towards_breadth(whitening)
    shift = shift + _onto_ridge(whitening, shift + whitening.deviations(noise))
    return whitening.point(noise, shift)


def _towards_breadth(whitening: Whitening) -> Floats:
    """A product's posterior is broader where its factors are smaller, and has more mass there."""
    gaussian, predictor = whitening.gaussian, whitening.model.predictor
    rows, weights = gaussian.model.predictor.jacobian, whitening.cell_gradient(np.ones(()))
    gradient = np.zeros(predictor.size)
    for term in predictor.terms:
        if term.second is not None:
            for own, other in [(term.first, term.second), (term.second, term.first)]:
                with_cell = (gaussian.covariance[rows.columns, other] * rows.values).sum(axis=0)
                np.subtract.at(gradient, own, weights * term.scale * with_cell)
    return gaussian.solve(gradient)


def _onto_ridge(whitening: Whitening, deviations: Floats) -> Floats:
    """The data hold a product along a curve, and normal draws leave it on the tangent."""
    gaussian, tangent = whitening.gaussian, whitening.gaussian.model.predictor
    effects = gaussian.mean.effects + deviations
    gradient = whitening.cell_gradient(tangent.at(effects) - whitening.model.predictor.at(effects))
    return gaussian.solve(tangent.jacobian.sparse().T @ gradient.reshape(len(gradient), -1).T).T
