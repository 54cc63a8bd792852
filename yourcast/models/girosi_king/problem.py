"""One block of a Girosi-King fit, set up for the inference engine."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats
from yourcast.design.formula import Formula
from yourcast.design.matrix import Design, build_design
from yourcast.design.response import without_future_outcome
from yourcast.errors import YourcastError
from yourcast.inference.gaussian import IllConditioned, Improper, LinearModel
from yourcast.inference.regression import Regression
from yourcast.messages import Note, counted, listing
from yourcast.models.blocks import Block
from yourcast.models.girosi_king.noise import Noise, estimate_noise
from yourcast.priors.bound import BoundPrior, bind
from yourcast.priors.smooth import Smooth
from yourcast.results.surface import Surface, Table


@dataclass(frozen=True)
class Problem:
    """Each part is built when first used, which is in the worker that fits it."""

    block: Block
    formula: Formula
    smooths: Sequence[Smooth]
    profile_by_age: Mapping[int, float]

    @cached_property
    def profile(self) -> Floats:
        return np.array([self.profile_by_age[age] for age in self.block.grid.ages.tolist()])

    @cached_property
    def design(self) -> Design:
        block = self.block
        grid = without_future_outcome(self.formula, block.grid, block.through)
        return build_design(self.formula, grid, block.first, linked=block.graph is not None)

    @cached_property
    def priors(self) -> list[BoundPrior]:
        return bind(self.smooths, self.block.grid, self.design, self.block.graph)

    @cached_property
    def regression(self) -> Regression:
        used = self.block.response.observed & self.design.covered
        centred = np.where(used, self.block.response.values - self.profile[:, None], 0)
        return Regression(self.design.basis, self.design.active, centred, used.astype(float))

    @cached_property
    def noise(self) -> Noise:
        return estimate_noise(self.block, self.regression, self.profile, self.design.covered)

    @cached_property
    def conditional(self) -> LinearModel:
        """The model with σ and θ fixed at their estimates."""
        penalties = [prior.penalty for prior in self.priors]
        return LinearModel(
            self.regression, penalties, self.noise.sigma, [p.theta for p in self.priors]
        )

    def fit(self) -> Surface:
        with self.explained():
            posterior = self.conditional.posterior()
        return self.surface(self.conditional, posterior.mean, posterior.covariance)

    def surface(self, model: LinearModel, mean: Floats, covariance: Floats) -> Surface:
        """The results, given the coefficients' posterior and the σ and θ to report."""
        grid, design = self.block.grid, self.design
        ages = {"age": grid.ages}
        coefficients = design.coefficients(mean)
        coefficients[..., 0] += self.profile
        thetas = np.reshape(model.thetas, (len(self.priors), *grid.shape[:2])).transpose(1, 2, 0)
        return Surface(
            grid,
            design.covered,
            log_rate=self.regression.predict(mean) + self.profile[:, None],
            log_rate_sd=self.regression.prediction_sd(covariance),
            extra_sd=self.noise.beyond_counting(model.sigma)[..., None],
            observed=self.block.observed(self.formula),
            extras={
                "coefficients": Table(
                    {**ages, "term": design.names}, {"coefficient": coefficients}, design.active
                ),
                "mean_profile": Table(ages, {"log_rate": self.profile}),
                "sigma": Table(ages, {"sigma": model.sigma}),
                "theta": Table({**ages, "prior": np.arange(len(self.priors))}, {"theta": thetas}),
            },
            notes=tuple(self._notes()),
        )

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turn the engine's failures into messages that name the place and a remedy."""
        try:
            yield
        except Improper as failure:
            raise self._improper(failure.area, failure.age) from None
        except (IllConditioned, np.linalg.LinAlgError):
            places = self.block.grid.places(self.block.grid.present.any(axis=1))
            raise YourcastError(
                f"The fit of {listing(places, '; ', most=3)} cannot be solved accurately: the "
                "priors and the data differ too much in strength.\nBring the most extreme sd "
                "nearer to 1, or drop a term that nearly repeats another."
            ) from None

    def _improper(self, area: int, age: int) -> YourcastError:
        grid, observations = self.block.grid, self.regression.observations
        if not observations[area].any():
            return YourcastError(
                f"The posterior is not proper: {grid.describe(area)} has no observations, and no "
                "prior ties its level to an area that has.\nGive it a neighbour with data and add "
                "a prior on levels, such as Smooth(area=True, sd=0.3), or remove its rows."
            )
        seen = counted(observations[area, age], "observation")
        terms = counted(self.design.active[area, age].sum(), "coefficient")
        return YourcastError(
            f"The posterior is not proper: {grid.describe(area, age)} has {seen}, and neither "
            f"data nor priors determine all of its {terms}.\nDrop a term that does not vary over "
            "the observed years, or add a prior that ties ages together, such as "
            "Smooth(age=1, sd=0.3), or that holds trends, such as Smooth(time=1, sd=1)."
        )

    def _notes(self) -> Iterator[Note]:
        grid, graph = self.block.grid, self.block.graph
        yield from self.design.notes
        yield from self.noise.notes
        for prior in self.priors:
            yield from prior.notes(grid)
        if (unseen := self.regression.observations == 0).any():
            yield Note("With no observations, forecast from the priors alone", grid.places(unseen))
        if graph and (islands := graph.islands()):
            yield Note(
                "Areas with no neighbour in the data are not smoothed over areas", tuple(islands)
            )
