"""One pass over a fit's draws, shared among threads."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeAlias

from yourcast.data.grid import Grid
from yourcast.messages import Note
from yourcast.parallel import single_thread, thread_map
from yourcast.parallel.progress import progress_bar
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.statistics import Statistic, interval_cautions, with_intervals
from yourcast.results.surface import Table

Unit: TypeAlias = Mapping[int, Schedule]
Named: TypeAlias = Sequence[tuple[str, Statistic]]
Parts: TypeAlias = Mapping[str, Sequence[tuple[Grid, Table]]]


def drawn_units(
    joint: JointForecast, wanted: Callable[[Unit], Named], threads: int, progress: bool
) -> Iterator[tuple[Unit, Parts]]:
    """Each unit, and the tables of its ``wanted`` statistics by their names.

    Only the draws are made on other threads, so that tables and notes keep their order.
    """
    units = _joined(joint)
    with (
        single_thread(),
        thread_map(threads) as each,
        progress_bar("Drawing", len(units), progress) as advance,
    ):
        results = each(partial(_drawn, joint), map(wanted, units))
        found: list[Note] = []
        for unit, (parts, notes) in zip(units, results, strict=True):
            found += notes
            yield unit, parts
            advance()
    joint.notes += found


def _joined(joint: JointForecast) -> list[Unit]:
    """The causes of the same people go together, since they share draws of the population."""
    units: dict[object, dict[int, Schedule]] = defaultdict(dict)
    for unit in joint.whole_units(joint.everything):
        people = frozenset((each.grid.sex, each.grid.areas) for each in unit.values())
        units[people] |= unit
    return list(units.values())


def _drawn(joint: JointForecast, named: Named) -> tuple[Parts, list[Note]]:
    statistics, sampling = [statistic for _, statistic in named], joint.sampling
    tables, parts = with_intervals(statistics, sampling.batches), defaultdict(list)
    for (name, _), table in zip(named, tables, strict=True):
        parts[name].append(table)
    return parts, interval_cautions(statistics, tables, sampling.draws)
