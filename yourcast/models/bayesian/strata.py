"""The populations that one fit covers, on a common grid of ages, periods and cohorts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.grid import Grid
from yourcast.design.lexis import COLUMNS, LexisGrid, ScaleName
from yourcast.messages import YourcastError, listing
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
class Strata:
    """Each stratum is a block of one area. Arrays are (S, A, T)."""

    blocks: Sequence[Block]
    periods_per_age_group: int | None = None

    def __post_init__(self) -> None:
        for other in self.blocks[1:]:
            if not np.array_equal(other.grid.ages, self.grid.ages):
                raise YourcastError(
                    f"{self.grid.describe(0)} and {other.grid.describe(0)} have different age "
                    "groups.\nSelect or regroup ages so that the strata have the same.",
                    kind="other ages",
                    places=[self.grid.describe(0), other.grid.describe(0)],
                )

    @property
    def grid(self) -> Grid:
        return self.blocks[0].grid

    @property
    def name(self) -> str:
        return listing((block.grid.describe(0) for block in self.blocks), "; ", most=3)

    @cached_property
    def observed(self) -> Mask:
        return np.concatenate([block.response.observed for block in self.blocks])

    @cached_property
    def fitted(self) -> Mask:
        """The ages and years, (A, T), in which any stratum was observed."""
        return np.logical_or.reduce(self.observed)

    @cached_property
    def first(self) -> int:
        """The first year with exposure: earlier than any deaths, if the past is to be imputed."""
        exposed = np.any([block.grid.columns["exposure"] > 0 for block in self.blocks], (0, 1, 2))
        return int(np.argmax(exposed))

    @property
    def covered(self) -> Mask:
        return np.arange(len(self.grid.years)) >= self.first

    def observations(self) -> tuple[Floats, Floats, Floats]:
        """Deaths, exposure and weights in the fitted cells, (S, N)."""
        deaths, exposure, weights = (
            np.concatenate([getattr(block.response, name) for block in self.blocks])[:, self.fitted]
            for name in ("counts", "exposure", "weights")
        )
        return deaths, exposure, weights

    def scale(self, name: ScaleName) -> Scale:
        lexis = LexisGrid(self.grid, periods_per_age_group=self.periods_per_age_group)
        index = lexis.index(name)[:, np.arange(len(self.grid.years)).clip(self.first)]
        labels, index = lexis.labels(name)[index.min() :], index - index.min()
        points = midpoints(labels) if name == "age" else np.arange(len(labels), dtype=float)
        index = {"age": index[:, :1], "period": index[:1], "cohort": index}[name]
        return Scale(COLUMNS[name], labels, points, index, self._span(index))

    def _span(self, index: Integers) -> Mask:
        seen = np.broadcast_to(index, self.fitted.shape)[self.fitted]
        places = np.arange(index.max() + 1)
        return (seen.min() <= places) & (places <= seen.max())
