"""A Cholesky factor of linked areas, with each area's private coordinates eliminated first.

A prior on neighbours' trends does not tie their levels. Work on the graph grows with the cube of
the block size, so taking out one term of seven saves over a third of it.
"""

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.inference.matrices.batched import Batched
from yourcast.inference.matrices.block_matrix import BlockMatrix
from yourcast.inference.matrices.supernodal import Supernodal


class Condensed:
    """A `Cholesky` factor. ``tied`` marks the rows of a link's sections that are not all zero."""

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
