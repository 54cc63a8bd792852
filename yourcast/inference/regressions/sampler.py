"""A blocked Gibbs sampler (Girosi and King 2008, chapter 9).

The book draws one cross section at a time, and θ given the coefficients. Under a strong prior each
then pins the others down, and the chain barely moves. Here a sweep draws θ with the coefficients
integrated out, then all coefficients at once, then σ.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.matrices.cholesky import Cholesky
from yourcast.inference.metropolis import Proposal, curvature
from yourcast.inference.regressions.gaussian import IllConditioned
from yourcast.inference.regressions.hierarchy import Hierarchy
from yourcast.inference.regressions.modes import Start

# Multipliers beyond e^±30 are refused: they change an sd by a factor of three million.
FARTHEST = 30.0
START_SPREAD = 0.5


@dataclass(frozen=True)
class Chain:
    """Draws, along the first axis, of the coefficients and of a `Hierarchy`'s multipliers."""

    coefficients: Floats
    noise: Floats
    weights: Floats


@dataclass(frozen=True)
class _CoefficientsGiven:
    """The coefficients' posterior at some multipliers."""

    factor: Cholesky
    mean: Floats

    @classmethod
    def at(cls, model: Hierarchy, noise: Floats, weights: Floats) -> "_CoefficientsGiven":
        factor = model.factor(noise, weights)
        return cls(factor, model.mean(noise, weights, factor))

    def draw(self, noise: Floats) -> Floats:
        return self.mean + self.factor.correlate(noise).reshape(self.mean.shape)


def sample(
    model: Hierarchy, start: Start, draws: int, warmup: int, rng: np.random.Generator
) -> Chain:
    free_noise = model.noise_prior.free
    noise = start.noise * np.exp(rng.normal(0, START_SPREAD, free_noise.shape) * free_noise)
    weights = start.weights
    walker = _WeightWalker(model, start, rng, warmup) if model.weight_prior.free.any() else None
    shape = model.centre.regression.active.shape
    chain = Chain(*(np.empty((draws, *size)) for size in (shape, noise.shape, weights.shape)))
    fixed = None if walker or free_noise.any() else _CoefficientsGiven.at(model, noise, weights)

    for sweep in range(-warmup, draws):
        normal = rng.normal(size=(shape[0], shape[1] * shape[2], 1))
        if walker:
            weights, coefficients = walker.step(noise, normal, warming=sweep < 0)
        else:
            coefficients = (fixed or _CoefficientsGiven.at(model, noise, weights)).draw(normal)
        gamma_shape, rate = model.noise_posterior(coefficients)
        noise = np.where(free_noise, rng.gamma(gamma_shape) / rate, 1)
        if sweep >= 0:
            chain.coefficients[sweep], chain.noise[sweep] = coefficients, noise
            chain.weights[sweep] = weights
    return chain


class _WeightWalker:
    """The Metropolis-Hastings step for the priors' weights, on the log scale."""

    def __init__(
        self, model: Hierarchy, start: Start, rng: np.random.Generator, warmup: int
    ) -> None:
        self._model, self._rng = model, rng
        peak = np.log(start.weights)
        precision = curvature(lambda point: model.log_posterior(start.noise, np.exp(point)), peak)
        self._proposal = Proposal(peak, precision, model.weight_prior.free, warmup, rng)
        self._point = self._proposal.start()
        self._log_prior = model.log_prior(np.exp(self._point))

    def step(self, noise: Floats, normal: Floats, *, warming: bool) -> tuple[Floats, Floats]:
        """The next weights, and the coefficients that ``normal`` noise gives there."""
        current, density = self._evidence(noise, self._point)
        proposal, correction = self._proposal.propose(self._point)
        allowed = np.abs(proposal).max(axis=1) < FARTHEST
        proposal = np.where(allowed[:, None], proposal, self._point)
        coefficients = current.draw(normal)
        # A proposal so far out in the tail that arithmetic fails there is rejected.
        with suppress(np.linalg.LinAlgError, IllConditioned):
            log_prior = self._model.log_prior(np.exp(proposal))
            proposed, new_density = self._evidence(noise, proposal)
            ratio = new_density + log_prior - density - self._log_prior + correction
            accepted = allowed & (-self._rng.exponential(size=len(ratio)) < ratio)
            self._point = np.where(accepted[:, None], proposal, self._point)
            self._log_prior = np.where(accepted, log_prior, self._log_prior)
            coefficients = np.where(accepted[:, None, None], proposed.draw(normal), coefficients)
        if warming:
            self._proposal.learn(self._point)
        return np.exp(self._point), coefficients

    def _evidence(self, noise: Floats, point: Floats) -> tuple[_CoefficientsGiven, Floats]:
        found = _CoefficientsGiven.at(self._model, noise, np.exp(point))
        return found, self._model.log_integral(noise, np.exp(point), found.factor, found.mean)
