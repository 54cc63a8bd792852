"""What the benchmarks share. Every contender runs on one thread, in the same process."""

import argparse
import platform
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd
import scipy
import statsmodels.formula.api as smf
from threadpoolctl import threadpool_limits

from yourcast.workflow.run_file import Run, load_run

Result = TypeVar("Result")

LUNG_TERMS = ["year", "np.log(year - 1906)", "np.log(gdp)", "np.log(tobacco)"]


def reference_folder(description: str | None) -> Path:
    """The folder with the book's data, from the command line."""
    parser = argparse.ArgumentParser(description=description)
    default = Path(__file__).resolve().parents[2] / "shared"
    parser.add_argument("folder", nargs="?", type=Path, default=default, help="has data/book/")
    print(f"{platform.machine()}, NumPy {np.__version__}, SciPy {scipy.__version__}, one thread")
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


def report(name: str, seconds: float, peer_seconds: float | None = None) -> None:
    ratio = f"{peer_seconds / seconds:7.1f} times faster" if peer_seconds else ""
    print(f"{name:58} {seconds:8.3f} s {ratio}", flush=True)


def verdict(achieved: float, target: float) -> bool:
    print(f"Target of {target:g} times: {'met' if achieved >= target else 'SHORT'}")
    return achieved >= target


def statsmodels_loop(lung: pd.DataFrame) -> list[pd.Series]:
    """Formula least squares, and its predictions, in each cross section of the lung data."""
    predictions = []
    for _, rows in lung.groupby(["area", "age"]):
        terms = LUNG_TERMS if rows["tobacco"].notna().any() else LUNG_TERMS[:-1]
        model = smf.ols(
            f"np.log(deaths / exposure) ~ {' + '.join(terms)}", rows.dropna(subset="deaths")
        )
        predictions.append(model.fit().predict(rows))
    return predictions
