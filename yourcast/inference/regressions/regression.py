"""A weighted regression in every cross section."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.inference.matrices.block_matrix import BlockMatrix

COLLINEAR = 1e-7


@dataclass(frozen=True)
class Regression:
    """``response ~ N(basis' β, σ² / weights)`` (Girosi and King 2008, eq. 9.3).

    ``basis``, (C, A, K, T), has orthonormal rows where ``active``, (C, A, K), and zeros elsewhere.
    ``response`` and ``weights`` are (C, A, T), and both are zero where nothing was observed.
    """

    basis: Floats
    active: Mask
    response: Floats
    weights: Floats

    @cached_property
    def observations(self) -> Integers:
        """How many each cross section has, (C, A)."""
        return np.count_nonzero(self.weights, axis=-1)

    @cached_property
    def gram(self) -> Floats:
        """``X'X``, (C, A, K, K)."""
        return (self.basis * self.weights[..., None, :]) @ self.basis.mT

    def precision(self, sigma: Floats) -> BlockMatrix:
        """``X'X / σ²``. Terms left out keep their place, with a unit prior and no effect."""
        padding = ~self.active[..., None] * np.eye(self.active.shape[-1])
        return BlockMatrix.from_sections(self.gram / sigma[..., None, None] ** 2 + padding)

    def squared_errors(self, coefficients: Floats) -> Floats:
        """Each cross section's weighted sum (Girosi and King 2008, eq. 9.12)."""
        return (self.weights * (self.response - self.predict(coefficients)) ** 2).sum(axis=-1)

    def project(self, values: Floats) -> Floats:
        """``X'`` times weighted values (C, A, T), as (C, A, K)."""
        return (self.basis @ (self.weights * values)[..., None])[..., 0]

    def predict(self, coefficients: Floats) -> Floats:
        return (coefficients[..., None, :] @ self.basis)[..., 0, :]

    def prediction_sd(self, covariance: Floats) -> Floats:
        """The sd of `predict`, given each cross section's covariance (C, A, K, K)."""
        variance = np.einsum("cakt,cakt->cat", covariance @ self.basis, self.basis)
        return np.sqrt(np.maximum(variance, 0))

    def least_squares(self) -> tuple[Floats, Integers]:
        """Each cross section's coefficients, the shortest where several fit alike, and its rank."""
        root = np.sqrt(self.weights)
        weighted = (self.basis * root[..., None, :]).mT
        left, singular, right = np.linalg.svd(weighted, full_matrices=False)
        determined = singular > COLLINEAR * singular[..., :1]
        rotated = ((root * self.response)[..., None, :] @ left)[..., 0, :]
        scaled = np.divide(rotated, singular, out=np.zeros_like(rotated), where=determined)
        return (scaled[..., None, :] @ right)[..., 0, :], determined.sum(axis=-1)
