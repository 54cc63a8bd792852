"""The default model."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats
from yourcast.data.cells import UNLABELLED, describe
from yourcast.data.graph import Graph
from yourcast.design.formula import Formula, parse_formula
from yourcast.design.matrix import Design, build_design
from yourcast.design.response import without_future_outcome
from yourcast.errors import YourcastError
from yourcast.inference.laplace import NoMode
from yourcast.messages import Note
from yourcast.models.auto import defaults
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.learning import Learned, learn
from yourcast.models.auto.paths import Paths
from yourcast.models.base import Model
from yourcast.models.blocks import Block, Study
from yourcast.parallel import Workers
from yourcast.results.surface import Surface, Table

DRAWS_FOR_SD = 300
SECONDS_PER_SECTION = 0.02


@dataclass(frozen=True)
class Auto(Model):
    """Smoothness priors over age, time, cohort and areas, with their weights learned from the data.

    Expected log mortality is a sum of smooth processes: some that all areas share, some shared by
    the sexes of an area and by neighbours, and some of each population's own. Deaths are Poisson
    with extra scatter. The variance of every part is chosen by marginal likelihood, for each cause.

    Attributes:
        formula: Covariates, as in ``"log(gdp) + log(tobacco)"``. Their effects are shrunk, so a
            useless one does little harm. Trends need no term. The response may be another
            ``log(count / exposure)``.
        year_weights: ``{year: weight}``, to trust some years less. 0 leaves a year out.

    A fit has the extra table ``sds``, with the learned size of each population's own parts.
    """

    formula: str = "1"

    def __post_init__(self) -> None:
        super().__post_init__()
        formula = parse_formula(settings.text("formula", self.formula))
        if formula.rate is None or formula.time_basis:
            raise YourcastError(
                f"The model auto cannot fit '{self.formula}': it needs a count and its exposure, "
                "and brings its own basis in time.\nList covariates alone, or use the model map."
            )

    def _formula(self) -> Formula:
        return parse_formula(self.formula)

    def _joined(self) -> tuple[str, ...]:
        return ("area", "sex")

    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        groups: dict[object, list[Block]] = {}
        for whole in study.blocks:
            for block in whole.separate_areas(sys.maxsize):
                groups.setdefault(_family(block), []).append(block)
        tasks = [
            partial(self._fit, blocks, study.graph, rng)
            for blocks, rng in zip(groups.values(), workers.streams(len(groups)), strict=True)
        ]
        sections = sum(block.grid.present.size for block in study.blocks)
        return [
            s for surfaces in workers.run(tasks, SECONDS_PER_SECTION * sections) for s in surfaces
        ]

    def _fit(
        self, blocks: Sequence[Block], graph: Graph | None, rng: np.random.Generator
    ) -> list[Surface]:
        designs = [self._design(block) for block in blocks]
        learned = _learn(blocks, designs, graph, rng)
        sd = np.empty_like(learned.log_rate)
        for c, errors in learned.posterior.errors(DRAWS_FOR_SD, rng):
            sd[c] = np.sqrt(np.einsum("nat,nat->at", errors, errors) / DRAWS_FOR_SD)
        return [
            self._surface(block, design, learned, sex, sd)
            for sex, (block, design) in enumerate(zip(blocks, designs, strict=True))
        ]

    def _surface(
        self, block: Block, design: Design, learned: Learned, sex: int, sd: Floats
    ) -> Surface:
        rows, observed = learned.posterior.field.sex == sex, block.observed(self._formula())
        log_rate, noises = learned.log_rate[rows], learned.noises[rows]
        scatter, counting = noises[:, 1:].T[..., None, None]
        parts = [" ".join(part).strip() for part in defaults.OWN] + ["shock", "scatter", "counting"]
        sizes = np.sqrt(np.hstack([learned.own[rows], noises]))
        return Surface(
            block.grid,
            design.covered,
            log_rate=log_rate,
            log_rate_sd=sd[rows],
            extra_sd=np.sqrt(scatter),
            dispersion=counting,
            observed=observed,
            paths=Paths(learned.posterior, sex, log_rate),
            extras={"sds": Table({"part": parts}, {"sd": sizes})},
            notes=(*design.notes, *_notes(block, learned)),
            family=_family(block),
        )

    def _design(self, block: Block) -> Design:
        formula = self._formula()
        # A line in time is there already, and one for each area would let them drift apart.
        formula = replace(formula, terms=tuple(t for t in formula.terms if t.text != "year"))
        grid = without_future_outcome(formula, block.grid, block.through)
        return build_design(formula, grid, block.first, linked=False)

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        return {"Model": "Auto", "Formula": "" if self.formula == "1" else self.formula}


def _family(block: Block) -> tuple[str | int, ...]:
    """Populations can share parts if they have the same cause and the same age groups."""
    return block.grid.cause, *block.grid.ages.tolist()


def _learn(
    blocks: Sequence[Block],
    designs: Sequence[Design],
    graph: Graph | None,
    rng: np.random.Generator,
) -> Learned:
    if not any(
        (block.response.observed & design.covered).any()
        for block, design in zip(blocks, designs, strict=True)
    ):
        raise YourcastError(
            f"{blocks[0].grid.describe(0)} has no observations, nor has any population with "
            "its cause and age groups.\nRemove its rows, or fit through a later year."
        )
    try:
        return learn(Cause.of(blocks, designs, graph), rng)
    except (NoMode, np.linalg.LinAlgError):
        raise YourcastError(
            f"The fit of {_name(blocks[0])} did not converge.\nLook for deaths or exposures that "
            "are out by orders of magnitude, or use the model map."
        ) from None


def _name(block: Block, year: int | None = None) -> str:
    return describe(UNLABELLED, UNLABELLED, block.grid.cause, year=year)


def _notes(block: Block, learned: Learned) -> list[Note]:
    notes = []
    if places := block.grid.places(~block.response.observed.any(axis=-1)):
        notes.append(Note("With no observations, forecast from other ages and areas", places))
    if learned.crises.size:
        text = "Deaths far above what earlier years led one to expect are taken as a passing crisis"
        notes.append(Note(text, tuple(_name(block, year) for year in learned.crises.tolist())))
    if not learned.converged:
        text = "The variances did not converge, so check the data and compare with another model"
        notes.append(Note(text, (_name(block),), serious=True))
    return notes
