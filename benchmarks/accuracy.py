"""Backtests on real data. It rewrites the tables of docs/accuracy.md."""

import argparse
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy_scores import BASELINE, CELL, RULES, gain, scores
from accuracy_tasks import DEVELOPED_ON, SET_ASIDE, Task
from timing import REFERENCE

import yourcast as yc
from yourcast.models.auto import defaults

PAGE = Path(__file__).parents[1] / "docs/accuracy.md"
COMPARED_ON = ["lung", "breast", "all_cause", "nordic"]
OTHER_MODELS = [
    *("map", "least-squares", "poisson", "pooled", "random-walk", "lee-carter"),
    *("poisson-lee-carter", "apc", "bayes-apc", "bayes-lee-carter"),
]
REMOVED_ON = ["lung", "breast", "all_cause", "thirty_years", "alone", "nordic", "turbulent_2003"]


def describe(folder: Path) -> pd.DataFrame:
    rows = [
        [f"`{name}`", task.about, task.origin, task.horizon]
        for name, task in (DEVELOPED_ON | SET_ASIDE).items()
    ]
    return pd.DataFrame(rows, columns=["task", "data", "origin", "years ahead"])


def board(tasks: dict[str, Task], folder: Path) -> pd.DataFrame:
    rows = []
    for name, found in zip(
        tasks, scores([(task,) for task in tasks.values()], folder), strict=True
    ):
        row = {"task": f"`{name}`", "`auto`": gain(found["rates"], "model")}
        row |= {rule: gain(found["rates"], rule) for rule in RULES}
        for measure in ("rates", "deaths"):
            best = min(gain(found[measure], "model", rule) for rule in (BASELINE, "flat", "pace"))
            row[f"`auto` over the best rule: {measure}"] = best
        rows.append(row | {"coverage": found["coverage"]})
    return pd.DataFrame(rows)


def other_models(folder: Path) -> pd.DataFrame:
    jobs = [(DEVELOPED_ON[name], model) for model in OTHER_MODELS for name in COMPARED_ON]
    found = [f"{gain(s['rates'], 'model'):.1f} ({s['coverage']})" for s in scores(jobs, folder)]
    columns = [f"`{name}`" for name in COMPARED_ON]
    table = pd.DataFrame(np.reshape(found, (-1, len(columns))), columns=columns)
    return table.set_axis([f"`{model}`" for model in OTHER_MODELS]).reset_index(names="model")


def without_each_process(folder: Path) -> pd.DataFrame:
    """The rise in error over rates and deaths, as a geometric mean over the populations."""
    removed = [None, *defaults.PROCESSES]
    jobs = [(DEVELOPED_ON[name], "auto", each) for each in removed for name in REMOVED_ON]
    errors = [
        np.log([s["rates"]["model"], s["deaths"]["model"]]).mean() for s in scores(jobs, folder)
    ]
    whole, *others = np.reshape(errors, (len(removed), -1))
    table = pd.DataFrame(100 * np.expm1(others - whole), columns=[f"`{n}`" for n in REMOVED_ON])
    table["mean"] = table.mean(axis=1)
    return table.set_axis([" ".join(name) for name in removed[1:]]).reset_index(names="without")


def pandemic(folder: Path) -> pd.DataFrame:
    data = pd.read_csv(folder / "hmd_5x1.csv.gz").query("year >= 1985 and age <= 95")

    def in_2035(through: int) -> pd.Series:
        with warnings.catch_warnings(action="ignore"):
            table = yc.Auto().fit(yc.Panel(data), through=through, to=2035).forecast()
        return table.query("year == 2035 and 40 <= age <= 85").set_index(CELL)["log_rate"]

    before = in_2035(2019)
    changes = {through: in_2035(through) - before for through in range(2020, 2024)}
    rows = [[year, f"{d.mean():.3f}", f"{d.abs().max():.3f}"] for year, d in changes.items()]
    return pd.DataFrame(rows, columns=["fitted through", "mean change", "largest change"])


def extremes(folder: Path) -> pd.DataFrame:
    """Whether every forecast of a large and messy panel makes sense."""
    with warnings.catch_warnings(action="ignore"):
        fit = yc.Auto().fit(yc.read(folder / "who_causes.csv.gz"), to=2035)
    table = fit.forecast()
    rates = table.pivot_table("rate", CELL[:4], "year")
    factors, last = rates[2035] / rates[2015], rates[2035].unstack("cause")
    exceeding = last.drop(columns="all").gt(last["all"], axis=0)
    unknown = np.count_nonzero(~np.isfinite(table.filter(regex="^rate")))
    highest = table.query("year > 2015")["rate_upper_95"].max()
    low, high = factors.quantile([0.01, 0.99])
    found = {
        "cells with a rate or a bound that is not finite": unknown,
        "highest upper 95% bound of a forecast rate": f"{highest:.2f}",
        "change from 2015 to 2035, in 98% of cross sections": f"× {low:.2f} to × {high:.2f}",
        "the extremes of that change": f"× {factors.min():.2f} to × {factors.max():.2f}",
        "causes above their all-cause rate in 2035": f"{exceeding.to_numpy().mean():.1%} of cells",
        "any search that did not converge": "yes" if "converge" in fit.summary() else "no",
    }
    return pd.DataFrame(found.items(), columns=["check", "result"])


TABLES: dict[str, Callable[[Path], pd.DataFrame]] = {
    "tasks": describe,
    "developed-on": lambda folder: board(DEVELOPED_ON, folder),
    "set-aside": lambda folder: board(SET_ASIDE, folder),
    "pandemic": pandemic,
    "extremes": extremes,
    "other-models": other_models,
    "processes": without_each_process,
}


def markdown(table: pd.DataFrame) -> str:
    cells = table.map(lambda value: f"{value:.1f}" if isinstance(value, float) else str(value))
    lines = [f"| {' | '.join(row)} |" for row in [table.columns, *cells.to_numpy()]]
    lines.insert(1, "|---" * table.shape[1] + "|")
    return re.sub(r"(?<= )-(?=\d)", "−", re.sub(r"-(0\.0+ )", r"\1", "\n".join(lines)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=REFERENCE, help="has data/")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    given = parser.parse_args()
    if not (given.folder / "data").is_dir():
        raise SystemExit(f"This benchmark needs real data, and {given.folder / 'data'} is absent.")
    for name in given.tables:
        print(text := markdown(TABLES[name](given.folder / "data")), end="\n\n", flush=True)
        before, mark, after = PAGE.read_text("utf-8").partition(f"<!-- {name} -->\n\n")
        if not mark:
            raise SystemExit(f"{PAGE} has no place for the table {name}.")
        PAGE.write_text(before + mark + text + re.sub(r"\A(\|.*\n)*", "\n", after), "utf-8")


if __name__ == "__main__":
    main()
