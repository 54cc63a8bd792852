"""Symmetric matrices with a dense block for each area, and for each pair of neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from yourcast.arrays import Floats, Integers

NO_EDGES: Integers = np.empty((0, 2), dtype=np.int64)


@dataclass(frozen=True)
class BlockMatrix:
    """``diagonal[c]`` is block (c, c), and ``links[e]`` is block ``edges[e]``.

    Shapes are (C, b, b), (E, 2) and (E, b, b). Vectors that it multiplies have shape (C, b, m).
    """

    diagonal: Floats
    edges: Integers
    links: Floats

    @classmethod
    def unlinked(cls, diagonal: Floats) -> "BlockMatrix":
        return cls(diagonal, NO_EDGES, np.empty((0, *diagonal.shape[1:])))

    @classmethod
    def from_sections(cls, blocks: Floats) -> "BlockMatrix":
        """The matrix with a block (C, A, K, K) for each cross section, and zeros between."""
        return cls.unlinked(spread_over_ages(blocks))

    @classmethod
    def total(cls, terms: Sequence["BlockMatrix"]) -> "BlockMatrix":
        """The sum of matrices that have the same edges, or none."""
        diagonal = reduce(np.add, (term.diagonal for term in terms))
        linked = [term for term in terms if len(term.edges)]
        if not linked:
            return cls.unlinked(diagonal)
        return cls(diagonal, linked[0].edges, reduce(np.add, (term.links for term in linked)))

    @property
    def entries(self) -> Floats:
        """The main diagonal, (C, b)."""
        return np.einsum("cii->ci", self.diagonal)

    def plus_entries(self, entries: Floats) -> "BlockMatrix":
        diagonal = self.diagonal.copy()
        np.einsum("cii->ci", diagonal)[...] += entries
        return BlockMatrix(diagonal, self.edges, self.links)

    def scaled(self, factors: Floats) -> "BlockMatrix":
        """Multiply by a factor for each area, (C,), which is the same for linked areas."""
        by_area = factors[:, None, None]
        return BlockMatrix(
            self.diagonal * by_area, self.edges, self.links * by_area[self.edges[:, 0]]
        )

    def traces(self, other: "BlockMatrix") -> Floats:
        """Each area's term of ``tr(self · other)``, where ``other`` has at least these blocks."""
        traces = np.einsum("cij,cij->c", self.diagonal, other.diagonal)
        if len(self.edges):
            np.add.at(
                traces, self.edges[:, 0], 2 * np.einsum("eij,eij->e", self.links, other.links)
            )
        return traces

    def dense(self) -> Floats:
        """The whole matrix, for inspecting small problems."""
        areas, size, _ = self.diagonal.shape
        whole = np.zeros((areas, size, areas, size))
        first, second = self.edges.T
        whole[np.arange(areas), :, np.arange(areas)] = self.diagonal
        whole[first, :, second] = self.links
        whole[second, :, first] = self.links.mT
        return whole.reshape(areas * size, -1)


def spread_over_ages(blocks: Floats) -> Floats:
    """Lay blocks (n, A, K, K) along the diagonals of matrices (n, A K, A K)."""
    count, ages, terms, _ = blocks.shape
    spread = np.zeros((count, ages, terms, ages, terms))
    np.einsum("nakal->nakl", spread)[...] = blocks
    return spread.reshape(count, ages * terms, ages * terms)


def section_blocks(matrices: Floats, ages: int) -> Floats:
    """The inverse of `spread_over_ages`."""
    terms = matrices.shape[1] // ages
    return np.einsum("nakal->nakl", matrices.reshape(-1, ages, terms, ages, terms)).copy()
