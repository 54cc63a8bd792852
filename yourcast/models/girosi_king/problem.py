"""One block of a Girosi-King fit, set up for the inference engine."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats
from yourcast.design.formula import Formula
from yourcast.design.matrix import Design, build_design
from yourcast.design.response import without_future_outcome
from yourcast.design.time_terms import Breaks, TimeBasis
from yourcast.errors import YourcastError
from yourcast.inference.gaussian import IllConditioned, Improper, LinearModel
from yourcast.inference.hierarchy import Gamma, Hierarchy
from yourcast.inference.laplace import NoMode
from yourcast.inference.modes import Unconverged
from yourcast.inference.regression import Regression
from yourcast.messages import Note, counted, listing
from yourcast.models.blocks import SECTIONS_PER_BLOCK, Block, Study
from yourcast.models.girosi_king.likelihood import Laplace, approximate
from yourcast.models.girosi_king.noise import Noise, NoiseEstimator
from yourcast.models.girosi_king.paths import Basis, NormalPaths
from yourcast.models.girosi_king.profile import profile_by_age
from yourcast.models.girosi_king.specification import Specification
from yourcast.priors.bound import BoundPrior, bind
from yourcast.priors.joint import JointPrior
from yourcast.results.surface import Surface, Table

# The default hyperpriors' sds, as shares of their means.
SIGMA_SPREAD = 1 / 2
SD_SPREAD = 1 / 3
OVERRULED = 5
YEARS_PER_NOISE_TERM = 8
SECONDS_PER_COEFFICIENT = 5e-5
LINKED_SLOWDOWN = 4


def split(
    model: Specification, study: Study, sections: int = SECTIONS_PER_BLOCK
) -> list["Problem"]:
    """The independent problems of a study. Unlinked areas go in batches of about ``sections``."""
    if study.graph and not model._links_areas():
        study.notes.append(Note("The neighbours are not used, since no prior has area = true"))
    problems = []
    for whole in study.blocks:
        profile = profile_by_age(
            model.mean_profile, whole, from_totals=model._likelihood() != "normal"
        )
        blocks = [study.linked(whole)] if model._links_areas() else whole.separate_areas(sections)
        problems += [Problem(block, model, profile) for block in blocks]
    return problems


@dataclass(frozen=True)
class Problem:
    """Each part is built when first used, which is in the worker that fits it."""

    block: Block
    model: Specification
    profile_by_age: Mapping[int, float]

    def fresh(self) -> "Problem":
        """A copy that has built nothing, so that what it builds is freed with it."""
        return replace(self)

    @property
    def seconds(self) -> float:
        """A rough guess of the time of one solve."""
        terms = (len(self.model._formula().terms) + 1) * self.block.grid.present.size
        return SECONDS_PER_COEFFICIENT * terms * (LINKED_SLOWDOWN if self.block.graph else 1)

    @cached_property
    def profile(self) -> Floats:
        return np.array([self.profile_by_age[age] for age in self.block.grid.ages.tolist()])

    @cached_property
    def design(self) -> Design:
        return self._design(self.model._formula())

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(self.profile, self.design.basis)

    @cached_property
    def priors(self) -> list[BoundPrior]:
        return bind(self.model.priors or (), self.block.grid, self.design, self.block.graph)

    @cached_property
    def noise(self) -> Noise:
        formula, design = self.model._formula(), self.design
        if formula.time_basis == TimeBasis():
            # A term for each year leaves no residual, so measure the noise about a spline.
            years = np.count_nonzero(self.block.grid.years <= self.block.through)
            design = self._design(
                replace(formula, time_basis=TimeBasis(1 + int(years) // YEARS_PER_NOISE_TERM))
            )
        rules = NoiseEstimator(self.block, self._regression(design), self.profile, design.covered)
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
        return approximate(model, self.block, self.profile, likelihood)

    @cached_property
    def hierarchy(self) -> Hierarchy:
        """The model with σ and θ unknown, under hyperpriors centred on those estimates."""
        ill_conditioned = (
            self.conditional.posterior().ill_conditioned
        )  # Or it is improper, and raises.
        model, sigma = self.model, self.noise.sigma
        sigma = sigma.mean(axis=0, keepdims=True) if model.sigma_by == "age" else sigma
        noise_spread = (
            np.full_like(sigma, SIGMA_SPREAD) if model.sigma_sd is None else model.sigma_sd / sigma
        )
        groups = 1 if self.block.graph else len(self.block.grid.areas)
        spread = np.zeros((groups, len(self.priors)))
        for k, bound in enumerate(self.priors):
            sd_sd, sds = bound.prior.sd_sd, bound.sds.reshape(groups, -1).mean(axis=1)
            spread[:, k] = (SD_SPREAD if sd_sd is None else sd_sd / sds) * bound.rank.reshape(
                groups, -1
            ).any(axis=1)
        joint = JointPrior(self.priors) if spread.any() else None
        parts, pins = (joint.parts, joint.pins()) if joint else ([], np.zeros(0))
        return Hierarchy(
            self.conditional,
            Gamma.from_spread(noise_spread),
            Gamma.from_spread(spread),
            parts,
            pins,
            ill_conditioned,
        )

    def surface(self, model: LinearModel, mean: Floats, covariance: Floats) -> Surface:
        """The results, given the coefficients' posterior and the σ and θ to report."""
        grid, design = self.block.grid, self.design
        ages, priors = {"age": grid.ages}, {"prior": np.arange(len(self.priors))}
        thetas = np.reshape(model.thetas, (len(self.priors), *grid.shape[:2])).transpose(1, 2, 0)
        if self.laplace:
            extra_sd = np.sqrt(np.log1p(self.laplace.dispersion))
            noise = {"dispersion": Table({}, {"dispersion": self.laplace.dispersion.ravel()})}
        else:
            extra_sd = self.noise.beyond_counting(model.sigma)[..., None]
            noise = {"sigma": Table(ages, {"sigma": model.sigma})}
        return Surface(
            grid,
            design.covered,
            log_rate=model.regression.predict(mean) + self.profile[:, None],
            log_rate_sd=model.regression.prediction_sd(covariance),
            extra_sd=extra_sd,
            observed=self.block.observed(self.model._formula()),
            paths=NormalPaths.of(self.basis, mean, model, self.priors),
            extras={
                "coefficients": Table(
                    {**ages, "term": design.names},
                    {"coefficient": self.coefficients(mean)},
                    design.active,
                ),
                "mean_profile": Table(ages, {"log_rate": self.profile}),
                **noise,
                "theta": Table(ages | priors, {"theta": thetas}),
            },
            notes=tuple(self._notes()),
        )

    def overruled(self, sds: Floats) -> Iterator[Note]:
        """Warnings about the priors whose learned sds, (C, P), are far from the stated ones."""
        for bound, learned in zip(self.priors, sds.T, strict=True):
            if (far := learned > OVERRULED * bound.sds).any():
                text = (
                    f"The data overrule {bound.prior} with an sd over {OVERRULED} times as large "
                    "(sd_sd = 0 would hold it)"
                )
                yield Note(text, self.block.grid.places(far), serious=True)

    def coefficients(self, on_basis: Floats) -> Floats:
        """In the terms' own units, with the profile in the constant."""
        coefficients = self.design.coefficients(on_basis)
        coefficients[..., 0] += self.profile
        return coefficients

    def _design(self, formula: Formula) -> Design:
        block, model = self.block, self.model
        grid = without_future_outcome(formula, block.grid, block.through)
        breaks = None
        if model.breaks:
            breaks = Breaks.of(
                model.breaks, grid, block.response.observed, with_slopes=model.break_slopes
            )
        return build_design(
            formula, grid, block.first, linked=block.graph is not None, breaks=breaks
        )

    def _linear_model(self, sigma: Floats, factors: Floats | float = 1.0) -> LinearModel:
        penalties, thetas = [p.penalty for p in self.priors], [p.theta for p in self.priors]
        return LinearModel(self._regression(self.design, factors), penalties, sigma, thetas)

    def _regression(self, design: Design, factors: Floats | float = 1.0) -> Regression:
        weights = self.block.response.weights * design.covered * factors
        centred = np.where(weights > 0, self.block.response.values - self.profile[:, None], 0)
        return Regression(design.basis, design.active, centred, weights)

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the engine's failures into messages that name the place and a remedy."""
        try:
            yield
        except Improper as failure:
            raise self._improper(failure.area, failure.age) from None
        except Unconverged:
            places = self.block.grid.places(self.block.grid.present.any(axis=1))
            raise YourcastError(
                f"The fit of {listing(places, '; ', most=3)} did not converge.\nNarrow the "
                "hyperpriors with sigma_sd and sd_sd, or use the conditional estimator."
            ) from None
        except NoMode as failure:
            places = self.block.grid.places(failure.cells.any(axis=-1))
            raise YourcastError(
                f"The fit of {listing(places, '; ', most=3)} did not converge.\nDrop a term that "
                "so few deaths cannot support, strengthen the priors, or fit log rates instead."
            ) from None
        except (IllConditioned, np.linalg.LinAlgError):
            places = self.block.grid.places(self.block.grid.present.any(axis=1))
            raise YourcastError(
                f"The fit of {listing(places, '; ', most=3)} cannot be solved accurately: the "
                "priors and the data differ too much in strength.\nBring the most extreme sd "
                "nearer to 1, or drop a term that nearly repeats another."
            ) from None

    def _improper(self, area: int, age: int) -> YourcastError:
        grid, observations = self.block.grid, self._regression(self.design).observations
        seen = counted(observations[area, age], "observation")
        terms = counted(self.design.active[area, age].sum(), "coefficient")
        if not self.priors:
            return YourcastError(
                f"The posterior is not proper: {grid.describe(area, age)} has {seen}, and with no "
                f"priors they do not determine all of its {terms}.\nDrop a term that does not vary "
                "over the observed years, remove those rows, or use a model with priors."
            )
        if not observations[area].any():
            return YourcastError(
                f"The posterior is not proper: {grid.describe(area)} has no observations, and no "
                "prior ties its level to an area that has.\nGive it a neighbour with data and add "
                "a prior on levels, such as Smooth(area=True, sd=0.3), or remove its rows."
            )
        return YourcastError(
            f"The posterior is not proper: {grid.describe(area, age)} has {seen}, and neither "
            f"data nor priors determine all of its {terms}.\nDrop a term that does not vary over "
            "the observed years, or add a prior that ties ages together, such as "
            "Smooth(age=1, sd=0.3), or that holds trends, such as Smooth(time=1, sd=1)."
        )

    def _notes(self) -> Iterator[Note]:
        grid, graph = self.block.grid, self.block.graph
        yield from self.design.notes
        yield from (self.laplace or self.noise).notes
        for prior in self.priors:
            yield from prior.notes(grid)
        if (unseen := self.conditional.regression.observations == 0).any():
            yield Note("With no observations, forecast from the priors alone", grid.places(unseen))
        if graph and (islands := graph.islands()):
            yield Note(
                "Areas with no neighbour in the data are not smoothed over areas", tuple(islands)
            )
