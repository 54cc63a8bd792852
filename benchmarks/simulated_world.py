"""A simulated panel of the size and shape that the book was written for, and its model."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import yourcast as yc
from yourcast.storage.csv_file import write_csv
from yourcast.workflow.run_file import Run, run_text

AREAS, CAUSES, SEXES = 191, 24, ("female", "male")
SINCE, THROUGH, TO = 1950, 2000, 2030
TERMS = ["year", "log(year - 1906)", "log(gdp)", "I(log(gdp)**2)", "log(tobacco)", "schooling"]
MODEL = yc.GirosiKing(
    " + ".join(TERMS),
    [
        yc.Smooth(age=2, sd=0.3),
        yc.Smooth(time=2, sd=1.5),
        yc.Smooth(age=1, time=2, sd=1.0),
        yc.Smooth(area=True, time=1, sd=0.1),
    ],
)
LINKS_PER_AREA = 829 / 191  # As in the book.
CAUSES_AT_A_TIME = 6


def write(folder: Path, data: pd.DataFrame, model: yc.GirosiKing, results: str) -> Path:
    """Write the data and neighbours as CSV, and return a run file. ``results`` is a format."""
    folder.mkdir()
    table, links, config = (folder / name for name in ("data.csv", "neighbours.csv", "world.toml"))
    write_csv(data, table)
    write_csv(neighbours(data["area"].nunique()), links)
    run = Run(table, "map", model, neighbours=links, out=folder, to=TO, format=results)
    config.write_text(run_text(run), encoding="utf-8")
    return config


def tables(areas: int, causes: int) -> Iterator[pd.DataFrame]:
    """The rows of each sex and cause.

    ``schooling`` differs in every cross section, so that no two share a design.
    """
    rng = np.random.default_rng(0)
    for sex in SEXES:
        for first in range(0, causes, CAUSES_AT_A_TIME):
            count = min(CAUSES_AT_A_TIME, causes - first)
            panel = yc.simulate(
                areas, count, sexes=[sex], since=SINCE, through=THROUGH, to=TO, seed=first
            )
            frame = panel.to_frame().drop(columns="true_log_rate")
            for number, (_, rows) in enumerate(frame.groupby("cause"), first + 1):
                steps = rng.normal(0.08, 0.05, len(rows)).reshape(-1, TO - SINCE + 1)
                schooling = steps.cumsum(axis=1).ravel().round(3)
                yield rows.assign(cause=f"cause_{number:02}", schooling=schooling)


def neighbours(areas: int) -> pd.DataFrame:
    """The simulator's borders, and links between near areas up to the book's number.

    For 191 areas, factorising on this graph takes within 1% of the arithmetic on the book's.
    """
    rng = np.random.default_rng(0)
    borders = yc.simulate(areas, 1, ages=[0], since=TO, through=TO, to=TO).neighbours
    names, ends = np.unique(borders[["area", "neighbour"]], return_inverse=True)
    adjacent = np.zeros((areas, areas))
    adjacent[tuple(ends.reshape(-1, 2).T)] = 1
    adjacent += adjacent.T
    candidates = np.argwhere(np.triu(adjacent @ adjacent >= 2, 1) * (1 - adjacent))
    # A few large countries have most of the extra links.
    odds = rng.lognormal(0, 1.5, areas)[candidates].sum(axis=1)
    count = min(round(LINKS_PER_AREA * areas) - len(borders), len(candidates))
    extra = rng.choice(candidates, count, replace=False, p=odds / odds.sum())
    links = pd.concat([borders, pd.DataFrame(names[extra], columns=["area", "neighbour"])])
    return links.assign(weight=rng.integers(1, 3, len(links)))
