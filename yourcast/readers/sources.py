"""Recognising what a path or DataFrame holds, and making long tables of it."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from yourcast.data import graph
from yourcast.data.labels import LABELS, LEAST, MOST, is_total, words
from yourcast.messages import Remedy, YourcastError, doubt, listing, suggestion
from yourcast.readers import pieces
from yourcast.readers.catalogue import DATABASES, DOWNLOADS, FILE_TYPES, NEIGHBOUR_FILES
from yourcast.readers.format import Download, Reading
from yourcast.readers.text import OPENING_BYTES, read_bytes
from yourcast.tidying import columns
from yourcast.tidying.headers import column_meaning, is_second_choice, measure_in, rest_of, sex_in
from yourcast.tidying.instructions import by_measure, header_for, with_chosen_rows
from yourcast.tidying.margins import with_unknown_spread
from yourcast.tidying.structure.long_form import finished, long_covariates, long_form
from yourcast.tidying.table import RawTable


def data(source: object, reading: Reading) -> list[RawTable]:
    tables = _long_tables(source, reading, "The data")
    if reading.spreads_unknown:
        named = {words(header): name for name, header in reading.mapping.items()}
        for header in (*reading.where, *reading.without):
            if named.get(words(header), column_meaning(header)) in ("age", "sex"):
                raise YourcastError(
                    f"Unknown deaths are spread over all ages and sexes, but rows are chosen by "
                    f"'{header}'.\nChoose them after reading, with Panel.select or [select]."
                )
        tables = list(map(with_unknown_spread, tables))
    reading.tables.extend(tables)
    return tables


def _long_tables(source: object, reading: Reading, name: str) -> list[RawTable]:
    content = None
    if isinstance(source, str | os.PathLike):
        path = _path(source)
        content = b"" if path.is_dir() else read_bytes(path)
        for database in DATABASES:
            if files := database.files(path, content[:OPENING_BYTES], reading):
                return [finished(table, reading) for table in database.read(files, reading)]
        if path.is_dir():
            raise YourcastError(
                f"{path} is a folder without the files of the HMD, WHO or R YourCast.\n"
                "Name a file in it."
            )
    tables = _tables(source, name, reading, content)
    wanted = {
        header_for(w, [t.caption for t in tables]): told for w, told in reading.sheets.items()
    }
    if len(tables) > 1 and tables[0].caption not in wanted:
        tables = _main_sheet(tables) or _sheets_of_one_set(tables, reading)
    reading = replace(reading, sole=reading.sole and len(tables) == 1)
    return [_long(table, reading, wanted.get(table.caption, {})) for table in tables]


def exposure(source: object, reading: Reading, name: str = "The exposure") -> Iterator[RawTable]:
    reading = replace(reading, measure="exposure", with_exposure=True, sole=False)
    for table in map(columns.with_dated_population, _long_tables(source, reading, name)):
        table.require(["exposure"])
        yield table.with_frame(
            table.frame.drop(columns=["deaths", "rate", LEAST, MOST], errors="ignore")
        )


def covariates(
    source: object, reading: Reading, name: str = "The covariates"
) -> Iterator[RawTable]:
    tables = _tables(source, name, replace(reading, sheets={}))
    for table in tables:
        is_told = len(tables) > 1 or measure_in(table.caption) or sex_in(table.caption)
        measure = words(table.caption if is_told else table.file).replace(" ", "_") or "value"
        yield long_covariates(_with_footer_noted(table), reading, measure)


def links(source: object, reading: Reading) -> RawTable:
    for form in NEIGHBOUR_FILES:
        if isinstance(source, str | os.PathLike) and form.recognises(_path(source)):
            return form.read(_path(source), _areas(reading), reading)
    tables = _tables(source, "The neighbour list", replace(reading, sheets={}))
    table = next((t for t in tables if "neighbour" in map(column_meaning, t.frame)), tables[0])
    reading.headers.extend(table.frame)
    table = columns.mapped(_with_footer_noted(table), reading.mapping)
    if re.fullmatch(r"from\|to|(.+)1\|\1 ?2", "|".join(map(words, table.frame.columns[:2]))):
        table = columns.mapped(table, dict(zip(graph.ENDS, table.frame, strict=False)))
    return columns.named(table, graph.COLUMNS)


def refuse_unused(reading: Reading) -> None:
    named = [*reading.mapping.values(), *reading.where, *reading.without, *reading.add_up]
    for header in (header for header in named if not header_for(header, reading.headers)):
        raise YourcastError(
            f"No table has a column '{header}'.\n{suggestion(header, reading.headers)}"
        )
    for sheet in (
        s for s in reading.sheets if reading.sheet_names and ("sheets", s) not in reading.used
    ):
        raise YourcastError(
            f"There is no sheet '{sheet}'.\n{suggestion(sheet, reading.sheet_names)}"
        )
    rows = {
        s: [f"{k}={x}" for k, own in getattr(reading, s).items() for x in own]
        for s in ("where", "without")
    }
    for setting, keys, problem in [
        ("sheets", reading.sheets, "is for an Excel workbook or an R file"),
        ("icd", ["causes"] * bool(reading.causes), "is for the WHO Mortality Database's raw files"),
        ("constant", reading.constant, "gives the {}, which every table has already"),
        ("values", reading.values, "speaks of {}, and no table leaves that open"),
        (
            "hidden",
            [*filter(None, reading.hidden)],
            "has '{}', which no table has among its deaths",
        ),
        ("zero", reading.zero, "has '{}', which no table leaves unknown"),
        ("add_up", reading.add_up, "names '{}', which divides no table's rows"),
        *((setting, keys, "has {}, which no row has") for setting, keys in rows.items()),
    ]:
        for key in (key for key in keys if (setting, key) not in reading.used):
            raise YourcastError(
                f"The setting {setting} {problem.format(key)}.\nLeave it out, or correct it."
            )


def listed(given: object) -> Sequence[object]:
    return given if isinstance(given, list | tuple) else [] if given is None else [given]


def files_of(path: Path) -> list[Path]:
    """The files that reading a path would open."""
    try:
        with path.open("rb") as file:
            start = file.read(OPENING_BYTES)
    except OSError:
        start = b""
    found = (database.files(path, start, Reading()) for database in DATABASES)
    return next(filter(None, found), [] if path.is_dir() else [path])


def _tables(
    source: object, name: str, reading: Reading, content: bytes | None = None
) -> list[RawTable]:
    if isinstance(source, pd.DataFrame):
        return [RawTable.of(source, name)]
    if not isinstance(source, str | os.PathLike):
        raise YourcastError(f"{name} must be a path or a DataFrame, not {type(source).__name__}.")
    content = content or read_bytes(_path(source))
    form = next(form for form in FILE_TYPES if form.recognises(content))
    return form.read(content, _path(source).name, reading)


def _long(table: RawTable, reading: Reading, told: Mapping[str, str]) -> RawTable:
    """``told`` is what the user says of this sheet."""
    if table.unit is None:  # A format has put it together, and so it is long already.
        return finished(table, reading)
    earlier = list(reading.headers)
    chosen = {
        name
        for name, header in reading.mapping.items()
        if header_for(header, table.frame.columns) and column_meaning(header) not in (name, "value")
    }
    for download in DOWNLOADS:
        if download.recognises(table) and chosen <= set(download.chooses):
            return _downloaded(download, table, reading)
    if "values" in told:
        ((name, phrase),) = by_measure([told["values"]]).items()
        values = {name: f"{phrase} {reading.values.get(name, '')}".strip()}
        reading = replace(reading, values=values, sole=True, measure=None)
    labels = {name: told[name] for name in (*LABELS, "year") if name in told}
    reading = replace(reading, constant={**reading.constant, **labels})
    table = long_form(_with_footer_noted(table), reading, _supplied(reading, earlier))
    return pieces.with_labels(table, labels)


def _downloaded(download: Download, table: RawTable, reading: Reading) -> RawTable:
    """Rows are chosen by the publisher's own headers, unless they are to be added up afterwards."""
    added = {h for key in reading.add_up if (h := header_for(key, table.frame.columns))}
    later = {name: h for h in added if (name := column_meaning(h)) in LABELS}
    reading.used.update(("add_up", key) for key in reading.add_up if header_for(key, added))
    read = download.read(with_chosen_rows(table, reading, done=later.values()), reading)
    read = replace(read, origins={**read.origins, **later})
    return finished(read, reading, done=table.frame.columns.difference(list(later.values())))


def _supplied(reading: Reading, headers: list[str]) -> set[str]:
    """The measures that other sources give, by the settings or by their ``headers``."""
    plain = {column_meaning(header) for header in headers if not is_second_choice(header)}
    deaths = reading.measure == "exposure" or "deaths" in plain
    return ({"deaths"} if deaths else set()) | (set() if reading.with_exposure else {"exposure"})


def _areas(reading: Reading) -> list[str]:
    labels = (table.distinct("area")[1] for table in reading.tables if "area" in table.frame)
    return sorted({area for some in labels for area in some if area and not is_total(area, "area")})


def _main_sheet(tables: list[RawTable]) -> list[RawTable]:
    return [
        table.noting("the workbook's other sheets are left out")
        for download in DOWNLOADS
        for table in tables
        if words(table.caption) == download.sheet and download.recognises(table)
    ]


def _with_footer_noted(table: RawTable) -> RawTable:
    """It is a warning only if the text may be a broken row, or says that a year is not whole."""
    broken_row = r"^[^:+]*?([\d.]+[ ,;|]+){2}[\d.]+[^a-z]*$|partial|incomplete|to date"
    is_grave = any(re.search(broken_row, line[:200].lower()) for _, line in table.footer)
    places = (f"{table.unit} {number}" for number, _ in table.footer if number)
    return table.noting_any("text under the table is skipped", places, is_grave)


def _path(source: str | os.PathLike[str]) -> Path:
    return Path(source).expanduser()


def _sheets_of_one_set(tables: list[RawTable], reading: Reading) -> list[RawTable]:
    """A workbook's sheets, if their names or titles leave no doubt that they make one data set."""
    tables = [t for t in tables if "neighbour" not in map(column_meaning, t.frame)] or tables
    tables = [
        t for t in tables if reading.measure and measure_in(t.caption) == reading.measure
    ] or tables
    outcomes = {table.caption: _outcome(table, reading) for table in tables}
    if len(found := [table for table in tables if outcomes[table.caption] != "no ages"]):
        others = [name for name, outcome in outcomes.items() if outcome == "no ages"]
        tables = [table.noting_any("sheets without ages are left out", others) for table in found]
    names = [table.caption for table in tables]
    is_told = all(measure_in(x) or sex_in(x) for x in names) and len(set(map(rest_of, names))) == 1
    is_alike = (
        len({re.sub(r"\d", "", str(table.frame.columns[:3].tolist())) for table in tables}) == 1
    )
    said = set(map(pieces.said_of, tables))
    are_apart = len(said) == len(tables) and all(map(any, said))
    are_areas = all(map(pieces.is_name, names)) and "guess" not in outcomes.values()
    if len(tables) == 1 or is_told or (is_alike and (are_apart or are_areas)):
        return tables
    readable = [name for name in names if outcomes[name] != "refused"]
    raise doubt(
        f"{tables[0].file} has several tables: {listing(map(repr, names), most=20)}.\n"
        "Name each one to read",
        *(Remedy(f"To read '{name}'", sheets=name) for name in readable[:8] or names[:1]),
    )


def _outcome(table: RawTable, reading: Reading) -> str:
    """What comes of reading a sheet by itself. Its values are a guess if nothing names them."""
    try:
        long = _long(table, replace(reading, used=set(), headers=[], subgroups={}), {})
    except YourcastError:
        return "refused"
    is_said = (
        reading.measure
        or reading.values
        or any(map(measure_in, [*table.frame, table.title, table.caption, table.file]))
    )
    return "no ages" if "age" not in long.frame else "read" if is_said else "guess"
