"""Scaling the projected populations of areas and sexes to that of their total."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED
from yourcast.results.draws.nesting import Nesting, Parents
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Latest
from yourcast.results.population.cohort_component import CohortComponent


class PopulationSums:
    """From the top down, as for deaths. Parts beside one with no projection stay as they are."""

    def __init__(self, projections: Sequence[CohortComponent], parents: Parents) -> None:
        self._projections, self._latest = projections, Latest(room=0)
        grids = [projection.grid for projection in projections]
        named = {label: {*own, *own.values()} for label, own in parents.items()}
        areas = {area for grid in grids for area in grid.areas}.union(named.get("area", ()))
        sexes = {grid.sex for grid in grids}.union(named.get("sex", ()))
        populations = sorted((area, sex, UNLABELLED) for area in areas for sex in sexes)
        self._nesting = Nesting(populations, parents)
        self._ages = np.unique(np.concatenate([grid.ages for grid in grids]))

    def of(self, projection: CohortComponent, batch: Batch | None) -> Floats:
        """Its exposure, (n, C, A, T)."""
        everyone = self._latest.get((batch,), partial(self._scaled, batch))
        return np.moveaxis(everyone[self._place(projection.grid)], 2, 0)

    def _scaled(self, batch: Batch | None) -> Floats:
        """(P, A, n, T)."""
        years = len(self._projections[0].grid.years)
        shape = len(self._nesting.populations), len(self._ages), batch.size if batch else 1, years
        people = np.full(shape, np.nan)
        for projection in self._projections:
            people[self._place(projection.grid)] = np.moveaxis(projection.exposure(batch), 0, 2)
        ahead = people[..., min(projection.jump_off for projection in self._projections) + 1 :]
        scaled = ahead.copy()
        self._nesting.scale(scaled.reshape(len(scaled), -1))
        np.copyto(ahead, scaled, where=~np.isnan(scaled))
        return people

    def _place(self, grid: Grid) -> tuple[Integers, Integers]:
        rows = [self._nesting.row[area, grid.sex, UNLABELLED] for area in grid.areas]
        return np.array(rows)[:, None], np.searchsorted(self._ages, grid.ages)
