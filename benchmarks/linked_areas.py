"""The time and memory of one Girosi-King fit, from hundreds of linked areas to thousands."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import simulated_world as world
from timing import machine, time_command


def main(folder: Path) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--areas", type=int, nargs="+", default=[300, 3000])
    parser.add_argument("--formula", default="year + log(gdp)")
    given = parser.parse_args()
    model = replace(world.MODEL, formula=given.formula)
    print(machine())
    for areas in given.areas:
        config = world.write(
            folder / str(areas), next(world.tables(areas, 1)), model, results="parquet"
        )
        seconds, peak = time_command(
            "forecast", "--config", config, "--out", folder / f"{areas}_out"
        )
        print(f"{areas:6,} areas {seconds:7.1f} s {peak / 1e9:5.1f} GB", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
