"""Putting a model together from effects, their priors and their constraints."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.design.lexis import ScaleName
from yourcast.inference.effects.conditional import Point
from yourcast.inference.effects.constraints import Constraints
from yourcast.inference.effects.hyperpriors import FisherZ, Hyperprior
from yourcast.inference.effects.latent import Component, LatentModel
from yourcast.inference.effects.predictor import Positions, Predictor, Term
from yourcast.inference.laplace import Counts
from yourcast.messages import Note, YourcastError
from yourcast.models.bayesian.strata import Strata

MOST_EFFECTS = 3000
NEGLIGIBLE = 1e-4


@dataclass
class Wiring:
    """``shown`` has, for each scale, the effects that a fit reports, by column.

    ``rival`` takes the effects at one peak of the posterior to where another may be. ``slopes``
    pairs the text of each covariate with the term that is its coefficient.
    """

    strata: Strata
    counts: Counts
    hyperpriors: Mapping[str, Hyperprior]
    terms: list[Term] = field(default_factory=list)
    components: list[Component] = field(default_factory=list)
    sums: list[tuple[Integers, Floats | float, float]] = field(default_factory=list)
    shown: dict[ScaleName, dict[str, Integers]] = field(default_factory=dict)
    starts: list[tuple[Integers, Floats]] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    slopes: list[tuple[str, Term]] = field(default_factory=list)
    intercepts: Integers | None = None
    rival: Callable[[Floats], Floats] | None = None
    _layout: Positions = field(default_factory=Positions)

    def add_intercepts(self) -> None:
        self.intercepts = self._layout.add(len(self.strata.blocks), 1, 1)
        self.terms.append(Term(self.intercepts))

    def effect(
        self,
        name: str,
        scale: ScaleName,
        root: Floats,
        *,
        column: str = "effect",
        strata: int = 1,
        correlation: FisherZ | None = None,
    ) -> Integers:
        """Make room for an effect and its prior. Its positions are (strata, places)."""
        positions = self._layout.add(strata, root.shape[1])
        if self._layout.size > MOST_EFFECTS:
            raise YourcastError(
                f"The model of {self.strata.name} would have over {MOST_EFFECTS:,} effects.\n"
                "Use wider age groups, fewer years or fewer strata, or the model auto."
            )
        component = Component(name, self.hyperpriors[name], correlation, positions, root)
        self.components.append(component)
        self.shown.setdefault(scale, {})[column] = positions
        return positions

    def by_cell(self, positions: Integers, scale: ScaleName) -> Integers:
        return positions[:, self.strata.scale(scale).index]

    def centre(self, positions: Integers, scale: ScaleName) -> None:
        """Make an effect sum to zero over the data's span, so that the horizon cannot move it."""
        self.sums += [(own[self.strata.scale(scale).seen], 1.0, 0.0) for own in positions]

    def level_cohorts(self, *, each_stratum: bool) -> None:
        """Take the trend out of the cohorts: second-order walks let age and period bear it."""
        scale = self.strata.scale("cohort")
        positions, points = self.shown["cohort"]["effect"][:, scale.seen], scale.points[scale.seen]
        groups = positions if each_stratum else [positions]
        self.sums += [(group, points - points.mean(), 0.0) for group in groups]

    def add_overdispersion(self, correlation: FisherZ | None = None) -> None:
        name = "overdispersion"
        self.components.append(Component(name, self.hyperpriors[name], correlation))

    @property
    def predictor(self) -> Predictor:
        """For every cell, (S, A, T)."""
        return Predictor(tuple(self.terms), np.zeros(self.strata.observed.shape), self._layout.size)

    def finish(self) -> tuple[LatentModel, Point | None]:
        """The model and where to start. Any step that no cell would show is ruled out."""
        size, whole = self._layout.size, self.predictor
        constraints, fitted = Constraints.of(size, self.sums), whole.where(self.strata.fitted)
        model = LatentModel(self.counts, fitted, constraints, self.components)
        start = np.zeros(size)
        for positions, values in self.starts:
            start[positions] = values
        start = constraints.met(start)
        free = model.undetermined(start).T
        if len(free):
            tangent = whole.linearised(start)
            if np.abs(tangent.at(start + free) - tangent.at(start)).max() > NEGLIGIBLE:
                raise YourcastError(
                    f"The data of {self.strata.name} do not determine every level and trend.\n"
                    'Each population needs observations at two ages and in two years. Or use "rw1" '
                    "for the effects, or the model auto."
                )
            model = replace(model, constraints=constraints.and_zero(free))
        return model, Point(model.constraints.met(start)) if self.starts else None
