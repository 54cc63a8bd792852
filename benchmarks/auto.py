"""Auto against R mgcv on all causes in 20 countries, fitted 1974-2009 and scored on 2010-2019."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best_time, reference_folder, report, verdict

import yourcast as yc

ORIGIN, HORIZON = 2009, 10
CELL = ["area", "sex", "age", "year"]


def mgcv(training: pd.DataFrame) -> tuple[float, pd.DataFrame]:
    """Its time leaves out starting R, and reading and writing."""
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, "in.csv"), Path(folder, "out.csv")]
        training.to_csv(files[0], index=False)
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        script = Path(__file__).with_name("mgcv.R")
        seconds = subprocess.check_output(["Rscript", script, *files], env=one_thread, text=True)
        return float(seconds), pd.read_csv(files[1])


def main() -> bool:
    source = reference_folder(__doc__) / "data/hmd_5x1.csv.gz"
    if not source.exists() or not shutil.which("Rscript"):
        sys.exit(f"This benchmark needs {source}, and R with mgcv.")
    data = pd.read_csv(source).query(f"age <= 85 and 1974 <= year <= {ORIGIN + HORIZON}")
    training = data.assign(deaths=data["deaths"].where(data["year"] <= ORIGIN))
    test = data.query(f"year > {ORIGIN} and exposure > 0").dropna()

    def error(table: pd.DataFrame) -> float:
        scored = test.merge(table[[*CELL, "log_rate"]])
        return (
            (scored["log_rate"] - np.log(scored["deaths"].clip(0.5) / scored["exposure"]))
            .abs()
            .mean()
        )

    peer, theirs = mgcv(training)
    report(f"mgcv, mean absolute error {error(theirs):.4f}", peer)
    seconds, ours = best_time(lambda: yc.Auto().fit(yc.Panel(training), jobs=1).forecast(), 1)
    report(f"yourcast, with intervals, mean absolute error {error(ours):.4f}", seconds, peer)
    return verdict(peer / seconds, 3)


if __name__ == "__main__":
    sys.exit(not main())
