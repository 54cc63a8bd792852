"""Symmetric matrices with a dense block for each area, and a block for each pair of neighbours."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers

NO_EDGES: Integers = np.empty((0, 2), dtype=np.int64)


@dataclass(frozen=True)
class BlockMatrix:
    """``diagonal[c]`` is block (c, c), and ``links[e]`` is block ``edges[e]``.

    Shapes are (C, b, b), (E, 2) and (E, S, b / S, b / S). A link is kept as the S sections on its
    diagonal: one for each age if it ties only like ages, and otherwise one in all. Vectors that
    the matrix multiplies have shape (C, b, m).
    """

    diagonal: Floats
    edges: Integers
    links: Floats

    @classmethod
    def unlinked(cls, diagonal: Floats) -> "BlockMatrix":
        return cls(diagonal, NO_EDGES, np.empty((0, 1, *diagonal.shape[1:])))

    @classmethod
    def from_sections(cls, blocks: Floats) -> "BlockMatrix":
        """The matrix with a block (C, A, K, K) for each cross section, and zeros between."""
        return cls.unlinked(spread_sections(blocks))

    @classmethod
    def total(cls, terms: Iterable["BlockMatrix"]) -> "BlockMatrix":
        """The sum of matrices that have the same edges, or none. It holds one term at a time."""
        first = next(terms := iter(terms))
        diagonal, edges, links = first.diagonal.copy(), first.edges, first.links
        del first
        for term in terms:
            diagonal += term.diagonal
            if not len(edges):
                edges, links = term.edges, term.links
            elif term.links.shape == links.shape:
                links = links + term.links
            elif len(term.edges):
                links = (spread_sections(links) + spread_sections(term.links))[:, None]
        return cls(diagonal, edges, links)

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
        links = self.links * factors[self.edges[:, 0], None, None, None]
        return BlockMatrix(self.diagonal * factors[:, None, None], self.edges, links)

    def traces(self, other: "BlockMatrix") -> Floats:
        """Each area's term of ``tr(self · other)``, where ``other`` has its links whole."""
        traces = np.einsum("cij,cij->c", self.diagonal, other.diagonal)
        if len(self.edges):
            facing = section_blocks(other.links[:, 0], self.links.shape[1])
            np.add.at(traces, self.edges[:, 0], 2 * np.einsum("esij,esij->e", self.links, facing))
        return traces

    def dense(self) -> Floats:
        """The whole matrix, for inspecting small problems."""
        areas, size, _ = self.diagonal.shape
        whole = np.zeros((areas, size, areas, size))
        (first, second), links = self.edges.T, spread_sections(self.links)
        whole[np.arange(areas), :, np.arange(areas)] = self.diagonal
        whole[first, :, second] = links
        whole[second, :, first] = links.mT
        return whole.reshape(areas * size, -1)


def spread_sections(blocks: Floats) -> Floats:
    """Lay blocks (n, S, K, K) along the diagonals of matrices (n, S K, S K)."""
    count, sections, terms, _ = blocks.shape
    if sections == 1:
        return blocks[:, 0]
    spread = np.zeros((count, sections, terms, sections, terms))
    np.einsum("nakal->nakl", spread)[...] = blocks
    return spread.reshape(count, sections * terms, sections * terms)


def section_blocks(matrices: Floats, sections: int) -> Floats:
    """The inverse of `spread_sections`."""
    terms = matrices.shape[1] // sections
    return np.einsum("nakal->nakl", matrices.reshape(-1, sections, terms, sections, terms)).copy()
