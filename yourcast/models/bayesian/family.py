"""What the Bayesian age-period-cohort and Lee-Carter models share: how they are fitted."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from yourcast import settings
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.effects.block_sampler import joined, sample
from yourcast.inference.effects.hyperpriors import (
    Fixed,
    GammaPrecision,
    Hyperprior,
    PenalisedComplexity,
)
from yourcast.inference.effects.nested import Integral, Peak
from yourcast.inference.laplace import Counts, Unconverged
from yourcast.inference.likelihoods import Binomial, LogNormal
from yourcast.messages import YourcastError
from yourcast.models.base import GroupModel, check_sampler
from yourcast.models.bayesian.posterior import SampledPosterior
from yourcast.models.bayesian.strata import Strata
from yourcast.models.bayesian.wiring import Wiring
from yourcast.models.blocks import Block
from yourcast.results.diagnostics import convergence
from yourcast.results.surface import Surface
from yourcast.settings import FrozenMap

Rates = Literal["smooth", "realised"]

SECONDS_PER_POPULATION = {"laplace": 1.0, "mcmc": 10.0}
MOST_DRAWN_VALUES = 200_000_000
Hyperpriors: TypeAlias = Mapping[str, Mapping[str, float]]

_KINDS = {
    frozenset(field.name for field in fields(kind)): kind
    for kind in (GammaPrecision, PenalisedComplexity, Fixed)
}
_FORMS = "{shape = 1, rate = 0.005}, {sd = 1, probability = 0.01} or {precision = 100}"


@dataclass(frozen=True, kw_only=True)
class BayesianFamily(GroupModel):
    """Effects with random-walk priors, whose precisions are integrated over.

    Attributes:
        hyperpriors: For each effect, a prior on its precision in place of the default: a gamma,
            ``{"shape": 1, "rate": 0.005}``; a penalised-complexity prior, ``{"sd": 1,
            "probability": 0.01}``, the chance of exceeding that sd; or ``{"precision": 100}``.
        rates: ``"smooth"`` rates leave out each cell's overdispersion, which then widens only the
            intervals for deaths. ``"realised"`` rates include it.
        method: ``"laplace"`` for the nested Laplace approximation, or ``"mcmc"`` to check it.
        chains: How many chains to run. The approximation makes as many draws as they would.
        draws: How many draws to keep from each.
        warmup: How many sweeps of each to spend on tuning, and discard.
    """

    hyperpriors: Hyperpriors | None = None
    rates: Rates = "smooth"
    method: Literal["laplace", "mcmc"] = "laplace"
    chains: int = 4
    draws: int = 1000
    warmup: int = 300

    _HYPERPRIORS: ClassVar[Mapping[str, Hyperprior]]

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sampler(self)
        if self.hyperpriors is not None:
            checked = checked_hyperpriors(self.hyperpriors, self._HYPERPRIORS)
            settings.assign(self, hyperpriors=checked)

    @abstractmethod
    def _wire(self, wiring: Wiring) -> None: ...

    @abstractmethod
    def _description(self) -> dict[str, str]: ...

    def _likelihood(self) -> str:
        return "poisson"

    def _strata(self, blocks: Sequence[Block]) -> Strata:
        return Strata(blocks)

    def _with_extras(self, posterior: SampledPosterior) -> list[Surface]:
        return posterior.surfaces()

    def _seconds(self, population: Block) -> float:
        return SECONDS_PER_POPULATION[self.method]

    def _fit(self, group: Sequence[Block], rng: np.random.Generator) -> list[Surface]:
        strata, total = self._strata(group), self.chains * self.draws
        if total * strata.observed.size > MOST_DRAWN_VALUES:
            raise YourcastError(
                f"{total:,} draws of the {strata.observed.size:,} cells of {strata.name} would not "
                "fit in memory.\nLower draws, or use wider age groups, fewer years or fewer strata."
            )
        given = {name: _KINDS[frozenset(p)](**p) for name, p in (self.hyperpriors or {}).items()}
        wiring = Wiring(strata, self._counts(strata), {**self._HYPERPRIORS, **given})
        self._wire(wiring)
        try:
            peak = Peak.climb(*wiring.finish())
            peaks = peak.with_rival(wiring.rival(peak.point.effects)) if wiring.rival else [peak]
            integral = Integral.over(peaks, rng)
            if self.method == "laplace":
                draws = integral.draws(total, rng)
            else:
                streams = rng.spawn(self.chains)
                draws = joined([sample(integral, self.draws, self.warmup, s) for s in streams])
        except (Unconverged, np.linalg.LinAlgError):
            raise YourcastError(
                f"The fit of {strata.name} did not converge.\nWith so few deaths or years, drop an "
                "effect, merge age groups or state hyperpriors, or use the model auto."
            ) from None
        sampled, realised = self.method == "mcmc", self.rates == "realised"
        return self._with_extras(SampledPosterior(wiring, integral, draws, sampled, realised, rng))

    def _counts(self, strata: Strata) -> Counts:
        deaths, exposure, weights = strata.observations()
        if not np.nansum(deaths):
            raise YourcastError(
                f"{strata.name} has no deaths in the fitted years, so its level is unknown.\n"
                "Leave it out, or use the model auto, which borrows from other areas."
            )
        if self._likelihood() == "normal":
            return LogNormal.of(np.maximum(deaths, FEWEST_DEATHS), exposure, weights)
        if self._likelihood() == "poisson":
            return Counts.of(deaths, exposure, weights)
        for block in strata.blocks:
            given = block.grid.columns
            too_many = block.response.observed & (given["deaths"] > given["exposure"])
            if excess := block.grid.places(too_many):
                raise YourcastError(
                    f"There are more deaths than people for {excess[0]}.\nFor a binomial "
                    'likelihood, exposure is the number at risk. Or use likelihood = "poisson".'
                )
        return Binomial.of(deaths, exposure, weights)

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        method = f"nested Laplace approximation, {self.chains * self.draws:,} draws"
        if self.method == "mcmc":
            method = (
                f"MCMC, {self.chains} chains of {self.draws:,} draws after {self.warmup:,} of "
                f"warm-up\n{convergence(surfaces)}"
            )
        return {**self._description(), "Method": method}


def checked_hyperpriors(given: object, names: Collection[str]) -> Hyperpriors:
    if not isinstance(given, Mapping):
        raise YourcastError(f"hyperpriors must be a table from effects to priors, not {given!r}.")
    checked = {}
    for name, prior in given.items():
        settings.choice("A key of hyperpriors", name, names)
        if not isinstance(prior, Mapping) or frozenset(prior) not in _KINDS:
            raise YourcastError(f"The hyperprior of {name} is {prior!r}.\nWrite it as {_FORMS}.")
        numbers = {k: settings.positive(f"hyperpriors.{name}.{k}", v) for k, v in prior.items()}
        if numbers.get("probability", 0) >= 1:
            raise YourcastError(f"hyperpriors.{name}.probability must be below 1.")
        checked[name] = FrozenMap(numbers)
    return FrozenMap(checked)
