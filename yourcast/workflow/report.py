"""A report on a forecast, from its folder to a page and tables."""

from dataclasses import replace
from pathlib import Path

from yourcast import __version__
from yourcast.errors import YourcastError
from yourcast.fit import results_of
from yourcast.messages import layout, merge
from yourcast.models.saved import load
from yourcast.readers.text import read_text
from yourcast.report.contents import COHERENT, LIFE_TABLE, Options, Report
from yourcast.report.overview import headlines
from yourcast.report.page import render
from yourcast.report.yearly import DEATHS, LIFE_EXPECTANCY, RATES
from yourcast.results.draws.joint import JointForecast
from yourcast.results.fit_results import FitResults
from yourcast.results.tables.standardised_rates import STANDARDS
from yourcast.storage.csv_file import write_csv
from yourcast.storage.paths import FIT, PAGE, RUN_FILE
from yourcast.workflow.folder import REPORT_FROM_ELSEWHERE, Written, output_folder, same_file
from yourcast.workflow.output.warnings_file import write_warnings
from yourcast.workflow.run_file import load_run
from yourcast.workflow.standard_file import read_standard


def run_report(source: Path, options: Options, folder: Path | None = None) -> Written:
    """``source`` is a forecast's folder or a saved fit. A standard may be the path of a table."""
    inputs = [source]
    if isinstance(options.standard, str) and options.standard not in STANDARDS:
        inputs.append(Path(options.standard))
        options = replace(options, standard=read_standard(inputs[-1]))
    fit, run_file = results_of(load(source)), source / RUN_FILE
    settings = read_text(run_file)[0] if run_file.is_file() else ""
    folder = folder or (source if source.is_dir() else source.parent)
    beside_fit = same_file(folder, source) or same_file(folder / FIT, source)
    verb = "report" if beside_fit else REPORT_FROM_ELSEWHERE
    inputs += _data_files(run_file, settings)
    with output_folder(folder, verb, _files_to_come(fit, options), inputs) as out:
        report = Report(fit, options, progress=True)
        out.credit(write_report(report, out.scratch, settings), verb)
        pointer = write_warnings([*fit.notes, *report.joint.notes], out)
    facts = {
        **headlines(report),
        "Not fitted": f"{len(fit.failures):,}, listed on the page" * bool(fit.failures),
        "Report": str(folder / PAGE),
    }
    notes = merge([*(note for note in fit.notes if note.serious), *report.joint.notes])
    return out.written(layout(facts, notes) + pointer)


def write_report(report: Report, folder: Path, settings: str = "", caption: str = "") -> list[str]:
    (folder / PAGE).write_text(
        render(report, __version__, settings, caption), encoding="utf-8", newline="\n"
    )
    for name, table in report.tables.items():
        write_csv(table, folder / f"{name}.csv")
    return [PAGE, *(f"{name}.csv" for name in report.tables)]


def _files_to_come(fit: FitResults, options: Options) -> list[str]:
    """Those of a `Report`, known before the draws that it takes to make one."""
    joint = JointForecast(fit, options.draws, options.seed, False)
    has_life_tables = options.sum_causes or bool(joint.all_causes and joint.has_rates)
    tables = {
        LIFE_EXPECTANCY: has_life_tables,
        LIFE_TABLE: has_life_tables,
        RATES: joint.has_rates,
        DEATHS: joint.has_counts,
        COHERENT: options.coherent,
    } | {f"model_{name}": True for name in fit.extra_names}
    return [PAGE, *(f"{name}.csv" for name, wanted in tables.items() if wanted)]


def _data_files(run_file: Path, settings: str) -> list[Path]:
    """The forecast's own inputs, which may sit in its folder under any name."""
    try:
        return load_run(run_file, {}).inputs if settings else []
    except YourcastError:
        return []  # The page only quotes the run file, so an edited one is no obstacle.
