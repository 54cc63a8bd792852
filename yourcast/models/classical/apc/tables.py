"""The tables of an age-period-cohort fit."""

from collections.abc import Mapping

import numpy as np

from yourcast.arrays import Floats
from yourcast.design.lexis import COLUMNS, ScaleName
from yourcast.models.classical.apc.forecast import ApcForecast
from yourcast.priors.derivatives import derivative, midpoints
from yourcast.results.surface import Table

NEGLIGIBLE = 1e-12


def parameter_tables(forecast: ApcForecast) -> dict[str, Table]:
    design, projection = forecast.design, forecast.projection
    per_year = np.array([1, *[1 / forecast.population.grid.step] * 2])
    plane = {
        "estimate": projection.effects[design.plane] * per_year,
        "sd": np.linalg.norm(projection.estimation[design.plane], axis=1) * per_year,
    }
    return {
        "plane": Table({"parameter": ["level", "age_slope", "period_slope"]}, plane),
        **{f"{scale}_effects": _effect_table(forecast, scale) for scale in design.curves},
    }


def _effect_table(forecast: ApcForecast, scale: ScaleName) -> Table:
    """The curve, and the differences that are identified, each at the last level that it uses."""
    population, design, projection = forecast.population, forecast.design, forecast.projection
    positions, labels = design.curves[scale], population.labels(scale)
    errors = np.hstack([projection.estimation, projection.extrapolation])
    values = np.c_[projection.effects, errors]
    curve, estimated = values[positions], population.has(scale, design.cells)
    columns = {"effect": curve[:, 0], "effect_sd": np.linalg.norm(curve[:, 1:], axis=1)}

    points = midpoints(labels) if scale == "age" else design.points(scale)
    curves = {"second_difference": (2, curve)}
    if (slope := _own_slope(forecast, scale)) is not None:
        line = np.outer(design.points(scale), slope @ values[design.plane[1:]])
        curves = {"second_difference": (2, curve + line), "difference": (1, curve + line)}
    for name, (order, source) in curves.items():
        matrix = np.roll(derivative(order, points), order // 2, axis=0)
        known = (np.arange(len(labels)) >= order) & (np.abs(matrix) @ ~estimated < NEGLIGIBLE)
        if slope is None:
            # Ages are placed on whole cohorts, so with narrow groups the plane itself has a bend.
            known &= np.abs(matrix @ design.points(scale)) < NEGLIGIBLE**0.5
        differences = np.where(known[:, None], matrix @ source, np.nan)
        columns[name] = differences[:, 0]
        columns[f"{name}_sd"] = np.linalg.norm(differences[:, 1:], axis=1)
    return Table({COLUMNS[scale]: labels}, columns, population.has(scale, forecast.covered))


def _own_slope(forecast: ApcForecast, scale: ScaleName) -> Floats | None:
    """The weights of the plane's slopes in that of a scale, if it is identified (theorem 4.2)."""
    effects = forecast.design.form.effects
    if "drift" in effects or len(effects) == 3:
        return None
    directions = {"age": [1, 0], "period": [0, 1], "cohort": [-1, 1]}
    shares = np.linalg.pinv(np.transpose([directions[effect] for effect in effects]))
    return shares[effects.index(scale)]


def total_table(forecast: ApcForecast) -> Table:
    grid = forecast.population.grid
    deaths = np.where(forecast.covered, grid.columns["deaths"][0], 0).sum(axis=0)
    years = forecast.population.has("period", forecast.covered)
    return Table({"year": grid.years}, {"deaths": deaths, **forecast.totals}, years)


def recursive_tables(forecasts: Mapping[int, ApcForecast]) -> dict[str, Table]:
    """The totals forecast from each origin, and the year in which they are highest."""
    each = list(forecasts.values())
    years, origins = each[0].population.grid.years, list(forecasts)
    totals = {name: np.array([o.totals[name] for o in each]) for name in each[0].totals}
    forecast = np.array([o.covered.any(axis=0) & o.population.future for o in each])
    forecast &= ~np.isnan(totals["expected_deaths"])
    peak = np.where(forecast, totals["expected_deaths"], -1).argmax(axis=1)
    at_peak = {name: values[np.arange(len(each)), peak] for name, values in totals.items()}
    return {
        "recursive": Table({"origin": origins, "year": years}, totals, forecast),
        "peaks": Table(
            {"origin": origins}, {"year": years[peak], **at_peak}, forecast.sum(axis=1) > 0
        ),
    }
