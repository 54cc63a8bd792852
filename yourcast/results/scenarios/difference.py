"""The difference between two fits in any table, from draws that are paired."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from yourcast.arrays import Floats
from yourcast.data.grid import Grid
from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.selection import Selection
from yourcast.results.draws.statistics import Statistic, with_intervals
from yourcast.results.fit_results import FitResults
from yourcast.results.intervals import TAILS
from yourcast.results.scenarios.scenario import ASSOCIATION
from yourcast.results.surface import Table, stack


class RecordedForecast(JointForecast):
    """Stands in for a joint forecast, and keeps the statistics of a table instead of drawing them.

    Their draws of deaths are of the expected number.
    """

    def __init__(self, joint: JointForecast) -> None:
        vars(self).update(vars(joint))
        vars(self.sampling)["noise"] = lambda *_: _NoNoise()
        self.recorded: list[Sequence[Statistic]] = []

    def tables(self, statistics: Sequence[Statistic]) -> list[tuple[Grid, Table]]:
        self.recorded.append(statistics)
        return with_intervals(statistics, [])


class _NoNoise:
    """Takes the place of a generator, and gives the mean of each distribution."""

    def random(self, shape: tuple[int, ...], dtype: Any = float) -> Floats:
        """Those from which `quick_normals` makes zeros."""
        return np.zeros(shape, dtype)

    def poisson(self, mean: Floats) -> Floats:
        return mean


def cell_rates(joint: JointForecast, selection: Selection) -> pd.DataFrame:
    def statistic(schedule: Schedule) -> Statistic:
        grid, rates = schedule.grid, schedule.rates()[0]
        table = Table({"age": grid.ages, "year": grid.years}, {"rate": rates}, ~np.isnan(rates))
        return Statistic(grid, table, "rate", schedule.rates)

    joint.require_rates("A difference in rates")
    return joint.frame([*map(statistic, unit)] for unit in joint.units(selection))


def comparison_notes(changed: FitResults, baseline: FitResults) -> list[Note]:
    """Refuses fits of different cells. The notes are those of scenarios, and any that one lacks."""
    if _cells(changed) != _cells(baseline):
        raise YourcastError(
            "The two fits differ in their populations, ages or years, or in how they group them.\n"
            "Compare a fit with one that scenario or given made from it."
        )
    both = set(changed.notes) & set(baseline.notes) - {ASSOCIATION}
    return [note for note in (*changed.notes, *baseline.notes) if note not in both]


def pairing_notes(changed: FitResults, baseline: FitResults) -> list[Note]:
    """Fits that come from one have the same past, and the same random numbers mean the same."""
    for one, other in zip(changed.surfaces, baseline.surfaces, strict=True):
        past = one.grid.years <= max(changed.through, baseline.through)
        same = np.array_equal(one.log_rate[..., past], other.log_rate[..., past], equal_nan=True)
        if not same or one.family != other.family:
            text = (
                "The two fits were made separately, so their draws are not truly paired and the "
                "interval of the difference should not be used"
            )
            return [Note(text, serious=True)]
    return []


def difference(changed: RecordedForecast, baseline: RecordedForecast) -> pd.DataFrame:
    """From two forecasts that have recorded the same table."""
    return stack(list(_tables(changed, baseline)))


def _tables(changed: RecordedForecast, baseline: RecordedForecast) -> Iterator[tuple[Grid, Table]]:
    batches = min(changed.sampling, baseline.sampling, key=lambda s: s.draws).batches
    while changed.recorded:  # Each is dropped in turn, since it may hold a batch of draws.
        pairs = zip(changed.recorded.pop(0), baseline.recorded.pop(0), strict=True)
        for grid, table in with_intervals([_paired(*pair) for pair in pairs], batches):
            yield grid, _with_exact_zeros(table) if batches else table


def _paired(changed: Statistic, baseline: Statistic) -> Statistic:
    name = f"expected_{changed.name}" if changed.is_count else changed.name
    new, old = changed.table.columns[name], baseline.table.columns[name]
    labels = {n: x for n, x in changed.table.columns.items() if x.dtype.kind in "iu"}
    columns = {**labels, name: new, "baseline": old, "difference": new - old}
    table = Table(changed.table.axes, columns, changed.table.kept & baseline.table.kept)
    return Statistic(
        changed.grid, table, "difference", lambda b: changed.draw(b) - baseline.draw(b)
    )


def _with_exact_zeros(table: Table) -> Table:
    """An interval of no width is blank in other tables. Here it means that nothing changed."""
    columns = dict(table.columns)
    for name in (f"difference_{tail}" for tail in TAILS):
        unchanged = (columns["difference"] == 0) & np.isnan(columns[name])
        columns[name] = np.where(unchanged, 0, columns[name])
    return replace(table, columns=columns)


def _cells(fit: FitResults) -> list[object]:
    grids = (surface.grid for surface in fit.surfaces)
    return [(g.areas, g.sex, g.cause, g.ages.tolist(), g.years.tolist()) for g in grids]
