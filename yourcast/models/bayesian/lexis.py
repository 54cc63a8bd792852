"""The populations that one fit covers, on a common grid of ages, periods and cohorts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.grid import Grid
from yourcast.design.cohorts import Cohorts, ScaleName
from yourcast.errors import YourcastError
from yourcast.messages import listing
from yourcast.models.blocks import Block
from yourcast.priors.derivatives import midpoints


@dataclass(frozen=True)
class Scale:
    """``index``, broadcast to (A, T), is each cell's place among ``labels``, under ``column``.

    ``points`` are where the places lie, and ``seen`` marks those within the span of the data.
    """

    column: str
    labels: Integers
    points: Floats
    index: Integers
    seen: Mask


@dataclass(frozen=True)
class Lexis:
    """Each stratum is a block of one area. Arrays are (S, A, T)."""

    strata: Sequence[Block]
    periods_per_age_group: int | None = None

    def __post_init__(self) -> None:
        for other in self.strata[1:]:
            if not np.array_equal(other.grid.ages, self.grid.ages):
                raise YourcastError(
                    f"{self.grid.describe(0)} and {other.grid.describe(0)} have different age "
                    "groups.\nSelect or regroup ages so that the strata have the same."
                )

    @property
    def grid(self) -> Grid:
        return self.strata[0].grid

    @property
    def name(self) -> str:
        return listing((block.grid.describe(0) for block in self.strata), "; ", most=3)

    @cached_property
    def observed(self) -> Mask:
        return np.concatenate([block.response.observed for block in self.strata])

    @cached_property
    def fitted(self) -> Mask:
        """The ages and years, (A, T), in which any stratum was observed."""
        return np.logical_or.reduce(self.observed)

    @cached_property
    def first(self) -> int:
        """The first year with exposure: earlier than any deaths, if the past is to be imputed."""
        exposed = np.any([block.grid.columns["exposure"] > 0 for block in self.strata], (0, 1, 2))
        return int(np.argmax(exposed))

    @property
    def covered(self) -> Mask:
        return np.arange(len(self.grid.years)) >= self.first

    def observations(self) -> tuple[Floats, Floats, Floats]:
        """Deaths, exposure and weights in the fitted cells, (S, N)."""
        deaths, exposure, weights = (
            np.concatenate([getattr(block.response, name) for block in self.strata])[:, self.fitted]
            for name in ("counts", "exposure", "weights")
        )
        return deaths, exposure, weights

    def scale(self, name: ScaleName) -> Scale:
        grid = self.grid
        if name == "age":
            index = np.arange(len(grid.ages))[:, None]
            return Scale("age", grid.ages, midpoints(grid.ages), index, self._span(index))
        years = np.arange(len(grid.years)).clip(self.first)[None]
        column, labels, index = "year", grid.years, years
        if name == "cohort":
            cohorts = Cohorts.of(grid, self.periods_per_age_group)
            column, labels, index = "cohort", cohorts.years, cohorts.index[:, years[0]]
        labels, index = labels[index.min() :], index - index.min()
        return Scale(column, labels, np.arange(len(labels), dtype=float), index, self._span(index))

    def _span(self, index: Integers) -> Mask:
        seen = np.broadcast_to(index, self.fitted.shape)[self.fitted]
        places = np.arange(index.max() + 1)
        return (seen.min() <= places) & (places <= seen.max())
