"""Cholesky factors of block matrices: batched for separate areas, supernodal for linked ones."""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from yourcast.arrays import Floats, Integers, Mask
from yourcast.inference.matrices.block_matrix import BlockMatrix
from yourcast.inference.matrices.supernodal import Supernodal

# In a smaller matrix, the extra steps cost more than the arithmetic that they save.
ROWS_WORTH_CONDENSING = 500


class Condensed:
    """A `Cholesky` factor. ``tied`` marks the rows of a link's sections that are not all zero.

    A prior on neighbours' trends does not tie their levels. Work on the graph grows with the cube
    of the block size, so taking out one term of seven saves over a third of it.
    """

    def __init__(self, matrix: BlockMatrix, tied: Mask) -> None:
        in_block = np.tile(tied, matrix.links.shape[1])
        self._private, self._tied = np.flatnonzero(~in_block), np.flatnonzero(in_block)
        private_rows = matrix.diagonal[:, self._private]
        self._within = Batched(private_rows[..., self._private])
        coupling = self._within.whiten(private_rows[..., self._tied])
        self._regression = self._within.correlate(coupling)
        complement = matrix.diagonal.take(self._tied, axis=1).take(self._tied, axis=2)
        complement -= coupling.mT @ coupling
        links = matrix.links[:, :, tied][..., tied]
        self._between = Supernodal(BlockMatrix(complement, matrix.edges, links))

    def solve(self, vectors: Floats) -> Floats:
        private = vectors[:, self._private]
        tied = self._between.solve(vectors[:, self._tied] - self._regression.mT @ private)
        return self._whole(tied, self._within.solve(private))

    def correlate(self, noise: Floats) -> Floats:
        tied = self._between.correlate(noise[:, self._tied])
        return self._whole(tied, self._within.correlate(noise[:, self._private]))

    def inverse_diagonal(self) -> Floats:
        return self._whole_diagonal(self._between.inverse_diagonal())

    def inverse_blocks(self) -> BlockMatrix:
        tied = self._between.inverse_blocks()
        first, second = tied.edges.T
        links = self._whole(self._whole(tied.links[:, 0].mT, areas=second).mT, areas=first)
        return BlockMatrix(self._whole_diagonal(tied.diagonal), tied.edges, links[:, None])

    def log_determinants(self) -> Floats:
        return self._within.log_determinants() + self._between.log_determinants()

    def _whole(
        self, tied: Floats, private: Floats | float = 0.0, areas: Integers | slice = slice(None)
    ) -> Floats:
        """Complete vectors, in which private coordinates follow the tied, plus ``private``."""
        whole = np.empty((len(tied), len(self._private) + len(self._tied), tied.shape[-1]))
        whole[:, self._tied] = tied
        whole[:, self._private] = private - self._regression[areas] @ tied
        return whole

    def _whole_diagonal(self, tied: Floats) -> Floats:
        whole = self._whole(self._whole(tied).mT)
        whole[:, self._private[:, None], self._private] += self._within.inverse_diagonal()
        return whole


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


def invert_lower(roots: Floats) -> Floats:
    """Invert a stack of lower triangular matrices in place."""
    for root in roots:
        lapack.dtrtri(root.T, overwrite_c=True)
    return roots


class Batched:
    """A `Cholesky` factor of the blocks (C, b, b)."""

    def __init__(self, blocks: Floats) -> None:
        self._root = np.asarray(np.linalg.cholesky(blocks), dtype=np.float64)

    @cached_property
    def _inverse_root(self) -> Floats:
        return invert_lower(self._root.copy())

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
