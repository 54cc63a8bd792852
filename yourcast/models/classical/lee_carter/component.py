"""A fitted structure, with the time series that carry it forward."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.design.lexis import SCALES, ScaleName
from yourcast.design.response import FEWEST_DEATHS
from yourcast.messages import Note, YourcastError
from yourcast.models.classical.estimate import FAILURES, Estimate
from yourcast.models.classical.family import residual_table
from yourcast.models.classical.lee_carter.structure import Structure
from yourcast.models.classical.projection import Extension, PredictorPaths, Projection, extended
from yourcast.models.classical.series import Series, weight_noise
from yourcast.results.surface import Table

MOST_FAILED_SHARE = 0.2


@dataclass(frozen=True)
class Factor:
    """``period_arima`` is the ``(p, d)`` of the period effects, and ``bootstrap`` counts refits."""

    structure: Structure
    estimate: Estimate
    period_arima: tuple[int, int]
    observed_jump_off: bool
    bootstrap: int
    rng: np.random.Generator

    @cached_property
    def series(self) -> dict[ScaleName, Series]:
        structure = self.structure
        noise = weight_noise(structure.population.year_weights)
        found: dict[ScaleName, Series] = {}
        found["period"] = self._series("period", structure.kappa, self.period_arima, noise)
        if len(structure.gamma):
            order = structure.shape.cohort_arima
            found["cohort"] = self._series("cohort", structure.gamma[None], order, 0.0)
        return found

    @cached_property
    def projection(self) -> Projection:
        projection = Projection.of(self.estimate, self._extensions)
        if len(self.structure.alpha):
            projection = projection.with_empty_ages(self.estimate, self.structure.alpha)
        return self._from_observed(projection) if self.observed_jump_off else projection

    @cached_property
    def paths(self) -> PredictorPaths:
        projection = self.projection
        if not self.bootstrap:
            return projection.paths()
        centres = np.tile(projection.effects, (len(self._refits), 1))
        changes = extended((self._refits - self.estimate.effects).T, self._extensions)
        centres[:, : len(changes)] += changes.T
        return PredictorPaths(projection.predictor, centres, projection.extrapolation)

    @property
    def notes(self) -> list[Note]:
        population, structure = self.structure.population, self.structure
        flat = structure.cells.any(axis=1) & ~structure.trending & bool(len(structure.beta))
        notes = population.note("Ages with deaths in only one year get no trend", "age", flat)
        if self.bootstrap and (failed := self.bootstrap - len(self._refits)):
            text = "Bootstrap fits that did not converge are left out, which narrows the intervals"
            notes.append(Note(text, (f"{population.name} ({failed} of them)",), serious=True))
        return notes

    @cached_property
    def _refits(self) -> Floats:
        """The effects for Poisson draws about the deaths (Brouhns and others 2005), (B, size)."""
        estimate, refits = self.estimate, []
        # A zero where there were deaths could send an effect to minus infinity.
        least, failed = np.minimum(estimate.deaths, FEWEST_DEATHS), 0
        for _ in range(self.bootstrap):
            drawn = estimate.dispersion * self.rng.poisson(estimate.deaths / estimate.dispersion)
            deaths = np.maximum(drawn, least)
            try:
                refits.append(estimate.problem.maximum(deaths, estimate.effects).mean.effects)
            except FAILURES:
                if (failed := failed + 1) > MOST_FAILED_SHARE * self.bootstrap:
                    raise YourcastError(
                        f"Over {MOST_FAILED_SHARE:.0%} of the bootstrap fits of "
                        f"{self.structure.population.name} did not converge.\nLeave out bootstrap, "
                        "merge sparse age groups, or use a simpler variant."
                    ) from None
        return np.array(refits)

    @cached_property
    def _extensions(self) -> list[Extension]:
        positions = {"period": self.structure.kappa, "cohort": self.structure.gamma[None]}
        return [Extension.of(positions[scale], series) for scale, series in self.series.items()]

    def _series(
        self, scale: ScaleName, positions: Integers, order: tuple[int, int], noise: Floats | float
    ) -> Series:
        population, (lags, differences) = self.structure.population, order
        seen = population.has(scale, self.structure.cells)
        if seen.sum() < (needed := lags + differences + 2):
            raise YourcastError(
                f"An ARIMA({lags}, {differences}, 0) needs {needed} {scale}s with deaths, and "
                f"there are {seen.sum()} for {population.name}.\nUse a simpler model."
            )
        series = Series(self.estimate.effects[positions], seen, bool(differences), noise=noise)
        return series.with_autoregression(lags)

    def _from_observed(self, projection: Projection) -> Projection:
        """Add each age's residual in the last year to its forecast, with that residual's noise."""
        population = self.structure.population
        counts, last = population.counts, np.flatnonzero(~population.future)[-1]
        deaths, expected = counts.deaths[:, last], counts.expected(projection.log_rate)[:, last]
        trust = (deaths > 0) / (1 + weight_noise(population.year_weights)[last])
        residuals = np.log(np.where(deaths > 0, deaths / expected, 1))
        sds = np.sqrt(np.log1p(1 / expected) + self.estimate.extra_sd[:, 0] ** 2)
        return projection.shifted(population.future, trust * residuals, trust * sds)


def tables(own: Factor, common: Factor | None) -> dict[str, Table]:
    structure, effects = own.structure, own.projection.effects
    population = structure.population
    by_age = {"alpha": effects[structure.alpha]} if len(structure.alpha) else {}
    by_year: dict[str, Floats] = {}
    series: dict[str, dict[str, float]] = {}
    for prefix, component in {"common_": common, "": own}.items():
        if component is None:
            continue
        found, parts = component.projection.effects, component.structure
        scale = found[parts.beta].sum() if len(parts.beta) else 1.0
        betas = found[parts.beta][None] / scale if len(parts.beta) else parts.fixed
        for row, (beta, kappa) in enumerate(zip(betas, found[parts.kappa], strict=True)):
            number = f"_{row + 1}" if len(betas) > 1 else ""
            by_age[f"{prefix}beta{number}"] = beta
            by_year[name := f"{prefix}kappa{number}"] = kappa * scale
            series[name] = _parameters(component.series["period"], row, scale)
    covered = {scale: population.has(scale, population.covered) for scale in SCALES}
    made = {
        "age_effects": Table({"age": population.grid.ages}, by_age, covered["age"]),
        "period_effects": Table({"year": population.grid.years}, by_year, covered["period"]),
    }
    if len(structure.gamma):
        series["gamma"] = _parameters(own.series["cohort"], 0, 1.0)
        cohorts, gamma = population.labels("cohort"), effects[structure.gamma]
        made["cohort_effects"] = Table({"cohort": cohorts}, {"gamma": gamma}, covered["cohort"])
    return made | {
        "time_series": _series_table(series),
        "criteria": _criteria(own),
        "residuals": residual_table(own.estimate),
    }


def _parameters(series: Series, row: int, scale: float) -> dict[str, float]:
    return {
        "drift" if series.integrated else "mean": series.constant[row] * scale,
        "sd": float(np.linalg.norm(series.shock_root[row] * scale)),
        **{f"ar_{lag}": value for lag, value in enumerate(series.coefficients, 1)},
    }


def _series_table(series: Mapping[str, Mapping[str, float]]) -> Table:
    names = dict.fromkeys(name for own in series.values() for name in own)
    columns = {name: np.array([own.get(name, np.nan) for own in series.values()]) for name in names}
    return Table({"effect": list(series)}, columns)


def _criteria(component: Factor) -> Table:
    estimate = component.estimate
    parameters, cells = estimate.problem.constraints.freedom, estimate.problem.cells.sum()
    log_likelihood = estimate.log_likelihood
    found = {
        "deviance": estimate.deviance,
        "log_likelihood": log_likelihood,
        "parameters": parameters,
        "cells": cells,
        "aic": 2 * parameters - 2 * log_likelihood,
        "bic": np.log(cells) * parameters - 2 * log_likelihood,
    }
    return Table({}, {name: np.array([value]) for name, value in found.items()})
