"""The population to which a table applies the rates: the data's, one given, or a projection."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.checks.continuity import population_notes
from yourcast.data.alignment import Alignment
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED, describe
from yourcast.messages import Note, YourcastError, noted
from yourcast.results.nesting import Nesting, Parents
from yourcast.results.population.cohort_component import CohortComponent
from yourcast.results.sampling import Batch, Draws, Sampling, shared
from yourcast.results.schedules import Schedule

PROJECTED = "projected"


class People(NamedTuple):
    """A schedule's exposure, (1 or n, C, A, T), with NaN where it is unknown."""

    draws: Draws
    notes: Sequence[Note] = ()


def own_people(schedule: Schedule) -> People:
    factor = np.nan if schedule.grid.nominal_counts else 1
    return People(lambda _: schedule.observed().exposure[None] * factor)


def given_people(table: Alignment, through: int, schedule: Schedule) -> People:
    """The table's wherever it has any, and otherwise the data's."""
    grid, own = schedule.grid, own_people(schedule).draws(None)[0]
    given = np.full(grid.shape, np.nan)
    for part in schedule.by_layout():
        given[grid.cells_of(part.grid)] = table.on(part.grid, "exposure")
    lacking = np.isnan(given).all(axis=(1, 2)) & (grid.years[-1] > through)
    notes = [*table.notes, *table.unused_years(grid), *population_notes(grid, own, given)]
    text = "The future population leaves these out, so they have only that of the data"
    notes += noted(text, replace(grid, cause=UNLABELLED).places(lacking))
    people, stated = np.where(np.isnan(given), own, given), ~np.isnan(given).all(axis=1)[:, None]
    holes = np.isnan(people) & stated & grid.present[..., None]
    text = "The future population lacks some ages, so their years have no sums. The first are"
    return People(lambda _: people[None], notes + noted(text, grid.first_years(holes.any(axis=1))))


class ProjectedPopulation:
    """Projects each population when it is first asked for. All its causes share the result.

    ``mortality`` gives a sex's schedules of all deaths. ``flows`` are any births and migration
    that are given. With ``parents``, the people of areas and sexes are scaled to their totals.
    """

    def __init__(
        self,
        mortality: Callable[[str], list[Schedule]],
        sampling: Sampling,
        through: int,
        flows: Sequence[Alignment | None],
        parents: Parents,
    ) -> None:
        self._mortality, self._sampling, self._through = mortality, sampling, through
        self._flows, self._parents = flows, parents
        self._projections = cache(self._project)
        self._completed: dict[object, People] = {}

    def __call__(self, schedule: Schedule) -> People:
        """With the schedule's own exposure wherever the data have one."""
        grid, own = schedule.grid, schedule.observed().exposure
        # The causes of the same people nearly always have the same exposure in the data.
        key = grid.sex, grid.areas, grid.bounds.tobytes(), hash(own.tobytes())
        if not np.isnan(own).any():
            return own_people(schedule)
        if key not in self._completed:
            self._completed[key] = self._complete(schedule)
        return self._completed[key]

    def _complete(self, schedule: Schedule) -> People:
        grid, own, pieces, notes = schedule.grid, schedule.observed().exposure, [], []
        for part in schedule.by_layout():
            if self._parents:
                projections, found = self._scaled
            else:
                projections, found = self._projections(grid.sex, part.grid.areas)
            notes += found
            for projected, draws in (p for p in projections if p[0].sex == grid.sex):
                if areas := [area for area in projected.areas if area in part.grid.areas]:
                    (piece,) = part.by_layout(areas)
                    rows = projected.cells_of(piece.grid)[0][:, 0]
                    groups = _groups_within(projected, draws(None)[0, rows], piece)
                    pieces.append((draws, rows, groups, grid.cells_of(piece.grid)))

        def exposure(batch: Batch | None) -> Floats:
            people = np.repeat(own[None], batch.size if batch else 1, axis=0)
            for draws, rows, (starts, end), cells in pieces:
                grouped = draws(batch)[:, rows, :end]
                grouped = np.add.reduceat(grouped, starts, 2) if len(starts) < end else grouped
                people[:, *cells] = np.where(np.isnan(own[cells]), grouped, own[cells])
            return people

        return People(shared(exposure), notes)

    @cached_property
    def _scaled(self) -> tuple[list[tuple[Grid, Draws]], list[Note]]:
        """From the top down, as for deaths. Parts beside one with no projection are not scaled."""
        sexes = sorted({grid.sex for grid in self._sampling.grids})
        found = [
            self._projections(sex, s.grid.areas) for sex in sexes for s in self._mortality(sex)
        ]
        projections = [projection for some, _ in found for projection in some]
        notes = [note for _, some in found for note in some]
        if not projections:
            return [], notes
        tree = Nesting([grid for grid, _ in projections], self._parents)

        @shared
        def everyone(batch: Batch | None) -> Floats:
            people = tree.stacked(draws(batch) for _, draws in projections)
            tree.scale(scaled := people.copy())
            return np.where(np.isnan(scaled), people, scaled)

        def of(grid: Grid) -> Draws:
            return lambda batch: tree.taken(everyone(batch), grid)

        return [(grid, of(grid)) for grid, _ in projections], notes

    def _project(
        self, sex: str, areas: tuple[str, ...]
    ) -> tuple[list[tuple[Grid, Draws]], list[Note]]:
        parts = [part for whole in self._mortality(sex) for part in whole.by_layout(set(areas))]
        projections = [projection for part in parts for projection in self._alike(part)]
        done = {area for projection in projections for area in projection.grid.areas}
        text = (
            "The population is not projected, for want of an all-cause forecast or of a year with "
            "the population of every age"
        )
        notes = noted(text, (describe(area, sex, UNLABELLED) for area in areas if area not in done))
        for flow in filter(None, self._flows):
            left_out = (a for a in areas if a in done and not flow.covers((a, sex, UNLABELLED)))
            text = f"{flow.given.name} leaves these out, so recent years are used"
            notes += [*flow.notes, *noted(text, (describe(a, sex, UNLABELLED) for a in left_out))]
        notes += [n for s in parts for n in s.notes] + [n for p in projections for n in p.notes]
        return [(each.grid, each.exposure) for each in projections], notes

    def _alike(self, part: Schedule) -> Iterator[CohortComponent]:
        """A projection for each set of areas with the same jump-off, and the same flows given.

        The jump-off is the last year before the forecast first lacks a whole population.
        """
        grid, sets = part.grid, dict[tuple[int, tuple[Alignment | None, ...]], list[str]]()
        whole = ~np.isnan(part.observed().exposure).any(axis=1)
        usable = whole & ~np.logical_or.accumulate(~whole & (grid.years > self._through), axis=-1)
        for area, years in zip(grid.areas, usable, strict=True):
            labels = area, grid.sex, UNLABELLED
            flows = tuple(flow if flow and flow.covers(labels) else None for flow in self._flows)
            if years.any():
                sets.setdefault((int(np.flatnonzero(years)[-1]), flows), []).append(area)
        for (start, flows), areas in sets.items():
            yield CohortComponent(next(part.by_layout(areas)), start, self._sampling, *flows)


def _groups_within(whole: Grid, people: Floats, part: Schedule) -> tuple[Integers, int]:
    """Where a cause's groups start among those of all deaths, and where its last one ends."""
    grid, ages = part.grid, whole.ages
    bounds = grid.bounds[: None if grid.last_age is not None else -1]
    if not np.isin(bounds, whole.bounds).all():
        raise YourcastError(
            f"{grid.describe(0)} has age groups that the deaths from all causes lack, so it cannot "
            "use their population.\nRegroup the ages before fitting."
        )
    starts = np.searchsorted(ages, grid.ages)
    if grid.last_age is not None:
        return starts, int(np.searchsorted(ages, grid.last_age, side="right"))
    # A cause that stops early need not say where, but its past exposure shows it.
    misfit = np.abs(people[:, starts[-1] :].cumsum(axis=1) - part.observed().exposure[:, -1:])
    return starts, len(ages) - int(np.nansum(misfit, axis=(0, 2))[::-1].argmin())
