"""The identified age-period-cohort predictor, and its sub-models."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.design.lexis import SCALES, ScaleName
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.effects.constraints import Constraints
from yourcast.inference.effects.predictor import Positions, Predictor, Term
from yourcast.models.classical.estimate import Fitting
from yourcast.models.classical.population import PopulationCounts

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
