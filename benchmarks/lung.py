"""Lung cancer in 51 countries: the fit and forecast table, against a statsmodels loop."""

import sys

import pandas as pd
from timing import best_time, reference_run, report, statsmodels_loop, verdict

import yourcast as yc


def main() -> bool:
    run = reference_run(__doc__, "lung_51")
    frame = pd.read_csv(run.data)

    def forecast() -> pd.DataFrame:
        return run.model.fit(yc.Panel(frame), through=run.through, to=run.to, jobs=1).forecast()

    peer, predictions = best_time(lambda: statsmodels_loop(frame), repeats=2)
    ours, table = best_time(forecast, repeats=10)
    report(f"statsmodels formula OLS, {len(predictions)} cross sections", peer)
    report(f"yourcast: checks, MAP and a table of {len(table):,} rows", ours, peer)
    return verdict(peer / ours, 30)


if __name__ == "__main__":
    sys.exit(not main())
