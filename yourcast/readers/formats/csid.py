"""R YourCast's data: a table for each cross section, a list of names, and proximities."""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from yourcast.data.labels import COUNTS, UNLABELLED, as_text
from yourcast.data.limits import OLDEST_AGE
from yourcast.messages import Note, YourcastError
from yourcast.readers.format import Database, NeighbourFile, Reading
from yourcast.readers.text import opening, read_bytes, read_text
from yourcast.tidying import columns
from yourcast.tidying.instructions import header_for
from yourcast.tidying.numerals import decimal_mark
from yourcast.tidying.table import RawTable

# The book's columns are named by a cause, or popu for population, and then a digit for the sex.
_CAUSES = {
    "allc": UNLABELLED,
    "brst": "breast_cancer",
    "lung": "lung_cancer",
    "rspi": "respiratory_infections",
    "trns": "transport_accidents",
}
_SEXES = {"2": "male", "3": "female"}
_AREA_DIGITS = 4  # In WHO's codes of countries, which the book uses.
_SECTION = re.compile(r"csid(\d{3,})\.(txt|csv|dat)", re.I)
_NAMES = re.compile(r".*(codes|names).*\.(txt|csv|dat)", re.I)
_PROXIMITY = re.compile(r".*(proximity|adjacency).*\.(txt|csv|dat)", re.I)


def files(folder: Path, start: bytes, reading: Reading) -> list[Path]:
    """The cross sections in a folder, then its file of names and that of proximities."""
    paths = sorted(folder.iterdir()) if folder.is_dir() else []
    sections, names, links = (
        [p for p in paths if x.fullmatch(p.name)] for x in (_SECTION, _NAMES, _PROXIMITY)
    )
    for found in (names, links) if sections else ():
        if len(found) > 1:
            raise YourcastError(
                f"{folder} has both {found[0].name} and {found[1].name}.\nMove one elsewhere."
            )
    return [*sections, *names, *links] if sections else []


def read(paths: Sequence[Path], reading: Reading) -> list[RawTable]:
    sections = {m[1]: _section(path) for path in paths if (m := _SECTION.fullmatch(path.name))}
    names = next((_plain(path) for path in paths if _NAMES.fullmatch(path.name)), None)
    links = next((_plain(path) for path in paths if _PROXIMITY.fullmatch(path.name)), None)
    digits, notes = _age_digits(list(sections), set() if names is None else set(names.iloc[:, 0]))
    keyed = {(key[:-digits], key[-digits:]): frame for key, frame in sections.items()}
    (table,) = assembled(keyed, names, links, paths[0].parent.resolve().name, reading)
    return [table.with_frame(table.frame, *notes)]


def _is_proximity(path: Path) -> bool:
    named = _PROXIMITY.fullmatch(path.name) is not None
    return named and "neighbo" not in opening(read_bytes(path)).lower()


def _read_proximities(path: Path, areas: Sequence[str], reading: Reading) -> RawTable:
    """A file of proximities, with the names in a file beside it if there is one."""
    beside = [p for p in sorted(path.parent.iterdir()) if _NAMES.fullmatch(p.name)]
    return _links(_plain(path), _plain(beside[0]) if len(beside) == 1 else None, path.name)


def assembled(
    sections: Mapping[tuple[str, str], pd.DataFrame],
    names: pd.DataFrame | None,
    links: pd.DataFrame | None,
    source: str,
    reading: Reading,
) -> list[RawTable]:
    """The data, from a table indexed by year for each code of an area and age."""
    known = _lookup(names)
    frames = [
        frame.assign(area=known.get(area, area), age=age, year=frame.index)
        for (area, age), frame in sections.items()
    ]
    rows = pd.concat(frames, ignore_index=True)
    decimal = decimal_mark(rows.drop(columns=["area", "age", "year"]), ".", source, "row")
    table = RawTable(rows, source, None, decimal)
    table = columns.mapped(table, reading.mapping).noting("read as R YourCast's cross sections")
    table = table if set(COUNTS) & set(table.frame) else _with_counts(table)
    renamed = [header for name, header in reading.mapping.items() if name in table.frame]
    reading.headers.extend([*table.frame, *renamed])
    if links is not None:
        # The book's list covers the world, so areas without data are no surprise here.
        found = _links(links, names, source)
        inside = found.frame[["area", "neighbour"]].isin(set(table.frame["area"])).all(axis=1)
        if not inside.all():
            table = table.noting("proximities of areas that have no data are ignored")
        reading.neighbours.append(found.with_frame(found.frame[inside]))
    return [columns.named(table)]


def _age_digits(keys: list[str], areas: set[str]) -> tuple[int, list[Note]]:
    """How many digits at the end of a cross section's code are its age."""
    for digits in (2, 3, 1):
        if {key[:-digits] for key in keys} <= areas:
            return digits, []
    # With two digits, ages from 100 would make a second area that has only the youngest ages.
    ages = sorted({int(key[-3:]) for key in keys})
    young, old = [age for age in ages if age < 100], [age - 100 for age in ages if age >= 100]
    if not (young and old and ages[-1] <= OLDEST_AGE and min(map(len, keys)) > 3):
        return 2, []
    if old[-1] >= young[-1] or old[0] + 100 - young[-1] > np.diff(young).max(initial=5):
        return 2, []
    text = "The last three digits of each file's name are taken as the age; if not, add a file of "
    return 3, [Note(text + "the areas' codes and names", (), len(keys[0]) != _AREA_DIGITS + 3)]


def _with_counts(table: RawTable) -> RawTable:
    frame, parts, used = table.frame, [], []
    for population in frame.filter(regex=r"(?i)^popu\d$"):
        digit = population[4]
        for deaths in frame.filter(regex=rf"(?i)^(?!popu)[a-z]{{4}}{digit}$"):
            cause = deaths[:4].lower()
            labels = {"sex": _SEXES.get(digit, digit), "cause": _CAUSES.get(cause, cause)}
            parts.append(frame.assign(**labels, deaths=frame[deaths], exposure=frame[population]))
            used += [(deaths, f"deaths ({', '.join(labels.values())})"), (population, "exposure")]
    if not parts:
        return table
    places = tuple(dict.fromkeys(f"'{header}' as {meaning}" for header, meaning in used))
    long = pd.concat(parts, ignore_index=True).drop(columns=list(dict(used)))
    return table.with_frame(long).noting("columns are read by their names", places)


def _lookup(names: pd.DataFrame | None) -> dict[str, str]:
    return {} if names is None else {as_text(row[0]): as_text(row[-1]) for row in names.to_numpy()}


def _links(links: pd.DataFrame, names: pd.DataFrame | None, source: str) -> RawTable:
    if links.shape[1] not in (2, 3):
        raise YourcastError(
            f"{source}: the proximities have {links.shape[1]} columns.\n"
            "Give the codes of two areas and a weight on each line."
        )
    known = _lookup(names)
    frame = links.set_axis(["area", "neighbour", "weight"][: links.shape[1]], axis=1)
    ends = frame[["area", "neighbour"]].map(as_text).map(lambda code: known.get(code, code))
    return RawTable(frame.assign(**ends), source, None)


def _lines(path: Path) -> list[list[str]]:
    lines = [line for line in read_text(path)[0].splitlines() if line.strip()]
    if not lines:
        raise YourcastError(f"{path.name} is empty.\nRemove it, or fill it in.")
    delimiter = next((mark for mark in "\t;|," if mark in re.sub('".*?"', "", lines[-1])), " ")
    lines = [line[:10_000].strip(" ") for line in lines]
    return [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines]


def _plain(path: Path) -> pd.DataFrame:
    """Rows that start with the code of an area, under a header or none."""
    rows = _lines(path)
    if not rows[0][0].isdecimal():
        # A header that is one short leaves out R's row names.
        rows = [
            row[1:] if len(row) == len(rows[0]) + 1 and row[1].isdecimal() else row
            for row in rows[1:]
        ]
    if _NAMES.fullmatch(path.name):
        rows = [[row[0], " ".join(row[1:])] for row in rows]
    return pd.DataFrame(rows, columns=None if rows else range(2))


def _section(path: Path) -> pd.DataFrame:
    headers, *rows = _lines(path)
    headers = [header for header in headers if header]
    named = bool(rows) and len(rows[0]) == len(headers) + 1
    years = "" if named else header_for("year", headers)
    is_ragged = any(len(row) != len(headers) + named for row in rows)
    if years is None or len(set(headers)) < len(headers) or is_ragged:
        raise YourcastError(
            f"{path.name} is not a cross section as R YourCast has them.\nGive a line of distinct "
            "column names, and then for each year a line with the year and its values."
        )
    return pd.DataFrame(rows, columns=[""] * named + headers).set_index(years)


FORMAT, PROXIMITIES = Database(files, read), NeighbourFile(_is_proximity, _read_proximities)
