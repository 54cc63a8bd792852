"""How causes make up all deaths: their sum, and their shares of the all-cause forecast."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED, Population, describe
from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.results.draws.aggregates import Aggregate
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Latest, Observed, Schedule

SUM_OF_CAUSES = "sum of causes"
# How far the causes' observed deaths may be from all deaths, without a warning and at most.
NEGLIGIBLE_GAP, LARGEST_GAP = 0.01, 0.05


class Summed(Schedule):
    """The rates of some causes of one sex, added up."""

    def __init__(self, parts: Sequence[Schedule], failed: Collection[Population]) -> None:
        self._sum = Aggregate([view for part in parts for view in part.by_layout()], (), failed)
        self._latest = Latest()
        self.notes = self._sum.notes

    @property
    def grid(self) -> Grid:
        single = len({part.grid.cause for part in self._sum.parts}) == 1
        return self._sum.grid if single else replace(self._sum.grid, cause=SUM_OF_CAUSES)

    def rates(self, batch: Batch | None = None) -> Floats:
        return self._latest.get((batch,), lambda: self._sum.add(lambda part: part.rates(batch)))

    def observed(self) -> Observed:
        def stacked(part: Schedule) -> Floats:
            deaths, exposure, *_ = part.observed()
            return np.stack([deaths, exposure, np.ones(deaths.shape)])

        deaths, exposure, count = self._sum.add(stacked)
        return Observed(
            deaths, exposure / count.clip(1), np.zeros(count.shape), np.ones(count.shape)
        )


class Scaling:
    """Scales the causes of one sex so that, in each cell of each draw, they add up to ``whole``."""

    def __init__(
        self, whole: Sequence[Schedule], parts: Sequence[Schedule], failed: Collection[Population]
    ) -> None:
        self._latest = Latest()
        self._sum = Aggregate(
            [view for s in (*whole, *parts) for view in s.by_layout()], (), failed
        )
        self._cause = whole[0].grid.cause
        self.notes = [*self._sum.notes, *self._coverage()]

    def scaled(self, part: Schedule) -> Schedule:
        grid = self._sum.grid
        areas = np.searchsorted(grid.areas, part.grid.areas)[:, None]
        return _Scaled(part, self, areas, np.searchsorted(grid.ages, part.grid.ages))

    def factors(self, batch: Batch | None) -> Floats:
        def ratio() -> Floats:
            whole, parts = self._both_sides(lambda schedule: schedule.rates(batch))
            return np.divide(
                whole, parts, out=np.full(whole.shape, np.nan), where=whole * parts > 0
            )

        return self._latest.get((batch,), ratio)

    def _both_sides(self, values: Callable[[Schedule], Floats]) -> tuple[Floats, Floats]:
        causes = {part.grid.cause for part in self._sum.parts}
        return self._sum.add(values, {self._cause}), self._sum.add(values, causes - {self._cause})

    def _coverage(self) -> list[Note]:
        """Scaling is sound only if the causes are all deaths, each counted once."""
        whole, parts = self._both_sides(lambda schedule: schedule.observed().deaths[None])
        both = ~np.isnan(whole + parts)
        share = parts[both].sum() / max(whole[both].sum(), 1) if both.any() else 1
        place = describe(UNLABELLED, self._sum.grid.sex, UNLABELLED)
        if abs(share - 1) > LARGEST_GAP:
            remedy = (
                "List causes that do not overlap, as in coherent=[...]."
                if share > 1
                else "Add a cause for the remaining deaths, and fit again."
            )
            raise YourcastError(
                f"The causes cannot be made to add up: their observed deaths are {share:.0%} of "
                f"those from all causes ({place}).\n{remedy}"
            )
        text = "Scaled to the all-cause forecast, though the causes' share of observed deaths is"
        gap = abs(share - 1) > NEGLIGIBLE_GAP
        return [Note(text, (f"{share:.1%} ({place})",), serious=True)] if gap else []


@dataclass(frozen=True, eq=False)
class _Scaled(Schedule):
    part: Schedule
    scaling: Scaling
    areas: Integers
    ages: Integers

    @property
    def grid(self) -> Grid:
        return self.part.grid

    def rates(self, batch: Batch | None = None) -> Floats:
        return self.scaling.factors(batch)[:, self.areas, self.ages] * self.part.rates(batch)

    def observed(self) -> Observed:
        return self.part.observed()
