"""What the models that are fitted by maximum likelihood share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats, Mask
from yourcast.design.lexis import ScaleName
from yourcast.messages import Note, YourcastError
from yourcast.models.base import GroupModel
from yourcast.models.blocks import Block
from yourcast.models.classical.estimate import Estimate
from yourcast.models.classical.population import PopulationCounts
from yourcast.models.published import Takes
from yourcast.results.surface import Surface, Table

SECONDS_PER_CELL = 2e-5
VAGUE_SD = 3.0
FEW_DEATHS = 5
MOST_LINES = 4


@dataclass(frozen=True, kw_only=True)
class Classical(GroupModel):
    """A Poisson model of deaths, with a free parameter for each level of each effect.

    Attributes:
        ages: The first and last age groups to fit and forecast. By default, all.
    """

    ages: Sequence[int] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ages is not None:
            ages = settings.wholes("ages", self.ages)
            if len(ages) != 2 or ages[0] > ages[1]:
                raise YourcastError(
                    f"ages cannot be {self.ages!r}.\nGive the first and the last, as in [55, 89]."
                )
            settings.assign(self, ages=ages)

    @abstractmethod
    def _estimate(self, group: Sequence[Block], rng: np.random.Generator) -> list[Surface]:
        """A surface for each population, which has only the chosen ages."""

    @abstractmethod
    def _fits_each(self) -> int:
        """Roughly how many times a population is fitted."""

    def _seconds(self, population: Block) -> float:
        return SECONDS_PER_CELL * population.response.values.size * self._fits_each()

    def _takes(self) -> Takes:
        return "counts"

    def _fit(self, group: Sequence[Block], rng: np.random.Generator) -> list[Surface]:
        return self._estimate([self._chosen(block) for block in group], rng)

    def _chosen(self, block: Block) -> Block:
        grid = block.grid
        first, last = self.ages or grid.ages[[0, -1]]
        chosen = (first <= grid.ages) & (grid.ages <= last)
        if not chosen.any():
            raise YourcastError(
                f"There is no age group from {first} to {last} for {grid.describe(0)}.\n"
                "Widen ages.",
                kind="too few ages",
                places=[grid.describe(0)],
            )
        return block.take([0], np.flatnonzero(chosen).tolist())


def residual_table(estimate: Estimate) -> Table:
    grid, cells = estimate.problem.population.grid, estimate.problem.cells
    return Table({"age": grid.ages, "year": grid.years}, {"residual": estimate.residuals}, cells)


def cautions(
    estimate: Estimate, scales: Sequence[ScaleName], forecast: Mask, sd: Floats
) -> list[Note]:
    """What was left out of a fit with effects on ``scales``, or is weak in the forecast cells."""
    population, cells = estimate.problem.population, estimate.problem.cells
    unseen = ~population.has("age", population.observed)
    notes = [
        *estimate.notes,
        *population.note("Ages that were never observed are not forecast", "age", unseen),
    ]
    texts = {
        "age": "Ages with no deaths to fit are given half a death over all their years",
        "period": "Years with no deaths are treated as gaps",
    }
    for scale in scales:
        if scale in texts:
            empty = population.has(scale, population.observed) & ~population.has(scale, cells)
            notes += population.note(texts[scale], scale, empty)
    if "cohort" in scales:
        notes += _cohort_cautions(population, cells, forecast)
    text = f"The forecast is barely determined, with a log-rate sd above {VAGUE_SD:g}"
    return notes + population.note(text, "age", population.has("age", forecast & (sd > VAGUE_SD)))


def _cohort_cautions(population: PopulationCounts, cells: Mask, forecast: Mask) -> list[Note]:
    deaths = population.total("cohort", population.counts.deaths)
    empty = population.has("cohort", population.observed) & (deaths == 0)
    thin = population.has("cohort", forecast) & population.has("cohort", cells)
    text = f"Cohorts are forecast from fewer than {FEW_DEATHS} deaths, and may be far out"
    # Without exposure they add few deaths to any total, but a rate stands alone.
    serious = "exposure" in population.grid.columns
    return [
        *population.note("Cohorts with no deaths are not fitted", "cohort", empty, serious=False),
        *population.note(text, "cohort", thin & (deaths < FEW_DEATHS), serious),
    ]


def by_population(surfaces: Sequence[Surface], line: Callable[[Surface], str]) -> str:
    """A line of the summary for each population, if they are few."""
    if len(surfaces) == 1:
        return line(surfaces[0])
    lines = ((s.grid.describe(0), line(s)) for s in surfaces if len(surfaces) <= MOST_LINES)
    return "\n".join(f"{name}: {text}" for name, text in lines if text)
