"""``yourcast forecast``."""

import sys
from typing import Any

from yourcast.cli.consent import confirm_scheduler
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
        run = load_run(flags.pop("config"), flags)
        if flags.get("scheduler") is None:
            confirm_scheduler(run)
        written = run_forecast(run)
    except KeyboardInterrupt:
        print("Stopped. Give the same command again to resume.", file=sys.stderr)
        sys.exit(INTERRUPTED)
    show(written)
    if written.failures:
        failures = written.folder / written.failures
        print(f"Some populations could not be fitted: see {failures}.", file=sys.stderr)
        sys.exit(SOME_FAILED)
