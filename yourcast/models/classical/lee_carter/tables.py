"""The tables of a Poisson Lee-Carter fit, with each free ``β`` scaled to sum to 1."""

from collections.abc import Mapping

import numpy as np

from yourcast.arrays import Floats
from yourcast.design.lexis import SCALES
from yourcast.models.classical.family import residual_table
from yourcast.models.classical.lee_carter.component import Factor
from yourcast.models.classical.series import Series
from yourcast.results.surface import Table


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
        made["cohort_effects"] = Table(
            {"cohort": population.labels("cohort")},
            {"gamma": effects[structure.gamma]},
            covered["cohort"],
        )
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
