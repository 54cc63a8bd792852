"""The tables with a row for each cell: the forecast, and its draws."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from yourcast.arrays import Mask
from yourcast.data.grid import Grid
from yourcast.errors import YourcastError
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.statistics import Statistic
from yourcast.results.intervals import TAILS, forecast_table
from yourcast.results.surface import Surface, Table, draws_frame, stack

MOST_DRAWN_VALUES = 500_000_000


def coherent_forecast(joint: JointForecast) -> pd.DataFrame:
    """The forecast table, with the rows of scaled populations worked out from their draws."""
    joint.require_rates("A coherent forecast table")
    parts: list[tuple[Grid, Table]] = []
    for unit in joint.whole_units(joint.everything):
        parts += forecast_parts(joint, unit, joint.tables(scaled_log_rates(joint, unit)))
    return joint.noted(stack(parts))


def scaled_log_rates(joint: JointForecast, unit: Mapping[int, Schedule]) -> list[Statistic]:
    return [_log_rates(s) for s in unit.values() if joint.scaled_areas(s.grid).any()]


def forecast_parts(
    joint: JointForecast, unit: Mapping[int, Schedule], scaled: Iterable[tuple[Grid, Table]]
) -> Iterator[tuple[Grid, Table]]:
    """A unit's rows of the forecast table, given the tables of its `scaled_log_rates`."""
    tables = (table for _, table in scaled)
    rows_of = partial(forecast_table, is_logarithm=joint.fit.is_logarithm)
    for index, schedule in unit.items():
        surface = joint.sampling.surface(index)
        scaled_areas = joint.scaled_areas(schedule.grid)
        if not scaled_areas.any():
            yield schedule.grid, rows_of(surface)
            continue
        table = rows_of(_changed(surface, next(tables).columns))
        if not scaled_areas.all():
            table = _either(scaled_areas[:, None, None], table, rows_of(surface))
        yield schedule.grid, table


def all_draws(joint: JointForecast) -> pd.DataFrame:
    """A column for each draw of the log rates."""
    sampling, parts = joint.sampling, []
    cells = sum(int(np.prod(grid.shape)) for grid in sampling.grids)
    if sampling.draws * cells > MOST_DRAWN_VALUES:
        raise YourcastError(
            f"{sampling.draws:,} draws of {cells:,} cells would not fit in memory.\n"
            "Ask for fewer at a time, with a new seed for each batch."
        )
    batch = Batch(0, sampling.draws)
    for unit in joint.whole_units(joint.everything):
        for index, schedule in unit.items():
            if joint.scaled_areas(schedule.grid).any():
                covered, paths = ~np.isnan(schedule.rates()[0]), np.log(schedule.rates(batch))
            else:
                covered, paths = sampling.surface(index).covered, sampling.log_rates(index, batch)
            parts.append((schedule.grid, Table(_axes(schedule), {}, covered), paths))
    return joint.noted(draws_frame(parts))


def _axes(schedule: Schedule) -> dict[str, np.ndarray]:
    return {"age": schedule.grid.ages, "year": schedule.grid.years}


def _log_rates(schedule: Schedule) -> Statistic:
    table = Table(_axes(schedule), {"log_rate": np.log(schedule.rates()[0])})
    return Statistic(schedule.grid, table, "log_rate", lambda batch: np.log(schedule.rates(batch)))


def _either(chosen: Mask, table: Table, other: Table) -> Table:
    columns = {
        n: np.where(chosen, table.columns.get(n, np.nan), x) for n, x in other.columns.items()
    }
    return Table(table.axes, columns, np.where(chosen, table.kept, other.kept))


def _changed(surface: Surface, columns: Mapping[str, np.ndarray]) -> Surface:
    ends = {tail: columns[f"log_rate_{name}"] for name, tail in TAILS.items()}
    return replace(
        surface,
        covered=~np.isnan(columns["log_rate"]),
        log_rate=columns["log_rate"],
        log_rate_sd=(ends[0.9] - ends[0.1]) / (2 * ndtri(0.9)),
        quantiles=ends,
        columns={},
    )
