"""Thousands of small linked areas, with `auto` and `map`, against a statsmodels loop."""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best_time, machine, report, statsmodels_loop, time_command, verdict

import yourcast as yc

AGES, SINCE, THROUGH, TO = range(0, 90, 5), 1991, 2020, 2030
# About the median of US counties. The simulator's spread of sizes is like theirs already.
MEDIAN_PEOPLE_OF_A_SEX = 13_000
SAMPLED_AREAS = 10
MOST_GB = {"auto": 2.5, "map": 4}
CELL = ["area", "sex", "age", "year"]


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, nargs="+", default=[300, 3000])
    parser.add_argument("--models", nargs="+", choices=["auto", "map"], default=["auto", "map"])
    return parser.parse_args()


def counties(areas: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One cause in both sexes, with the simulator's countries shrunk, and their neighbours."""
    panel = yc.simulate(areas, 1, ages=AGES, since=SINCE, through=THROUGH, to=TO, missing=0)
    frame = panel.to_frame()[[*CELL, "exposure", "true_log_rate"]]
    people = frame.groupby(["area", "sex", "year"])["exposure"].sum().median()
    exposure = (frame["exposure"] * MEDIAN_PEOPLE_OF_A_SEX / people).round().clip(1)
    deaths = pd.Series(np.random.default_rng(0).poisson(exposure * np.exp(frame["true_log_rate"])))
    frame = frame.assign(exposure=exposure, deaths=deaths.where(frame["year"] <= THROUGH))
    return frame, panel.neighbours


def peer_seconds(frame: pd.DataFrame) -> float:
    """A line in time for each cross section, timed on a sample."""
    sample = frame[frame["area"].isin(frame["area"].unique()[:SAMPLED_AREAS])]
    sample = sample.query("sex == 'male'").assign(deaths=sample["deaths"].clip(0.5), tobacco=np.nan)
    seconds, predictions = best_time(lambda: statsmodels_loop(sample, ["year"]), repeats=2)
    return seconds / len(predictions) * frame.groupby(CELL[:3]).ngroups


def accuracy(frame: pd.DataFrame, forecast: Path) -> str:
    table = pd.read_csv(forecast, usecols=[*CELL, "log_rate", "log_rate_sd"])
    future = table.query(f"year > {THROUGH}").merge(frame[[*CELL, "true_log_rate"]])
    error = (future["log_rate"] - future["true_log_rate"]).abs()
    covered = (error < 1.96 * future["log_rate_sd"]).mean()
    return f"mean error of future log rates {error.mean():.3f}, {covered:.0%} within 95% intervals"


def main(folder: Path) -> bool:
    given, met = arguments(), []
    print(machine())
    deaths, neighbours = folder / "deaths.csv", folder / "neighbours.csv"
    for areas in given.areas:
        frame, links = counties(areas)
        frame.drop(columns="true_log_rate").to_csv(deaths, index=False)
        links.to_csv(neighbours, index=False)
        zeros = (frame["deaths"].dropna() == 0).mean()
        print(f"\n{areas:,} areas, {len(links):,} links, {len(frame):,} cells, {zeros:.0%} zeros")
        peer = peer_seconds(frame)
        report("statsmodels formula OLS, scaled from a sample", peer)
        for model in given.models:
            out = folder / f"{model}_{areas}"
            flags = ["--model", model, "--neighbours", neighbours, "--jobs", 1, "--plots", 0]
            seconds, peak = time_command("forecast", deaths, *flags, "--out", out)
            report(f"{model}, from file to file, in {peak / 1e9:.2f} GB", seconds, peer)
            print(accuracy(frame, out / "forecast.csv"))
            met.append(verdict(peak / 1e9, MOST_GB[model], "GB or less", at_most=True))
    return all(met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch)))
