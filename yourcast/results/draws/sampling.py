"""Joint draws of a fit's surfaces, a batch at a time."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats, Mask
from yourcast.data.grid import Grid
from yourcast.parallel import single_thread
from yourcast.results.surface import Surface

DEFAULT_DRAWS = 1000
# Each call for draws may factorise a large matrix, so batches are as large as memory allows.
VALUES_IN_A_BATCH = 30_000_000
SMALLEST_BATCH = 8


class Batch(NamedTuple):
    number: int
    size: int


class Sampling:
    """``draws`` draws of every surface. A batch has the same values whenever it is asked for.

    Surfaces may be read from disk on each access, so only their labels and the latest are held.
    ``draws=None`` is 1,000, or as many as a sampler kept if that is fewer.
    """

    def __init__(self, surfaces: Sequence[Surface], draws: int | None = 0, seed: int = 0) -> None:
        asked = None if draws is None else settings.count("draws", draws, least=0)
        self._seed = settings.whole("seed", seed, least=0)
        self.surface = lru_cache(maxsize=1)(surfaces.__getitem__)
        self.grids: list[Grid] = []
        self.streams: list[int] = []
        leaders: dict[Hashable, int] = {}
        available = DEFAULT_DRAWS
        for index in range(len(surfaces)):
            surface = self.surface(index)
            present = surface.grid.present | covered_cells(surface).any(axis=-1)
            self.grids.append(replace(surface.grid, columns={}, present=present))
            self.streams.append(leaders.setdefault(surface.family or index, index))
            for chains in surface.chains.values() if draws is None else ():
                available = min(available, chains.shape[0] * chains.shape[1])
        self.draws = available if asked is None else asked
        # How many sexes and causes must have their draws in memory together.
        self.held_together = 1

    @cached_property
    def batches(self) -> list[Batch]:
        """Sized by the whole fit, so that a result does not depend on what else was asked for."""
        areas = len({area for grid in self.grids for area in grid.areas})
        cells = areas * max(len(grid.ages) * len(grid.years) for grid in self.grids)
        size = max(VALUES_IN_A_BATCH // (cells * self.held_together), SMALLEST_BATCH)
        starts = range(0, self.draws, size)
        return [Batch(n, min(size, self.draws - start)) for n, start in enumerate(starts)]

    def log_rates(self, index: int, batch: Batch | None) -> Floats:
        """A batch of one surface, (n, C, A, T). For None, its point forecast as the only draw."""
        surface = self.surface(index)
        if batch is None:
            return surface.log_rate[None]
        rng = np.random.default_rng([self._seed, self.streams[index], batch.number])
        with single_thread():
            return surface.paths(batch.size, rng)

    def noise(self, grid: Grid, batch: Batch) -> np.random.Generator:
        """A stream for the noise of counting, apart from the surfaces' and from other grids'."""
        labels = f"{grid.areas[0]} {grid.sex} {grid.cause}".encode()
        return np.random.default_rng([self._seed, len(self.grids), batch.number, *labels])


def covered_cells(surface: Surface) -> Mask:
    return np.broadcast_to(surface.covered, surface.grid.shape)
