"""Adding schedules up, cell by cell."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED, Population, describe
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing
from yourcast.results.draws.schedules import Schedule


class Aggregate:
    """Lines up ``parts``, each of one age layout, and adds them over sex, cause and ``over``.

    Every area should have each sex and cause that any has, or that is among the ``failed``
    populations. If it has not, its sum is unknown.
    """

    def __init__(
        self, parts: Sequence[Schedule], over: Collection[str], failed: Collection[Population]
    ) -> None:
        self.parts, self._over = parts, over
        grids = [part.grid for part in parts]
        found = {(area, grid.sex, grid.cause) for grid in grids for area in grid.areas}
        areas = sorted({area for area, _, _ in (*found, *failed)})
        kinds = sorted({(sex, cause) for _, sex, cause in (*found, *failed)})
        lacking = [(area, *kind) for area in areas for kind in kinds if (area, *kind) not in found]
        if lacking and "area" in over:
            raise YourcastError(
                "A sum over areas needs a forecast of "
                f"{listing((describe(*labels) for labels in lacking), '; ', most=4)}.\n"
                "List the other areas with area=[...]."
            )
        names = (UNLABELLED,) if "area" in over else tuple(areas)
        ages = np.unique(np.concatenate([grid.ages for grid in grids]))[
            : 1 if "age" in over else None
        ]
        self._places = [self._place(grid, names, ages) for grid in grids]
        present = np.zeros((len(names), len(ages)), dtype=bool)
        for place in self._places:
            present[place] = True
        self.grid = replace(grids[0], areas=names, ages=ages, present=present)
        self._unknown = np.isin(names, [area for area, _, _ in lacking])
        self.notes = self._age_notes(grids)
        if lacking:
            places = tuple(describe(*labels) for labels in lacking)
            self.notes.append(Note("Sums are blank for want of a forecast of", places, True))

    def add(self, values: Callable[[Schedule], Floats], causes: Collection[str] = ()) -> Floats:
        """The sum of the parts' values, (n, C, A, T), or of only those with some ``causes``."""
        axes = tuple(axis for axis, name in [(1, "area"), (2, "age")] if name in self._over)
        total = np.empty(0)
        for part, (rows, ages) in zip(self.parts, self._places, strict=True):
            if causes and part.grid.cause not in causes:
                continue
            own = values(part).sum(axis=axes, keepdims=True) if axes else values(part)
            if not total.size:
                total = np.zeros((len(own), *self.grid.shape))
            if own.shape == total.shape and (np.diff(rows[:, 0]) > 0).all():
                total += own
            else:
                total[:, rows, ages] += own
        total[:, self._unknown] = np.nan
        return total

    def _place(self, grid: Grid, areas: Sequence[str], ages: Integers) -> tuple[Integers, Integers]:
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
                raise YourcastError(
                    f"{grid.describe(int(np.argmax(differs)))} has other age groups than what it "
                    "would be added to.\nRegroup the ages before fitting."
                )
            span = f"ages {grid.ages[0]} to {grid.ages[-1]}"
            short += [f"{describe(UNLABELLED, grid.sex, grid.cause)}, {span}"] * bool(fewer.any())
        text = "In sums, these are taken to have no deaths outside their own age groups"
        return [Note(text, tuple(short), serious=True)] if short else []
