"""``yourcast forecast``."""

import sys
from typing import Any

from yourcast.cli.shared import CONFIG, DATA, FITTING, MODEL_NAMES, YEARS, flag, show, verb

SOME_FAILED = 3
INTERRUPTED = 130


@verb(
    DATA,
    CONFIG,
    YEARS,
    FITTING,
    model=flag(str, f"The model: {MODEL_NAMES}. Default: auto.", "NAME"),
    plots=flag(int, "Plot the N populations with most deaths. Default: 4.", "N"),
    format=flag(str, "The table's format: csv or parquet. Default: csv.", "NAME"),
    scheduler=flag(str, "A Dask scheduler, whose workers then do the fitting.", "ADDRESS"),
)
def forecast(**flags: Any) -> None:
    """Fit a model, and write forecast.csv, plots, a summary and the run's settings.

    If it stops, the same command resumes it. If some populations cannot be fitted, the status is 3.
    """
    from yourcast.workflow.forecast import run_forecast
    from yourcast.workflow.run_file import load_run

    try:
        written = run_forecast(load_run(flags.pop("config"), flags))
    except KeyboardInterrupt:
        print("Stopped. Give the same command again to resume.", file=sys.stderr)
        sys.exit(INTERRUPTED)
    show(written)
    if not written.complete:
        failures = written.folder / "failures.csv"
        print(f"Some populations could not be fitted: see {failures}.", file=sys.stderr)
        sys.exit(SOME_FAILED)
