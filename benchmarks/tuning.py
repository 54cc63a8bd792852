"""Tuning on lung cancer in 51 countries, against one pass of the statsmodels loop, in CPU time."""

import sys
import time
import warnings
from collections.abc import Callable

import pandas as pd
from threadpoolctl import threadpool_limits
from timing import reference_run, report, statsmodels_loop, verdict

import yourcast as yc


def cpu_time(work: Callable[[], object], repeats: int = 2) -> float:
    times = []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(repeats):
            started = time.process_time()
            work()
            times.append(time.process_time() - started)
    return min(times)


def main() -> bool:
    run = reference_run(__doc__, "lung_51")
    frame, neighbours = pd.read_csv(run.data), pd.read_csv(run.data.with_name("neighbours.csv"))

    def tune_and_fit(model: yc.GirosiKing, links: pd.DataFrame | None) -> None:
        panel, years = yc.Panel(frame, links), {"through": run.through, "to": run.to, "jobs": 1}
        yc.calibrate(model, panel, tune=True, **years).model.fit(panel, **years)

    cases = {
        "the default model": (yc.GirosiKing(), None),
        "the default model, with neighbours": (yc.GirosiKing(), neighbours),
        "GDP and tobacco": (yc.GirosiKing("year + log(gdp) + log(tobacco)"), None),
        "the book's formula and priors": (run.model, None),
    }
    report("statsmodels formula OLS, once", peer := cpu_time(lambda: statsmodels_loop(frame)))
    times = []
    for name, case in cases.items():
        times.append(cpu_time(lambda case=case: tune_and_fit(*case)))
        report(f"yourcast: tune and fit {name}", times[-1], peer)
    return verdict(peer / max(times), 1)


if __name__ == "__main__":
    sys.exit(not main())
