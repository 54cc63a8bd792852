"""Future population, given after the fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from yourcast.arrays import Floats
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED, is_total
from yourcast.data.limits import OLDEST_AGE
from yourcast.errors import YourcastError
from yourcast.messages import listing
from yourcast.panel import Panel, data_of
from yourcast.readers.reading import Source, read


class FutureExposure:
    """A table of ``exposure`` by area, sex, age and year, for the populations of ``grids``.

    It may leave out cause, and any label of which the fit has only one.
    """

    def __init__(self, source: Source | Panel, grids: Sequence[Grid]) -> None:
        panel = source if isinstance(source, Panel) else _read(source, grids)
        if "exposure" not in data_of(panel).frame:
            raise YourcastError(
                "The table of future population has no column exposure.\n"
                "Give it the columns area, sex, age, year and exposure."
            )
        self._rows = {
            (area, grid.sex, grid.cause): (grid, row)
            for grid in data_of(panel).grids(["exposure"], panel.years[-1])
            for row, area in enumerate(grid.areas)
        }
        areas = {area for grid in grids for area in grid.areas}
        self._any_area = len(areas) == 1 and panel.areas == (UNLABELLED,)
        self._any_sex = len({grid.sex for grid in grids}) == 1 and panel.sexes == (UNLABELLED,)
        if not any(self._find(area, grid) for grid in grids for area in grid.areas):
            raise YourcastError(
                f"The table of future population is for the areas {listing(panel.areas)} and the "
                f"sexes {listing(panel.sexes)}, and none of its populations is in the fit.\n"
                "Label them as in the data."
            )

    def on(self, grid: Grid) -> Floats:
        """(C, A, T), with NaN where none is given. Finer age groups are added up."""
        exposure = np.full(grid.shape, np.nan)
        for index, area in enumerate(grid.areas):
            if not (found := self._find(area, grid)):
                continue
            given, row = found
            ages = given.ages[given.present[row]]
            if lacking := sorted(set(grid.ages.tolist()) - set(ages.tolist())):
                raise YourcastError(
                    f"The future population of {grid.describe(index)} has no age group that starts "
                    f"at {lacking[0]}.\nGive the age groups of the data, or finer ones."
                )
            if given.period not in (1, grid.period):
                raise YourcastError(
                    f"The future population is for periods of {given.period} years, unlike the "
                    "data.\nGive it for single years."
                )
            wanted = given.present[row] & (given.ages <= (grid.last_age or OLDEST_AGE))
            cells = given.columns["exposure"][row, wanted]
            grouped = np.add.reduceat(cells, np.searchsorted(ages, grid.ages))
            # Yearly population is added up over each period.
            within = np.arange(0, grid.period, given.period)
            at = pd.Index(given.years).get_indexer((grid.years[:, None] + within).ravel())
            padded = np.pad(grouped, [(0, 0), (0, 1)], constant_values=np.nan)
            exposure[index] = padded[:, at].reshape(*grid.shape[1:], -1).sum(axis=-1)
        return exposure

    def _find(self, area: str, grid: Grid) -> tuple[Grid, int] | None:
        place = (UNLABELLED if self._any_area else area, UNLABELLED if self._any_sex else grid.sex)
        return self._rows.get((*place, grid.cause)) or self._rows.get((*place, UNLABELLED))


def _read(source: Source, grids: Sequence[Grid]) -> Panel:
    """With totals of its areas and sexes, if the fit has such totals."""
    labels = {"area": {a for grid in grids for a in grid.areas}, "sex": {g.sex for g in grids}}
    if any(len(own) > 1 and is_total(one, name) for name, own in labels.items() for one in own):
        return read(source, totals="keep")
    return read(source)
