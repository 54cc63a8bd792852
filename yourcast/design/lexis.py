"""The ages, periods and birth cohorts of a grid."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.ages import group_widths
from yourcast.data.grid import Grid

ScaleName: TypeAlias = Literal["age", "period", "cohort"]
SCALES: tuple[ScaleName, ...] = get_args(ScaleName)
COLUMNS: dict[ScaleName, str] = {"age": "age", "period": "year", "cohort": "cohort"}


@dataclass(frozen=True)
class LexisGrid:
    """A *level* is one age, period or cohort. There is a cohort for each period's length of time.

    With A groups that are M periods wide, a cell's cohort is ``M (A − 1 − a) + t`` (Schmid and Held
    2007, eq. 2). Groups of other widths go to the cohort nearest their middle. Give M as
    ``periods_per_age_group`` if ages and years are only labels; cohorts are then numbered from 1.
    """

    grid: Grid
    periods_per_age_group: int | None = field(default=None, kw_only=True)

    def labels(self, scale: ScaleName) -> Integers:
        """Those of cohorts are the middle years of birth."""
        return {"age": self.grid.ages, "period": self.grid.years, "cohort": self._cohorts[1]}[scale]

    def index(self, scale: ScaleName) -> Integers:
        """Each cell's level, (A, T)."""
        if scale == "cohort":
            return self._cohorts[0]
        return np.indices(self.grid.shape[1:])[SCALES.index(scale)]

    def total(self, scale: ScaleName, values: Floats | Mask) -> Floats:
        """The sums of the cells' values, by level."""
        sums = np.bincount(self.index(scale).ravel(), values.ravel(), len(self.labels(scale)))
        return np.asarray(sums, dtype=float)

    def has(self, scale: ScaleName, cells: Mask) -> Mask:
        """Which levels have any of the cells."""
        return self.total(scale, cells) > 0

    @cached_property
    def _cohorts(self) -> tuple[Integers, Integers]:
        grid, periods = self.grid, self.periods_per_age_group
        if periods:
            later, first, step = periods * np.arange(len(grid.ages))[::-1], 1, 1
        else:
            middles, step = grid.ages + group_widths(grid.ages) / 2, grid.step
            later = np.floor((middles[-1] - middles) / step + 0.5).astype(int)
            first = int(np.floor(grid.years[0] + step / 2 - middles[-1]))
        index = later[:, None] + np.arange(len(grid.years))
        return index, first + step * np.arange(index.max() + 1)
