"""Backtests on real data, from many origins. It rewrites the tables of docs/accuracy.md."""

import argparse
import re
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import simple_rules
from families import CELL, DEVELOPED_ON, SET_ASIDE, Family
from joblib import Parallel, delayed
from scores import LEVELS, errors, fits, outcomes
from timing import REFERENCE

import yourcast as yc

PAGE = Path(__file__).parents[1] / "docs/accuracy.md"
COMPARED_ON = {
    "all_cause": ["auto", "map", "pooled", "random-walk", "poisson-lee-carter"],
    "lung": ["auto", "map", "pooled", "random-walk", "apc", "bayes-apc", "bayes-lee-carter"],
    "cancers": ["auto", "map", "random-walk", "apc", "nordpred", "bayes-apc"],
}


def life_coverage(data: pd.DataFrame, origin: int, fitted: list[yc.Fit]) -> dict[str, float]:
    if set(data["cause"]) != {"all"} or data["age"].min() > 0:
        return {}
    keys = ["area", "sex", "year"]
    real = yc.RandomWalk().fit(yc.Panel(data), progress=False).life_expectancy(draws=0)
    life = pd.concat(fit.life_expectancy(draws=200) for fit in fitted).drop(columns="observed")
    life = life.merge(real[[*keys, "observed"]].dropna()).query(f"year > {origin}")
    inside = "life_expectancy_lower_{0} <= observed <= life_expectancy_upper_{0}"
    return {f"life {p}": life.eval(inside.format(p)).mean() for p in LEVELS}


def from_origin(folder: Path, family: Family, origin: int, model: str) -> pd.DataFrame:
    """The scores of a model, and of each simple rule."""
    data = family.data(folder, origin)
    with warnings.catch_warnings(action="ignore"):
        fitted = [*fits(family, data, origin, model)]
        life = life_coverage(data, origin, fitted) if model == "auto" else {}
        forecasts = {"model": pd.concat(fit.forecast() for fit in fitted)}
    together = data.groupby(["cause", "area"] if family.alone else "cause")
    rules = pd.concat(simple_rules.forecasts(t, origin, family.sparse) for _, t in together)
    rules["Lee-Carter"] = rules["Lee-Carter"].fillna(rules["pace"])
    forecasts |= {name: data[CELL].assign(log_rate=rules[name]) for name in rules}
    found = {name: errors(outcomes(data, origin, table)) for name, table in forecasts.items()}
    return pd.DataFrame(found | {"model": found["model"] | life}).T


def scores(folder: Path, family: Family, model: str = "auto") -> pd.DataFrame:
    tasks = (delayed(from_origin)(folder, family, origin, model) for origin in family.origins)
    return pd.concat(Parallel(-1)(tasks)).groupby(level=0).mean()


def gains(found: pd.DataFrame, rival: pd.Series, measures: list[str]) -> str:
    below = -100 * np.expm1(found.loc["model"] - rival)
    return ", ".join(f"{below[measure]:.0f}" for measure in measures)


def coverage(found: pd.DataFrame, name: str) -> str:
    shares = found.filter(like=name).loc["model"]
    return ", ".join(f"{100 * share:.0f}" for share in shares)


def board(families: dict[str, Family], folder: Path) -> pd.DataFrame:
    rows, measures = [], ["rates", "deaths", "totals"]
    for family in families.values():
        found, origins = scores(folder, family), family.origins
        rows.append(
            {
                "data": family.about,
                "origins": f"{len(origins)}, in {origins[0]}-{origins[-1]}",
                "years ahead": family.horizon,
                "gains over Lee-Carter": gains(found, found.loc["Lee-Carter"], measures),
                "over the best rule": gains(found, found.drop("model").min(), measures),
                "coverage": coverage(found, "cover"),
                "of life expectancy": coverage(found, "life"),
            }
        )
    return pd.DataFrame(rows)


def other_models(folder: Path) -> pd.DataFrame:
    columns: dict[str, dict[str, str]] = {}
    for name, models in COMPARED_ON.items():
        for model in models:
            found = scores(folder, family := DEVELOPED_ON[name], model)
            gain = gains(found, found.loc["Lee-Carter"], ["rates", "deaths"])
            cell = f"{gain} ({coverage(found, 'cover')})"
            columns.setdefault(family.about, {})[f"`{model}`"] = cell
    return pd.DataFrame(columns).fillna("").reset_index(names="model")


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
    "developed-on": lambda folder: board(DEVELOPED_ON, folder),
    "set-aside": lambda folder: board(SET_ASIDE, folder),
    "pandemic": pandemic,
    "extremes": extremes,
    "other-models": other_models,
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
        PAGE.write_text(before + mark + text + re.sub(r"\A(\|.*\n)*\n?", "\n\n", after), "utf-8")


if __name__ == "__main__":
    main()
