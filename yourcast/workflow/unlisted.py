"""Recognising our files by their names and contents, in a folder that has no manifest.

Version 0.2 wrote none, and a user may delete one.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from yourcast.data.labels import UNLABELLED
from yourcast.fit import results_of
from yourcast.messages import YourcastError
from yourcast.models.saved import load
from yourcast.storage.paths import BLOCKS, PAGE, RUN_FILE, SUMMARY

# The verb of a file that may be replaced, but is not so surely ours that it may be removed.
UNKNOWN_VERB = "unknown"
OPENING_BYTES = 1 << 14
_LABELS = rb"area,sex,cause,"
_PLOT = rb"(?s)\x89PNG.{,99}Matplotlib.{,99}pHYs\x00\x00\x13\xfe"  # At 130 dots an inch.
_SUMMARY = rb"(?s)(.*\n)?(Time +[\d.]+ s\r?\n|Achieved  )"
_RUN_FILE = rb"(?s)# Written by yourcast (?!.*\s#)"  # Any other comment is the user's.
_CONVERTED = rb'data = "data.csv"\s+model = "bayes-apc"\s+through[^#]*rates = "realised"[^#]*\Z'
# For each verb, patterns of its files' names and of how they open.
_OPENINGS = {
    "forecast": {
        r"forecast\.csv": _LABELS + rb"age,year,.*log_rate_sd",
        r"forecast\.parquet": rb"PAR1",
        r"fit\.yourcast": rb"PK",
        r"failures\.csv": _LABELS + rb"reason\r?\n",
        r"warnings\.csv": rb"level,message,place\n",
        r"summary\.txt": _SUMMARY,
        r"run\.toml": _RUN_FILE,
    },
    "backtest": {
        r"scores(_by_(origin|horizon|age|population))?\.csv": rb"model,.*log_rate_error",
        r"improvement\.csv": rb"area,sex,cause\b",
        r"backtest\.png": _PLOT,
    },
    "calibrate": {
        r"achieved\.csv": rb".*measure,.*achieved",
        r"search\.csv": rb".*prior_0_sd",
        r"(search|prior|targets)\.png": _PLOT,
    },
}
_REPORT_TABLE = (
    r"(life_(table|expectancy)|standardised_rates|total_deaths|coherent_forecast|model_\w+)\.csv"
)
# The header of a table that was asked for by name has intervals, or else is that of qx.
_ASKED_TABLE = rb"[\w,]*_upper_95|(area,sex,)?age(,\d+)+\n"


def recognised(folder: Path) -> dict[str, str]:
    """The verb that wrote each file. One of a likely name counts only beside the rest of a run."""
    return dict([*_of_fitting(folder), *_of_report(folder), *_of_convert(folder)])


def _of_fitting(folder: Path) -> Iterator[tuple[str, str]]:
    if not (folder / BLOCKS).is_dir() and not _opens(folder / SUMMARY, _SUMMARY):
        return
    if plots := [path for path in folder.glob("*.png") if _opens(path, _PLOT)]:
        stems = _plot_stems(folder)
        yield from ((p.name, "forecast" if p.stem in stems else UNKNOWN_VERB) for p in plots)
    for verb, openings in _OPENINGS.items():
        for name, opening in openings.items():
            yield from ((found, verb) for found in _files(folder, name, opening))
    if _opens(folder / SUMMARY, rb"Search  ") and _opens(folder / RUN_FILE, _RUN_FILE):
        yield RUN_FILE, "calibrate"


def _of_report(folder: Path) -> Iterator[tuple[str, str]]:
    page = (folder / PAGE).read_bytes() if (folder / PAGE).is_file() else b""
    if b'<footer class="muted">Made by yourcast' in page:
        yield PAGE, "report"
    elif not (folder / BLOCKS).is_dir():
        return
    for name in _files(folder, _REPORT_TABLE, _LABELS):
        yield name, "report" if f'href="{name}"'.encode() in page else UNKNOWN_VERB
    for name in _files(folder, r"\w+\.csv", _ASKED_TABLE):
        if f'href="{name}"'.encode() in page:
            yield name, "report"


def _of_convert(folder: Path) -> Iterator[tuple[str, str]]:
    if _opens(folder / RUN_FILE, _CONVERTED):
        yield RUN_FILE, "convert"
        if _opens(folder / "data.csv", rb"age,year,deaths,exposure"):
            yield "data.csv", "convert"


def _plot_stems(folder: Path) -> set[str]:
    """Those that version 0.2 gave to the populations of the folder's fit."""
    try:
        grids = [surface.grid for surface in results_of(load(folder)).surfaces]
    except YourcastError:
        return set()
    populations = (population for grid in grids for population in grid.populations)
    names = ("-".join(x for x in labels if x != UNLABELLED).lower() for labels in populations)
    return {re.sub(r"\W+", "-", name).strip("-")[:100] or "population" for name in names}


def _files(folder: Path, name: str, opening: bytes) -> list[str]:
    return [p.name for p in folder.iterdir() if re.fullmatch(name, p.name) and _opens(p, opening)]


def _opens(path: Path, pattern: bytes) -> bool:
    try:
        with path.open("rb") as file:
            return bool(re.match(pattern, file.read(OPENING_BYTES)))
    except OSError:
        return False
