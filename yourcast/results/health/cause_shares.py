"""The rates of a life table, and each cause's share of them."""

from collections.abc import Sequence

import numpy as np

from yourcast.arrays import Floats
from yourcast.errors import YourcastError
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Schedule
from yourcast.results.life.survival import Survival


class CauseShares:
    """Some ``areas`` of a life table in some ``years``, with the ``parts`` that have its causes.

    Where the table departs from the forecast, at the oldest ages, the causes keep their shares.
    ``present``, (K, C, A), marks where each of ``causes`` is forecast. Elsewhere its share is 0.
    """

    def __init__(
        self,
        survival: Survival,
        areas: Sequence[str],
        years: Sequence[int],
        causes: Sequence[str],
        parts: Sequence[Schedule],
    ) -> None:
        self.survival, whole = survival, survival.schedule.grid
        self._rows = [whole.areas.index(area) for area in areas]
        self.grid = whole.take(self._rows, range(len(whole.ages)))
        self._years = np.searchsorted(whole.years, years)
        # The age group of the data that holds each one of the life table.
        self.groups = np.searchsorted(whole.ages, survival.ages, side="right") - 1
        self.present = np.zeros((len(causes), *self.grid.present.shape), dtype=bool)
        self._placed = []
        row = {area: index for index, area in enumerate(areas)}
        for part in parts:
            if part.grid.sex == whole.sex and not row.keys().isdisjoint(part.grid.areas):
                for view in part.by_layout(row):
                    rows = [row[area] for area in view.grid.areas]
                    place = causes.index(view.grid.cause), rows, self._ages_of(view)
                    self.present[place] = True
                    self._placed.append((view, place))

    def __call__(self, batch: Batch | None) -> tuple[Floats, Floats]:
        """Rates, (years, n, C, A), and shares, (years, K, n, C, A), at the life table's ages."""
        closed = self.survival.measured(lambda rates: rates[:, :, self._years], batch)[
            :, self._rows
        ]
        whole = self.survival.schedule.rates(batch)[..., self._years][:, self._rows]
        causes = np.zeros((len(self.present), *whole.shape))
        for view, (cause, rows, ages) in self._placed:
            causes[cause][:, rows, ages] = view.rates(batch)[..., self._years]
        shares = (causes / whole)[..., self.groups, :]
        return np.moveaxis(closed, 2, 0), np.moveaxis(shares, -1, 0)

    def _ages_of(self, cause: Schedule) -> slice:
        own, ages = cause.grid.ages, self.grid.ages
        start = int(np.searchsorted(ages, own[0]))
        span = slice(start, start + len(own))
        if not np.array_equal(ages[span], own):
            raise YourcastError(
                f"{cause.grid.describe(0)} has other age groups than all deaths have.\n"
                "Regroup the ages before fitting, or list the other causes with cause=[...]."
            )
        return span
