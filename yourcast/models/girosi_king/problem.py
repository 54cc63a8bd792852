"""One block of a Girosi-King fit, set up for the inference engine."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats
from yourcast.design.formula import Formula
from yourcast.design.matrix import Design, build_design
from yourcast.design.response import without_future_outcome
from yourcast.design.time_terms import Breaks, TimeBasis
from yourcast.inference.regressions.gaussian import LinearModel
from yourcast.inference.regressions.hierarchy import Gamma, Hierarchy
from yourcast.inference.regressions.regression import Regression
from yourcast.messages import Note
from yourcast.models.blocks import SECTIONS_PER_BLOCK, Block, Study
from yourcast.models.girosi_king.likelihood import Laplace, approximate
from yourcast.models.girosi_king.noise import Noise, NoiseEstimator
from yourcast.models.girosi_king.paths import Basis
from yourcast.models.girosi_king.specification import Specification, profile_by_age
from yourcast.priors.bound import BoundPrior, bind
from yourcast.priors.joint import JointPrior

# The default hyperpriors' sds, as shares of their means.
SIGMA_SPREAD = 1 / 2
SD_SPREAD = 1 / 3
YEARS_PER_NOISE_TERM = 8
SECONDS_PER_COEFFICIENT = 5e-5
LINKED_SLOWDOWN = 3


def split(
    model: Specification, study: Study, sections: int = SECTIONS_PER_BLOCK
) -> list["Problem"]:
    """The independent problems of a study. Unlinked areas go in batches of about ``sections``."""
    if study.graph and not model._links_areas():
        study.notes.append(Note("The neighbours are not used, since no prior has area = true"))
    problems = []
    for whole in study.blocks:
        counts = model._likelihood() != "normal"
        profile = profile_by_age(model.mean_profile, whole, from_totals=counts)
        blocks = [study.linked(whole)] if model._links_areas() else whole.separate_areas(sections)
        problems += [Problem(block, model, profile) for block in blocks]
    return problems


@dataclass(frozen=True)
class Problem:
    """Each part is built when first used, which is in the worker that fits it.

    A ``rough`` one stops iterating early, and serves only to score a candidate in tuning.
    """

    block: Block
    model: Specification
    profile_by_age: Mapping[int, float]
    rough: bool = False

    def fresh(self) -> "Problem":
        """A copy that has built nothing, so that what it builds is freed with it."""
        return replace(self)

    @property
    def seconds(self) -> float:
        """A rough guess of the time of one solve."""
        terms = (len(self.formula.terms) + 1) * self.block.grid.present.size
        return SECONDS_PER_COEFFICIENT * terms * (LINKED_SLOWDOWN if self.block.graph else 1)

    @property
    def formula(self) -> Formula:
        return self.model._formula()

    @cached_property
    def profile(self) -> Floats:
        return np.array([self.profile_by_age[age] for age in self.block.grid.ages.tolist()])

    @cached_property
    def design(self) -> Design:
        return self._design(self.formula)

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.profile, self.design.basis)

    @cached_property
    def priors(self) -> list[BoundPrior]:
        return bind(self.model.priors or (), self.block.grid, self.design, self.block.graph)

    @cached_property
    def noise(self) -> Noise:
        formula, design = self.formula, self.design
        if formula.time_basis == TimeBasis():
            # A term for each year leaves no residual, so measure the noise about a spline.
            years = np.count_nonzero(self.block.grid.years <= self.block.through)
            spline = TimeBasis(1 + int(years) // YEARS_PER_NOISE_TERM)
            design = self._design(replace(formula, time_basis=spline))
        rules = NoiseEstimator(self.block, self.regression(design), self.profile, design.covered)
        if self.model.sigma is not None:
            return Noise(np.full(rules.counting.shape, self.model.sigma), rules.counting)
        return rules.estimate(self.model.variance, [prior.penalty for prior in self.priors])

    @cached_property
    def conditional(self) -> LinearModel:
        """The model with σ and θ fixed at their estimates or, for counts, its approximation."""
        if self.laplace:
            return self.laplace.model
        return self._linear_model(self.noise.sigma, self.noise.weights)

    @cached_property
    def laplace(self) -> Laplace | None:
        """None if the likelihood is normal."""
        if (likelihood := self.model._likelihood()) == "normal":
            return None
        model = self._linear_model(np.ones(self.block.grid.shape[:2]))
        return approximate(model, self.block, self.profile, likelihood, self.rough)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The model with σ and θ unknown, under hyperpriors centred on those estimates."""
        posterior = self.conditional.posterior()  # Raises if it is improper.
        model, sigma = self.model, self.noise.sigma
        sigma = sigma.mean(axis=0, keepdims=True) if model.sigma_by == "age" else sigma
        noise_spread = (
            np.full_like(sigma, SIGMA_SPREAD) if model.sigma_sd is None else model.sigma_sd / sigma
        )
        groups = 1 if self.block.graph else len(self.block.grid.areas)
        spread = np.zeros((groups, len(self.priors)))
        for k, bound in enumerate(self.priors):
            sd_sd, sds = bound.prior.sd_sd, bound.sds.reshape(groups, -1).mean(axis=1)
            acts = bound.rank.reshape(groups, -1).any(axis=1)
            spread[:, k] = (SD_SPREAD if sd_sd is None else sd_sd / sds) * acts
        joint = JointPrior(self.priors) if spread.any() else None
        parts, pins = (joint.parts, joint.pins()) if joint else ([], np.zeros(0))
        seen = self.conditional.regression.weights > 0
        discounts = model._observing().discounts(self.block.grid, self.block.response.observed)
        return Hierarchy(
            self.conditional,
            Gamma.from_spread(noise_spread),
            Gamma.from_spread(spread),
            parts,
            pins,
            posterior.ill_conditioned,
            (seen * discounts).sum(axis=-1),
        )

    def coefficients(self, on_basis: Floats) -> Floats:
        """In the terms' own units, with the profile in the constant."""
        coefficients = self.design.coefficients(on_basis)
        coefficients[..., 0] += self.profile
        return coefficients

    def regression(self, design: Design, factors: Floats | float = 1.0) -> Regression:
        weights = self.block.response.weights * design.covered * factors
        centred = np.where(weights > 0, self.block.response.values - self.profile[:, None], 0)
        return Regression(design.basis, design.active, centred, weights)

    def _design(self, formula: Formula) -> Design:
        block, model = self.block, self.model
        grid = without_future_outcome(formula, block.grid, block.through)
        observed, linked, breaks = block.response.observed, block.graph is not None, None
        if model.breaks:
            breaks = Breaks.of(model.breaks, grid, observed, with_slopes=model.break_slopes)
        return build_design(formula, grid, block.first, linked=linked, breaks=breaks)

    def _linear_model(self, sigma: Floats, factors: Floats | float = 1.0) -> LinearModel:
        penalties, thetas = [p.penalty for p in self.priors], [p.theta for p in self.priors]
        return LinearModel(self.regression(self.design, factors), penalties, sigma, thetas)
