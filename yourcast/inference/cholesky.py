"""Cholesky factors of block matrices: batched for separate areas, supernodal for linked ones."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack

from yourcast.arrays import Floats, Mask
from yourcast.errors import YourcastError
from yourcast.inference.block_matrix import BlockMatrix
from yourcast.inference.elimination import plan_elimination

LARGEST_FACTOR_BYTES = 8e9


class Cholesky(Protocol):
    """A factor ``L`` of ``H = L L'``. Vectors have shape (C, b, m)."""

    def solve(self, vectors: Floats) -> Floats:
        """``H⁻¹ vectors``."""

    def correlate(self, noise: Floats) -> Floats:
        """``L⁻ᵀ noise``, which has covariance ``H⁻¹`` if the noise is standard normal."""

    def inverse_blocks(self) -> BlockMatrix:
        """The blocks of ``H⁻¹`` at the places where ``H`` has them."""

    def log_determinants(self) -> Floats:
        """Each area's term of ``log det H``, (C,). Only sums over linked areas have a meaning."""


def factorise(matrix: BlockMatrix) -> Cholesky:
    """Factorise a positive definite matrix, or raise ``np.linalg.LinAlgError``."""
    return _Supernodal(matrix) if len(matrix.edges) else _Batched(matrix.diagonal)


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
        factor = _Supernodal(matrix, pin)
        return factor, factor.pinned
    blocks = matrix.diagonal.copy()
    pinned = np.array([pin(block) for block in blocks])
    return _Batched(blocks), pinned


class _Batched:
    def __init__(self, blocks: Floats) -> None:
        self._root = np.linalg.cholesky(blocks)

    @cached_property
    def _inverse_root(self) -> Floats:
        return np.array([lapack.dtrtri(root.T)[0].T for root in self._root])

    def solve(self, vectors: Floats) -> Floats:
        return self.correlate(self._inverse_root @ vectors)

    def correlate(self, noise: Floats) -> Floats:
        return self._inverse_root.mT @ noise

    def inverse_blocks(self) -> BlockMatrix:
        return BlockMatrix.unlinked(self._inverse_root.mT @ self._inverse_root)

    def log_determinants(self) -> Floats:
        return 2 * np.log(np.einsum("cii->ci", self._root)).sum(axis=1)


class _Supernodal:
    """A right-looking sparse factorisation, stored as one dense panel for each supernode.

    Panels are row-major and only their lower triangles count. BLAS is handed their transposes,
    which are column-major upper triangles, and so works in place.
    """

    def __init__(self, matrix: BlockMatrix, pin: Callable[[Floats], Mask] | None = None) -> None:
        areas, self._size, _ = matrix.diagonal.shape
        self._plan = plan_elimination(areas, matrix.edges, self._size)
        self._edges = matrix.edges
        first, second = self._plan.position[matrix.edges].T
        self._link_is_lower = first > second
        self._panels = self._assemble(matrix)
        self.pinned = np.zeros((areas, self._size), dtype=bool)
        for node, panel in zip(self._plan.supernodes, self._panels, strict=True):
            top, below = _split(panel)
            if pin:
                self.pinned[self._plan.order[node.own]] = pin(top).reshape(node.width, -1)
            if lapack.dpotrf(top.T, overwrite_a=True)[1]:
                raise np.linalg.LinAlgError("Matrix is not positive definite")
            if len(below):
                blas.dtrsm(1.0, top.T, below.T, trans_a=True, overwrite_b=True)
                update = blas.dsyrk(1.0, below.T, trans=True).T
                for move in node.transfers:
                    self._panels[move.panel][move.target] -= update[move.source]

    def _assemble(self, matrix: BlockMatrix) -> list[Floats]:
        size, plan = self._size, self._plan
        shapes = [(n.width + len(n.boundary), size, n.width, size) for n in plan.supernodes]
        needed = 8.0 * np.prod(shapes, axis=1).sum()
        if needed > LARGEST_FACTOR_BYTES:
            raise YourcastError(
                f"Linking {len(plan.order):,} areas of {size:,} coefficients each takes "
                f"{needed / 1e9:.0f} GB, and the limit is {LARGEST_FACTOR_BYTES / 1e9:.0f} GB.\n"
                "Use fewer terms, wider age groups or fewer neighbours for each area."
            )
        panels = [np.zeros(shape) for shape in shapes]
        for (panel, row, column), block in zip(plan.area_places, matrix.diagonal, strict=True):
            panels[panel][row, :, column] = block
        for (panel, row, column), block, is_lower in zip(
            plan.edge_places, matrix.links, self._link_is_lower, strict=True
        ):
            panels[panel][row, :, column] = block if is_lower else block.T
        return [panel.reshape(len(panel) * size, -1) for panel in panels]

    def solve(self, vectors: Floats) -> Floats:
        work = np.ascontiguousarray(vectors[self._plan.order], dtype=float)
        for node, panel in zip(self._plan.supernodes, self._panels, strict=True):
            top, below = _split(panel)
            own = work[node.own].reshape(len(top), -1)
            blas.dtrsm(1.0, top.T, own.T, side=1, overwrite_b=True)
            work[node.boundary] -= (below @ own).reshape(-1, *work.shape[1:])
        return self._back_substitute(work)

    def correlate(self, noise: Floats) -> Floats:
        return self._back_substitute(np.ascontiguousarray(noise[self._plan.order]))

    def _back_substitute(self, work: Floats) -> Floats:
        for node, panel in zip(self._plan.supernodes[::-1], self._panels[::-1], strict=True):
            top, below = _split(panel)
            own = work[node.own].reshape(len(top), -1)
            own -= below.T @ work[node.boundary].reshape(len(below), work.shape[2])
            blas.dtrsm(1.0, top.T, own.T, side=1, trans_a=True, overwrite_b=True)
        return work[self._plan.position]

    def log_determinants(self) -> Floats:
        pivots = np.concatenate([panel.diagonal() for panel in self._panels])
        return 2 * np.log(pivots).reshape(-1, self._size).sum(axis=1)[self._plan.position]

    def inverse_blocks(self) -> BlockMatrix:
        """Takahashi's recursion, which finds ``H⁻¹`` only where the factor has entries."""
        inverse: dict[int, Floats] = {}
        for index, node in reversed(list(enumerate(self._plan.supernodes))):
            top, below = _split(self._panels[index])
            inverse[index] = np.empty_like(self._panels[index])
            own, cross = _split(inverse[index])
            own[...] = lapack.dpotri(top.T)[0].T
            if len(below):
                boundary = np.empty((len(below), len(below)))
                for move in node.transfers:
                    boundary[move.source] = inverse[move.panel][move.target]
                regression = blas.dtrsm(1.0, top.T, below.T)
                cross[...] = blas.dsymm(-1.0, boundary.T, regression, side=1).T
                own -= regression @ cross

        def block(panel: int, row: int, column: int) -> Floats:
            return inverse[panel].reshape(-1, size, inverse[panel].shape[1] // size, size)[
                row, :, column
            ]

        size, plan = self._size, self._plan
        lower = np.tril([block(*place) for place in plan.area_places])
        links = [
            block(*place) if is_lower else block(*place).T
            for place, is_lower in zip(plan.edge_places, self._link_is_lower, strict=True)
        ]
        return BlockMatrix(lower + np.tril(lower, -1).mT, self._edges, np.array(links))


def _split(panel: Floats) -> tuple[Floats, Floats]:
    return panel[: panel.shape[1]], panel[panel.shape[1] :]
