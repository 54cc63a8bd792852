"""The model with σ and θ unknown (Girosi and King 2008, section 9.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import poch

from yourcast.arrays import Floats, Mask
from yourcast.inference.matrices.block_matrix import BlockMatrix
from yourcast.inference.matrices.cholesky import Cholesky, factorise
from yourcast.inference.regressions.gaussian import LinearModel

# Beyond these, a gamma's shape can no longer be told from 1 or from infinity.
SPREADS = (1e-4, 1e3)


@dataclass(frozen=True)
class Gamma:
    """Hyperpriors on precisions ``s⁻²``. Those that are not ``free`` are held at 1."""

    shape: Floats
    rate: Floats
    free: Mask

    @classmethod
    def from_spread(cls, spread: Floats) -> "Gamma":
        """The gamma for which ``s`` has mean 1 and this sd (eq. 9.9)."""
        shape = np.vectorize(_shape, otypes=[float])(spread.clip(*SPREADS))
        return cls(shape, (shape - 1) * (1 + spread.clip(*SPREADS) ** 2), spread > 0)

    def log_density(self, multipliers: Floats) -> Floats:
        """Of their logarithms, summed over the last axis."""
        densities = self.shape * np.log(multipliers) - self.rate * multipliers
        return (densities * self.free).sum(axis=-1)


@cache
def _shape(spread: float) -> float:
    def mismatch(log_excess: float) -> float:
        excess = np.exp(log_excess)  # The shape less one.
        return np.log(poch(excess + 0.5, 0.5) ** 2 / excess) - np.log1p(spread**2)

    return 1 + np.exp(brentq(mismatch, -30, 20, xtol=1e-13))


@dataclass(frozen=True)
class Hierarchy:
    """A linear model whose ``σ⁻²`` and ``θ_k`` are those of ``centre`` times unknown multipliers.

    The multipliers of the noise are (C, A), or (1, A) if the areas share them. Those of the priors
    are (G, P), for G groups of areas: each area, or all together. ``prior_parts`` are the matrices
    ``θ_k D_k``, in any coordinates, and ``pins`` make their sum definite. Its determinant is the
    prior's normaliser, which for overlapping priors is not the product of theirs.
    ``observations``, (C, A), counts each one by the power to which its likelihood is raised.
    """

    centre: LinearModel
    noise_prior: Gamma
    weight_prior: Gamma
    prior_parts: Sequence[BlockMatrix]
    pins: Floats
    ill_conditioned: bool
    observations: Floats

    def at(self, noise: Floats, weights: Floats) -> LinearModel:
        thetas = [theta * weights[:, [k]] for k, theta in enumerate(self.centre.thetas)]
        return replace(self.centre, sigma=self.centre.sigma / np.sqrt(noise), thetas=thetas)

    def by_group(self, by_area: Floats) -> Floats:
        groups = len(self.weight_prior.shape)
        return by_area.reshape(groups, len(by_area) // groups, *by_area.shape[1:]).sum(axis=1)

    def factor(self, noise: Floats, weights: Floats) -> Cholesky:
        """Of the coefficients' posterior precision."""
        data = self.centre.regression.precision(self.centre.sigma / np.sqrt(noise))
        return factorise(BlockMatrix.total([data, *self._weighted(self.penalty_matrices, weights)]))

    def prior_factor(self, weights: Floats) -> Cholesky:
        precision = BlockMatrix.total(self._weighted(self.prior_parts, weights))
        return factorise(precision.plus_entries(self.pins))

    def mean(self, noise: Floats, weights: Floats, factor: Cholesky) -> Floats:
        """Of the coefficients, well within their sd. Refining it is seldom worth the time."""
        return self.at(noise, weights).mean(factor, refine=self.ill_conditioned)

    def noise_posterior(
        self, coefficients: Floats, covariance: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The shape and rate of the noise multipliers, given the coefficients (eq. 9.13).

        With their ``covariance``, (C, A, K, K), the errors are averaged over it.
        """
        regression, prior = self.centre.regression, self.noise_prior
        counts, errors = self.observations, regression.squared_errors(coefficients)
        if covariance is not None:
            errors = errors + (regression.gram * covariance).sum(axis=(2, 3))
        errors = errors / self.centre.sigma**2
        if len(prior.shape) == 1:
            counts, errors = counts.sum(axis=0), errors.sum(axis=0)
        return prior.shape + counts / 2, prior.rate + errors / 2

    def roughness(self, coefficients: Floats) -> Floats:
        """``θ_k β' D_k β`` at the centre's θ, (G, P)."""
        by_area = np.empty((len(coefficients), len(self.centre.thetas)))
        for k, theta in enumerate(self.centre.thetas):
            gradient = self.centre.penalties[k].times(coefficients)
            by_area[:, k] = np.einsum("ca,cak,cak->c", theta, coefficients, gradient)
        return self.by_group(by_area)

    def log_prior(self, weights: Floats) -> Floats:
        """The weights' hyperprior and the prior's normaliser, (G,)."""
        normaliser = self.by_group(self.prior_factor(weights).log_determinants()) / 2
        return self.weight_prior.log_density(weights) + normaliser

    def log_integral(
        self, noise: Floats, weights: Floats, factor: Cholesky, mean: Floats
    ) -> Floats:
        """Of the posterior's kernel over the coefficients, (G,), given their factor and mean."""
        errors = self.centre.regression.squared_errors(mean) * noise / self.centre.sigma**2
        by_area = errors.sum(axis=1) + factor.log_determinants()
        return -(self.by_group(by_area) + (weights * self.roughness(mean)).sum(axis=1)) / 2

    def log_posterior(self, noise: Floats, weights: Floats) -> Floats:
        """Of the multipliers' logarithms, with the coefficients integrated out, (G,)."""
        factor = self.factor(noise, weights)
        integral = self.log_integral(noise, weights, factor, self.mean(noise, weights, factor))
        by_area = (self.observations * np.log(noise)).sum(axis=1) / 2
        by_area += self.noise_prior.log_density(noise) * len(noise) / len(by_area)
        return self.log_prior(weights) + integral + self.by_group(by_area)

    def rank_shares(self, weights: Floats) -> Floats:
        """``θ_k tr(D⁺ D_k)``, (G, P): each prior's share of the rank of their sum."""
        return self.shares(self.prior_parts, self.prior_factor(weights).inverse_blocks(), weights)

    def shares(self, parts: Sequence[BlockMatrix], inverse: BlockMatrix, weights: Floats) -> Floats:
        return weights * self.by_group(np.column_stack([part.traces(inverse) for part in parts]))

    @cached_property
    def penalty_matrices(self) -> list[BlockMatrix]:
        return [p.matrix(t) for p, t in zip(self.centre.penalties, self.centre.thetas, strict=True)]

    def _weighted(self, matrices: Sequence[BlockMatrix], weights: Floats) -> list[BlockMatrix]:
        by_area = np.broadcast_to(weights, (len(self.centre.sigma), weights.shape[1]))
        return [matrix.scaled(by_area[:, k]) for k, matrix in enumerate(matrices)]
