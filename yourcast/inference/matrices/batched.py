"""The Cholesky factors of separate areas."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from yourcast.arrays import Floats
from yourcast.inference.matrices.block_matrix import BlockMatrix


class Batched:
    """A `Cholesky` factor of the blocks (C, b, b)."""

    def __init__(self, blocks: Floats) -> None:
        self._root = np.asarray(np.linalg.cholesky(blocks), dtype=np.float64)

    @cached_property
    def _inverse_root(self) -> Floats:
        inverse = self._root.copy()
        for root in inverse:
            lapack.dtrtri(root.T, overwrite_c=True)
        return inverse

    def whiten(self, vectors: Floats) -> Floats:
        """``L⁻¹ vectors``, by substitution, which loses fewer digits than `solve` does."""
        work = vectors.copy()
        for root, columns in zip(self._root, work, strict=True):
            blas.dtrsm(1.0, root.T, columns.T, side=1, overwrite_b=True)
        return work

    def solve(self, vectors: Floats) -> Floats:
        return self.correlate(self._inverse_root @ vectors)

    def correlate(self, noise: Floats) -> Floats:
        return self._inverse_root.mT @ noise

    def inverse_diagonal(self) -> Floats:
        return self._inverse_root.mT @ self._inverse_root

    def inverse_blocks(self) -> BlockMatrix:
        return BlockMatrix.unlinked(self.inverse_diagonal())

    def log_determinants(self) -> Floats:
        return 2 * np.log(np.einsum("cii->ci", self._root)).sum(axis=1)
