"""The quadratic form of a smoothness prior, kept as factors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from yourcast.arrays import Floats, Integers
from yourcast.inference.block_matrix import NO_EDGES, BlockMatrix, spread_over_ages


@dataclass(frozen=True)
class Penalty:
    """``D = Z' (W_area ⊗ W_age ⊗ W_time) Z`` (Girosi and King 2008, eq. 7.19).

    ``differenced``, (C, A, K, T), is ``Z`` with a root of ``W_time`` applied, so that its products
    are the matrices ``C_ij`` of eq. 7.18. ``age_root``, (rows, A), is a root of ``W_age``.
    ``W_area`` is the Laplacian of the weighted edges or, if ``edges`` is None, the identity.

    A weight ``theta`` has shape (C, A), and is constant over cross sections that are coupled.
    """

    differenced: Floats
    age_root: Floats
    edges: Integers | None = None
    edge_weights: Floats | None = None

    @cached_property
    def age_matrix(self) -> Floats:
        return self.age_root.T @ self.age_root

    @cached_property
    def couples_ages(self) -> bool:
        return bool(np.triu(self.age_matrix, 1).any())

    @cached_property
    def area_root(self) -> sparse.csr_array:
        areas = len(self.differenced)
        if self.edges is None or self.edge_weights is None:
            return sparse.eye_array(areas, format="csr")
        signed = np.sqrt(self.edge_weights)[:, None] * [1, -1]
        rows = np.repeat(np.arange(len(self.edges)), 2)
        shape = (len(self.edges), areas)
        return sparse.csr_array((signed.ravel(), (rows, self.edges.ravel())), shape=shape)

    @cached_property
    def _area_root_transposed(self) -> sparse.csr_array:
        return self.area_root.T.tocsr()

    def balanced(self) -> "Penalty":
        """A penalty with the same null space, and no spread of scales over ages or edges."""
        age_root = self.age_root.any(axis=0) * np.eye(self.age_root.shape[1])
        if self.couples_ages:
            age_root = orth(self.age_root.T).T
        weights = None if self.edges is None else np.ones(len(self.edges))
        return replace(self, age_root=age_root, edge_weights=weights)

    def matrix(self, theta: Floats | float = 1.0) -> BlockMatrix:
        """``θ D``."""
        scaled = self.differenced * np.sqrt(theta)[..., None, None]
        degree = (self.area_root**2).sum(axis=0)
        diagonal = self._products(scaled, scaled, degree)
        if self.edges is None or self.edge_weights is None:
            return BlockMatrix(diagonal, NO_EDGES, diagonal[:0])
        first, second = self.edges.T
        links = self._products(scaled[first], scaled[second], -self.edge_weights)
        return BlockMatrix(diagonal, self.edges, links)

    def _products(self, left: Floats, right: Floats, weights: Floats) -> Floats:
        count, ages, terms, years = left.shape
        if not self.couples_ages:
            scale = np.outer(weights, self.age_matrix.diagonal())
            return spread_over_ages(left @ right.mT * scale[..., None, None])
        shape = (count, ages * terms, years)
        products = left.reshape(shape) @ right.reshape(shape).mT
        products *= np.kron(self.age_matrix, np.ones((terms, terms)))
        products *= weights[:, None, None]
        return products

    def times(self, coefficients: Floats) -> Floats:
        """``D β`` for ``β`` of shape (C, A, K).

        Differences are taken first, so rounding does not leak into the null space as it does
        in a product with `matrix`.
        """
        by_age = self.age_root @ (coefficients[..., None, :] @ self.differenced)[..., 0, :]
        by_area = by_age
        if self.edges is not None:
            flat = by_age.reshape(len(by_age), -1)
            by_area = (self._area_root_transposed @ (self.area_root @ flat)).reshape(by_age.shape)
        return (self.differenced @ (self.age_root.T @ by_area)[..., None])[..., 0]
