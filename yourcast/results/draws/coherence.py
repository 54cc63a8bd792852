"""Making the deaths of areas and sexes, and with them of causes, add up to their totals."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED, Population, describe
from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.results.draws.causes import LARGEST_GAP, NEGLIGIBLE_GAP
from yourcast.results.draws.nesting import NOBODY, Margin, Nesting, Parents
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Latest, Observed, Schedule

# The population of a schedule in a batch of draws, (1 or n, C, A, T), with NaN where it is unknown.
Exposure: TypeAlias = Callable[[Schedule, Batch | None], Floats]

# Sums that hold only by giving this many deaths to a cell with no one in it do not hold.
FEWEST_REAL_DEATHS = 1e-9


def own_exposure(schedule: Schedule, batch: Batch | None) -> Floats:
    return schedule.observed().exposure[None] * (np.nan if schedule.grid.nominal_counts else 1)


class Reconciliation:
    """Scales a ``unit`` so that, in each cell of each draw, the deaths of parts are their total's.

    Every area should have each sex and cause that any has, or that is among the ``failed``. What
    must be scaled together with one that is missing is blank. Whatever the user should know is
    added to ``notes``, also while drawing.
    """

    def __init__(
        self,
        unit: Mapping[int, Schedule],
        parents: Parents,
        failed: Collection[Population],
        exposure: Exposure,
        notes: list[Note],
        latest: Latest,
    ) -> None:
        self._unit, self._exposure, self._notes, self._latest = unit, exposure, notes, latest
        grids = [schedule.grid for schedule in unit.values()]
        found = {(area, grid.sex, grid.cause) for grid in grids for area in grid.areas}
        areas = {area for area, _, _ in (*found, *failed)}
        areas |= {name for pair in parents.get("area", {}).items() for name in pair}
        kinds = {(sex, cause) for _, sex, cause in (*found, *failed)}
        populations = sorted((area, *kind) for area in areas for kind in kinds)
        self._nesting = Nesting(populations, parents)
        self._ages = np.unique(np.concatenate([grid.ages for grid in grids]))
        self._years = grids[0].years
        self._lacking = np.array([population not in found for population in populations])
        self._present = np.zeros((len(populations), len(self._ages)), dtype=bool)
        for grid in grids:
            self._present[self._place(grid)] = grid.present
        self._present[self._lacking] = True
        self._note("Sums are blank for want of a forecast of", self._lacking)
        for margin in self._nesting.margins:
            self._check_ages(margin)

    def schedules(self) -> dict[int, Schedule]:
        return {
            index: _Reconciled(s, self, *self._place(s.grid)) for index, s in self._unit.items()
        }

    def rates(self, batch: Batch | None) -> Floats:
        """Those of every population, (P, n, A, T)."""
        return self._latest.get((self, batch), lambda: self._rates(batch))

    def check_deaths(self) -> None:
        """Scaling is sound only if the parts have the deaths of their total, each counted once."""
        deaths = self._stacked(lambda schedule: schedule.observed().counted_deaths()[None], 0)
        for margin in self._nesting.margins:
            for place, parts, whole in self._both_sides(margin, deaths):
                if whole.sum():
                    self._judge(margin.label, "observed deaths", parts.sum() / whole.sum(), place)

    def check_population(self) -> None:
        """They should also have its people, in every year."""
        exposure = self._stacked(lambda schedule: self._exposure(schedule, None))
        for margin in (m for m in self._nesting.margins if m.label != "cause"):
            known = exposure.copy()
            known[margin.wholes[~margin.complete]] = np.nan
            for place, parts, whole in self._both_sides(margin, known):
                shares = np.divide(parts, whole, out=np.ones(len(whole)), where=whole > 0)
                worst = np.argmax(np.abs(shares - 1))
                self._judge(margin.label, "people", shares[worst], f"{place}, {self._years[worst]}")
        unknown = np.isnan(self._nesting.with_totals(exposure)[:, 0]) & self._present[..., None]
        if unknown[~self._lacking].any():
            text = (
                "In years with no population, each part is taken to keep its last known share of "
                "the people of each age"
            )
            self._notes.append(Note(text))

    def _rates(self, batch: Batch | None) -> Floats:
        people = self._nesting.weights(self._stacked(lambda s: self._exposure(s, batch)))
        people = np.where(self._present[:, None, :, None], people, 1)
        rates = self._stacked(lambda schedule: schedule.rates(batch), 0)
        deaths = rates * people
        unsettled = self._nesting.scale(deaths.reshape(len(deaths), -1))
        invented = (people < NOBODY**0.5) & (deaths > FEWEST_REAL_DEATHS)
        deaths[invented] = np.nan
        text = "The sums cannot all hold at once in some cells or draws, which are blank for"
        self._note(text, unsettled | np.asarray(invented.any(axis=(1, 2, 3))))
        scaled = np.divide(deaths, people, out=deaths)
        scaled[self._nesting.tops] = rates[self._nesting.tops]
        if batch is None:
            lost = np.asarray((np.isnan(scaled) & (rates > 0)).any(axis=(1, 2, 3)))
            self._note("Cells that cannot be scaled to their total are blank for", lost)
        return scaled

    def _place(self, grid: Grid) -> tuple[Integers, Integers]:
        rows = [self._nesting.row[area, grid.sex, grid.cause] for area in grid.areas]
        return np.array(rows)[:, None], np.searchsorted(self._ages, grid.ages)

    def _stacked(self, values: Callable[[Schedule], Floats], outside: float = np.nan) -> Floats:
        """(P, n, A, T), with the value ``outside`` at the ages that a population does not have."""
        stacked = np.full((len(self._present), len(self._ages), 1, len(self._years)), np.nan)
        for schedule in self._unit.values():
            own = values(schedule)
            if len(own) > stacked.shape[2]:
                stacked = stacked.repeat(len(own), axis=2)
            stacked[self._place(schedule.grid)] = np.moveaxis(own, 0, 2)
        stacked[~self._present] = outside
        return np.ascontiguousarray(stacked.swapaxes(1, 2))

    def _check_ages(self, margin: Margin) -> None:
        """A sex or cause may span only some of its total's age groups."""
        own, whole = self._present[margin.parts], self._present[margin.wholes[margin.group]]
        span = np.maximum.accumulate(own, axis=1) & np.maximum.accumulate(own[:, ::-1], 1)[:, ::-1]
        fitted = ~self._lacking[margin.parts] & ~self._lacking[margin.wholes[margin.group]]
        differs = fitted & (own != (whole if margin.label == "area" else whole & span)).any(axis=1)
        if differs.any():
            part = describe(*self._nesting.populations[margin.parts[np.argmax(differs)]])
            raise YourcastError(
                f"{part} has other age groups than its total.\nRegroup the ages before fitting."
            )
        text = "In sums, these are taken to have no deaths outside their own age groups"
        self._note(text, margin.parts[fitted & (own != whole).any(axis=1)])

    def _both_sides(self, margin: Margin, values: Floats) -> Iterator[tuple[str, Floats, Floats]]:
        """The yearly sums of parts and of wholes. Those over sex or cause pool the areas."""
        sides = np.stack([margin.add(values[margin.parts]), values[margin.wholes]])
        yearly = np.where(np.isnan(sides).any(axis=0), 0, sides).sum(axis=(2, 3))
        pooled: dict[str, list[int]] = {}
        for group, row in enumerate(margin.wholes):
            area, *kind = self._nesting.populations[row]
            place = describe(area if margin.label == "area" else UNLABELLED, *kind)
            pooled.setdefault(place, []).append(group)
        for place, groups in pooled.items():
            parts, whole = yearly[:, groups].sum(axis=1)
            yield place, parts, whole

    def _judge(self, label: str, what: str, share: float, place: str) -> None:
        if abs(share - 1) > LARGEST_GAP:
            remedy = "Leave out those that overlap" if share > 1 else "Add one for the remainder"
            raise YourcastError(
                f"The forecasts by {label} cannot be made to add up: their {what} are {share:.0%} "
                f"of those of their total ({place}).\n{remedy}, or correct the total."
            )
        if abs(share - 1) > NEGLIGIBLE_GAP:
            text = f"Scaled to the total over {label}, though the parts' share of its {what} is"
            self._notes.append(Note(text, (f"{share:.1%} ({place})",), serious=True))

    def _note(self, text: str, rows: np.ndarray) -> None:
        populations = self._nesting.populations
        if places := tuple(describe(*populations[r]) for r in np.arange(len(populations))[rows]):
            self._notes.append(Note(text, places, serious=True))


@dataclass(frozen=True, eq=False)
class _Reconciled(Schedule):
    free: Schedule
    reconciliation: Reconciliation
    rows: Integers
    ages: Integers

    @property
    def grid(self) -> Grid:
        return self.free.grid

    def rates(self, batch: Batch | None = None) -> Floats:
        rates = self.reconciliation.rates(batch).swapaxes(0, 1)[:, self.rows, self.ages]
        rates[:, ~self.grid.present] = np.nan
        return rates

    def observed(self) -> Observed:
        return self.free.observed()
