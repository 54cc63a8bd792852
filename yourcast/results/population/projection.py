"""The projected population of a whole fit, which all its causes share."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED, describe
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing
from yourcast.results.draws.causes import SUM_OF_CAUSES, Summed
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Latest, Schedule
from yourcast.results.population.cohort_component import CohortComponent
from yourcast.results.population.flows import Flow, GivenFlow
from yourcast.results.population.sums import PopulationSums


def causes_of_all_deaths(joint: JointForecast) -> frozenset[str]:
    """Those whose rates carry the population forward. With none, it cannot be projected."""
    if not (joint.has_rates and joint.has_counts):
        return frozenset()
    if joint.all_causes:
        return frozenset([joint.all_causes])
    causes = joint.parts(True)
    return causes if len(causes) > 1 and not joint.whole_cause else frozenset()


class ProjectedPopulation:
    """Projects each population when it is first asked for, and notes what it assumed."""

    def __init__(self, joint: JointForecast, births: Flow = None, migration: Flow = None) -> None:
        self._joint, self.causes = joint, _required_causes(joint)
        self._flows = [
            None if given is None else GivenFlow(name, given, joint.sampling.grids)
            for name, given in [("births", births), ("migration", migration)]
        ]
        self._schedules: dict[str, list[Schedule]] = {}
        self._projections: dict[tuple[str, tuple[str, ...]], list[CohortComponent]] = {}
        self._latest, self._completed = Latest(), Latest(room=0)
        if not joint.all_causes:
            text = (
                f"With no all-cause forecast, the population is projected with the {SUM_OF_CAUSES}"
                ". That holds only if each death is in just one of these"
            )
            joint.notes.append(Note(text, tuple(sorted(self.causes)), serious=True))

    def schedules(self, sex: str) -> list[Schedule]:
        """One sex's all-cause mortality, unscaled since coherent sums need the population."""
        if sex not in self._schedules:
            joint = self._joint
            chosen = joint.everything.only("sex", [sex]).only("cause", self.causes)
            parts = list(chosen.apply(joint.schedules))
            if parts and len(self.causes) > 1:
                summed = Summed(parts, list(filter(chosen.has, joint.failed)))
                joint.notes += summed.notes
                parts = [summed]
            self._schedules[sex] = parts
        return self._schedules[sex]

    def exposure(self, part: Schedule, batch: Batch | None) -> Floats:
        """That of any cause, (n, C, A, T), with its own wherever the data have one."""
        grid, own = part.grid, part.observed().exposure
        # The causes of the same people nearly always have the same exposure in the data.
        key = grid.sex, grid.areas, grid.ages.tobytes(), grid.last_age, own.tobytes(), batch
        return self._completed.get(key, partial(self._complete, grid, own, batch))

    def _complete(self, grid: Grid, own: Floats, batch: Batch | None) -> Floats:
        exposure = np.repeat(own[None], batch.size if batch else 1, axis=0)
        for projection in self._of(grid) if np.isnan(own).any() else ():
            rows = np.array([grid.areas.index(area) for area in projection.grid.areas])
            people = self._people(projection, batch)
            if not np.array_equal(grid.ages, projection.grid.ages):
                starts, end = _groups_within(projection, grid, own[rows])
                people = np.add.reduceat(people[:, :, :end], starts, axis=2)
            exposure[:, rows] = np.where(np.isnan(own[rows]), people, own[rows])
        return exposure

    def _people(self, projection: CohortComponent, batch: Batch | None) -> Floats:
        if not self._joint.parents:
            return self._latest.get((projection, batch), partial(projection.exposure, batch))
        return self._sums.of(projection, batch)

    @cached_property
    def _sums(self) -> PopulationSums:
        schedules = [s for sex in sorted(self._joint.everything.sex) for s in self.schedules(sex)]
        layouts = [part.grid for schedule in schedules for part in schedule.by_layout()]
        return PopulationSums([p for grid in layouts for p in self._of(grid)], self._joint.parents)

    def _of(self, grid: Grid) -> list[CohortComponent]:
        if (key := (grid.sex, grid.areas)) not in self._projections:
            areas = set(grid.areas)
            self._projections[key] = found = [
                projection
                for schedule in self.schedules(grid.sex)
                if not areas.isdisjoint(schedule.grid.areas)
                for part in schedule.by_layout(areas)
                for projection in self._alike(part)
            ]
            done = {area for projection in found for area in projection.grid.areas}
            text = (
                "The population is not projected, for want of an all-cause forecast or of a year "
                "with the population of every age"
            )
            self._warn(text, [area for area in grid.areas if area not in done], grid.sex)
        return self._projections[key]

    def _alike(self, part: Schedule) -> Iterator[CohortComponent]:
        """A projection for each set of areas with the same jump-off, and the same flows given."""
        grid, sets = part.grid, dict[tuple[int, tuple[GivenFlow | None, ...]], list[str]]()
        for area, start in zip(grid.areas, self._jump_offs(part).tolist(), strict=True):
            flows = tuple(f if f and f.covers(area, grid.sex) else None for f in self._flows)
            if start >= 0:
                sets.setdefault((start, flows), []).append(area)
        for (start, flows), areas in sets.items():
            for given, used in zip(self._flows, flows, strict=True):
                if given and not used:
                    text = f"The table of {given.name} leaves these out, so recent years are used"
                    self._warn(text, areas, grid.sex)
            (chosen,) = part.by_layout(areas)
            projection = CohortComponent(chosen, start, self._joint.sampling, *flows)
            if start < len(grid.years) - 1:
                self._joint.notes += [_assumptions(grid, flows), *projection.cautions()]
            yield projection

    def _jump_offs(self, part: Schedule) -> Integers:
        """Each area's last year before the forecast first lacks a whole population, or -1."""
        whole = ~np.isnan(part.observed().exposure).any(axis=1)
        lacking = ~whole & (part.grid.years > self._joint.fit.through)
        usable = whole & ~np.logical_or.accumulate(lacking, axis=-1)
        return np.where(usable, np.arange(whole.shape[1]), -1).max(axis=-1)

    def _warn(self, text: str, areas: list[str], sex: str) -> None:
        if places := tuple(describe(area, sex, UNLABELLED) for area in areas):
            self._joint.notes.append(Note(text, places, serious=True))


def _required_causes(joint: JointForecast) -> frozenset[str]:
    if joint.has_rates and not joint.has_counts:
        raise YourcastError(
            "A projection needs a population to start from, and the data have only rates.\n"
            "Add exposure to the data and fit again."
        )
    joint.require_rates("Projecting the population")
    if not (causes := causes_of_all_deaths(joint)):
        raise YourcastError(
            "Projecting the population needs the mortality of all causes, and the fit has only "
            f"{listing(sorted(joint.everything.cause))}.\nAdd all deaths to the data as the cause "
            "'all', or pass a table of future population as exposure."
        )
    return causes


def _assumptions(grid: Grid, flows: tuple[GivenFlow | None, ...]) -> Note:
    births, migration = ("as given" if flow else "as in recent years" for flow in flows)
    entrants = f"the number who reach age {grid.ages[0]}" if grid.ages[0] else "births"
    return Note(
        "After its last known year, the population is projected by cohort under the forecast "
        f"of mortality, with {entrants} {births} and net migration {migration}"
    )


def _groups_within(projection: CohortComponent, grid: Grid, own: Floats) -> tuple[Integers, int]:
    """Where a cause's groups start among those of all deaths, and where its last one ends."""
    ages = projection.grid.ages
    if not np.isin(grid.ages, ages).all():
        raise YourcastError(
            f"{grid.describe(0)} has age groups that the deaths from all causes lack, so it cannot "
            "use their population.\nRegroup the ages before fitting."
        )
    starts = np.searchsorted(ages, grid.ages)
    if grid.last_age is not None:
        return starts, int(np.searchsorted(ages, grid.last_age, side="right"))
    # A cause that stops early need not say where, but its past exposure shows it.
    misfit = np.abs(projection.known[:, starts[-1] :].cumsum(axis=1) - own[:, -1:])
    return starts, len(ages) - int(np.nansum(misfit, axis=(0, 2))[::-1].argmin())
