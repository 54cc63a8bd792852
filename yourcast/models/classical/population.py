"""One population's deaths by age, period and cohort."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.design.lexis import COLUMNS, LexisGrid, ScaleName
from yourcast.inference.laplace import Counts
from yourcast.messages import Note, YourcastError, counted, listing
from yourcast.models.baselines.walk import FEWEST_YEARS
from yourcast.models.blocks import Block


@dataclass(frozen=True)
class PopulationCounts(LexisGrid):
    """``counts`` are (A, T), with an exposure of 1 if there is none. ``grid`` has one area."""

    counts: Counts
    year_weights: Floats

    @classmethod
    def of(cls, block: Block) -> "PopulationCounts":
        response = block.response
        if response.counts is None or response.exposure is None:
            deaths, exposure = response.values[0], np.ones(())
        else:
            deaths, exposure = response.counts[0], response.exposure[0]
        weights = response.weights[0]
        return cls(block.grid, Counts.of(deaths, exposure, weights), weights.max(axis=0))

    def through(self, year: int) -> "PopulationCounts":
        kept = self.grid.years <= year
        deaths = np.where(kept, self.counts.deaths, np.nan)
        counts = Counts.of(deaths, self.counts.exposure, self.counts.weights)
        return replace(self, counts=counts, year_weights=self.year_weights * kept)

    @property
    def name(self) -> str:
        return self.grid.describe(0)

    @cached_property
    def observed(self) -> Mask:
        return self.counts.weights > 0

    @cached_property
    def covered(self) -> Mask:
        """The ages that were ever observed, from the first year that was."""
        started = np.logical_or.accumulate(self.observed.any(axis=0))
        return self.observed.any(axis=1, keepdims=True) & started

    @cached_property
    def future(self) -> Mask:
        """The years, (T,), after the last that was observed."""
        return ~np.logical_or.accumulate(self.has("period", self.observed)[::-1])[::-1]

    def with_deaths(self, scales: Iterable[ScaleName], cells: Mask) -> Mask:
        """The cells, less those of levels with no deaths, whose effects would be minus infinity."""
        kept = cells.copy()
        for scale in scales:
            kept &= self.has(scale, cells & (self.counts.deaths > 0))[self.index(scale)]
        return kept

    def require_years(self, cells: Mask) -> None:
        years = int((cells & (self.counts.deaths > 0)).any(axis=0).sum())
        if years < FEWEST_YEARS:
            raise YourcastError(
                f"There are deaths in {counted(years, 'fitted year')} for {self.name}, and this "
                f"model needs {FEWEST_YEARS}.\nLeave those rows out, or use the model auto, which "
                "borrows from other areas."
            )

    def note(self, text: str, scale: ScaleName, levels: Mask, serious: bool = True) -> list[Note]:
        """A note that names the marked levels, if there are any."""
        noun = COLUMNS[scale] + "s" * bool(levels.sum() > 1)
        place = f"{self.name}, {noun} {listing(self.labels(scale)[levels])}"
        return [Note(text, (place,), serious)] if levels.any() else []
