"""Adding schedules up, cell by cell."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED, Population, describe
from yourcast.messages import Note, YourcastError, listing, noted
from yourcast.results.sampling import shared
from yourcast.results.schedules import Observed, Schedule

SUM_OF_CAUSES = "sum of causes"
LACKING = "Sums are blank for want of a forecast of"
FEWER_AGES = "In sums, these are taken to have no deaths outside their own age groups"


class Sum:
    """Lines up ``parts``, each of one age layout, and adds them over sex, cause and ``over``.

    Every area should have each sex and cause that any has, or that is among the ``expected``
    populations. If it has not, its sum is ``unknown``. The sum has the ages of the grid ``onto``,
    if one is given, and otherwise those of all its parts.
    """

    def __init__(
        self,
        parts: Sequence[Schedule],
        over: Collection[str] = (),
        expected: Collection[Population] = (),
        onto: Grid | None = None,
    ) -> None:
        self.parts, self._over = parts, over
        grids = [part.grid for part in parts]
        found = {population for grid in grids for population in grid.populations}
        areas = onto.areas if onto else sorted({area for area, _, _ in (*found, *expected)})
        kinds = sorted({(sex, cause) for _, sex, cause in (*found, *expected)})
        lacking = [(area, *kind) for area in areas for kind in kinds if (area, *kind) not in found]
        if lacking and "area" in over:
            raise YourcastError(
                "A sum over areas needs a forecast of "
                f"{listing((describe(*labels) for labels in lacking), '; ', most=4)}.\n"
                "List the other areas with area=[...]."
            )
        names = (UNLABELLED,) if "area" in over else tuple(areas)
        ages = onto.ages if onto else np.unique(np.concatenate([grid.ages for grid in grids]))
        ages = ages[: 1 if "age" in over else None]
        self._places = [self._place(grid, names, ages) for grid in grids]
        self.present = np.zeros((len(names), len(ages)), dtype=bool)
        for place in self._places:
            self.present[place] = True
        widest = onto or max(grids, key=lambda grid: grid.bounds[-1])
        self.grid = onto or replace(widest, areas=names, ages=ages, present=self.present)
        self.unknown = np.isin(names, [area for area, _, _ in lacking])
        self.notes = [
            *dict.fromkeys(note for part in parts for note in part.notes),
            *self._age_notes(grids),
            *noted(LACKING, (describe(*labels) for labels in lacking)),
        ]

    def add(self, values: Callable[[Schedule], np.ndarray]) -> Floats:
        """The sum of the parts' values, (n, C, A, T)."""
        axes = tuple(axis for axis, name in [(1, "area"), (2, "age")] if name in self._over)
        total = np.zeros((1, *self.grid.shape))
        for part, (rows, ages) in zip(self.parts, self._places, strict=True):
            own = values(part).sum(axis=axes, keepdims=True) if axes else values(part)
            total = total.repeat(len(own), axis=0) if len(own) > len(total) else total
            if own.shape == total.shape and (np.diff(rows[:, 0]) > 0).all():
                total += own
            else:
                total[:, rows, ages] += own
        total[:, self.unknown] = np.nan
        return total

    def of_causes(self, notes: Sequence[Note] = ()) -> Schedule:
        """The schedule of parts that are causes of the same people."""

        def observed() -> Observed:
            def stacked(part: Schedule) -> Floats:
                deaths, exposure, *_ = part.observed()
                return np.stack([deaths, np.nan_to_num(exposure), exposure > 0, exposure >= 0])

            deaths, exposure, count, known = self.add(stacked)
            people = np.where(known > 0, exposure / count.clip(1), np.nan)
            return Observed(deaths, people, np.zeros(count.shape), np.ones(count.shape))

        single = len({part.grid.cause for part in self.parts}) == 1
        grid = self.grid if single else replace(self.grid, cause=SUM_OF_CAUSES)
        rates = shared(lambda batch: self.add(lambda part: part.rates(batch)))
        return Schedule(grid, rates, observed, (*notes, *self.notes))

    def _place(self, grid: Grid, areas: Sequence[str], ages: Integers) -> tuple[Integers, Integers]:
        if "age" not in self._over and not np.isin(grid.ages, ages).all():
            raise _other_ages(grid, 0)
        row = {area: index for index, area in enumerate(areas)}
        rows = [0] if "area" in self._over else [row[area] for area in grid.areas]
        columns = [0] if "age" in self._over else np.searchsorted(ages, grid.ages)
        return np.array(rows)[:, None], np.array(columns)

    def _age_notes(self, grids: Sequence[Grid]) -> list[Note]:
        """A cause may span only some ages, but groups that are added must have the same bounds."""
        short = []
        for grid, (rows, ages) in zip(grids, self._places, strict=True):
            wanted = self.grid.present[rows[:, 0]]
            counts = wanted[:, ages[0] : ages[-1] + 1].sum(axis=1)
            fewer = wanted.sum(axis=1) > len(ages)
            if (differs := (counts > len(ages)) | (fewer & ("area" in self._over))).any():
                raise _other_ages(grid, int(np.argmax(differs)))
            span = f"ages {grid.ages[0]} to {grid.ages[-1]}"
            short += [f"{describe(UNLABELLED, grid.sex, grid.cause)}, {span}"] * bool(fewer.any())
        return noted(FEWER_AGES, short)


def _other_ages(grid: Grid, area: int) -> YourcastError:
    return YourcastError(
        f"{grid.describe(area)} has other age groups than what it would be added to.\n"
        "Regroup the ages before fitting."
    )
