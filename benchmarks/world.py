"""Every country, cause, sex and age in one run of the command, against a statsmodels loop."""

import argparse
import filecmp
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
import simulated_world as world
from timing import best_time, machine, report, statsmodels_loop, time_command, verdict

import yourcast as yc
from yourcast.inference.matrices.cholesky import factorise
from yourcast.inference.matrices.elimination import arithmetic, plan_elimination
from yourcast.models.base import study_of
from yourcast.models.girosi_king.problem import split
from yourcast.workflow.run_file import load_run

Result = TypeVar("Result")

SAMPLED_AREAS = 20
MATRIX_SIZE = 2000


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, default=world.AREAS)
    parser.add_argument("--causes", type=int, default=world.CAUSES)
    parser.add_argument("--format", choices=["csv", "parquet"], default="csv", help="of results")
    return parser.parse_args()


def peer_seconds(frame: pd.DataFrame) -> float:
    """For one cross section."""
    first = frame.iloc[0]
    rows = frame[(frame["sex"] == first["sex"]) & (frame["cause"] == first["cause"])]
    rows = rows[rows["area"].isin(rows["area"].unique()[:SAMPLED_AREAS])]
    terms = [term.replace("log(", "np.log(") for term in world.TERMS]
    seconds, predictions = best_time(lambda: statsmodels_loop(rows, terms), repeats=2)
    return seconds / len(predictions)


def profile(panel: yc.Panel, file: Path) -> None:
    """Where the time of one sex and cause goes, and the rate of the main kernel."""
    seconds: dict[str, float] = {}

    def stage(name: str, work: Callable[[], Result]) -> Result:
        seconds[name], result = best_time(work, repeats=1)
        return result

    (problem,) = split(*study_of(world.MODEL, panel, world.THROUGH, world.TO))
    stage("the design", lambda: problem.design)
    stage("θ: ranks and traces of the priors", lambda: problem.priors)
    model = stage("σ: least squares", lambda: problem.conditional)
    precision = stage("assembling the precision", model.precision)
    factor = stage("factorising it", lambda: factorise(precision))
    stage("posterior sds: the selected inverse", factor.inverse_diagonal)
    stage("the mean: solving and refining", lambda: model.mean(factor))
    fit = world.MODEL.fit(panel, jobs=1)
    stage("the table and its intervals", fit.forecast)
    stage("writing it", lambda: fit.export(file))
    seconds["writing it"] -= seconds["the table and its intervals"]
    print("\nWhere the time of one sex and cause goes")
    for name, spent in seconds.items():
        print(f"{name:58} {spent:8.3f} s {spent / sum(seconds.values()):6.0%}")

    # The constants are condensed, and the selected inverse takes twice the factor's arithmetic.
    areas, ages, terms = model.regression.active.shape
    size = ages * (terms - 1)
    nodes = plan_elimination(areas, precision.edges, size).supernodes
    operations = 3 * size**3 * sum(arithmetic(node.width, len(node.boundary)) for node in nodes)
    kernel = operations / best_time(lambda: factorise(precision).inverse_diagonal(), repeats=3)[0]
    square = np.random.default_rng(0).normal(size=(MATRIX_SIZE, MATRIX_SIZE))
    dgemm = 2 * MATRIX_SIZE**3 / best_time(lambda: square @ square, repeats=5)[0]
    print(
        f"The factor and selected inverse: {operations / 1e9:.0f} GFLOP at {kernel / 1e9:.1f} a "
        f"second, {kernel / dgemm:.0%} of dgemm's {dgemm / 1e9:.1f}"
    )


def main(folder: Path) -> bool:
    given = arguments()
    few = max(given.causes // 10, 1)
    print(machine())

    def prepare(name: str, causes: int) -> Path:
        data = pd.concat(world.tables(given.areas, causes))
        return world.write(folder / name, data, world.MODEL, given.format)

    def forecast(config: Path, jobs: int) -> tuple[float, float, Path]:
        out = config.parent / f"jobs_{jobs}"
        flags = ["--config", config, "--jobs", jobs, "--out", out]
        return *time_command("forecast", *flags), out / f"forecast.{given.format}"

    whole, part = prepare("whole", given.causes), prepare("part", few)
    small, _, _ = forecast(part, jobs=1)
    serial, serial_bytes, serial_table = forecast(whole, jobs=1)
    parallel, parallel_bytes, parallel_table = forecast(whole, jobs=2)
    same = filecmp.cmp(serial_table, parallel_table, shallow=False)

    reading, panel = best_time(load_run(part, {}).panel, repeats=1)
    fitting, _ = best_time(lambda: world.MODEL.fit(panel, jobs=1, progress=False), repeats=1)
    frame = panel.to_frame()
    sections = len(frame.groupby(["area", "sex", "cause", "age"])) * given.causes // few
    peer = sections * peer_seconds(frame)
    fitting *= given.causes / few

    print(f"{sections:,} cross sections, {len(panel.neighbours)} links, results as {given.format}")
    report(f"statsmodels formula OLS, at {peer / sections * 1e3:.1f} ms each in a sample", peer)
    report(f"the fit alone with posterior sds, scaled from {few} causes", fitting, peer)
    met = [verdict(peer / fitting, 10)]
    report("the command, from file to file, with one worker", serial, peer)
    met += [verdict(peer / serial, 10)]
    report("the same with two workers, against one", parallel, serial)
    met += [verdict(serial / parallel, 1.6), same]
    print(f"Their tables are {'identical' if same else 'DIFFERENT'}")
    report(f"the command on {few} of the {given.causes} causes", small)
    growth = 10 * (serial / given.causes) / (small / few)
    print(f"Ten times the causes take {growth:.1f} times as long")
    met += [verdict(growth, 12, "times or less", at_most=True)]
    print(f"Largest process: {serial_bytes / 1e9:.2f} GB, or {parallel_bytes / 1e9:.2f} with two")
    met += [verdict(max(serial_bytes, parallel_bytes) / 1e9, 4, "GB or less", at_most=True)]

    one = frame[(frame["sex"] == world.SEXES[0]) & (frame["cause"] == panel.causes[0])]
    profile(yc.Panel(one, panel.neighbours), folder / f"block.{given.format}")
    report("besides, reading and checking its rows", reading / few / len(world.SEXES))
    return all(met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(Path(scratch)))
