"""The book's 125-point search for Peru, against the statsmodels loop over the lung data."""

import sys

import pandas as pd
from timing import best_time, reference_run, report, statsmodels_loop, verdict

import yourcast as yc
from yourcast.workflow.run_file import load_run

TARGETS = {"age": 0.53, "time": 0.033, "age_time": 0.007}
BOUNDS = [(0.1, 1.5), (0.1, 1.5), (0.05, 1.5)]


def main() -> bool:
    lung = reference_run(__doc__, "lung_51")
    peru = load_run(lung.config.with_name("peru.toml"), {})
    frame, panel = pd.read_csv(lung.data), yc.read(peru.data)

    def search(grid: int | None) -> pd.DataFrame:
        return yc.calibrate(peru.model, panel, TARGETS, bounds=BOUNDS, grid=grid, to=peru.to).table

    peer, _ = best_time(lambda: statsmodels_loop(frame), repeats=2)
    report("statsmodels formula OLS, 561 cross sections", peer)
    times = {}
    for name, grid in [("grid", 5), ("continuous search", None)]:
        times[name], table = best_time(lambda grid=grid: search(grid), repeats=5)
        report(
            f"yourcast: {name}, {len(table)} points, distance {table['distance'][0]:.4f}",
            times[name],
            peer,
        )
    return verdict(peer / times["grid"], 40)


if __name__ == "__main__":
    sys.exit(not main())
