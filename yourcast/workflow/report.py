"""A report on a forecast, from its folder to a page and tables."""

from dataclasses import replace
from pathlib import Path

from yourcast import __version__
from yourcast.data.text import read_text
from yourcast.errors import YourcastError
from yourcast.messages import layout, merge
from yourcast.report.contents import Contents, Options
from yourcast.report.overview import headlines
from yourcast.report.page import render
from yourcast.results.standards import STANDARDS
from yourcast.storage.layout import PAGE
from yourcast.storage.loading import load
from yourcast.workflow.csv_file import write_csv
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
        contents = Contents(fit, options, progress=True)
        files = write_report(contents, scratch, settings)
    facts = {
        **headlines(contents),
        "Not fitted": f"{len(fit._failures):,}, listed on the page" * bool(fit._failures),
        "Report": str(out / PAGE),
    }
    return Written(layout(facts, merge(contents.request.notes)), out, files)


def write_report(
    contents: Contents, folder: Path, settings: str = "", caption: str = ""
) -> list[str]:
    (folder / PAGE).write_text(
        render(contents, __version__, settings, caption), encoding="utf-8", newline="\n"
    )
    for name, table in contents.tables.items():
        write_csv(table, folder / f"{name}.csv")
    return [PAGE, *(f"{name}.csv" for name in contents.tables)]


def _data_files(run_file: Path, settings: str) -> list[Path]:
    """The forecast's own inputs, which may sit in its folder under any name."""
    try:
        return load_run(run_file, {}).inputs if settings else []
    except YourcastError:
        return []  # The page only quotes the run file, so an edited one is no obstacle.
