"""From draws of a model's effects to its forecasts and tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit

from yourcast.arrays import Floats, Integers
from yourcast.design.formula import parse_formula
from yourcast.design.lexis import ScaleName
from yourcast.inference.effects.block_sampler import is_confirmed
from yourcast.inference.effects.latent import Component
from yourcast.inference.effects.nested import Draws, Integral
from yourcast.inference.effects.predictor import Predictor, Term
from yourcast.inference.likelihoods import Binomial, LogNormal
from yourcast.messages import Note, YourcastError
from yourcast.models.baselines.overdispersion import beyond_counting
from yourcast.models.bayesian.summaries import criteria, predictive_deviance, quantiles, summarised
from yourcast.models.bayesian.wiring import Wiring
from yourcast.records import Record
from yourcast.results.diagnostics import diagnose
from yourcast.results.intervals import TAILS
from yourcast.results.surface import CovariateEffects, Surface, Table

FEWEST_EFFECTIVE_POINTS = 15
YEARS_CHECKED = 12
# Below this, a probability of dying is within 2.6% of the death rate.
HIGH_PROBABILITY = 0.05


@dataclass(frozen=True)
class EffectPaths(Record, kind="effect-draws"):
    """The predictor at some of ``effects``, (draws, size). With ``logit``, it is a rate's logit."""

    predictor: Predictor
    effects: Floats
    logit: bool

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        values = self.predictor.at(self.effects[_choose(n, len(self.effects), rng)].astype(float))
        return log_expit(values) if self.logit else values


@dataclass(frozen=True)
class CellPaths(Record, kind="cell-draws"):
    """Some of ``log_rates``, (draws, C, A, T)."""

    log_rates: Floats

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        return self.log_rates[_choose(n, len(self.log_rates), rng)].astype(float)


def _choose(n: int, kept: int, rng: np.random.Generator) -> Integers:
    if n > kept:
        raise YourcastError(
            f"{n:,} draws were asked for, but the fit kept {kept:,}.\n"
            "Ask for fewer, or fit again with more draws."
        )
    return rng.choice(kept, n, replace=False)


@dataclass(frozen=True)
class SampledPosterior:
    """Arrays of draws have all chains along their first axis."""

    wiring: Wiring
    integral: Integral
    draws: Draws
    sampled: bool
    realised: bool
    rng: np.random.Generator

    def surfaces(self) -> list[Surface]:
        return [self._surface(stratum) for stratum in range(len(self.wiring.strata.blocks))]

    @cached_property
    def effects(self) -> Floats:
        return _pooled(self.draws.effects)

    @cached_property
    def log_rates(self) -> Floats:
        """(draws, S, A, T)."""
        return log_expit(self._predictor) if self._is_logit else self._predictor

    @property
    def _predictor(self) -> Floats:
        return self._overdispersed if self.realised else self._smooth

    @cached_property
    def _smooth(self) -> Floats:
        return self.wiring.predictor.at(self.effects)

    @cached_property
    def _overdispersed(self) -> Floats:
        """With the overdispersion that was learned in fitted cells, and new elsewhere."""
        values = self._smooth + self._new_errors(self._smooth.shape)
        if np.ndim(self.draws.overdispersion):
            values[..., self.wiring.strata.fitted] = self._in_fitted_cells
        return values

    @cached_property
    def _in_fitted_cells(self) -> Floats:
        overdispersion = np.asarray(self.draws.overdispersion)
        errors = overdispersion.ndim and _pooled(overdispersion)
        return self._smooth[..., self.wiring.strata.fitted] + errors

    @cached_property
    def _overdispersion(self) -> tuple[Floats, Floats]:
        """Draws of its variance and correlation."""
        for component, precision, correlation in self._components:
            if component.positions is None:
                return 1 / precision, correlation
        return np.zeros(len(self.effects)), np.zeros(len(self.effects))

    def _new_errors(self, shape: tuple[int, ...]) -> Floats:
        """For an array of draws, (draws, S, ...)."""
        variance, correlation = (
            np.expand_dims(x, tuple(range(1, len(shape)))) for x in self._overdispersion
        )
        noise = self.rng.normal(size=shape)
        mean = noise.mean(axis=1, keepdims=True)
        within, between = 1 - correlation, 1 + (shape[1] - 1) * correlation
        return np.sqrt(variance * within) * (noise - mean) + np.sqrt(variance * between) * mean

    @property
    def _components(self) -> Iterator[tuple[Component, Floats, Floats]]:
        return self.integral.peak.model.natural(_pooled(self.draws.theta))

    @property
    def _is_logit(self) -> bool:
        return isinstance(self.wiring.counts, Binomial)

    def _surface(self, stratum: int) -> Surface:
        strata = self.wiring.strata
        block, log_rates = strata.blocks[stratum], self.log_rates[:, [stratum]]
        extras = {f"{s}_effects": self._effect_table(s, stratum) for s in self.wiring.shown}
        values = summarised("value", self._hyperparameter_draws)
        extras["hyperparameters"] = Table({"parameter": list(self._hyperparameters)}, values)
        extras["criteria"] = self._criteria
        if not isinstance(self.wiring.counts, LogNormal):
            extras["predictive_deviance"] = predictive_deviance(
                block, type(self.wiring.counts), lambda: self._overdispersed[:, stratum]
            )
        cautions = (Note(text, (strata.name,), serious=True) for text in self._cautions())
        notes = [*self.wiring.notes, *cautions]
        if self.sampled:
            extras["diagnostics"], warnings = diagnose(block.grid, self._watched(log_rates))
            notes += warnings
        return Surface(
            block.grid,
            strata.covered,
            log_rate=log_rates.mean(axis=0),
            log_rate_sd=log_rates.std(axis=0, ddof=1),
            extra_sd=self._extra_sd(stratum),
            observed=block.observed(parse_formula("1")),
            paths=self._paths(stratum),
            extras=extras,
            notes=tuple(notes),
            quantiles=dict(zip(TAILS.values(), quantiles(log_rates, TAILS.values()), strict=True)),
            chains={"hyperparameters": self._by_chain(self._hyperparameter_draws[:, None])},
            family=(strata.grid.areas[0], strata.grid.sex, strata.grid.cause),
            columns=self._binomial_deaths(stratum) if self._is_logit else {},
            effects=self._covariate_effects(stratum),
        )

    def _covariate_effects(self, stratum: int) -> CovariateEffects | None:
        if not self.wiring.slopes:
            return None
        texts, terms = zip(*self.wiring.slopes, strict=True)
        cells = self.wiring.strata.observed.shape
        positions = np.stack([np.broadcast_to(t.first, cells)[[stratum]] for t in terms], axis=2)
        term = Term(positions, scale=np.array([[t.scale] for t in terms]))
        slopes = Predictor((term,), np.zeros(positions.shape), self.effects.shape[-1])
        draws = EffectPaths(slopes, self.effects.astype(np.float32), logit=False)
        mean = slopes.at(self.effects.mean(axis=0))
        return CovariateEffects(texts, mean, draws, "logit" if self._is_logit else "log")

    def _paths(self, stratum: int) -> CellPaths | EffectPaths:
        if self.realised:
            return CellPaths(self.log_rates[:, [stratum]].astype(np.float32))
        predictor = self.wiring.predictor.stratum(stratum)
        return EffectPaths(predictor, self.effects.astype(np.float32), self._is_logit)

    def _extra_sd(self, stratum: int) -> Floats:
        variance = self._overdispersion[0].mean() * (not self.realised)
        if isinstance(self.wiring.counts, LogNormal):
            return beyond_counting(variance, self.wiring.strata.blocks[stratum].response)
        return np.sqrt(variance)

    def _binomial_deaths(self, stratum: int) -> dict[str, Floats]:
        exposure = self.wiring.strata.blocks[stratum].grid.columns["exposure"]
        logits = self._predictor[:, [stratum]]
        chances = expit(logits + (not self.realised) * self._new_errors(logits.shape))
        deaths = self.rng.binomial(np.nan_to_num(exposure).round().astype(int), chances)
        bounds = np.quantile(deaths, list(TAILS.values()), axis=0, method="inverted_cdf")
        return {f"deaths_{name}": b + 0 * exposure for name, b in zip(TAILS, bounds, strict=True)}

    def _effect_table(self, name: ScaleName, stratum: int) -> Table:
        scale = self.wiring.strata.scale(name)
        columns: dict[str, Floats] = {}
        for column, positions in self.wiring.shown[name].items():
            draws = self.effects[:, positions[stratum % len(positions)]]
            columns |= summarised(column, draws)
            if column == "effect":
                differences = np.full_like(draws, np.nan)
                differences[:, 2:] = np.diff(draws, 2)
                columns |= summarised("second_difference", differences)
        return Table({scale.column: scale.labels}, columns)

    @cached_property
    def _hyperparameters(self) -> dict[str, Floats]:
        found = {}
        for component, precision, correlation in self._components:
            found[f"{component.name} precision"] = precision
            if component.correlation:
                found[f"{component.name} correlation"] = correlation
        return found

    @property
    def _hyperparameter_draws(self) -> Floats:
        return np.reshape([*self._hyperparameters.values()], (-1, len(self.effects))).T

    @cached_property
    def _criteria(self) -> Table:
        counts = self.wiring.counts
        precision = 1 / self._overdispersion[0] if isinstance(counts, LogNormal) else None
        found = criteria(counts, self._in_fitted_cells, precision)
        found["log_marginal_likelihood"] = self.integral.log_marginal_likelihood
        return Table({}, {name: np.array([value]) for name, value in found.items()})

    def _cautions(self) -> Iterator[str]:
        if not self.sampled and self.integral.effective_points < FEWEST_EFFECTIVE_POINTS:
            yield (
                "The hyperparameters' posterior is too irregular to integrate well, so check with "
                'method = "mcmc" or state narrower hyperpriors'
            )
        elif not (self.sampled or self.wiring.predictor.is_linear or self._is_confirmed()):
            yield (
                "The approximation is poor, since short runs of MCMC give other rates or "
                'intervals, so use method = "mcmc"'
            )
        if self._is_logit and self._highest_rate > HIGH_PROBABILITY:
            yield (
                "Rates are high probabilities, which life tables and sums of deaths take for "
                'Poisson rates, so use likelihood = "poisson" for those'
            )

    def _is_confirmed(self) -> bool:
        """At every age, in the last fitted year and in others from the first to the last."""
        strata = self.wiring.strata
        checked = np.zeros(strata.fitted.shape, dtype=bool)
        years = np.linspace(strata.first, len(strata.grid.years) - 1, YEARS_CHECKED).astype(int)
        checked[:, [*years, self._last_fitted]] = True
        cells = self.wiring.predictor.where(checked)
        return is_confirmed(self.integral, self.effects, cells, *self.rng.spawn(1))

    @property
    def _last_fitted(self) -> int:
        return int(np.flatnonzero(self.wiring.strata.fitted.any(axis=0))[-1])

    @property
    def _highest_rate(self) -> float:
        return float(np.exp(self.log_rates[..., self.wiring.strata.fitted].mean(axis=0).max()))

    def _watched(self, log_rates: Floats) -> dict[str, Floats]:
        watched = {
            "last fitted log rate": log_rates[..., self._last_fitted],
            "last forecast log rate": log_rates[..., -1],
            **{name: values[:, None, None] for name, values in self._hyperparameters.items()},
        }
        return {name: self._by_chain(values) for name, values in watched.items()}

    def _by_chain(self, values: Floats) -> Floats:
        return values.reshape(*self.draws.effects.shape[:2], *values.shape[1:])


def _pooled(by_chain: Floats) -> Floats:
    return by_chain.reshape(by_chain.shape[0] * by_chain.shape[1], *by_chain.shape[2:])
