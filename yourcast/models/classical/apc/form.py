"""The identified age-period-cohort predictor, and its sub-models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from yourcast.arrays import Floats, Integers, Mask
from yourcast.design.lexis import SCALES, ScaleName
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.effects.constraints import Constraints
from yourcast.inference.effects.predictor import Positions, Predictor, Term
from yourcast.models.classical.estimate import Fitting
from yourcast.models.classical.population import PopulationCounts
from yourcast.results.surface import Table

# The weights of the age and the period slope in the sum that is zero for a lone effect.
_ABSENT_SLOPE = {"age": [0.0, 1.0], "period": [1.0, 0.0], "cohort": [1.0, 1.0]}


@dataclass(frozen=True)
class Form:
    """A plane, plus a curve on each scale in ``effects``, which may also have ``"drift"``.

    The curves have no level or slope, so each is the double sum of its second differences, and
    nothing is left unidentified. The one on the scale ``quadratic`` is a parabola.
    """

    effects: Sequence[str]
    quadratic: ScaleName | None = None

    @property
    def name(self) -> str:
        return " + ".join(f"quadratic {e}" if e == self.quadratic else e for e in self.effects)

    @property
    def scales(self) -> list[ScaleName]:
        """Those with a free effect for each level."""
        return [scale for scale in SCALES if scale in self.effects and scale != self.quadratic]


class ApcDesign:
    """A form laid out for one population. ``plane`` has the positions of a level and two slopes."""

    def __init__(self, form: Form, population: PopulationCounts) -> None:
        self.form, self.population = form, population
        layout = Positions()
        self.plane = layout.add(3)
        self.curves = {scale: layout.add(len(population.labels(scale))) for scale in form.scales}
        terms = [
            Term(self.plane[:1]),
            Term(self.plane[1:2], scale=self._by_cell("age")),
            Term(self.plane[2:], scale=self._by_cell("period")),
            *(Term(curve[population.index(scale)]) for scale, curve in self.curves.items()),
        ]
        if form.quadratic:
            along = self._by_cell(form.quadratic)
            terms.append(Term(layout.add(1), scale=(along - along.mean()) ** 2))
        self.predictor = Predictor(tuple(terms), np.zeros(population.grid.shape), layout.size)

    @cached_property
    def cells(self) -> Mask:
        return self.population.with_deaths(self.form.scales, self.population.observed)

    def problem(self, cells: Mask) -> Fitting:
        population = self.population
        sums: list[tuple[Integers, Floats | float, float]] = []
        for scale, curve in self.curves.items():
            seen, points = population.has(scale, cells), self.points(scale)
            # Weighted, so that the noisy levels at the edges do not tilt the whole curve.
            weights = seen * (population.total(scale, population.counts.deaths) + FEWEST_DEATHS)
            sums += [(curve, weights, 0), (curve, weights * points, 0)]
            sums += [(position, 1, 0) for position in curve[~seen]]
        if len(self.form.effects) == 1 and self.form.effects[0] in _ABSENT_SLOPE:
            sums.append((self.plane[1:], np.array(_ABSENT_SLOPE[self.form.effects[0]]), 0))
        elif not np.ptp(self._by_cell("age")[cells]):
            sums.append((self.plane[1], 1, 0))
        return Fitting(population, cells, self.predictor, Constraints.of(self.predictor.size, sums))

    def points(self, scale: ScaleName) -> Floats:
        """Where the levels lie, in periods, so that cohort = period − age. The oldest age is 0."""
        if scale == "age":
            return -self.population.index("cohort")[:, 0].astype(float)
        return np.arange(len(self.population.labels(scale)), dtype=float)

    def _by_cell(self, scale: ScaleName) -> Floats:
        return self.points(scale)[self.population.index(scale)]


FORMS = (
    Form(SCALES),
    *(Form(SCALES, quadratic=scale) for scale in SCALES),
    *(Form(pair) for pair in combinations(SCALES, 2)),
    *(Form((scale, "drift")) for scale in SCALES),
    *(Form((effect,)) for effect in (*SCALES, "drift")),
)
# So few deaths bring a maximum back from infinity, and hardly change its deviance.
TRACE = 1e-6
REMEDY = "Merge sparse age groups, or set ages to leave them out."


def deviance_table(population: PopulationCounts) -> Table:
    """Each form against the saturated model, and against the full one."""
    found, freedom = np.array([deviance(ApcDesign(form, population)) for form in FORMS]).T
    freedom = freedom.astype(int)
    columns: dict[str, Floats | Integers] = {}
    for suffix, value, df in [
        ("", found, freedom),
        ("_vs_apc", np.maximum(found - found[0], 0), freedom - freedom[0]),
    ]:
        p_value = np.where(df > 0, chdtrc(np.maximum(df, 1), value), np.nan)
        columns |= {f"deviance{suffix}": value, f"df{suffix}": df, f"p_value{suffix}": p_value}
    return Table({"effects": [form.name for form in FORMS]}, columns)


def deviance(design: ApcDesign) -> tuple[float, int]:
    """Levels with no deaths are fitted exactly, and their parameters and cells are counted."""
    observed = design.population.observed
    problem = design.problem(observed)
    null = problem.ambiguities()
    freedom = int(observed.sum()) - problem.constraints.freedom + null.shape[1]
    if (design.cells != observed).any():
        problem = design.problem(design.cells)
        null = problem.ambiguities()
    problem = replace(problem, constraints=problem.constraints.and_zero(null.T))
    return problem.solved(REMEDY, extra=TRACE).deviance, freedom
