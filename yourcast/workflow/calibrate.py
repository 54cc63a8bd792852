"""A calibration run, from files to files."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from yourcast.calibration.calibrate import calibrate
from yourcast.calibration.targets import estimate_targets
from yourcast.errors import YourcastError
from yourcast.storage.csv_file import write_csv
from yourcast.workflow.folder import Written, output_folder
from yourcast.workflow.forecast import PLOT_DPI, fit_run
from yourcast.workflow.run_file import Run, load_run, run_text


def run_calibration(
    run: Run,
    targets: Sequence[str],
    targets_from: Path | None,
    bounds: Sequence[str],
    **search: Any,
) -> Written:
    """``targets`` are written ``name=value``, and ``bounds`` ``least:greatest``."""
    wanted = {
        name: _number(value, "--target time=0.033")
        for name, _, value in (t.partition("=") for t in targets)
    }
    if bounds:
        search["bounds"] = [
            [_number(x, "--bounds 0.1:1.5") for x in pair.partition(":")[::2]] for pair in bounds
        ]
    related = load_run(targets_from, {"jobs": run.jobs}) if targets_from else None
    with output_folder(run.out, [*run.inputs, *(related.inputs if related else [])]) as scratch:
        figures = {}
        if related:
            estimated = estimate_targets(fit_run(related))
            wanted = {**estimated, **wanted}
            figures["targets.png"] = estimated.plot(figure=Figure())
        panel = run.panel()
        model: Any = run.model
        found = calibrate(
            model,
            panel,
            wanted,
            through=run.through,
            to=run.to,
            jobs=run.jobs,
            seed=run.seed,
            **search,
        )
        resolved = replace(run, model=found.model, through=found.through, to=found.to)
        (scratch / "run.toml").write_text(run_text(resolved), encoding="utf-8")
        (scratch / "summary.txt").write_text(found.summary() + "\n", encoding="utf-8")
        write_csv(found.achieved, scratch / "achieved.csv")
        write_csv(found.table, scratch / "search.csv")
        figures["search.png"] = found.plot(figure=Figure())
        prior = found.model.prior(panel, through=found.through, to=found.to)
        figures["prior.png"] = prior.plot(seed=run.seed, figure=Figure())
        for name, figure in figures.items():
            figure.savefig(scratch / name, dpi=PLOT_DPI)
    return Written(
        found.summary(),
        run.out,
        ["run.toml", "summary.txt", "achieved.csv", "search.csv", *figures],
    )


def _number(text: str, example: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise YourcastError(
            f"Expected a number, not '{text}'.\nWrite it as in {example}."
        ) from None
