"""``yourcast forecast``."""

import sys
from typing import Annotated

from yourcast.cli.reading import Column, Covariates, ExposureFile, Sheet
from yourcast.cli.shared import (
    MODEL_NAMES,
    Config,
    Data,
    Formula,
    Jobs,
    Neighbours,
    Out,
    Seed,
    Through,
    To,
    option,
    show,
)

SOME_FAILED = 3
INTERRUPTED = 130


def forecast(
    data: Data = None,
    config: Config = None,
    model: Annotated[
        str | None, option(f"The model: {MODEL_NAMES}. Default: auto.", "NAME")
    ] = None,
    formula: Formula = None,
    neighbours: Neighbours = None,
    exposure_file: ExposureFile = None,
    covariates: Covariates = None,
    sheet: Sheet = None,
    column: Column = None,
    through: Through = None,
    to: To = None,
    jobs: Jobs = None,
    seed: Seed = None,
    plots: Annotated[
        int | None, option("Plot the N populations with most deaths. Default: 4.", "N")
    ] = None,
    format: Annotated[
        str | None, option("The table's format: csv or parquet. Default: csv.", "NAME")
    ] = None,
    scheduler: Annotated[
        str | None, option("A Dask scheduler, whose workers then do the fitting.", "ADDRESS")
    ] = None,
    out: Out = None,
) -> None:
    """Fit a model, and write forecast.csv, plots, a summary and the run's settings.

    If it stops, the same command resumes it. If some populations cannot be fitted, the status is 3.
    """
    flags = dict(locals())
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
