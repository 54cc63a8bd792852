"""A report on a forecast, from its folder to a page and tables."""

from pathlib import Path

from yourcast import __version__
from yourcast.fit import results_of
from yourcast.messages import YourcastError, layout, merge
from yourcast.models.saved import load
from yourcast.parallel import thread_map
from yourcast.readers.text import read_text
from yourcast.report.contents import Report
from yourcast.report.page import headlines, render
from yourcast.report.requests import Options
from yourcast.storage.csv_file import write_csv
from yourcast.storage.paths import FIT, PAGE, RUN_FILE
from yourcast.workflow.folder import (
    REPORT_FROM_ELSEWHERE,
    Written,
    output_folder,
    same_file,
    write_warnings,
)
from yourcast.workflow.run_file import load_run


def run_report(source: Path, options: Options, folder: Path | None = None) -> Written:
    """``source`` is a forecast's folder or a saved fit."""
    inputs = [source, *options.files]
    fit, run_file = results_of(load(source)), source / RUN_FILE
    settings = read_text(run_file)[0] if run_file.is_file() else ""
    folder = folder or (source if source.is_dir() else source.parent)
    beside_fit = same_file(folder, source) or same_file(folder / FIT, source)
    verb = "report" if beside_fit else REPORT_FROM_ELSEWHERE
    inputs += _data_files(run_file, settings)
    with output_folder(folder, verb, [PAGE], inputs) as out:
        report = Report(fit, options, True, lambda names: out.refuse_clashes(map(_csv, names)))
        out.credit(write_report(report, out.scratch, settings), verb)
        pointer = write_warnings([*fit.notes, *report.notes], out)
    facts = {
        **headlines(report),
        "Not fitted": f"{len(fit.failures):,}, listed on the page" * bool(fit.failures),
        "Report": str(folder / PAGE),
    }
    notes = merge([*(note for note in fit.notes if note.serious), *report.notes])
    return out.written(layout(facts, notes) + pointer)


def write_report(report: Report, folder: Path, settings: str = "", caption: str = "") -> list[str]:
    files = [*map(_csv, report.tables)]
    with thread_map(1 if report.options.jobs == 1 else 2) as each:
        # The tables are written while the page is being made.
        written = each(write_csv, report.tables.values(), [folder / name for name in files])
        page = render(report, __version__, settings, caption)
        list(written)
    (folder / PAGE).write_text(page, encoding="utf-8", newline="\n")
    return [PAGE, *files]


def _csv(table: str) -> str:
    return f"{table}.csv"


def _data_files(run_file: Path, settings: str) -> list[Path]:
    """The forecast's own inputs, which may sit in its folder under any name."""
    try:
        return load_run(run_file, {}).inputs if settings else []
    except YourcastError:
        return []  # The page only quotes the run file, so an edited one is no obstacle.
