"""A backtest, from files to files."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from yourcast.calibration.tuning import tuning_of
from yourcast.evaluation.backtest import backtest
from yourcast.evaluation.entrants import Entrant, unused_name
from yourcast.messages import YourcastError, layout, listing
from yourcast.models.base import Model
from yourcast.models.catalogue import DEFAULT_MODEL
from yourcast.models.girosi_king.model import GirosiKingFamily
from yourcast.panel import Panel
from yourcast.parallel import Workers
from yourcast.plots.fonts import save_figure
from yourcast.storage.csv_file import write_csv
from yourcast.storage.paths import SUMMARY
from yourcast.workflow.folder import Written, output_folder, write_warnings
from yourcast.workflow.forecast import PLOT_DPI
from yourcast.workflow.preparation import Preparation
from yourcast.workflow.run_file import DEFAULT_OUT, Run, load_run

_SCORE_FILES = {"scores.csv": ()} | {
    f"scores_by_{by}.csv": (by,) for by in ("origin", "horizon", "age", "population")
}
_FILES = [*_SCORE_FILES, "improvement.csv", "backtest.png", SUMMARY]


def load_runs(
    configs: Sequence[Path],
    models: Sequence[str],
    data: Path | None,
    neighbours: Path | None,
    formula: str | None,
    reading: Mapping[str, object] | None = None,
) -> dict[str, Run]:
    """A run for each run file and model name, all on the same data.

    ``formula`` goes to the models that take one. ``reading`` holds the flags on how to read.
    """
    runs: dict[str, Run] = {}
    paths = {"data": data, "neighbours": neighbours}
    for config in configs:
        runs[unused_name(config.stem, runs)] = load_run(config, paths)
    data = data or _shared(runs, "data", "Name one after the command.")
    neighbours = neighbours or _shared(runs, "neighbours", "Name one with --neighbours.")
    for name in models or ([] if configs else [DEFAULT_MODEL, "lee-carter"]):
        runs[unused_name(name, runs)] = load_run(None, {"data": data, "model": name})
    if formula is not None and not any(hasattr(run.model, "formula") for run in runs.values()):
        raise YourcastError(
            f"--formula was given, but none of {listing(runs)} takes one.\nLeave it out."
        )
    preparation = _shared_preparation(runs).overridden(reading or {})
    for name, run in runs.items():
        model: Any = run.model
        if formula is not None and hasattr(model, "formula"):
            model = replace(model, formula=formula)
        runs[name] = replace(run, model=model, neighbours=neighbours, preparation=preparation)
    return runs


def run_backtest(
    runs: Mapping[str, Run],
    folder: Path | None,
    options: Mapping[str, Any],
    tune: bool = False,
    intervals: Any = None,
) -> Written:
    """``options`` are the arguments of `backtest`."""
    if tune and not any(isinstance(run.model, GirosiKingFamily) for run in runs.values()):
        raise YourcastError(
            f"--tune was given, but none of {listing(runs)} can be tuned.\nAdd --model map."
        )
    entrants: dict[str, Entrant] = {}
    for name, run in runs.items():
        entrants[name] = model = replace(run.model, intervals=intervals or run.model.intervals)
        if run.tune or (tune and isinstance(model, GirosiKingFamily)):
            entrants[name] = partial(_tuned, model, intervals or run.tuned_intervals)
    first = next(iter(runs.values()))
    inputs = [path for run in runs.values() for path in run.inputs]
    with output_folder(folder or DEFAULT_OUT, "backtest", _FILES, inputs) as out:
        found = backtest(entrants, first.panel(), **options)
        for name, by in _SCORE_FILES.items():
            write_csv(found.scores(by), out / name)
        write_csv(found.improvement().reset_index(), out / "improvement.csv")
        notes = save_figure(found.plot(figure=Figure()), out / "backtest.png", dpi=PLOT_DPI)
        summary = f"{found.summary()}\n\n{layout({}, notes)}".rstrip()
        summary += write_warnings([*found._notes, *notes], out)
        (out / SUMMARY).write_text(summary + "\n", encoding="utf-8")
    return out.written(summary)


def _tuned(model: Model, intervals: Any, panel: Panel) -> Model:
    return replace(tuning_of(model, panel, None, None, Workers()).model, intervals=intervals)


def _shared(runs: Mapping[str, Run], key: str, remedy: str) -> Any:
    """The path, or the list of paths, that every run file with this key names."""
    named = {}
    for given in filter(None, (getattr(run, key) for run in runs.values())):
        paths = given if isinstance(given, tuple) else (given,)
        named[tuple(path.resolve() for path in paths)] = given
    if len(named) > 1:
        different = listing(path for paths in named for path in paths)
        raise YourcastError(f"The run files name different {key}: {different}.\n{remedy}")
    return next(iter(named.values()), None)


def _shared_preparation(runs: Mapping[str, Run]) -> Preparation:
    given = {name: run.preparation for name, run in runs.items()}
    first = max(given, key=lambda name: len(given[name].tables))
    tables = given[first].with_files(Path.resolve)
    for name, preparation in given.items():
        for step, table in preparation.with_files(Path.resolve).items():
            if table != tables.get(step):
                raise YourcastError(
                    f"The runs {first} and {name} differ in [{step}].\n"
                    "Models are scored on the same data, so make the tables alike."
                )
    return given[first]
