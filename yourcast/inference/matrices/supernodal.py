"""The sparse Cholesky factor of linked areas, and the part of the inverse that it gives."""

from collections.abc import Callable, Iterator
from math import prod

import numpy as np
from scipy.linalg import blas, lapack

from yourcast.arrays import Floats, Mask
from yourcast.inference.matrices.block_matrix import BlockMatrix
from yourcast.inference.matrices.elimination import Supernode, plan_elimination
from yourcast.messages import YourcastError

LARGEST_FACTOR_BYTES = 8e9


class Supernodal:
    """A right-looking `Cholesky` factorisation, stored as one dense panel for each supernode.

    Panels are row-major and only their lower triangles count. BLAS is handed their transposes,
    which are column-major upper triangles, and so works in place. ``pin`` may change a supernode's
    own block before it is factorised, and says which coordinates it changed.
    """

    def __init__(self, matrix: BlockMatrix, pin: Callable[[Floats], Mask] | None = None) -> None:
        areas, self._size, _ = matrix.diagonal.shape
        self._plan = plan_elimination(areas, matrix.edges, self._size)
        self._edges = matrix.edges
        self._panels = self._assemble(matrix)
        self.pinned = np.zeros((areas, self._size), dtype=bool)
        scratch = self._scratch()
        for node, panel in zip(self._plan.supernodes, self._panels, strict=True):
            top, below = _split(panel)
            if pin:
                self.pinned[self._plan.order[node.own]] = pin(top).reshape(node.width, -1)
            if lapack.dpotrf(top.T, overwrite_a=True)[1]:
                raise np.linalg.LinAlgError("Matrix is not positive definite")
            if len(below):
                blas.dtrsm(1.0, top.T, below.T, trans_a=True, overwrite_b=True)
                update = _square(scratch, len(below))
                blas.dsyrk(1.0, below.T, trans=True, c=update.T, overwrite_c=True)
                for move in node.transfers:
                    self._panels[move.panel][move.target] -= update[move.source]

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

    def log_determinants(self) -> Floats:
        pivots = np.concatenate([panel.diagonal() for panel in self._panels])
        return 2 * np.log(pivots).reshape(-1, self._size).sum(axis=1)[self._plan.position]

    def inverse_diagonal(self) -> Floats:
        diagonal = np.empty((len(self._plan.order), self._size, self._size))
        for node, blocks in self._inverse_panels():
            diagonal[self._plan.order[node.own]] = _own_blocks(blocks)
        return diagonal

    def inverse_blocks(self) -> BlockMatrix:
        diagonal = np.empty((len(self._plan.order), self._size, self._size))
        links = np.empty((len(self._edges), self._size, self._size))
        for node, blocks in self._inverse_panels():
            diagonal[self._plan.order[node.own]] = _own_blocks(blocks)
            links[node.links] = blocks[node.link_rows, :, node.link_columns]
        links[self._plan.upper] = links[self._plan.upper].mT
        return BlockMatrix(diagonal, self._edges, links[:, None])

    def _assemble(self, matrix: BlockMatrix) -> list[Floats]:
        size, plan = self._size, self._plan
        shapes = [(n.width + len(n.boundary), size, n.width, size) for n in plan.supernodes]
        lengths = [prod(shape) for shape in shapes]
        if (needed := 8 * sum(lengths)) > LARGEST_FACTOR_BYTES:
            raise YourcastError(
                f"Linking {len(plan.order):,} areas by {size:,} coefficients each takes "
                f"{needed / 1e9:.0f} GB, and the limit is {LARGEST_FACTOR_BYTES / 1e9:.0f} GB.\n"
                "Use fewer terms, wider age groups or fewer neighbours for each area."
            )
        # One large allocation gets large pages, which are much quicker to touch.
        panels = np.split(np.zeros(sum(lengths)), np.cumsum(lengths)[:-1])
        links = np.where(plan.upper[:, None, None, None], matrix.links.mT, matrix.links)
        section = links.shape[1:3]
        for node, panel, shape in zip(plan.supernodes, panels, shapes, strict=True):
            own = np.arange(node.width)
            panel.reshape(shape)[own, :, own] = matrix.diagonal[plan.order[node.own]]
            by_section = np.einsum("rsicsj->rcsij", panel.reshape(-1, *section, len(own), *section))
            by_section[node.link_rows, node.link_columns] = links[node.links]
        return [p.reshape(shape[0] * size, -1) for p, shape in zip(panels, shapes, strict=True)]

    def _scratch(self) -> Floats:
        """Room for the largest boundary matrix."""
        return np.zeros((self._size * max(len(n.boundary) for n in self._plan.supernodes)) ** 2)

    def _back_substitute(self, work: Floats) -> Floats:
        for node, panel in zip(self._plan.supernodes[::-1], self._panels[::-1], strict=True):
            top, below = _split(panel)
            own = work[node.own].reshape(len(top), -1)
            own -= below.T @ work[node.boundary].reshape(len(below), work.shape[2])
            blas.dtrsm(1.0, top.T, own.T, side=1, trans_a=True, overwrite_b=True)
        return work[self._plan.position]

    def _inverse_panels(self) -> Iterator[tuple[Supernode, Floats]]:
        """Takahashi's recursion, which finds ``H⁻¹`` only where the factor has entries.

        Each panel comes as blocks, (rows, b, width, b), and is kept only while others need it.
        """
        inverse: dict[int, Floats] = {}
        scratch = self._scratch()
        for index, node in reversed(list(enumerate(self._plan.supernodes))):
            top, below = _split(self._panels[index])
            panel = inverse[index] = np.empty_like(self._panels[index])
            own, cross = _split(panel)
            own[...] = top
            lapack.dpotri(own.T, overwrite_c=True)
            if len(below):
                boundary = _square(scratch, len(below))
                for move in node.transfers:
                    boundary[move.source] = inverse[move.panel][move.target]
                regression = blas.dtrsm(1.0, top.T, below.T)
                blas.dsymm(-1.0, boundary.T, regression, side=1, c=cross.T, overwrite_c=True)
                blas.dgemm(-1.0, regression, cross.T, 1.0, own.T, trans_b=True, overwrite_c=True)
            yield node, panel.reshape(-1, self._size, node.width, self._size)
            for finished in node.last_to_need:
                del inverse[finished]


def _split(panel: Floats) -> tuple[Floats, Floats]:
    return panel[: panel.shape[1]], panel[panel.shape[1] :]


def _square(scratch: Floats, size: int) -> Floats:
    return scratch[: size * size].reshape(size, size)


def _own_blocks(blocks: Floats) -> Floats:
    """The symmetric blocks on a panel's diagonal."""
    own = np.einsum("cicj->cij", blocks[: blocks.shape[2]])
    return np.where(np.tri(own.shape[-1], dtype=bool), own, own.mT)
