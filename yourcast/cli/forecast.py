"""``yourcast forecast``."""

from typing import Annotated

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


def forecast(
    data: Data = None,
    config: Config = None,
    model: Annotated[
        str | None, option(f"The model: {MODEL_NAMES}. Default: auto.", "NAME")
    ] = None,
    formula: Formula = None,
    neighbours: Neighbours = None,
    through: Through = None,
    to: To = None,
    jobs: Jobs = None,
    seed: Seed = None,
    plots: Annotated[
        int | None, option("Plot the N populations with most deaths. Default: 4.", "N")
    ] = None,
    out: Out = None,
) -> None:
    """Fit a model, and write forecast.csv, plots, a summary and the run's settings."""
    flags = dict(locals())
    from yourcast.workflow.forecast import run_forecast
    from yourcast.workflow.run_file import load_run

    show(run_forecast(load_run(flags.pop("config"), flags)))
