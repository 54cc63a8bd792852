"""Forecasting a task with a model and with the simple rules, and scoring both."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import simple_rules
from accuracy_tasks import POPULATION, Task
from joblib import Parallel, delayed
from scipy.special import xlogy

import yourcast as yc
from yourcast.models.auto import defaults
from yourcast.models.catalogue import MODELS

CELL = [*POPULATION, "age", "year"]
BASELINE, RULES = "Lee-Carter", ["observed jump-off", "flat", "pace"]
FEWEST_EXPECTED = 10


@cache
def scored_cells(task: Task, folder: Path) -> pd.DataFrame:
    """What happened after the origin, beside the forecasts of the simple rules."""
    data = task.data(folder)
    together = data.groupby(["cause", "area"] if task.alone else "cause")
    rules = pd.concat(simple_rules.forecasts(t, task.origin, task.sparse) for _, t in together)
    cells = data[[*CELL, "deaths", "exposure"]].join(rules).dropna(subset="deaths")
    return cells.query(f"year > {task.origin} and age >= {task.youngest} and exposure > 0")


@cache
def forecast(task: Task, folder: Path, model: str, without: object = None) -> pd.DataFrame:
    """The model never sees a death after the origin. ``without`` is a process of `Auto`."""
    data = task.data(folder)
    data["deaths"] = data["deaths"].where(data["year"] <= task.origin)
    neighbours = folder / task.neighbours if task.neighbours else None
    chosen, tables = MODELS[model](*filter(None, [task.formula])), []
    with patch.dict(defaults.PROCESSES), warnings.catch_warnings(action="ignore"):
        defaults.PROCESSES.pop(without, None)
        for _, part in data.groupby("area") if task.alone else [(None, data)]:
            panel = yc.read(part, neighbours)
            fit = chosen.fit(panel, to=task.origin + task.horizon, jobs=1, progress=False)
            tables.append(fit.forecast().drop(columns=["deaths", "exposure"]))
    return pd.concat(tables)


def score(task: Task, folder: Path, model: str = "auto", without: object = None) -> dict:
    """Each population's errors of rates and of deaths, by rule, and the intervals' coverage."""
    table = forecast(replace(task, about="", youngest=0), folder, model, without)
    cells = scored_cells(task, folder).merge(table, on=CELL, how="left", validate="1:1")
    if cells["log_rate"].isna().any():
        raise SystemExit(f"{model} left out cells of {task.about}.")
    logs = cells[[BASELINE, *RULES]].assign(model=cells["log_rate"])
    deaths, exposure = cells[["deaths"]].to_numpy(), cells[["exposure"]].to_numpy()
    expected = np.exp(logs) * exposure
    in_rates = (logs - simple_rules.log_rates(deaths, exposure)).abs()
    if task.sparse:
        in_rates = expected - deaths + xlogy(deaths, deaths / expected.clip(1e-300))
    populations = cells.groupby(POPULATION).ngroup()
    large = cells[expected["model"] >= FEWEST_EXPECTED]
    inside = (large.eval(f"deaths_lower_{p} <= deaths <= deaths_upper_{p}") for p in (80, 95))
    return {
        "rates": in_rates.groupby(populations).mean(),
        "deaths": (expected - deaths).abs().groupby(populations).mean(),
        "coverage": ", ".join(f"{100 * share.mean():.0f}" for share in inside),
    }


def gain(errors: pd.DataFrame, of: str, over: str = BASELINE) -> float:
    return 100 * (1 - (errors[of] / errors[over]).median())


def scores(jobs: list[tuple], folder: Path) -> list[dict]:
    return Parallel(-1)(delayed(score)(task, folder, *rest) for task, *rest in jobs)
