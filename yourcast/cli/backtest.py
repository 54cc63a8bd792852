"""``yourcast backtest``."""

from pathlib import Path
from typing import Annotated

from yourcast.cli.reading import Column, Covariates, ExposureFile, Sheet
from yourcast.cli.shared import (
    MODEL_NAMES,
    Data,
    Formula,
    Jobs,
    Neighbours,
    Out,
    Seed,
    option,
    show,
)


def backtest(
    data: Data = None,
    model: Annotated[
        list[str] | None, option(f"A model to score: {MODEL_NAMES}. Repeat it.", "NAME")
    ] = None,
    config: Annotated[
        list[Path] | None, option("A run file whose model to score. Repeat it.", "RUN.toml")
    ] = None,
    origin: Annotated[
        list[int] | None,
        option("The last year to fit. Repeat it. Default: a horizon before the end.", "YEAR"),
    ] = None,
    horizon: Annotated[int | None, option("The years to forecast. Default: 10.", "N")] = None,
    baseline: Annotated[
        str | None,
        option("The model to improve on. Default: Lee-Carter if listed, or the first.", "NAME"),
    ] = None,
    min_years: Annotated[
        int | None, option("Leave out populations with fewer years to fit. Default: 5.", "N")
    ] = None,
    formula: Formula = None,
    neighbours: Neighbours = None,
    exposure_file: ExposureFile = None,
    covariates: Covariates = None,
    sheet: Sheet = None,
    column: Column = None,
    jobs: Jobs = None,
    seed: Seed = None,
    out: Out = None,
) -> None:
    """Score models on years that they have not seen, and write the scores and a plot."""
    from yourcast.workflow.backtest import load_runs, run_backtest

    reading = {
        "exposure_file": exposure_file,
        "covariates": covariates,
        "sheet": sheet,
        "column": column,
    }
    runs = load_runs(config or [], model or [], data, neighbours, formula, reading)
    options = {"origins": origin, "horizon": horizon, "baseline": baseline, "min_years": min_years}
    show(run_backtest(runs, out, options | {"jobs": jobs, "seed": seed}))
