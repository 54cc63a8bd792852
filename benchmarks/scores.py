"""Forecasting a family from an origin, and scoring the forecast."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from families import CELL, POPULATION, Family
from simple_rules import log_rates

import yourcast as yc
from yourcast.models.catalogue import MODELS

LEVELS, FEWEST_DEATHS, LAST_YEARS = (80, 95), 10, 5


def fits(family: Family, data: pd.DataFrame, origin: int, model: str = "auto") -> Iterator[yc.Fit]:
    """The model never sees a death after the origin."""
    past = data.assign(deaths=data["deaths"].where(data["year"] <= origin))
    for _, part in past.groupby("area") if family.alone else [(None, past)]:
        with warnings.catch_warnings(action="ignore"):
            to = int(part["year"].max())
            yield MODELS[model]().fit(yc.Panel(part), through=origin, to=to, jobs=1, progress=False)


def outcomes(data: pd.DataFrame, origin: int, forecasts: pd.DataFrame) -> pd.DataFrame:
    """The later cells beside their forecasts, and their mean deaths in the last fitted years."""
    series = [*POPULATION, "age"]
    recent = data[data["year"].between(origin - LAST_YEARS + 1, origin)].groupby(series)["deaths"]
    cells = data.query(f"year > {origin} and exposure > 0").dropna(subset="deaths")
    cells = cells.join(recent.mean().rename("recent"), on=series)
    forecasts = forecasts.drop(columns=["deaths", "exposure"], errors="ignore")
    cells = cells.merge(forecasts, on=CELL, how="left", validate="1:1")
    if cells["log_rate"].isna().any():
        raise SystemExit(f"Some cells have no forecast from {origin}.")
    return cells


def errors(cells: pd.DataFrame) -> dict[str, float]:
    """The logarithms of the mean errors, averaged over the populations, and the coverage."""
    cells = cells.assign(expected=np.exp(cells["log_rate"]) * cells["exposure"])
    yearly = cells.groupby([*POPULATION, "year"])[["deaths", "expected"]].sum() + 0.5
    last = yearly.groupby(POPULATION).tail(LAST_YEARS)

    def mean_log(error: pd.Series) -> float:
        return np.log(error.abs().groupby([cells[name] for name in POPULATION]).mean()).mean()

    found = {
        "rates": mean_log(cells["log_rate"] - log_rates(cells["deaths"], cells["exposure"])),
        "deaths": mean_log(cells["expected"] - cells["deaths"]),
        "totals": np.log(
            last.eval("abs(log(expected / deaths))").groupby(POPULATION).mean()
        ).mean(),
    }
    if "deaths_lower_95" in cells:
        large = cells[cells["recent"] >= FEWEST_DEATHS]
        found["intervals"] = mean_log(sum(_interval_score(large, level) for level in LEVELS))
        for p in LEVELS:
            found[f"cover {p}"] = large.eval(
                f"deaths_lower_{p} <= deaths <= deaths_upper_{p}"
            ).mean()
    return found


def _interval_score(cells: pd.DataFrame, level: int) -> pd.Series:
    """Gneiting and Raftery's (2007), of log deaths, weighted by the chance of either tail."""
    names = ["deaths", f"deaths_lower_{level}", f"deaths_upper_{level}"]
    deaths, lower, upper = (np.log(cells[name] + 0.5) for name in names)
    return (upper - lower) * (100 - level) / 200 + (deaths - deaths.clip(lower, upper)).abs()
