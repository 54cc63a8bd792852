"""A forecast run, from files to files."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from yourcast.data.labels import UNLABELLED
from yourcast.fit import Fit, results_of
from yourcast.messages import counted
from yourcast.storage.archive import write_archive
from yourcast.storage.csv_file import write_csv
from yourcast.storage.kept import KeptBlocks
from yourcast.storage.paths import BLOCKS, FIT, PAGE
from yourcast.storage.saving import content_of
from yourcast.storage.spooling import gather, require_format
from yourcast.workflow.folder import (
    Written,
    claimed,
    file_stem,
    refuse_overwriting,
    remove_outdated,
    staged,
)
from yourcast.workflow.run_file import FORMATS, Run, run_text
from yourcast.workflow.streaming import stream

PLOT_DPI = 130
FAILURES = "failures.csv"


def fit_run(run: Run) -> Fit:
    return run.model.fit(
        run.panel(),
        through=run.through,
        to=run.to,
        jobs=run.jobs,
        seed=run.seed,
        scheduler=run.scheduler,
    )


def run_forecast(run: Run) -> Written:
    table = f"forecast.{run.format}"
    # Refused before the fit, which may be long.
    require_format(run.format)
    refuse_overwriting(run.out, [table, "summary.txt", FIT], run.inputs)
    refuse_overwriting(run.out, ["run.toml"], [path for path in run.inputs if path != run.config])
    with claimed(run.out):
        replacing = (run.out / FIT).exists()
        with staged(run.out, run.inputs) as scratch:
            with TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as spools:
                done = stream(run, Path(spools))
                with (scratch / table).open("wb") as file:
                    gather(done.spools, run.format, file)
            fit = Fit(done.fit)
            with (scratch / FIT).open("wb") as file:
                write_archive(file, "fit", content_of(done.fit, done.blocks))
            resolved = replace(run, model=fit.model, through=fit.through, to=fit.to)
            (scratch / "run.toml").write_text(run_text(resolved), encoding="utf-8")
            files = [table, *_describe(fit, scratch, run.plots), "run.toml", FIT, BLOCKS]
        KeptBlocks(run.out).discard_all_but(set(done.blocks))
        if replacing:
            optional = {FAILURES, *(f"forecast.{form}" for form in FORMATS)}
            remove_outdated(run.out, optional - set(files), run.inputs)
    summary: str = fit.summary()
    if done.resumed:
        blocks = counted(len(done.blocks), "block")
        summary += f"\n\nReused {done.resumed:,} of {blocks} from an earlier run."
    if (run.out / PAGE).exists():
        summary += f"\n\n{PAGE} and its tables are of an earlier run, so run yourcast report again."
    return Written(summary, run.out, files, complete=not results_of(fit).failures)


def write_results(fit: Fit, folder: Path, plots: int, caption: str = "") -> list[str]:
    """Write the table, the summary, plots and the fit itself, for a fit that is in memory."""
    fit.export(folder / "forecast.csv")
    fit.save(folder / FIT)
    return ["forecast.csv", *_describe(fit, folder, plots, caption), FIT]


def _describe(fit: Fit, folder: Path, plots: int, caption: str = "") -> list[str]:
    """Write the summary, any failures, and plots of the populations with most deaths."""
    summary = "\n\n".join(filter(None, [caption, fit.summary()]))
    (folder / "summary.txt").write_text(summary + "\n", encoding="utf-8")
    files = ["summary.txt"]
    if results_of(fit).failures:
        write_csv(fit.failures, folder / FAILURES)
        files.append(FAILURES)
    taken: set[str] = set()
    for area, sex, cause in _by_deaths(fit)[:plots] if plots else ():
        from matplotlib.figure import Figure

        figure = fit.plot(area=area, sex=sex, cause=cause, figure=Figure())
        if caption:
            figure.supxlabel(caption, fontsize="small", color="0.35")
        stem = file_stem((label for label in (area, sex, cause) if label != UNLABELLED), taken)
        files.append(f"{stem}.png")
        figure.savefig(folder / files[-1], dpi=PLOT_DPI)
    return files


def _by_deaths(fit: Fit) -> list[tuple[str, str, str]]:
    """The populations, those with most deaths first."""
    totals = {}
    for surface in results_of(fit).surfaces:
        grid = surface.grid
        deaths = surface.observed.get("deaths", np.zeros(grid.shape)) * surface.covered
        for area, total in zip(grid.areas, np.nansum(deaths, axis=(1, 2)), strict=True):
            totals[area, grid.sex, grid.cause] = total
    return sorted(totals, key=lambda population: (-totals[population], population))
