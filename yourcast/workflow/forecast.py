"""A forecast run, from files to files."""

from dataclasses import replace
from pathlib import Path

from yourcast.data.cells import LABELS, UNLABELLED
from yourcast.results.fit import Fit
from yourcast.storage.layout import FIT
from yourcast.workflow.csv_file import write_csv
from yourcast.workflow.folder import Written, file_stem, output_folder, refuse_overwriting
from yourcast.workflow.run_file import Run, run_text

PLOT_DPI = 130


def fit_run(run: Run) -> Fit:
    return run.model.fit(run.panel(), through=run.through, to=run.to, jobs=run.jobs, seed=run.seed)


def run_forecast(run: Run) -> Written:
    # Refused before the fit, which may be long.
    refuse_overwriting(run.out, ["forecast.csv", "summary.txt"], run.inputs)
    with output_folder(run.out, run.inputs) as scratch:
        fit = fit_run(run)
        resolved = replace(run, model=fit.model, through=fit.through, to=fit.to)
        (scratch / "run.toml").write_text(run_text(resolved), encoding="utf-8")
        files = write_results(fit, scratch, run.plots)
    return Written(fit.summary(), run.out, [*files, "run.toml"])


def write_results(fit: Fit, folder: Path, plots: int, caption: str = "") -> list[str]:
    """Write the table, the summary, and plots of the populations with most deaths."""
    table = fit.forecast()
    write_csv(table, folder / "forecast.csv")
    summary = "\n\n".join(filter(None, [caption, fit.summary()]))
    (folder / "summary.txt").write_text(summary + "\n", encoding="utf-8")
    fit.save(folder / FIT)
    files = ["forecast.csv", "summary.txt", FIT]
    taken: set[str] = set()
    for area, sex, cause in table.groupby(list(LABELS))["deaths"].sum().nlargest(plots).index:
        from matplotlib.figure import Figure

        figure = fit.plot(area=area, sex=sex, cause=cause, figure=Figure())
        if caption:
            figure.supxlabel(caption, fontsize="small", color="0.35")
        stem = file_stem((label for label in (area, sex, cause) if label != UNLABELLED), taken)
        files.append(f"{stem}.png")
        figure.savefig(folder / files[-1], dpi=PLOT_DPI)
    return files
