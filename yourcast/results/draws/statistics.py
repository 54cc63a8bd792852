"""Intervals for any statistic of the draws, without holding all the draws."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from yourcast.arrays import Floats
from yourcast.checks.results import interval_notes, taken_as_given
from yourcast.data.grid import Grid
from yourcast.messages import Note
from yourcast.results.draws.sampling import Batch
from yourcast.results.intervals import TAILS
from yourcast.results.surface import Table

MOST_KEPT_VALUES = 400_000_000
# With fewer, an estimate can lie outside its interval by chance.
FEWEST_JUDGED_DRAWS = 50


@dataclass(frozen=True)
class Statistic:
    """A ``table`` of estimates, and ``draw``, which gives a batch of one of them, (n, C, axes).

    Its intervals become the columns ``name_lower_80`` and so on. Those of a count are whole.
    One that is over ``widest`` across is absurd. Without that, it is judged by its estimate.
    """

    grid: Grid
    table: Table
    name: str
    draw: Callable[[Batch], Floats]
    is_count: bool = False
    widest: float | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.grid.areas), *map(len, self.table.axes.values()))


def with_intervals(
    statistics: Sequence[Statistic], batches: Sequence[Batch]
) -> list[tuple[Grid, Table]]:
    """Each statistic's table, with its intervals, which are blank where the model has none.

    The statistics take each batch in turn, so that they share the work of drawing it. If even the
    tails of their draws would not fit in memory, the batches are drawn again for the rest.
    """
    n = sum(batch.size for batch in batches)
    bounds = [np.full((len(TAILS), np.prod(q.shape)), np.nan) for q in statistics]
    sizes = [found.shape[1] * bool(n) for found in bounds]
    for pieces in _passes(sizes, MOST_KEPT_VALUES // _Tails.room(max(n, 1))):
        tails = [_Tails(n, cells.stop - cells.start) for _, cells in pieces]
        for batch in batches:
            for (index, cells), kept in zip(pieces, tails, strict=True):
                kept.add(statistics[index].draw(batch).reshape(batch.size, -1)[:, cells])
        for (index, cells), kept in zip(pieces, tails, strict=True):
            bounds[index][:, cells] = kept.quantiles()
    return [_completed(*pair) for pair in zip(statistics, bounds, strict=True)]


def interval_cautions(
    statistics: Sequence[Statistic], tables: Sequence[tuple[Grid, Table]], draws: int
) -> list[Note]:
    """What is wrong with the intervals that `with_intervals` made from so many draws."""
    pairs = zip(statistics, tables, strict=True) if draws >= FEWEST_JUDGED_DRAWS else ()
    return [note for statistic, (_, table) in pairs for note in _cautions(statistic, table)]


def _cautions(statistic: Statistic, completed: Table) -> list[Note]:
    estimate = f"expected_{statistic.name}" if statistic.is_count else statistic.name
    centre, lower, upper = (
        np.broadcast_to(np.where(completed.kept, completed.columns[name], np.nan), statistic.shape)
        for name in (estimate, f"{statistic.name}_lower_95", f"{statistic.name}_upper_95")
    )
    if statistic.name.startswith("log_"):
        centre, lower, upper = np.exp([centre, lower, upper])
    axes = {name: np.asarray(labels) for name, labels in completed.axes.items()}
    name = "life expectancy" if statistic.name == "ex" else statistic.name.replace("_", " ")
    values = centre, lower, upper
    return interval_notes(statistic.grid, axes, name, values, statistic.widest, statistic.is_count)


def _completed(statistic: Statistic, bounds: Floats) -> tuple[Grid, Table]:
    bounds = (bounds.round() if statistic.is_count else bounds).reshape(-1, *statistic.shape)
    if not statistic.is_count:
        given = taken_as_given(statistic.table.axes, bounds.min(axis=0), bounds.max(axis=0))
        bounds[:, given] = np.nan
    intervals = {f"{statistic.name}_{tail}": ends for tail, ends in zip(TAILS, bounds, strict=True)}
    table = statistic.table
    return statistic.grid, replace(table, columns={**table.columns, **intervals})


def _passes(sizes: Sequence[int], most: int) -> Iterator[list[tuple[int, slice]]]:
    """Cut runs of cells, laid end to end, into passes of at most so many."""
    ends = np.cumsum([0, *sizes]).tolist()
    for start in range(0, ends[-1], most):
        yield [
            (index, slice(max(start - first, 0), min(start + most - first, size)))
            for index, (first, size) in enumerate(zip(ends, sizes, strict=False))
            if first < start + most and first + size > start
        ]


class _Tails:
    """The lowest and highest of ``n`` draws of each cell, which are all that intervals need."""

    def __init__(self, n: int, cells: int) -> None:
        self._n, self._each, self._filled = n, self._depth(n), 0
        self._values = np.empty((cells, self.room(n)), dtype=np.float32)

    @staticmethod
    def _depth(n: int) -> int:
        return int(max(min(tail, 1 - tail) for tail in TAILS.values()) * n) + 2

    @classmethod
    def room(cls, n: int) -> int:
        return 3 * cls._depth(n)

    def add(self, draws: Floats) -> None:
        values, each = self._values, self._each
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
        tails = np.array([*TAILS.values()])
        position = tails * (self._n - 1) - (tails > 0.5) * (self._n - self._filled)
        below, above = (values[:, end(position).astype(int)] for end in (np.floor, np.ceil))
        found = below + (position % 1) * (above.astype(float) - below)
        return np.where(np.isnan(values[:, -1:]), np.nan, found).T
