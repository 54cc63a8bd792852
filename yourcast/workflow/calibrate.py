"""A calibration run, from files to files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from matplotlib.figure import Figure

from yourcast.calibration.calibrate import calibrate
from yourcast.calibration.result import Calibration
from yourcast.calibration.targets import estimate_targets
from yourcast.calibration.tuning import Tuning
from yourcast.messages import YourcastError, layout, merge
from yourcast.plots.fonts import save_figure
from yourcast.storage.csv_file import write_csv
from yourcast.storage.paths import RUN_FILE, SUMMARY
from yourcast.workflow.folder import OutputFolder, Written, output_folder, same_file
from yourcast.workflow.forecast import PLOT_DPI, fit_run, tune_run
from yourcast.workflow.run_file import Run, run_text


def run_calibration(
    run: Run, targets: Sequence[str], related: Run | None, bounds: Sequence[str], **search: Any
) -> Written:
    """``targets`` are written ``name=value``, and ``bounds`` ``least:greatest``.

    The fit of ``related`` gives any targets that are not among them.
    """
    pairs = (target.partition("=") for target in targets)
    wanted = {name: _number(value, "--target time=0.033") for name, _, value in pairs}
    if bounds:
        search["bounds"] = [
            [_number(x, "--bounds 0.1:1.5") for x in pair.partition(":")[::2]] for pair in bounds
        ]
    names = [RUN_FILE, SUMMARY, "achieved.csv", "search.csv", "search.png", "prior.png"]
    inputs = [*run.inputs, *(related.inputs if related else [])]
    with output_folder(run.out, "calibrate", inputs=inputs) as out:
        if out.writer_of(RUN_FILE) == "calibrate":  # A calibration may start from the last one.
            out.inputs = [path for path in inputs if not same_file(path, run.out / RUN_FILE)]
        out.refuse_clashes([*names, *(["targets.png"] if related else [])])
        figures = {}
        if related:
            estimated = estimate_targets(fit_run(related))
            wanted = {**estimated, **wanted}
            figures["targets.png"] = estimated.plot(figure=Figure())
        panel = run.panel()
        model: Any = run.model
        found = calibrate(model, panel, wanted, **run.options, **search)
        _write_choice(run, found, out, achieved=found.achieved, search=found.table)
        figures["search.png"] = found.plot(figure=Figure())
        prior = found.model.prior(panel, through=found.through, to=found.to)
        figures["prior.png"] = prior.plot(seed=run.seed, figure=Figure())
        notes = merge(
            note
            for name, figure in figures.items()
            for note in save_figure(figure, out / name, dpi=PLOT_DPI)
        )
    return out.written(f"{found.summary()}\n{layout({}, notes)}".rstrip())


def run_tuning(run: Run) -> Written:
    with output_folder(run.out, "calibrate", [RUN_FILE, SUMMARY, "search.csv"], run.inputs) as out:
        found = tune_run(run)
        _write_choice(run, found, out, search=found.table)
    return out.written(found.summary())


def _write_choice(run: Run, found: Calibration | Tuning, out: OutputFolder, **tables: Any) -> None:
    resolved = replace(run, model=found.model, through=found.through, to=found.to)
    (out / RUN_FILE).write_text(run_text(resolved), encoding="utf-8")
    (out / SUMMARY).write_text(found.summary() + "\n", encoding="utf-8")
    for name, table in tables.items():
        write_csv(table, out / f"{name}.csv")


def _number(text: str, example: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise YourcastError(
            f"Expected a number, not '{text}'.\nWrite it as in {example}."
        ) from None
