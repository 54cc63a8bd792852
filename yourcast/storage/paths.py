"""Where the fit and its report are in the output folder of a forecast."""

from pathlib import Path

FIT = "fit.yourcast"
BLOCKS = "fit-blocks"
BLOCK_SUFFIX = ".block"
PAGE = "report.html"
SUMMARY = "summary.txt"
RUN_FILE = "run.toml"
MANIFEST = "yourcast-files.json"


def block_path(folder: Path, name: str) -> Path:
    return folder / BLOCKS / f"{name}{BLOCK_SUFFIX}"
