"""A report on a forecast, from its folder to a page and tables."""

from dataclasses import replace
from pathlib import Path

from yourcast import __version__
from yourcast.errors import YourcastError
from yourcast.fit import results_of
from yourcast.messages import layout, merge
from yourcast.models.saved import load
from yourcast.readers.text import read_text
from yourcast.report.contents import Options, Report
from yourcast.report.overview import headlines
from yourcast.report.page import render
from yourcast.results.tables.standardised_rates import STANDARDS
from yourcast.storage.csv_file import write_csv
from yourcast.storage.paths import PAGE
from yourcast.workflow.folder import Written, output_folder
from yourcast.workflow.run_file import load_run
from yourcast.workflow.standard_file import read_standard


def run_report(source: Path, options: Options, out: Path | None = None) -> Written:
    """``source`` is a forecast's folder or a saved fit. A standard may be the path of a table."""
    inputs = [source]
    if isinstance(options.standard, str) and options.standard not in STANDARDS:
        inputs.append(Path(options.standard))
        options = replace(options, standard=read_standard(inputs[-1]))
    fit, run_file = load(source), source / "run.toml"
    settings = read_text(run_file)[0] if run_file.is_file() else ""
    out = out or (source if source.is_dir() else source.parent)
    with output_folder(out, [*inputs, *_data_files(run_file, settings)]) as scratch:
        report = Report(results_of(fit), options, progress=True)
        files = write_report(report, scratch, settings)
    facts = {
        **headlines(report),
        "Not fitted": f"{len(results_of(fit).failures):,}, listed on the page"
        * bool(results_of(fit).failures),
        "Report": str(out / PAGE),
    }
    return Written(layout(facts, merge(report.joint.notes)), out, files)


def write_report(report: Report, folder: Path, settings: str = "", caption: str = "") -> list[str]:
    (folder / PAGE).write_text(
        render(report, __version__, settings, caption), encoding="utf-8", newline="\n"
    )
    for name, table in report.tables.items():
        write_csv(table, folder / f"{name}.csv")
    return [PAGE, *(f"{name}.csv" for name in report.tables)]


def _data_files(run_file: Path, settings: str) -> list[Path]:
    """The forecast's own inputs, which may sit in its folder under any name."""
    try:
        return load_run(run_file, {}).inputs if settings else []
    except YourcastError:
        return []  # The page only quotes the run file, so an edited one is no obstacle.
