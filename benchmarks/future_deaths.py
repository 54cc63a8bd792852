"""Total deaths ten years ahead with a projected population, for docs/future-deaths.md.

`auto` is fitted to 36 years of 20 countries and sees no later population. Each country and sex is
scored in the tenth year, beside the same forecast of rates applied to the true population.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd

import yourcast as yc

YEARS_FITTED, HORIZON = 36, 10
TASKS = {
    "groups_2009": ("hmd_5x1.csv.gz", 2009),
    "groups_1999": ("hmd_5x1.csv.gz", 1999),
    "single_2009": ("hmd_single_ages.csv.gz", 2009),
}


def scores(file: Path, origin: int) -> pd.DataFrame:
    data, year = pd.read_csv(file), origin + HORIZON
    past = data[data["year"].between(origin - YEARS_FITTED + 1, origin)]
    truth = data[data["year"] == year]
    fit = yc.Auto().fit(yc.Panel(past), to=year)
    true_population = truth.drop(columns="deaths")
    tables = {
        "deaths, true population": (fit.total_deaths(exposure=true_population), "deaths"),
        "deaths, projected": (fit.total_deaths(exposure="projected"), "deaths"),
        "deaths, no migration": (fit.total_deaths(exposure="projected", migration=0), "deaths"),
        "population, projected": (fit.population("age"), "population"),
    }
    actual = truth.rename(columns={"exposure": "population"}).groupby(["area", "sex"])
    rows = {
        label: score(table[table["year"] == year], name, actual[name].sum())
        for label, (table, name) in tables.items()
    }
    return pd.DataFrame(rows).T


def score(table: pd.DataFrame, name: str, actual: pd.Series) -> dict[str, float]:
    table = table.set_index(["area", "sex"]).loc[actual.index]
    estimate = table["expected_deaths" if name == "deaths" else name]
    found = {"scored": len(actual), "median error %": 100 * (estimate / actual - 1).abs().median()}
    for level in (80, 95):
        lower, upper = table[f"{name}_lower_{level}"], table[f"{name}_upper_{level}"]
        found[f"in {level}%"] = 100 * actual.between(lower, upper).mean()
    return found | {"95% width %": 100 * ((upper - lower) / estimate).median()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder with the HMD's files")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    arguments = parser.parse_args()
    warnings.simplefilter("once", yc.YourcastWarning)
    for task in arguments.tasks:
        file, origin = TASKS[task]
        print(task, scores(arguments.folder / file, origin).round(2).to_string(), sep="\n")
