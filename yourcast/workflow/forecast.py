"""A forecast run, from files to files."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from yourcast.calibration.tuning import Tuning, tuning_of
from yourcast.data.labels import LABELS, UNLABELLED, Population
from yourcast.fit import Fit, results_of
from yourcast.messages import Note, YourcastError, counted, merge
from yourcast.panel import Panel
from yourcast.parallel import Workers
from yourcast.storage.archive import write_archive
from yourcast.storage.csv_file import write_csv
from yourcast.storage.kept import KeptBlocks
from yourcast.storage.paths import BLOCKS, FIT, PAGE, RUN_FILE, SUMMARY
from yourcast.storage.saving import content_of
from yourcast.storage.spooling import gather, require_format
from yourcast.workflow.folder import (
    OutputFolder,
    Written,
    file_stem,
    output_folder,
    same_file,
    write_warnings,
)
from yourcast.workflow.run_file import Run, load_run, run_text
from yourcast.workflow.streaming import stream

PLOT_DPI = 130


def fit_run(run: Run) -> Fit:
    run = _tuned(run, tune_run(run)) if run.tune else run
    fit = run.model.fit(run.panel(), scheduler=run.scheduler, **run.options)
    return fit.given(*run.beliefs) if run.beliefs else fit


def tune_run(run: Run) -> Tuning:
    workers = Workers(run.jobs, run.seed, progress=True)
    return tuning_of(run.model, run.panel(), run.through, run.to, workers, skip_failures=True)


def _tuned(run: Run, tuning: Tuning) -> Run:
    return run.with_model(replace(tuning.model, intervals=run.tuned_intervals))


def run_forecast(run: Run) -> Written:
    table = f"forecast.{run.format}"
    require_format(run.format)
    settings = [] if _folder_holds_settings(run) else [RUN_FILE]
    with output_folder(run.out, "forecast", [table, SUMMARY, FIT, *settings], run.inputs) as out:
        refuse_clashing_plots(run.panel(), run.plots, out)
        KeptBlocks(run.out).require_folder()
        had_report = (run.out / PAGE).exists() and (run.out / FIT).exists()
        if tuning := tune_run(run) if run.tune else None:
            run = _tuned(run, tuning)
        with TemporaryDirectory(dir=out.scratch, ignore_cleanup_errors=True) as spools:
            done = stream(run, Path(spools))
            fit, blocks = Fit(done.fit), done.blocks
            if run.beliefs:
                # The blocks keep the fit without them, so that other beliefs need no new fit.
                fit, blocks = fit.given(*run.beliefs), ()
                fit.export(out / table)
            else:
                with (out / table).open("wb") as file:
                    gather(done.spools, run.format, file)
        summary = describe_fit(fit, out, run.plots, preface=tuning.summary() if tuning else "")
        failures = _write_failures(fit, out)
        if settings:
            resolved = replace(run, model=fit.model, through=fit.through, to=fit.to)
            (out / RUN_FILE).write_text(run_text(resolved), encoding="utf-8")
        with (out / FIT).open("wb") as file:
            write_archive(file, "fit", content_of(results_of(fit), blocks))
        out.publish()
        KeptBlocks(run.out).discard_all_but(set(done.blocks))
    if done.resumed:
        kept = counted(len(done.blocks), "block")
        summary += f"\n\nReused {done.resumed:,} of {kept} from an earlier run."
    if had_report:
        summary += f"\n\n{PAGE} and its tables are of an earlier run, so run yourcast report again."
    return out.written(summary, also=[BLOCKS], failures=failures)


def refuse_clashing_plots(panel: Panel, plots: int, out: OutputFolder) -> None:
    """Before the fit, so the data must tell which populations will be plotted."""
    if not plots or not any(out.obstacle(path.name) for path in out.path.glob("*.png")):
        return
    frame = panel.to_frame().reindex(columns=[*LABELS, "deaths"])
    labels = [frame[name].astype(object).fillna(UNLABELLED) for name in LABELS]
    totals = frame["deaths"].groupby(labels).sum().to_dict()
    taken: set[str] = set()
    out.refuse_clashes(f"{file_stem(_named(p), taken)}.png" for p in _largest(totals, plots))


def describe_fit(
    fit: Fit, out: OutputFolder, plots: int, caption: str = "", preface: str = ""
) -> str:
    """Write plots of the populations with most deaths, any warnings, and the summary."""
    results = results_of(fit)
    results = replace(results, notes=[*results.notes, *merge(_plot(fit, out, plots, caption))])
    summary = "\n\n".join(filter(None, [preface, results.summary()]))
    summary += write_warnings(results.notes, out)
    (out / SUMMARY).write_text("\n\n".join(filter(None, [caption, summary])) + "\n", "utf-8")
    return summary


def _folder_holds_settings(run: Run) -> bool:
    """Whether the run file is the folder's own, which then stands as the record of the run."""
    if not same_file(run.out / RUN_FILE, run.config):
        return False
    with suppress(YourcastError):  # The file may be incomplete without the flags.
        own = load_run(run.config, {"out": run.out})
        if own.tune == run.tune and run_text(own) == run_text(run):
            return True
    raise YourcastError(
        f"{run.config} is an input of this run, and will not be overwritten, but the flags change "
        "its settings.\nPut the changes in the file, or choose another folder with --out."
    )


def _write_failures(fit: Fit, out: OutputFolder) -> str | None:
    if not results_of(fit).failures:
        return None
    name = out.free_name(["failures"], ".csv")
    write_csv(fit.failures, out / name)
    return name


def _plot(fit: Fit, out: OutputFolder, plots: int, caption: str) -> Iterator[Note]:
    if not plots:
        return
    from matplotlib.figure import Figure

    from yourcast.plots.fonts import save_figure

    for area, sex, cause in _largest(_deaths(fit), plots):
        figure = fit.plot(area=area, sex=sex, cause=cause, figure=Figure())
        if caption:
            figure.supxlabel(caption, fontsize="small", color="0.35")
        name = out.free_name(_named((area, sex, cause)), ".png")
        yield from save_figure(figure, out / name, dpi=PLOT_DPI)


def _named(population: Population) -> list[str]:
    return [label for label in population if label != UNLABELLED]


def _largest(deaths: dict[Population, float], most: int) -> list[Population]:
    return sorted(deaths, key=lambda population: (-deaths[population], population))[:most]


def _deaths(fit: Fit) -> dict[Population, float]:
    totals: dict[Population, float] = {}
    for surface in results_of(fit).surfaces:
        deaths = surface.observed.get("deaths", np.zeros(surface.grid.shape)) * surface.covered
        totals.update(zip(surface.grid.populations, np.nansum(deaths, axis=(1, 2)), strict=True))
    return totals
