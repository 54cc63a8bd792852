"""The ``yourcast`` command: parsing and printing. Each verb imports its work when it runs."""

import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from yourcast import __version__
from yourcast.errors import YourcastError, YourcastWarning

if TYPE_CHECKING:
    from yourcast.workflow.folder import Written

MODEL_NAMES = "auto, map, gibbs, least-squares, poisson, pooled, random-walk or lee-carter"

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _option(text: str, metavar: str) -> object:
    return typer.Option(help=text, metavar=metavar, show_default=False)


Data = Annotated[
    Path | None,
    typer.Argument(
        help="A table with age, year, deaths and exposure, and any area, sex, cause or covariate.",
        show_default=False,
    ),
]
Config = Annotated[Path | None, _option("A run file. Flags override it.", "RUN.toml")]
Formula = Annotated[str | None, _option('The terms, such as "year + log(gdp)".', "F")]
Neighbours = Annotated[Path | None, _option("A table of area, neighbour and weight.", "FILE")]
Through = Annotated[
    int | None, _option("The last year to fit. Default: the last observed.", "YEAR")
]
To = Annotated[
    int | None,
    _option("The last year to forecast. Default: the table's last future year, or 20 on.", "YEAR"),
]
Jobs = Annotated[int | None, _option("Processes to use. Default: all cores, on large runs.", "N")]
Seed = Annotated[int | None, _option("Seeds any random numbers. Default: 0.", "N")]
Out = Annotated[Path | None, _option("The folder to write. Default: yourcast-output.", "DIR")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"yourcast {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Forecast mortality by country, cause, sex and age."""


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="The folder to write.", metavar="DIR")] = Path(
        "yourcast-demo"
    ),
) -> None:
    """Forecast real Danish data and a simulated panel of countries, offline."""
    from yourcast.workflow.demo import run_demo

    for heading, written in run_demo(out):
        print(f"{heading}\n")
        _report(written)
        print()


@app.command()
def forecast(
    data: Data = None,
    config: Config = None,
    model: Annotated[
        str | None, _option(f"The model: {MODEL_NAMES}. Default: auto.", "NAME")
    ] = None,
    formula: Formula = None,
    neighbours: Neighbours = None,
    through: Through = None,
    to: To = None,
    jobs: Jobs = None,
    seed: Seed = None,
    plots: Annotated[
        int | None, _option("Plot the N populations with most deaths. Default: 4.", "N")
    ] = None,
    out: Out = None,
) -> None:
    """Fit a model, and write forecast.csv, plots, a summary and the run's settings."""
    flags = dict(locals())
    from yourcast.workflow.forecast import run_forecast
    from yourcast.workflow.run_file import load_run

    _report(run_forecast(load_run(flags.pop("config"), flags)))


@app.command()
def calibrate(
    data: Data = None,
    config: Config = None,
    target: Annotated[
        list[str] | None,
        _option("A wanted summary measure, such as time=0.033. Repeat it.", "NAME=X"),
    ] = None,
    targets_from: Annotated[
        Path | None, _option("Estimate the targets by fitting this run.", "RUN.toml")
    ] = None,
    holdout: Annotated[
        int | None, _option("Instead, minimise the error over the last N years.", "N")
    ] = None,
    bounds: Annotated[
        list[str] | None,
        _option("Limits on sds: once, or for each prior. Default: 0.01:2.", "LOW:HIGH"),
    ] = None,
    grid: Annotated[int | None, _option("Try N evenly spaced sds for each prior.", "N")] = None,
    formula: Formula = None,
    neighbours: Neighbours = None,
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
        "through": through,
        "to": to,
    }
    run = load_run(config, flags | {"jobs": jobs, "seed": seed, "out": out}, default_model="map")
    _report(
        run_calibration(run, target or [], targets_from, bounds or [], holdout=holdout, grid=grid)
    )


@app.command()
def backtest(
    data: Data = None,
    model: Annotated[
        list[str] | None, _option(f"A model to score: {MODEL_NAMES}. Repeat it.", "NAME")
    ] = None,
    config: Annotated[
        list[Path] | None, _option("A run file whose model to score. Repeat it.", "RUN.toml")
    ] = None,
    origin: Annotated[
        list[int] | None,
        _option("The last year to fit. Repeat it. Default: a horizon before the end.", "YEAR"),
    ] = None,
    horizon: Annotated[int | None, _option("The years to forecast. Default: 10.", "N")] = None,
    baseline: Annotated[
        str | None,
        _option("The model to improve on. Default: Lee-Carter if listed, or the first.", "NAME"),
    ] = None,
    min_years: Annotated[
        int | None, _option("Leave out populations with fewer years to fit. Default: 5.", "N")
    ] = None,
    formula: Formula = None,
    neighbours: Neighbours = None,
    jobs: Jobs = None,
    seed: Seed = None,
    out: Out = None,
) -> None:
    """Score models on years that they have not seen, and write the scores and a plot."""
    from yourcast.workflow.backtest import load_runs, run_backtest

    runs = load_runs(config or [], model or [], data, neighbours, formula)
    options = {"origins": origin, "horizon": horizon, "baseline": baseline, "min_years": min_years}
    _report(run_backtest(runs, out, options | {"jobs": jobs, "seed": seed}))


def _report(written: "Written") -> None:
    print(written.summary)
    print(f"\nWrote to {written.folder}: {', '.join(written.files)}")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # Names and symbols may not fit the console's encoding.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", YourcastWarning)  # The summary has them all.
            app(prog_name="yourcast")
    except YourcastError as error:
        sys.exit(str(error))
    except MemoryError:
        sys.exit("The run needs more memory than there is.\nUse fewer --jobs, or a smaller table.")
