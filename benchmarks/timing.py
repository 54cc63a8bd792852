"""What the benchmarks share. Every contender runs on one thread in each process."""

import argparse
import os
import platform
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
import scipy
import statsmodels.formula.api as smf
from threadpoolctl import threadpool_limits

from yourcast.workflow.run_file import Run, load_run

Result = TypeVar("Result")

REFERENCE = Path(__file__).resolve().parents[2] / "shared"
LUNG_TERMS = ["year", "np.log(year - 1906)", "np.log(gdp)", "np.log(tobacco)"]
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
# A process inherits its parent's peak memory, so a small one starts the command and measures it.
_MEASURE = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "yourcast", *sys.argv[1:]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def machine() -> str:
    return f"{platform.machine()}, NumPy {np.__version__}, SciPy {scipy.__version__}, one thread"


def reference_folder(description: str | None) -> Path:
    """The folder with the book's data, from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("folder", nargs="?", type=Path, default=REFERENCE, help="has data/book/")
    print(machine())
    return parser.parse_args().folder


def reference_run(description: str | None, name: str) -> Run:
    config = reference_folder(description) / f"reference/girosi_king/{name}.toml"
    if not config.exists():
        sys.exit(f"This benchmark needs the book's data, and {config} is absent.")
    return load_run(config, {})


def best_time(work: Callable[[], Result], repeats: int) -> tuple[float, Result]:
    times = []
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(repeats):
            started = time.perf_counter()
            result = work()
            times.append(time.perf_counter() - started)
    return min(times), result


def time_command(*arguments: object) -> tuple[float, float]:
    """The seconds that the yourcast command takes, and the peak bytes of its largest process."""
    command = [sys.executable, "-c", _MEASURE, *map(str, arguments)]
    started = time.perf_counter()
    run = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, check=False)
    if run.returncode:
        sys.exit(run.stderr.decode())
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - started, unit * int(run.stdout.split()[-1])


def report(name: str, seconds: float, peer_seconds: float | None = None) -> None:
    ratio = f"{peer_seconds / seconds:7.1f} times faster" if peer_seconds else ""
    print(f"{name:58} {seconds:8.3f} s {ratio}", flush=True)


def verdict(achieved: float, target: float, unit: str = "times", *, at_most: bool = False) -> bool:
    met = achieved <= target if at_most else achieved >= target
    print(f"Target of {target:g} {unit}: {'met' if met else 'SHORT'}")
    return met


def statsmodels_loop(frame: pd.DataFrame, terms: Sequence[str] = LUNG_TERMS) -> list[pd.Series]:
    """Formula least squares, and its predictions, in each cross section of one sex and cause."""
    predictions = []
    without_tobacco = [term for term in terms if "tobacco" not in term]
    for _, rows in frame.groupby(["area", "age"]):
        own = terms if rows["tobacco"].notna().any() else without_tobacco
        model = smf.ols(
            f"np.log(deaths / exposure) ~ {' + '.join(own)}", rows.dropna(subset="deaths")
        )
        predictions.append(model.fit().predict(rows))
    return predictions


def loop_seconds(frame: pd.DataFrame, sample: int = 300) -> float:
    """What the loop takes to fit a line to every cross section, scaled from some of them."""
    sections = frame.groupby(["area", "sex", "cause", "age"]).ngroup()
    usable = frame.assign(area=sections, tobacco=np.nan, deaths=frame["deaths"].clip(lower=0.5))
    usable = usable[usable["exposure"] > 0]
    timed = usable.dropna(subset="deaths")["area"].unique()[:sample]
    seconds, _ = best_time(
        lambda: statsmodels_loop(usable[usable["area"].isin(timed)], ["year"]), 2
    )
    return seconds * sections.nunique() / len(timed)
