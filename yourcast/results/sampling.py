"""Joint draws of a fit's surfaces, a batch at a time, and their quantiles."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.data.grid import Grid
from yourcast.parallel import single_thread
from yourcast.results.surface import Surface

DEFAULT_DRAWS = 1000
# Each call for draws may factorise a large matrix, so batches are as large as memory allows.
VALUES_IN_A_BATCH, SMALLEST_BATCH = 30_000_000, 8
BATCHES_KEPT = 2


@dataclass(frozen=True, eq=False)
class Batch:
    """Some of the draws. It holds the `shared` values that were last ``made`` from them."""

    number: int
    size: int
    made: dict[object, Floats] = field(default_factory=dict)


# Values with a first axis of draws: those of a batch or, for None, the point forecast alone.
Draws: TypeAlias = Callable[[Batch | None], Floats]


def shared(draws: Draws) -> Draws:
    """The same values, worked out once for all that need them in turn. They must not be changed."""
    point = cache(lambda: draws(None))

    def recalled(batch: Batch | None) -> Floats:
        if batch is None:
            return point()
        made = batch.made
        while draws not in made and sum(map(np.size, made.values())) > room:
            del made[next(iter(made))]
        made[draws] = made.pop(draws) if draws in made else draws(batch)
        return made[draws]

    room = BATCHES_KEPT * VALUES_IN_A_BATCH
    return recalled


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
            covered = np.broadcast_to(surface.covered, surface.grid.shape)
            present = surface.grid.present | covered.any(axis=-1)
            self.grids.append(replace(surface.grid, columns={}, extended={}, present=present))
            self.streams.append(leaders.setdefault(surface.family or index, index))
            for chains in surface.chains.values() if draws is None else ():
                available = min(available, chains.shape[0] * chains.shape[1])
        self.draws = available if asked is None else asked

    def batches(self, together: int = 1) -> Iterator[Batch]:
        """Sized by the whole fit, so that a result does not depend on what else was asked for.

        So many sexes and causes must have their draws in memory ``together``.
        """
        areas = len({area for grid in self.grids for area in grid.areas})
        cells = areas * max(len(grid.ages) * len(grid.years) for grid in self.grids)
        size = max(VALUES_IN_A_BATCH // (cells * together), SMALLEST_BATCH)
        for number, start in enumerate(range(0, self.draws, size)):
            yield Batch(number, min(size, self.draws - start))

    def generator(self, index: int, batch: Batch) -> np.random.Generator:
        return np.random.default_rng([self._seed, self.streams[index], batch.number])

    def log_rates(self, index: int, batch: Batch | None) -> Floats:
        """A batch of one surface, (n, C, A, T). For None, its point forecast as the only draw."""
        surface = self.surface(index)
        if batch is None:
            return surface.log_rate[None]
        with single_thread():
            return surface.paths(batch.size, self.generator(index, batch))

    def noise(self, labels: Sequence[str], batch: Batch) -> np.random.Generator:
        """A stream apart from the surfaces', and from that of other labels."""
        key = " ".join(labels).encode()
        return np.random.default_rng([self._seed, len(self.grids), batch.number, *key])


def of_stream(rng: np.random.Generator, stream: int) -> np.random.Generator:
    """The generator that another stream has in the same batch."""
    seed, _, *batch = rng.bit_generator.seed_seq.entropy  # type: ignore[attr-defined]
    return np.random.default_rng([seed, stream, *batch])


class Tails:
    """The lowest and highest of ``n`` draws of each cell: all that some quantiles need."""

    def __init__(self, n: int, cells: int, probabilities: Sequence[float]) -> None:
        self._n, self._probabilities, self._filled = n, np.array(probabilities), 0
        self._values = np.empty((cells, self.room(n, probabilities)), dtype=np.float32)

    @staticmethod
    def room(n: int, probabilities: Sequence[float]) -> int:
        return 3 * (int(max(min(p, 1 - p) for p in probabilities) * n) + 2)

    def add(self, draws: Floats) -> None:
        values, each = self._values, self._values.shape[1] // 3
        while len(draws):
            if self._filled == values.shape[1]:
                values.sort()
                values[:, each : 2 * each] = values[:, -each:]
                self._filled = 2 * each
            taken, draws = np.split(draws, [values.shape[1] - self._filled])
            limit = np.finfo(values.dtype).max
            values[:, self._filled : self._filled + len(taken)] = taken.clip(-limit, limit).T
            self._filled += len(taken)

    def quantiles(self) -> Floats:
        """As `numpy.quantile` of all the draws would give them: NaN if any draw is."""
        values = self._values[:, : self._filled]
        values.sort()
        tails = self._probabilities
        position = tails * (self._n - 1) - (tails > 0.5) * (self._n - self._filled)
        below, above = (values[:, end(position).astype(int)] for end in (np.floor, np.ceil))
        found = below + (position % 1) * (above.astype(float) - below)
        return np.where(np.isnan(values[:, -1:]), np.nan, found).T
