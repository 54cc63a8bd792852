"""Taking some causes of death out of all deaths."""

from collections.abc import Callable

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED, describe
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing
from yourcast.results.draws.aggregates import Aggregate
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Latest, Schedule
from yourcast.results.intervals import TAILS

# A share of deaths that is smaller than this is taken for rounding.
LEAST_SHARE = 1e-6
_REMEDY = "If the causes hold every death once, pass sum_causes=True. It is first so for"


class Removal:
    """The share of the rates of ``whole`` that is left without some ``causes``."""

    def __init__(self, joint: JointForecast, whole: Schedule, causes: frozenset[str]) -> None:
        self._whole, self._latest, grid = whole, Latest(), whole.grid
        self._excesses: dict[Batch, Integers] = {}
        tried = {cause for _, sex, cause in (*joint.populations, *joint.failed) if sex == grid.sex}
        self._causes = causes & tried
        chosen = joint.everything.only("area", grid.areas).only("sex", [grid.sex])
        self._parts = joint.chosen(chosen.only("cause", self._causes))
        for part in self._parts:
            if part.grid.ages[-1] > grid.ages[-1]:
                raise YourcastError(
                    f"{part.grid.describe(0)} has older age groups than all deaths have.\n"
                    "Regroup the ages before fitting."
                )
        needed = [(area, grid.sex, cause) for area in grid.areas for cause in self._causes]
        self._sum = Aggregate([whole, *self._parts], (), needed)
        self._ages = np.searchsorted(self._sum.grid.ages, grid.ages)
        self._absent = tuple(describe(UNLABELLED, grid.sex, c) for c in sorted(causes - tried))

    def left(self, batch: Batch | None = None) -> Floats:
        """The shares in each draw or in the point forecast, (n, C, A, T).

        Where the causes exceed the whole, an estimate is blank. A draw has next to no deaths left,
        so that it ranks among the longest lives.
        """
        return self._latest.get((batch,), lambda: self._left(batch))

    def _left(self, batch: Batch | None) -> Floats:
        left = self._unbounded(batch)
        if batch is None:
            return np.where(_exceeded(left), np.nan, left.clip(0))
        self._excesses[batch] = _exceeded(left).sum(axis=0)
        return left.clip(LEAST_SHARE)

    def observed_left(self, pooled_from: int) -> Floats:
        """(C, A, T), with the age groups from an index on taken together."""
        observed = self._whole.observed()
        rates = self._removed(lambda part: part.observed_rates()[None])[0]
        deaths = np.stack([observed.counted_deaths(), rates * observed.exposure])
        deaths[:, observed.exposure == 0] = 0
        deaths[:, :, pooled_from:] = deaths[:, :, pooled_from:].sum(axis=2, keepdims=True)
        left = 1 - deaths[1] / np.where(deaths[0] == 0, 1, deaths[0])
        return np.where(_exceeded(left), np.nan, left.clip(0))

    def notes(self) -> list[Note]:
        """They include what was found in the draws that have been made so far."""
        grid, names = self._whole.grid, listing(sorted(self._causes))
        exceeded = _exceeded(self._unbounded(None))[0].any(axis=1)
        often = TAILS["lower_95"] * sum(batch.size for batch in self._excesses)
        drawn = (sum(self._excesses.values(), np.zeros(grid.shape)) > often).any(axis=1)
        faults = {
            "There is no forecast of these causes, so nothing is removed for": self._absent,
            f"The rate of {names} is above that of all deaths at some age, so life expectancy "
            f"without it is blank at that age and below. {_REMEDY}": first_years(grid, exceeded),
            f"The rate of {names} is above that of all deaths at some age in over 2.5% of draws. "
            "Those draws have no deaths left at that age, so the upper bounds without it are "
            f"doubtful or blank. {_REMEDY}": first_years(grid, drawn & ~exceeded),
        }
        blank = "life expectancy without that cause is blank at those ages or below"
        return [
            *self._sum.notes,
            *(note for part in self._parts for note in part.gap_notes(blank)),
            *(Note(text, places, serious=True) for text, places in faults.items() if places),
        ]

    def _unbounded(self, batch: Batch | None) -> Floats:
        return 1 - self._removed(lambda part: part.rates(batch)) / self._whole.rates(batch)

    def _removed(self, values: Callable[[Schedule], Floats]) -> Floats:
        if not self._parts:
            return np.full((1, *self._whole.grid.shape), np.nan if self._causes else 0)
        return self._sum.add(values, self._causes)[:, :, self._ages]


def _exceeded(left: Floats) -> Mask:
    """A closed group may be left with no deaths, but in the open group life would never end."""
    exceeded = left < -LEAST_SHARE
    exceeded[..., -1, :] = left[..., -1, :] < LEAST_SHARE
    return exceeded


def first_years(grid: Grid, marked: Mask) -> tuple[str, ...]:
    """Name each area's first year that is marked, (C, T)."""
    areas = np.flatnonzero(marked.any(axis=-1)).tolist()
    return tuple(grid.describe(c, None, int(marked[c].argmax())) for c in areas)
