"""`yourcast report` on a large fit, beside a loop of statsmodels regressions of the same data."""

import argparse
import os
import tempfile
from pathlib import Path

import pandas as pd
from timing import REFERENCE, loop_seconds, machine, report, time_command

DRAWS = 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=REFERENCE / "data/who_causes.csv.gz")
    parser.add_argument("--model", default="auto")
    options = parser.parse_args()
    print(f"{machine()}, {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as out:
        time_command("forecast", options.data, "--model", options.model, "--plots", 0, "--out", out)
        seconds, peak = time_command("report", out, "--draws", DRAWS)
    report(f"The report, in {peak / 1e9:.1f} GB", seconds, loop_seconds(pd.read_csv(options.data)))


if __name__ == "__main__":
    main()
