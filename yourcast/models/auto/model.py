"""The default model."""

import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, Self

import numpy as np

from yourcast import settings
from yourcast.checks.findings import DATA, EVENT, EVENT_TEXTS, PANDEMIC_YEARS, pandemic
from yourcast.data.graph import Graph
from yourcast.data.labels import UNLABELLED, describe
from yourcast.data.totals import level_of
from yourcast.design.formula import parse_formula
from yourcast.design.matrix import Design, build_design
from yourcast.design.response import without_future_outcome
from yourcast.design.time_terms import Breaks, BreakYears, checked_breaks
from yourcast.inference.laplace import NoMode
from yourcast.messages import Note, YourcastError, merge, noted
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.learning import Learned, learn
from yourcast.models.auto.posterior.paths import Paths, Slopes
from yourcast.models.base import Model, require_known
from yourcast.models.blocks import Block, Study
from yourcast.models.published import Takes
from yourcast.panel import Panel
from yourcast.parallel import Workers, thread_map
from yourcast.results.surface import CovariateEffects, Surface, Table

SECONDS_PER_SECTION = 0.005


@dataclass(frozen=True)
class Auto(Model):
    """A hierarchical Gaussian process over age, time, cohort and areas, with nothing to tune.

    Expected log mortality is a sum of processes: a lasting decline that all populations share,
    slopes that fade, random walks, one-year shocks and cohort effects. Deaths are Poisson with
    overdispersion. The size of each process at each age is chosen by marginal likelihood, for each
    cause.

    Attributes:
        formula: Covariates, as in ``"log(gdp) + log(tobacco)"``. Their effects are shrunk, and
            the trend that they leave may last. Trends need no term. The response may be another
            ``log(count / exposure)``.
        breaks: The years in which the data changed meaning, as with a new ICD revision: a list,
            or ``{area: list}``. The level may jump at each, and the jump is no trend.
        year_weights: ``{year: weight}``, to trust some years less. 0 leaves a year out.

    A fit has the extra table ``sds``, with the learned size of each population's own parts.

    Examples:
        >>> fit = yc.Auto().fit(yc.denmark(age_width=10), to=2030)
        >>> list(fit.sds)[3:]
        ['part', 'sd']
    """

    formula: str = "1"
    breaks: BreakYears = field(default=(), kw_only=True)

    _BORROWS: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        settings.assign(self, breaks=checked_breaks(self.breaks))
        formula = parse_formula(settings.text("formula", self.formula))
        if formula.rate is None or formula.time_basis:
            raise YourcastError(
                f"The model auto cannot fit '{self.formula}': it needs a count and its exposure, "
                "and brings its own basis in time.\nList covariates alone, or use the model map."
            )

    def _resolved(self, panel: Panel) -> Self:
        require_known("breaks", self.breaks, "area", panel.areas)
        return self

    def _takes(self) -> Takes:
        return "ranges"

    def _joined(self) -> tuple[str, ...]:
        return ("area", "sex")

    def _surfaces(self, study: Study, workers: Workers) -> list[Surface]:
        # Populations share parts if they have the same cause and age groups.
        groups: dict[Hashable, list[Block]] = {}
        for block in (each for whole in study.blocks for each in whole.separate_areas(sys.maxsize)):
            level = level_of(block.grid.populations[0], study.totals)
            family = block.grid.cause, *block.grid.ages.tolist(), *level
            groups.setdefault(family, []).append(block)
        threads = workers.threads if len(groups) == 1 else 1
        tasks = [partial(self._fit, *group, study.graph, threads) for group in groups.items()]
        sections = sum(block.grid.present.size for block in study.blocks)
        fitted = workers.run(tasks, SECONDS_PER_SECTION * sections)
        return [surface for surfaces in fitted for surface in surfaces]

    def _fit(
        self, family: Hashable, blocks: Sequence[Block], graph: Graph | None, threads: int
    ) -> list[Surface]:
        designs = [self._design(block) for block in blocks]
        cause = self._cause(blocks, designs, graph)
        learned = _learn(blocks, cause, threads)
        notes = _notes(blocks, learned)
        return [
            replace(
                self._surface(block, design, learned, sex, notes),
                effects=self._effects(design, cause, learned, sex),
                family=family,
            )
            for sex, (block, design) in enumerate(zip(blocks, designs, strict=True))
        ]

    def _cause(
        self, blocks: Sequence[Block], designs: Sequence[Design], graph: Graph | None
    ) -> Cause:
        observed = [b.response.observed & d.covered for b, d in zip(blocks, designs, strict=True)]
        if not any(cells.any() for cells in observed):
            raise YourcastError(
                f"{blocks[0].grid.describe(0)} has no observations, nor has any population with "
                "its cause and age groups.\nRemove its rows, or fit through a later year.",
                kind="no observations",
                places=[blocks[0].grid.describe(0)],
            )
        breaks = [
            years
            for block, cells in zip(blocks, observed, strict=True)
            for years in Breaks.of(self.breaks, block.grid, cells, with_slopes=False).years
        ]
        left_out = [year for year, weight in (self.year_weights or {}).items() if not weight]
        return replace(Cause.of(blocks, designs, graph, breaks), left_out=left_out)

    def _surface(
        self, block: Block, design: Design, learned: Learned, sex: int, notes: Sequence[Note]
    ) -> Surface:
        rows = learned.posterior.field.sex == sex
        log_rate, sds = learned.log_rate[rows], {k: sd[rows] for k, sd in learned.sds.items()}
        text = "With no observations, forecast from other ages and areas"
        unseen = block.grid.places(~block.response.observed.any(axis=-1))
        return Surface(
            block.grid,
            design.covered,
            log_rate=log_rate,
            log_rate_sd=learned.log_rate_sd[rows],
            extra_sd=sds["scatter"][:, None, None],
            dispersion=sds["counting"][:, None, None] ** 2,
            observed=block.observed(self._formula()),
            paths=Paths(learned.posterior, sex, log_rate),
            extras={"sds": Table({"part": list(sds)}, {"sd": np.column_stack([*sds.values()])})},
            notes=(*design.notes, *noted(text, unseen, serious=False), *notes),
        )

    def _effects(
        self, design: Design, cause: Cause, learned: Learned, sex: int
    ) -> CovariateEffects | None:
        names = [term.text for term in self._formula().covariate_terms]
        if not names:
            return None
        terms = np.array([design.names.index(name) - 1 for name in names])
        units = cause.units[terms]
        mean = learned.slopes[cause.sex == sex].mT[..., terms] / units
        draws = Slopes(learned.posterior, sex, mean, terms, units)
        return CovariateEffects((self.formula,), mean[..., None], draws)

    def _design(self, block: Block) -> Design:
        formula = self._formula()
        # A line in time is there already, and one for each area would let them drift apart.
        formula = replace(formula, terms=tuple(t for t in formula.terms if t.text != "year"))
        grid = without_future_outcome(formula, block.grid, block.through)
        return build_design(formula, grid, block.first, linked=False)

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        return {"Model": "Auto", "Formula": "" if self.formula == "1" else self.formula}


def _learn(blocks: Sequence[Block], cause: Cause, threads: int) -> Learned:
    try:
        with thread_map(threads) as mapper:
            return learn(cause, mapper)
    except (NoMode, np.linalg.LinAlgError):
        raise YourcastError(
            f"The fit of {_name(blocks[0])} did not converge.\nLook for deaths or exposures that "
            "are out by orders of magnitude, or use the model map."
        ) from None


def _name(block: Block, year: int | None = None) -> str:
    return describe(UNLABELLED, UNLABELLED, block.grid.cause, year=year)


def _notes(blocks: Sequence[Block], learned: Learned) -> list[Note]:
    populations, notes = [labels for block in blocks for labels in block.grid.populations], []
    waves = False
    for kind, row, year in sorted(learned.findings, key=lambda found: found.year):
        place = _name(blocks[0], year) if row is None else describe(*populations[row], year=year)
        # The checks judge whether a change in those years is too large for it, or a true shortfall.
        is_wave = year in PANDEMIC_YEARS and kind != "shortfall"
        if blocks[0].grid.step == 1 and (is_wave or (waves and year <= PANDEMIC_YEARS.stop)):
            fault, waves = pandemic(blocks[0].through), True
            place = f"all populations, {place}" if row is None else place
            notes.append(Note(fault.value, (place,), fault.is_serious, DATA))
        else:
            notes.append(Note(EVENT_TEXTS[kind], (place,), kind != "passed", EVENT))
    if not learned.converged:
        text = "The variances did not converge, so check the data and compare with another model"
        notes.append(Note(text, (_name(blocks[0]),), serious=True))
    return list(merge(notes))
