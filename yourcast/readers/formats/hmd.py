"""The Human Mortality Database's period text files, for one country or many."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.readers.format import Database, Reading
from yourcast.readers.formats.delimited import read_table
from yourcast.readers.text import opening, read_bytes
from yourcast.tidying.table import RawTable
from yourcast.tidying.wide import long_form

_TITLE = re.compile(
    r'"?(?P<area>[^\r\n]+?)\s*,\s*(?P<what>Deaths|Exposure[- ]to[- ]risk|Exposures?|Death rates)\s*'
    r"\((?:period )?(?P<ages>\d+)x(?P<years>\d+)\)",
    re.I,
)
_FILE = re.compile(r"(?<![a-z])(deaths|exposures?|mx)(?![a-z]).*\.txt(\.gz)?$", re.I)
_DEEPEST = 3


@dataclass(frozen=True)
class _File:
    path: Path
    area: str
    measure: str
    grid: tuple[int, int]  # The widths of periods and of age groups.


def files(path: Path, start: bytes, reading: Reading) -> list[Path]:
    """The files to read: in a folder, each country's finest, or else one file and its partner."""
    known = path.is_dir() or _TITLE.match(opening(start))
    return [file.path for file in _chosen(path, reading.with_exposure)] if known else []


def read(paths: Sequence[Path], reading: Reading) -> list[RawTable]:
    found = [file for path in paths if (file := _described(path))]
    exposed = {file.area for file in found if file.measure == "exposure"}
    lacking = tuple(sorted({file.area for file in found} - exposed)) if exposed else ()
    notes = [Note("Read as files of the Human Mortality Database, leaving out their totals")]
    if lacking:
        notes.append(Note("Left out, for lack of an Exposures file", lacking, serious=True))
    tables = [_table(file) for file in found if file.area not in lacking]
    if {"deaths", "rate"} <= {file.measure for file in found if file.area not in lacking}:
        raise YourcastError(
            f"{paths[0].parent} has rates but no deaths for some countries.\n"
            "Download each country's Deaths file."
        )
    tables = [table for table in tables if reading.measure in table.frame] or tables
    return [tables[0].with_frame(tables[0].frame, *notes), *tables[1:]]


def _described(path: Path) -> _File | None:
    if not (title := _TITLE.match(opening(read_bytes(path)))):
        return None
    what = title["what"].lower()
    measure = "rate" if "rates" in what else "deaths" if what == "deaths" else "exposure"
    area = " ".join(title["area"].split())
    return _File(path, area, measure, (int(title["years"]), int(title["ages"])))


def _chosen(path: Path, with_exposure: bool) -> list[_File]:
    if path.is_dir():
        paths = [p for depth in range(_DEEPEST) for p in sorted(path.glob("*/" * depth + "*"))]
        named = None
    elif not (named := _described(path)) or named.measure == "exposure" or not with_exposure:
        return [named] if named else []
    else:
        paths = sorted(path.parent.iterdir())
    found = [f for p in paths if _FILE.search(p.name) and p.is_file() and (f := _described(p))]
    if named:
        partners = [f for f in found if f == replace(named, path=f.path, measure="exposure")]
        return [named, *partners[:1]]
    sets: dict[tuple[str, tuple[int, int]], dict[str, _File]] = {}
    for file in found:
        if with_exposure or file.measure != "exposure":
            sets.setdefault((file.area, file.grid), {}).setdefault(file.measure, file)
    best: dict[str, list[_File]] = {}
    for (area, _), have in sorted(sets.items(), key=lambda s: (_shortfall(s[1]), s[0])):
        if outcome := have.get("deaths") or have.get("rate"):
            best.setdefault(area, [outcome, *filter(None, [have.get("exposure")])])
    return [file for pair in best.values() for file in pair] or found[:1]


def _shortfall(have: dict[str, _File]) -> tuple[bool, bool]:
    return "exposure" not in have, "deaths" not in have


def _table(file: _File) -> RawTable:
    table = read_table(read_bytes(file.path), f"{file.path.parent.name}/{file.path.name}")
    long = long_form(replace(table, title="", caption=""), file.measure)
    long.require(("year", "age", "sex", file.measure))
    frame = long.frame[long.frame["sex"] != "all"]
    # Beside wider groups, or alone, a bare number is a single year of age.
    ages = frame["age"].astype(str).str.replace(r"^(\d+)$", r"\1-\1", regex=True)
    frame = frame.assign(area=file.area, age=ages)[["area", "sex", "age", "year", file.measure]]
    return replace(long, frame=frame, notes=table.notes)


FORMAT = Database(files, read)
