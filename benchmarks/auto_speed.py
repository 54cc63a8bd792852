"""Auto beside a statsmodels loop on one core, and beside itself on two. For Linux."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from timing import ONE_THREAD, REFERENCE, best_time, loop_seconds, machine, report, verdict

from yourcast.inference.processes.populations import inverses

TIMES_ONE_CORE = 1.5
KERNEL_SHAPE = (4, 21 * 14, 21 * 14)
NATIONAL = {
    "all_cause": ("hmd_5x1.csv.gz", "age <= 95 and 1974 <= year <= 2019", 2009),
    "single_ages": ("hmd_single_ages.csv.gz", "age <= 99 and year <= 2016", 1999),
}
FIT = """
import hashlib, json, sys, time, warnings
import yourcast as yc
warnings.simplefilter("ignore")
panel, started = yc.read(sys.argv[1]), time.perf_counter()
table = yc.Auto().fit(panel, jobs=int(sys.argv[2]), progress=False).forecast()
seconds = time.perf_counter() - started
status = open("/proc/self/status").read()
megabytes = int(status.split("VmHWM:")[1].split()[0]) * 1.024e-3
numbers = table[["log_rate", "log_rate_sd"]].to_numpy().tobytes()
print(json.dumps([seconds, megabytes, hashlib.sha256(numbers).hexdigest()]))
"""


def inputs(name: str, folder: Path) -> pd.DataFrame:
    if name == "who":
        return pd.read_csv(folder / "who_causes.csv.gz")
    file, rows, origin = NATIONAL[name]
    data = pd.read_csv(folder / file).query(rows)
    return data.assign(deaths=data["deaths"].where(data["year"] <= origin))


def fit(file: Path, jobs: int) -> tuple[float, float, str]:
    """The seconds for the fit and its table, the peak megabytes, and a digest of the results."""
    command = [sys.executable, "-c", FIT, file, str(jobs)]
    return tuple(json.loads(subprocess.check_output(command, env=os.environ | ONE_THREAD)))


def kernel_share() -> float:
    """Inverting a covariance takes n³ operations at best, and a product takes 2n³."""
    roots = np.random.default_rng(0).normal(size=KERNEL_SHAPE)
    matrices, large = roots @ roots.mT + np.eye(KERNEL_SHAPE[1]), np.ones((1500, 1500))
    kernel = len(matrices) * KERNEL_SHAPE[1] ** 3 / best_time(lambda: inverses(matrices), 50)[0]
    return kernel / (2 * len(large) ** 3 / best_time(lambda: large @ large, 3)[0])


def main(scratch: Path) -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=REFERENCE, help="has data/")
    parser.add_argument("--inputs", nargs="+", default=["all_cause", "single_ages", "who"])
    given, met, file = parser.parse_args(), [], scratch / "deaths.csv"
    print(f"{machine()}\nThe inverses run at {kernel_share():.0%} of the rate of matrix products")
    for name in given.inputs:
        (data := inputs(name, given.folder / "data")).to_csv(file, index=False)
        now, memory, digest = fit(file, 1)
        report(f"{name}, in {memory:.0f} MB", now, loop_seconds(data))
        if data["cause"].nunique() == 1:
            shared, _, same = fit(file, 2)
            results = "the same" if same == digest else "DIFFERENT"
            print(f"Two cores: {shared:.1f} s, {now / shared:.2f} times as fast, {results} results")
            met += [verdict(now / shared, TIMES_ONE_CORE), same == digest]
    return all(met)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(not main(Path(temporary)))
