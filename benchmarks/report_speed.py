"""`yourcast report` on a large fit, against an earlier release in the same run.

Each reports on a fit of its own, with 200 draws, and the release's files must all be written.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from timing import ONE_THREAD, REFERENCE, machine, verdict

CURRENT = Path(__file__).resolve().parents[1]
DRAWS, TARGET = 200, 3


def timed(source: Path, *arguments: object) -> tuple[float, float]:
    """The seconds on the clock and on the processors that a copy of the command takes."""
    command = [sys.executable, "-m", "yourcast", *map(str, arguments)]
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(source)}
    before = os.times()
    subprocess.run(command, cwd=source, env=environment, stdout=subprocess.DEVNULL, check=True)
    after = os.times()
    return after.elapsed - before.elapsed, sum(after[2:4]) - sum(before[2:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of commit 03de362")
    parser.add_argument("--data", type=Path, default=REFERENCE / "data/who_causes.csv.gz")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--cause", action="append", help="by default, every one")
    options = parser.parse_args()
    print(f"{machine()}, {os.cpu_count()} cores")
    release, seconds = options.release.resolve(), {}
    with tempfile.TemporaryDirectory() as scratch:
        folder, data = Path(scratch), options.data.resolve()
        if options.cause:
            rows, data = pd.read_csv(data), folder / "data.csv"
            rows[rows["cause"].isin(options.cause)].to_csv(data, index=False)
        sources = {"release": release, "current": CURRENT}
        for name, source in sources.items():
            flags = ["--model", options.model, "--plots", 0, "--out", folder / f"{name}-fit"]
            timed(source, "forecast", data, *flags)
        for name, source in sources.items():
            fit, flags = folder / f"{name}-fit", ["--draws", DRAWS, "--out", folder / name]
            seconds[name] = clock, processor = timed(source, "report", fit, *flags)
            print(f"{name:8} {clock:6.1f} s on the clock {processor:6.1f} s of CPU", flush=True)
        old, new = ({path.name for path in (folder / name).iterdir()} for name in seconds)
        if old - new:
            sys.exit(f"The report lacks {', '.join(sorted(old - new))}.")
    clock, processor = (old / new for old, new in zip(*seconds.values(), strict=True))
    print(f"{clock:.2f} times faster by the clock, and {processor:.2f} times by CPU")
    sys.exit(not verdict(clock, TARGET))


if __name__ == "__main__":
    main()
