"""One sex and cause as dense arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.ages import OPEN
from yourcast.data.covariate_errors import CovariateErrors
from yourcast.data.labels import LABELS, Place, Population, describe
from yourcast.messages import YourcastError, listing, suggestion
from yourcast.settings import listed


@dataclass(frozen=True)
class Grid:
    """Every area, age and year of one sex and cause.

    Each of ``columns`` is (C, A, T), with NaN where the table has no value. ``present``, (C, A),
    marks the cross sections that have any row. ``years`` are ``step`` apart. The last age group
    ends with ``last_age`` if older ones were left out, and is otherwise taken to be open. Each year
    begins a ``period`` of so many years. With ``nominal_counts``, the data had only rates, and
    deaths and exposure only say how precise those are. ``extended`` has the errors of the columns
    that were carried on past their known values.
    """

    sex: str
    cause: str
    areas: tuple[str, ...]
    ages: Integers
    years: Integers
    step: int
    columns: Mapping[str, Floats]
    present: Mask
    last_age: int | None = None
    period: int = 1
    nominal_counts: bool = False
    extended: Mapping[str, CovariateErrors] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.areas), len(self.ages), len(self.years)

    @property
    def bounds(self) -> Integers:
        """The birthdays at which the age groups start and the last one ends, or `OPEN`."""
        return np.append(self.ages, OPEN if self.last_age is None else self.last_age + 1)

    @property
    def populations(self) -> list[Population]:
        return [(area, self.sex, self.cause) for area in self.areas]

    def cells_of(self, part: "Grid") -> tuple[Integers, Integers]:
        """Indices, (C, 1) and (A,), of the cross sections of a grid that lies within this one."""
        row = {area: index for index, area in enumerate(self.areas)}
        return np.array([[row[area]] for area in part.areas]), np.searchsorted(self.ages, part.ages)

    def first_years(self, marked: Mask) -> tuple[str, ...]:
        """Name each area's first year that is marked, (C, T)."""
        areas = np.flatnonzero(marked.any(axis=-1)).tolist()
        return tuple(self.describe(area, None, int(marked[area].argmax())) for area in areas)

    def describe(self, area: int, age: int | None = None, year: int | None = None) -> Place:
        """Name a population, cross section or cell, given by its indices."""
        start = None if age is None else int(self.ages[age])
        when = None if year is None else int(self.years[year])
        return describe(self.areas[area], self.sex, self.cause, start, when)

    def places(self, mask: ArrayLike) -> tuple[str, ...]:
        """Name what a mask marks: areas (C,), cross sections (C, A) or cells (C, A, T)."""
        marked = np.asarray(mask)
        if marked.ndim != 2:
            return tuple(self.describe(*index) for index in np.argwhere(marked))
        names = []
        for area in np.flatnonzero(marked.any(axis=1)).tolist():
            ages, own = np.flatnonzero(marked[area]), self.ages[marked[area]]
            if len(ages) in (1, len(self.ages)):
                names.append(self.describe(area, None if marked[area].all() else ages[0]))
            elif np.ptp(ages) == len(ages) - 1:
                names.append(self.describe(area).at(f"ages {own[0]} to {own[-1]}"))
            else:
                names.append(self.describe(area).at(f"ages {listing(own)}"))
        return tuple(names)

    def take(self, areas: Sequence[int], ages: Sequence[int]) -> "Grid":
        cells = np.ix_(areas, ages)
        older = self.ages[max(ages, default=len(self.ages)) + 1 :]
        return replace(
            self,
            areas=tuple(self.areas[area] for area in areas),
            ages=self.ages[list(ages)],
            columns={name: values[cells] for name, values in self.columns.items()},
            present=self.present[cells],
            last_age=int(older[0]) - 1 if len(older) else self.last_age,
            extended={name: errors.take(areas, ages) for name, errors in self.extended.items()},
        )


def find_population(
    grids: Sequence[Grid], area: str | None, sex: str | None, cause: str | None
) -> tuple[int, int]:
    """The index of the grid, and of the area in it, of the first population with these labels."""
    found = [
        (population, index, row)
        for index, grid in enumerate(grids)
        for row, population in enumerate(grid.populations)
    ]
    for position, (label, wanted) in enumerate(zip(LABELS, (area, sex, cause), strict=True)):
        names = chosen(label, wanted, (labels[position] for labels, _, _ in found))
        found = [entry for entry in found if entry[0][position] in names]
    _, index, row = min(found)
    return index, row


def chosen(name: str, wanted: object, available: Iterable[str]) -> frozenset[str]:
    """One label or several, checked; None is all of them."""
    known = frozenset(available)
    names = known if wanted is None else listed(wanted)
    for label in (label for label in names if label not in known):
        hint = suggestion(label, sorted(known))
        raise YourcastError(f"No population has {name} {label!r}. {hint}")
    return frozenset(map(str, names))
