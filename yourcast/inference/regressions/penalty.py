"""The quadratic form of a smoothness prior, kept as factors."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from yourcast.arrays import Floats, Integers
from yourcast.inference.matrices.block_matrix import BlockMatrix, spread_sections

VALUES_AT_A_TIME = 50_000  # Few enough to stay in the processor's cache.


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
        root_theta = np.broadcast_to(np.sqrt(theta), self.differenced.shape[:2])
        areas = np.arange(len(root_theta))
        if self.edges is None or self.edge_weights is None:
            own = self._products(areas, areas, root_theta)
            return BlockMatrix.unlinked(spread_sections(own))
        first, second = self.edges.T
        degree = np.bincount(self.edges.ravel(), self.edge_weights.repeat(2), len(areas))
        own = self._products(areas, areas, root_theta * np.sqrt(degree)[:, None])
        links = self._products(first, second, root_theta)
        links *= -self.edge_weights[:, None, None, None]
        return BlockMatrix(spread_sections(own), self.edges, links)

    def _products(self, left: Integers, right: Integers, scales: Floats) -> Floats:
        """The blocks ``W_ij C_ij`` between pairs of areas, in the sections of a `BlockMatrix`."""
        _, ages, terms, years = self.differenced.shape
        weights = self.age_matrix.diagonal()[:, None, None]
        if self.couples_ages:
            weights = self.age_matrix.repeat(terms, axis=0).repeat(terms, axis=1)[None]
        size = ages * terms // len(weights)
        scaled = (self.differenced * scales[..., None, None]).reshape(-1, len(weights), size, years)
        products = np.empty((len(left), len(weights), size, size))
        step = max(VALUES_AT_A_TIME // scaled[0].size, 1)
        for start in range(0, len(left), step):
            some = slice(start, start + step)
            np.matmul(scaled[left[some]], scaled[right[some]].mT, out=products[some])
            products[some] *= weights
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
