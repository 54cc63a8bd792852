"""``yourcast calibrate``."""

from pathlib import Path
from typing import Annotated

from yourcast.cli.reading import Column, Covariates, ExposureFile, Sheet
from yourcast.cli.shared import (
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


def calibrate(
    data: Data = None,
    config: Config = None,
    target: Annotated[
        list[str] | None,
        option("A wanted summary measure, such as time=0.033. Repeat it.", "NAME=X"),
    ] = None,
    targets_from: Annotated[
        Path | None, option("Estimate the targets by fitting this run.", "RUN.toml")
    ] = None,
    holdout: Annotated[
        int | None, option("Instead, minimise the error over the last N years.", "N")
    ] = None,
    bounds: Annotated[
        list[str] | None,
        option("Limits on sds: once, or for each prior. Default: 0.01:2.", "LOW:HIGH"),
    ] = None,
    grid: Annotated[int | None, option("Try N evenly spaced sds for each prior.", "N")] = None,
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
    out: Out = None,
) -> None:
    """Choose the sds of Girosi-King priors, and write them in a run file."""
    from yourcast.workflow.calibrate import run_calibration
    from yourcast.workflow.run_file import load_run

    flags = {
        "data": data,
        "formula": formula,
        "neighbours": neighbours,
        "exposure_file": exposure_file,
        "covariates": covariates,
        "sheet": sheet,
        "column": column,
        "through": through,
        "to": to,
    }
    run = load_run(config, flags | {"jobs": jobs, "seed": seed, "out": out}, default_model="map")
    show(run_calibration(run, target or [], targets_from, bounds or [], holdout=holdout, grid=grid))
