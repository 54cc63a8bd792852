"""The verbs of the command, with their flags. Each imports its work when it runs."""

import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from yourcast.cli.shared import (
    CONFIG,
    DATA,
    FITTING,
    MODEL_NAMES,
    YEARS,
    argument,
    commands,
    flag,
    given,
    show,
    verb,
)
from yourcast.messages import YourcastError, printable

if TYPE_CHECKING:
    from yourcast.workflow.run_file import Run

SOME_FAILED = 3
INTERRUPTED = 130
_FOLDER = "The output folder of yourcast forecast, or a saved fit."
_CLOSE = (
    "Close old ages by kannisto or gompertz. Default: the last group is open, with a limit on how "
    "far its rate can fall."
)
_STANDARD = "who, segi, european, or a table of age and population. Default: who."
_TABLE = (
    "Add a table by the name of its method, or all. Arguments follow the name, as in "
    '"annuity age=67 interest=0.02" or "life_expectancy without=cancer". Repeat it.'
)
_EXPOSURE = "The future population. Default: the data's own, or else a projection."
_OVER = "Make each area or sex add up to its total: area or sex. Repeat it."
_SUM = "Take the causes together as all deaths, each counted once."
_ORIGIN = "The last year to fit. Repeat it. Default: a horizon before the end."
_BASELINE = "The model to improve on. Default: Lee-Carter if listed, or the first."


@verb(out=flag(Path, "The folder to write. Default: yourcast-demo.", "DIR"))
def demo(**flags: Any) -> None:
    """Forecast real Danish data and a simulated panel of countries, and write a report, offline."""
    from yourcast.workflow.demo import run_demo

    for heading, written in run_demo(flags["out"] or Path("yourcast-demo")):
        print(f"{heading}\n")
        show(written)
        print()


@verb(DATA, CONFIG)
def check(**flags: Any) -> None:
    """Say what was understood of the data, and what in them looks wrong. Nothing is written."""
    from yourcast.workflow.check import doubts, findings
    from yourcast.workflow.run_file import load_run

    run = load_run(flags.pop("config"), flags)
    panel = run.panel()
    print("".join([findings(panel, run.model, run.through), *map(commands, doubts(panel))]))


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
        run = load_run(flags.pop("config"), flags | {"tune": flags.get("tune") or None})
        if flags.get("scheduler") is None:
            _confirm_scheduler(run)
        written = run_forecast(run)
    except KeyboardInterrupt:
        print("Stopped. Give the same command again to resume.", file=sys.stderr)
        sys.exit(INTERRUPTED)
    show(written)
    if written.failures:
        failures = written.folder / written.failures
        print(f"Some populations could not be fitted: see {failures}.", file=sys.stderr)
        sys.exit(SOME_FAILED)


@verb(
    tables=flag(list[str], _TABLE, "NAME", "--table"),
    exposure=flag(str, _EXPOSURE, "FILE"),
    births=flag(str, "Births a year in a projection. Default: as in recent years.", "N|FILE"),
    migration=flag(str, "Net migrants a year in a projection. Default: likewise.", "N|FILE"),
    close=flag(str, _CLOSE, "LAW"),
    standard=flag(str, _STANDARD, "NAME|FILE"),
    coherent=flag(bool, "Make the causes add up to the all-cause forecast.", None, "--coherent"),
    coherent_over=flag(list[str], _OVER, "LABEL"),
    sum_causes=flag(bool, _SUM, None, "--sum-causes"),
    draws=flag(int, "Draws for the intervals. Default: 1,000, or fewer on large runs.", "N"),
    seed=flag(int, "Seeds the draws. Default: 0.", "N"),
    jobs=flag(int, "Threads that draw. Default: one for each core, up to 4.", "N"),
    out=flag(Path, "The folder to write. Default: DIR.", "FOLDER"),
)
def report(folder: Annotated[Path, argument(_FOLDER, "DIR")], **flags: Any) -> None:
    """Write a forecast's report as one HTML page, with life expectancy and life tables."""
    from yourcast.report.requests import Options
    from yourcast.workflow.report import run_report

    gc.freeze()  # Drawing figures sets off many collections, which need not search the modules.
    out = flags.pop("out")
    show(run_report(folder, Options(**given(flags)), out))


@verb(
    DATA,
    CONFIG,
    YEARS,
    FITTING,
    target=flag(list[str], "A wanted summary measure, such as time=0.033. Repeat it.", "NAME=X"),
    targets_from=flag(Path, "Estimate the targets by fitting this run.", "RUN.toml"),
    holdout=flag(int, "Instead, minimise the error over the last N years.", "N"),
    tune=flag(bool, "Instead, choose all settings by past errors.", None, "--tune"),
    bounds=flag(list[str], "Limits on sds: once, or for each prior. Default: 0.01:2.", "LOW:HIGH"),
    grid=flag(int, "Try N evenly spaced sds for each prior.", "N"),
)
def calibrate(**flags: Any) -> None:
    """Choose the sds of Girosi-King priors, and write them in a run file."""
    from yourcast.workflow.calibrate import run_calibration, run_tuning
    from yourcast.workflow.run_file import load_run

    search = {name: flags.pop(name) for name in ("holdout", "grid")}
    targets, targets_from, bounds = map(flags.pop, ("target", "targets_from", "bounds"))
    run = load_run(flags.pop("config"), flags | {"tune": flags.get("tune") or None}, "map")
    if run.tune:
        if any(x is not None for x in (targets, targets_from, bounds, *search.values())):
            raise YourcastError(
                "--tune has its own candidates and origins.\n"
                "Leave out --target, --targets-from, --holdout, --bounds and --grid."
            )
        show(run_tuning(run))
        return
    related = load_run(targets_from, {"jobs": run.jobs}) if targets_from else None
    if related:  # Only this fit uses a scheduler.
        _confirm_scheduler(related)
    show(run_calibration(run, targets or [], related, bounds or [], **search))


@verb(
    DATA,
    FITTING,
    model=flag(list[str], f"A model to score: {MODEL_NAMES}. Repeat it.", "NAME"),
    config=flag(list[Path], "A run file whose model to score. Repeat it.", "RUN.toml"),
    tune=flag(bool, "Tune map and gibbs afresh at each origin.", None, "--tune"),
    intervals=flag(str, "For every model: model, or empirical to follow past errors.", "WORD"),
    origin=flag(list[int], _ORIGIN, "YEAR"),
    horizon=flag(int, "The years to forecast. Default: 10.", "N"),
    baseline=flag(str, _BASELINE, "NAME"),
    min_years=flag(int, "Leave out populations with fewer years to fit. Default: 5.", "N"),
)
def backtest(**flags: Any) -> None:
    """Score models on years that they have not seen, and write the scores and a plot."""
    from yourcast.workflow.backtest import load_runs, run_backtest

    data, neighbours, formula = (flags[name] for name in ("data", "neighbours", "formula"))
    configs, models, tune = flags["config"] or [], flags["model"] or [], bool(flags["tune"])
    models = ["map", "lee-carter"] if tune and not (configs or models) else models
    runs = load_runs(configs, models, data, neighbours, formula, flags)
    options = {name: flags[name] for name in ("horizon", "baseline", "min_years", "jobs", "seed")}
    options["origins"] = flags["origin"]
    show(run_backtest(runs, flags["out"], given(options), tune, flags["intervals"]))


@verb(
    out=flag(Path, "The folder to write. Default: yourcast-input.", "DIR"),
    first_age=flag(int, "The first age group's lower bound. Default: number them.", "AGE"),
    first_year=flag(int, "The first period's first year. Default: 1.", "YEAR"),
    years_per_period=flag(int, "A period's length. Default: 1.", "N"),
)
def convert(ini: Annotated[Path, argument("BAMP's .ini file.")], **flags: Any) -> None:
    """Turn BAMP's settings and matrices into a run file and a table."""
    from yourcast.workflow.bamp import convert_bamp

    out = flags.pop("out") or Path("yourcast-input")
    show(convert_bamp(ini, out, **given(flags)))


def _confirm_scheduler(run: "Run") -> None:
    """Print the scheduler that a run file names and, at a terminal, ask whether to use it."""
    if not run.scheduler:
        return
    notice = (
        f"{run.config} names the scheduler {run.scheduler!r}.\n"
        "Your data will be sent there, and it can run code on this machine."
    )
    print(printable(notice), file=sys.stderr, flush=True)
    if sys.stdin and sys.stdin.isatty() and not _agrees_to_scheduler():
        raise YourcastError(
            f"Nothing was sent.\nTo fit on this machine, take scheduler out of {run.config}."
        )


def _agrees_to_scheduler() -> bool:
    print("Use this scheduler? [y/N] ", end="", file=sys.stderr, flush=True)
    try:
        return input().strip().lower() in ("y", "yes")
    except EOFError:
        return False
