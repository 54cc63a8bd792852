"""The tables with a row for each cell: the forecast, and its draws."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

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
    """The forecast table, with the rows of scaled causes worked out from their draws."""
    joint.require_rates("A coherent forecast table")
    parts: list[tuple[Grid, Table]] = []
    for unit in joint.whole_units(joint.everything):
        parts += forecast_parts(joint, unit, joint.tables(scaled_log_rates(joint, unit)))
    return stack(parts)


def scaled_log_rates(joint: JointForecast, unit: Mapping[int, Schedule]) -> list[Statistic]:
    return [_log_rates(s) for s in unit.values() if s.grid.cause in joint.scaled_causes]


def forecast_parts(
    joint: JointForecast, unit: Mapping[int, Schedule], scaled: Iterable[tuple[Grid, Table]]
) -> Iterator[tuple[Grid, Table]]:
    """A unit's rows of the forecast table, given the tables of its `scaled_log_rates`."""
    tables = (table for _, table in scaled)
    for index, schedule in unit.items():
        surface = joint.sampling.surface(index)
        if schedule.grid.cause in joint.scaled_causes:
            surface = _changed(surface, next(tables).columns)
        yield schedule.grid, forecast_table(surface, is_logarithm=joint.fit.is_logarithm)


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
            if schedule.grid.cause in joint.scaled_causes:
                covered, paths = ~np.isnan(schedule.rates()[0]), np.log(schedule.rates(batch))
            else:
                covered, paths = sampling.surface(index).covered, sampling.log_rates(index, batch)
            parts.append((schedule.grid, Table(_axes(schedule), {}, covered), paths))
    return draws_frame(parts)


def _axes(schedule: Schedule) -> dict[str, np.ndarray]:
    return {"age": schedule.grid.ages, "year": schedule.grid.years}


def _log_rates(schedule: Schedule) -> Statistic:
    table = Table(_axes(schedule), {"log_rate": np.log(schedule.rates()[0])})
    return Statistic(schedule.grid, table, "log_rate", lambda batch: np.log(schedule.rates(batch)))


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
