"""Maxima of the posterior over σ and θ (Girosi and King 2008, chapter 10)."""

from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.laplace import Unconverged
from yourcast.inference.matrices.block_matrix import section_blocks
from yourcast.inference.regressions.gaussian import LinearModel
from yourcast.inference.regressions.hierarchy import Hierarchy

TOLERANCE = 1e-8
MOST_ITERATIONS = 5000
# A sampler needs only to start near a peak.
ROUGH_TOLERANCE = 1e-2
MOST_ROUGH_ITERATIONS = 60
WEAK = 1e-4
NEGLIGIBLE_PEAK = 7.0  # In log density below the highest.


@dataclass(frozen=True)
class Start:
    """Multipliers from which to start a chain."""

    noise: Floats
    weights: Floats


def maximise(model: Hierarchy, *, marginal: bool) -> LinearModel:
    """The model at the joint (section 10.1) or ``marginal`` (eq. 10.3) maximum.

    Each step raises the posterior, starting from the conditional MAP. The two differ only in taking
    each precision's conditional mode or its conditional mean. Where priors overlap, the rank in
    the book's formula becomes each prior's share of the rank of their sum.
    """
    offset = 0 if marginal else 1
    noise, weights = np.ones_like(model.noise_prior.shape), np.ones_like(model.weight_prior.shape)
    for _ in range(MOST_ITERATIONS):
        mean = model.at(noise, weights).mean(model.factor(noise, weights))
        shape, rate = model.noise_posterior(mean)
        new_noise = np.where(model.noise_prior.free, (shape - offset) / rate, 1)
        new_weights = weights
        if model.weight_prior.free.any():
            new_weights = _weights(model, model.rank_shares(weights) - 2 * offset, mean)
        change = _change((noise, new_noise), (weights, new_weights))
        noise, weights = new_noise, new_weights
        if change < TOLERANCE:
            return model.at(noise, weights)
    raise Unconverged


def find_starts(model: Hierarchy, chains: int) -> list[Start]:
    """Peaks of the posterior with the coefficients integrated out, one for each chain.

    If data contradict a stated sd, there is a peak where the prior wins and σ is large, and another
    where the prior gives way. No chain crosses between them, so climb from the stated sds and from
    much weaker ones. Peaks of comparable height each get chains, and R-hat then shows the trouble.
    """
    free = model.weight_prior.free
    if not free.any():
        return [Start(np.ones_like(model.noise_prior.shape), np.ones(free.shape))] * chains
    size = free.shape[1]
    weakened = np.unique(np.vstack([np.zeros(size), np.ones(size), np.eye(size)]), axis=0)
    peaks = [_climb(model, WEAK ** (pattern * free)) for pattern in weakened]
    heights = np.array([model.log_posterior(peak.noise, peak.weights) for peak in peaks])
    ranked = np.argsort(-heights, axis=0)
    contenders = (heights > heights.max(axis=0) - NEGLIGIBLE_PEAK).sum(axis=0)

    starts = []
    for chain in range(chains):
        chosen = ranked[chain % contenders, np.arange(len(free))]
        weights = np.array([peaks[peak].weights[group] for group, peak in enumerate(chosen)])
        by_row = np.resize(chosen, len(model.noise_prior.shape))
        noise = np.array([peaks[peak].noise[row] for row, peak in enumerate(by_row)])
        starts.append(Start(noise, weights))
    return starts


def _climb(model: Hierarchy, weights: Floats) -> Start:
    """MacKay's fixed point for the weights, and EM for the noise."""
    noise = np.ones_like(model.noise_prior.shape)
    for _ in range(MOST_ROUGH_ITERATIONS):
        factor = model.factor(noise, weights)
        mean, inverse = model.mean(noise, weights, factor), factor.inverse_blocks()
        shape, rate = model.noise_posterior(mean, section_blocks(inverse.diagonal, mean.shape[1]))
        new_noise = np.where(model.noise_prior.free, shape / rate, 1)
        undetermined = model.shares(model.penalty_matrices, inverse, weights)
        determined = model.rank_shares(weights) - undetermined
        new_weights = _weights(model, determined.clip(0), mean)
        change = _change((noise, new_noise), (weights, new_weights))
        noise, weights = new_noise, new_weights
        if change < ROUGH_TOLERANCE:
            break
    return Start(noise, weights)


def _weights(model: Hierarchy, ranks: Floats, mean: Floats) -> Floats:
    prior = model.weight_prior
    shape, rate = prior.shape + ranks / 2, prior.rate + model.roughness(mean) / 2
    return np.where(prior.free, shape / rate, 1)


def _change(*pairs: tuple[Floats, Floats]) -> float:
    return max(np.abs(np.log(new / old)).max(initial=0) for old, new in pairs)
