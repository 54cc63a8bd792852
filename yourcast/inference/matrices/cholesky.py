"""Cholesky factors of block matrices: batched for separate areas, supernodal for linked ones."""

from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from yourcast.arrays import Floats, Mask
from yourcast.inference.matrices.batched import Batched
from yourcast.inference.matrices.block_matrix import BlockMatrix
from yourcast.inference.matrices.condensed import Condensed
from yourcast.inference.matrices.supernodal import Supernodal

# In a smaller matrix, the extra steps cost more than the arithmetic that they save.
ROWS_WORTH_CONDENSING = 500


class Cholesky(Protocol):
    """A factor ``L`` of ``H = L L'``. Vectors have shape (C, b, m)."""

    def solve(self, vectors: Floats) -> Floats:
        """``H⁻¹ vectors``."""

    def correlate(self, noise: Floats) -> Floats:
        """``L⁻ᵀ noise``, which has covariance ``H⁻¹`` if the noise is standard normal."""

    def inverse_diagonal(self) -> Floats:
        """Each area's block of ``H⁻¹``, (C, b, b)."""

    def inverse_blocks(self) -> BlockMatrix:
        """The whole blocks of ``H⁻¹`` at the places where ``H`` has any."""

    def log_determinants(self) -> Floats:
        """Each area's term of ``log det H``, (C,). Only sums over linked areas have a meaning."""


def factorise(matrix: BlockMatrix) -> Cholesky:
    """Factorise a positive definite matrix, or raise ``np.linalg.LinAlgError``."""
    if not len(matrix.edges):
        return Batched(matrix.diagonal)
    if matrix.entries.size >= ROWS_WORTH_CONDENSING:
        used = np.count_nonzero(matrix.links, axis=(0, 1))
        tied = (used + used.T).sum(axis=0) > 0
        if tied.any() and not tied.all():
            return Condensed(matrix, tied)
    return Supernodal(matrix)


def factorise_singular(matrix: BlockMatrix, tolerance: float) -> tuple[Cholesky, Mask]:
    """Factorise a semidefinite matrix, after pinning one coordinate for each null direction.

    A coordinate whose pivot is under ``tolerance`` gets 1 added to its diagonal entry. With ``E``
    the unit vectors of these, the factor is of ``H + E E'``. Its inverse is a generalised inverse
    of ``H``, and takes ``E`` to a basis of the null space. The mask, (C, b), marks them.
    """

    def pin(block: Floats) -> Mask:
        pinned = np.ones(len(block), dtype=bool)
        if block.diagonal().max() > tolerance:  # LAPACK accepts any positive first pivot.
            _, pivots, rank, _ = lapack.dpstrf(block.T, tol=tolerance)
            pinned[pivots[:rank] - 1] = False
        np.einsum("ii->i", block)[pinned] += 1
        return pinned

    if len(matrix.edges):
        factor = Supernodal(matrix, pin)
        return factor, factor.pinned
    blocks = matrix.diagonal.copy()
    pinned = np.array([pin(block) for block in blocks])
    return Batched(blocks), pinned
