"""``yourcast forecast``."""

import sys
from typing import Any

from yourcast.cli.consent import confirm_scheduler
from yourcast.cli.shared import CONFIG, DATA, FITTING, MODEL_NAMES, YEARS, flag, show, verb
from yourcast.models.catalogue import DEFAULT_MODEL

SOME_FAILED = 3
INTERRUPTED = 130


@verb(
    DATA,
    CONFIG,
    YEARS,
    FITTING,
    model=flag(str, f"The model: {MODEL_NAMES}. Default: auto.", "NAME"),
    tune=flag(bool, "Choose the settings of map, or gibbs, by past errors.", None, "--tune"),
    intervals=flag(str, "model, or empirical to follow past errors. Default: model.", "WORD"),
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
        tune = bool(flags.pop("tune", None))
        run = load_run(flags.pop("config"), flags, "map" if tune else DEFAULT_MODEL)
        if flags.get("scheduler") is None:
            confirm_scheduler(run)
        written = run_forecast(run, tune, keep_intervals=flags.get("intervals") is not None)
    except KeyboardInterrupt:
        print("Stopped. Give the same command again to resume.", file=sys.stderr)
        sys.exit(INTERRUPTED)
    show(written)
    if written.failures:
        failures = written.folder / written.failures
        print(f"Some populations could not be fitted: see {failures}.", file=sys.stderr)
        sys.exit(SOME_FAILED)
