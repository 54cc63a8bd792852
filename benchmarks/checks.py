"""How often the checks warn of sound data, how small a fault they find, and what they cost."""

import argparse
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import simulated_world as world
from timing import best_time, machine

import yourcast as yc
from yourcast.checks.findings import Finding
from yourcast.fit import results_of
from yourcast.models import fitting
from yourcast.models.base import screen_of, study_of

MODEL = yc.LeeCarter()
FILES = [
    "hmd_5x1.csv.gz",
    "hmd_single_ages.csv.gz",
    "sweden_counties.csv.gz",
    "portugal.csv.gz",
    "nordic_causes.csv.gz",
    "who_causes.csv.gz",
    "book/lung_male.csv.gz",
    "book/breast_female.csv.gz",
]
SEEDS = 100


def warnings_of(panel: yc.Panel, through: int | None = None) -> list[Finding]:
    model, study = study_of(MODEL, panel, through, through, skip_failures=True)
    return [found for found in screen_of(model)(study)[1] if found.fault.is_serious]


def tally(name: str, runs: Iterable[list[Finding]]) -> None:
    runs = list(runs)
    faults = Counter(found.fault.name for run in runs for found in run)
    print(f"{name}: {sum(map(bool, runs))} of {len(runs)} panels are warned of. {dict(faults)}")


def real_data(folder: Path, shown: int) -> None:
    for name in FILES:
        frame = pd.read_csv(folder / name, dtype={"area": str})
        found = warnings_of(yc.Panel(frame))
        populations = len(frame.groupby(["area", "sex", "cause"]))
        warned = len({each.population for each in found})
        print(f"{name}: {len(found)} findings, in {warned} of {populations} populations")
        for fault, count in Counter(each.fault for each in found).items():
            places = [each.note().places[0] for each in found if each.fault is fault]
            print(f"    {fault.name} {count}: {'; '.join(places[:shown])}")
    for name in FILES[:2]:
        countries = pd.read_csv(folder / name).query("year >= 1950").groupby("area")
        panels = [yc.Panel(rows) for _, rows in countries]
        runs = [warnings_of(panel, year) for panel in panels for year in range(1990, 2020)]
        tally(f"{name}, each country from 1950 through each of 1990 to 2019", runs)
        print("   ", sorted({each.note().places[0] for run in runs for each in run})[:shown])


def danish(share: float, seed: int, last_year: float = 1.0) -> yc.Panel:
    """Each Danish death is kept with a chance of ``share``, as is the population."""
    frame = yc.denmark(age_width=5).to_frame()
    chance = share * np.where(frame["year"] == frame["year"].max(), last_year, 1)
    deaths = np.random.default_rng(seed).binomial(frame["deaths"].astype(int), chance)
    return yc.Panel(frame.assign(deaths=deaths, exposure=frame["exposure"] * share))


def simulated_data() -> None:
    tally("simulate()", (warnings_of(yc.simulate(seed=seed)) for seed in range(SEEDS)))
    short = (yc.simulate(4, 1, since=2001, seed=seed) for seed in range(SEEDS))
    tally("simulate(), 4 areas and 10 years", map(warnings_of, short))
    for share in (0.1, 0.01, 0.001):
        tally(f"{share} of Denmark", (warnings_of(danish(share, seed)) for seed in range(SEEDS)))
    for share, kept in [(1, 0.95), (1, 0.9), (0.1, 0.85), (0.1, 0.8), (0.01, 0.6)]:
        runs = (warnings_of(danish(share, seed, kept)) for seed in range(20))
        tally(f"{share} of Denmark, with {kept} of the last year's deaths", runs)


def cost() -> None:
    """On one cause of the world run, whose causes are fitted and checked one by one."""
    panel = yc.Panel(pd.concat(world.tables(world.AREAS, 1)), world.neighbours(world.AREAS))
    model, study = study_of(world.MODEL, panel, world.THROUGH, world.TO)
    whole, fit = best_time(lambda: model.fit(panel, jobs=1, progress=False), repeats=1)
    data, _ = best_time(lambda: screen_of(model)(study), repeats=3)
    surfaces, formula = results_of(fit).surfaces, screen_of(model).formula
    results, _ = best_time(
        lambda: [fitting.cautions(s, formula, world.THROUGH) for s in surfaces], repeats=3
    )
    print(
        f"One cause of the world: the fit takes {whole:.2f} s, of which checks of data take "
        f"{data:.3f} s and of results {results:.3f} s: {(data + results) / whole:.1%}"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=["real", "simulated", "cost"])
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the real data")
    parser.add_argument("--shown", type=int, default=8, help="places named for each fault")
    given = parser.parse_args()
    print(machine())
    if "real" in given.parts:
        real_data(given.data, given.shown)
    if "simulated" in given.parts:
        simulated_data()
    if "cost" in given.parts:
        cost()
