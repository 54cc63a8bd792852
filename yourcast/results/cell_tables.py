"""The tables with a row for each cell: the forecast, and its draws."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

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
    parts = []
    for unit in request.whole_units(request.everything):
        scaled = {i: s for i, s in unit.items() if s.grid.cause in request.scaled_causes}
        tables = request.tables([_log_rates(stratum) for stratum in scaled.values()])
        changes = {index: table.columns for index, (_, table) in zip(scaled, tables, strict=True)}
        for index, stratum in unit.items():
            surface = request.sampling.surface(index)
            surface = _changed(surface, changes[index]) if index in changes else surface
            parts.append((stratum.grid, forecast_table(surface, is_logarithm=True)))
    return stack(parts)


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
