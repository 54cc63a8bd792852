"""The tables with a row for each cell: the forecast, and its draws."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from yourcast.data.grid import Grid
from yourcast.errors import YourcastError
from yourcast.results.intervals import TAILS, forecast_table
from yourcast.results.quantities import Quantity
from yourcast.results.request import Request
from yourcast.results.sampling import Batch
from yourcast.results.strata import Stratum
from yourcast.results.surface import Surface, Table, draws_frame, stack

MOST_DRAWN_VALUES = 500_000_000


def coherent_forecast(request: Request) -> pd.DataFrame:
    """The forecast table, with the rows of scaled causes worked out from their draws."""
    request.require_rates("A coherent forecast table")
    parts: list[tuple[Grid, Table]] = []
    for unit in request.whole_units(request.everything):
        parts += forecast_parts(request, unit, request.tables(scaled_log_rates(request, unit)))
    return stack(parts)


def scaled_log_rates(request: Request, unit: Mapping[int, Stratum]) -> list[Quantity]:
    return [_log_rates(s) for s in unit.values() if s.grid.cause in request.scaled_causes]


def forecast_parts(
    request: Request, unit: Mapping[int, Stratum], scaled: Iterable[tuple[Grid, Table]]
) -> Iterator[tuple[Grid, Table]]:
    """A unit's rows of the forecast table, given the tables of its `scaled_log_rates`."""
    tables = (table for _, table in scaled)
    for index, stratum in unit.items():
        surface = request.sampling.surface(index)
        if stratum.grid.cause in request.scaled_causes:
            surface = _changed(surface, next(tables).columns)
        yield stratum.grid, forecast_table(surface, is_logarithm=request.fit._is_logarithm)


def all_draws(request: Request) -> pd.DataFrame:
    """A column for each draw of the log rates."""
    sampling, parts = request.sampling, []
    cells = sum(int(np.prod(grid.shape)) for grid in sampling.grids)
    if sampling.draws * cells > MOST_DRAWN_VALUES:
        raise YourcastError(
            f"{sampling.draws:,} draws of {cells:,} cells would not fit in memory.\n"
            "Ask for fewer at a time, with a new seed for each batch."
        )
    batch = Batch(0, sampling.draws)
    for unit in request.whole_units(request.everything):
        for index, stratum in unit.items():
            if stratum.grid.cause in request.scaled_causes:
                covered, paths = ~np.isnan(stratum.rates()[0]), np.log(stratum.rates(batch))
            else:
                covered, paths = sampling.surface(index).covered, sampling.log_rates(index, batch)
            parts.append((stratum.grid, Table(_axes(stratum), {}, covered), paths))
    return draws_frame(parts)


def _axes(stratum: Stratum) -> dict[str, np.ndarray]:
    return {"age": stratum.grid.ages, "year": stratum.grid.years}


def _log_rates(stratum: Stratum) -> Quantity:
    table = Table(_axes(stratum), {"log_rate": np.log(stratum.rates()[0])})
    return Quantity(stratum.grid, table, "log_rate", lambda batch: np.log(stratum.rates(batch)))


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
