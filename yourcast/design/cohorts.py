"""Birth cohorts on a grid of age groups and periods."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

import numpy as np

from yourcast.arrays import Integers
from yourcast.data.ages import group_widths
from yourcast.data.grid import Grid

ScaleName: TypeAlias = Literal["age", "period", "cohort"]
SCALES: tuple[ScaleName, ...] = get_args(ScaleName)


@dataclass(frozen=True)
class Cohorts:
    """``index``, (A, T), gives each cell's place in ``years``, the middle years of birth."""

    index: Integers
    years: Integers

    @classmethod
    def of(cls, grid: Grid, periods_per_age_group: int | None = None) -> "Cohorts":
        """A cohort for each period's length of time.

        With A groups that are M periods wide, the index is ``M (A − 1 − a) + t`` (Schmid and Held
        2007, eq. 2). Groups of other widths go to the cohort nearest their middle. Give M if ages
        and years are only labels; the cohorts are then numbered from 1.
        """
        periods = np.arange(len(grid.years))
        if periods_per_age_group:
            later, first, step = periods_per_age_group * np.arange(len(grid.ages))[::-1], 1, 1
        else:
            middles, step = grid.ages + group_widths(grid.ages) / 2, grid.step
            later = np.floor((middles[-1] - middles) / step + 0.5).astype(int)
            first = int(np.floor(grid.years[0] + step / 2 - middles[-1]))
        index = later[:, None] + periods
        return cls(index, first + step * np.arange(index.max() + 1))
