"""Causes whose deaths begin later than those of the others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.data.grid import Grid
from yourcast.data.labels import COUNTS
from yourcast.messages import noted
from yourcast.panel import data_of
from yourcast.results.fit_results import FitResults
from yourcast.results.sampling import Batch
from yourcast.results.schedules import Observed, Schedule


def from_nothing(schedule: Schedule, seen: Mapping[tuple[str, str], Mask]) -> Schedule:
    """With no deaths before its first, in the years in which its area and sex were ``seen``."""
    grid, data = schedule.grid, schedule.observed()
    own = np.any(~np.isnan(data.deaths), axis=1)
    before = ~np.logical_or.accumulate(own, axis=-1) & own.any(axis=-1, keepdims=True)
    before &= np.array([seen[area, grid.sex] for area in grid.areas])
    if not before.any():
        return schedule
    deaths, exposure = (np.where(before[:, None], np.nan_to_num(x), x) for x in data[:2])
    text = (
        "These causes are taken to have had no deaths before their first rows (if so, read the "
        'data with absent="zero", and otherwise leave out the earlier years)'
    )
    return Schedule(
        grid,
        lambda batch: np.where(before[:, None], 0, schedule.rates(batch)),
        lambda: data._replace(deaths=deaths, exposure=exposure),
        (*schedule.notes, *noted(text, grid.first_years(own & before.any(axis=-1, keepdims=True)))),
    )


def unforecast_causes(fit: FitResults, fitted: Sequence[Schedule]) -> list[Schedule]:
    """Those that have deaths only after the fitted years, with no expected ones."""
    later = fitted[0].grid.years > fit.through
    if not fit.panel or all(np.isnan(s.observed().deaths[..., later]).all() for s in fitted):
        return []
    known = {(s.grid.sex, s.grid.cause) for s in fitted} | {f[1:3] for f in fit.failures}
    data = data_of(fit.panel)
    grids = data.grids(COUNTS, fit.to) if set(COUNTS) <= set(data.frame) else ()
    new = (grid for grid in grids if (grid.sex, grid.cause) not in known)
    return [_unforecast(grid, fit.through) for grid in new if np.nansum(grid.columns["deaths"])]


def _unforecast(grid: Grid, through: int) -> Schedule:
    def rates(batch: Batch | None) -> Floats:
        return np.zeros((batch.size if batch else 1, *grid.shape))

    deaths, exposure = (grid.columns[name] for name in COUNTS)
    observed = Observed(deaths, np.nan_to_num(exposure), np.zeros(grid.shape), np.ones(grid.shape))
    text = (
        f"These had no deaths through {through}, so their later ones are counted but not expected"
    )
    notes = noted(text, grid.places(grid.present.any(axis=1)), serious=False)
    return Schedule(replace(grid, columns={}), rates, lambda: observed, tuple(notes))
