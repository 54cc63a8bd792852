"""Recognising what a path or DataFrame holds, and making long tables of it."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from yourcast.data import graph
from yourcast.data.labels import CELL, LABELS, is_total, words
from yourcast.messages import YourcastError, listing, suggestion
from yourcast.readers import pieces
from yourcast.readers.catalogue import DATABASES, DOWNLOADS, FILE_TYPES, NEIGHBOUR_FILES
from yourcast.readers.format import Reading
from yourcast.readers.text import OPENING_BYTES, read_bytes
from yourcast.tidying import columns
from yourcast.tidying.headers import column_meaning, is_second_choice, measure_in, rest_of, sex_in
from yourcast.tidying.table import RawTable
from yourcast.tidying.wide import long_form


def data(source: object, reading: Reading) -> list[RawTable]:
    tables = _long_tables(source, reading, "The data")
    reading.tables.extend(tables)
    return tables


def _long_tables(source: object, reading: Reading, name: str) -> list[RawTable]:
    content = None
    if isinstance(source, str | os.PathLike):
        path = _path(source)
        content = b"" if path.is_dir() else read_bytes(path)
        for database in DATABASES:
            if files := database.files(path, content[:OPENING_BYTES], reading):
                return database.read(files, reading)
        if path.is_dir():
            raise YourcastError(
                f"{path} is a folder without the files of the HMD, WHO or R YourCast.\n"
                "Name a file in it."
            )
    tables = _tables(source, name, reading, content)
    if len(tables) > 1 and not reading.sheets:
        file = Path(str(source)).name
        tables = _main_sheet(tables) or _self_explaining(tables, file, reading.measure)
    told = list(reading.sheets.values()) or [{}] * len(tables)
    return [_long(table, reading, labels) for table, labels in zip(tables, told, strict=False)]


def exposure(source: object, reading: Reading, name: str = "The exposure") -> Iterator[RawTable]:
    reading = replace(reading, measure="exposure", with_exposure=True, sheets={})
    for table in map(columns.with_dated_population, _long_tables(source, reading, name)):
        table.require(["exposure"])
        yield table.with_frame(table.frame.drop(columns=["deaths", "rate"], errors="ignore"))


def covariates(
    source: object, reading: Reading, name: str = "The covariates"
) -> Iterator[RawTable]:
    for table in _tables(source, name, replace(reading, sheets={})):
        measure = words(table.caption).replace(" ", "_") or "value"
        yield long_form(_plain(table, reading), measure, CELL)


def links(source: object, reading: Reading) -> RawTable:
    for form in NEIGHBOUR_FILES:
        if isinstance(source, str | os.PathLike) and form.recognises(_path(source)):
            return form.read(_path(source), _areas(reading), reading)
    tables = _tables(source, "The neighbour list", replace(reading, sheets={}))
    table = next((t for t in tables if "neighbour" in map(column_meaning, t.frame)), tables[0])
    table = _plain(table, reading)
    if re.fullmatch(r"from\|to|(.+)1\|\1 ?2", "|".join(map(words, table.frame.columns[:2]))):
        table = columns.mapped(table, dict(zip(graph.ENDS, table.frame, strict=False)))
    return columns.named(table, graph.COLUMNS)


def refuse_unused(reading: Reading) -> None:
    for name, header in reading.mapping.items():
        if not columns.header_for(header, reading.headers):
            raise YourcastError(
                f"No table has a column '{header}' to read as {name}.\n"
                f"{suggestion(header, reading.headers)}"
            )
    for name, given, kind in [
        ("sheets", reading.sheets, "an Excel workbook"),
        ("icd", reading.causes, "the WHO Mortality Database's raw files"),
    ]:
        if given and name not in reading.used:
            raise YourcastError(f"The setting {name} is for {kind}.\nLeave it out.")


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
    if table.unit is None:  # A format has put it together, and so it is long already.
        return table
    earlier = list(reading.headers)
    for download in DOWNLOADS:
        if download.recognises(table):
            reading.headers.extend(table.frame)
            return download.read(table, reading)
    measure = told.get("values", reading.measure)
    table = long_form(_plain(table, reading), measure, elsewhere=_supplied(reading, earlier))
    return pieces.with_labels(table, {name: told[name] for name in LABELS if name in told})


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


def _plain(table: RawTable, reading: Reading) -> RawTable:
    reading.headers.extend(table.frame)
    if table.footer:
        places = (f"{table.unit} {number}" for number, _ in table.footer)
        table = replace(table.noting("text under the table is skipped", places, True), footer=())
    return columns.mapped(table, reading.mapping)


def _path(source: str | os.PathLike[str]) -> Path:
    return Path(source).expanduser()


def _self_explaining(tables: list[RawTable], name: str, measure: str | None) -> list[RawTable]:
    """A workbook's sheets, if their names leave no doubt that they make one data set."""
    tables = [t for t in tables if "neighbour" not in map(column_meaning, t.frame)] or tables
    tables = [t for t in tables if measure and measure_in(t.caption) == measure] or tables
    titles = [table.caption for table in tables]
    told = all(measure_in(title) or sex_in(title) for title in titles)
    if len(tables) > 1 and not (told and len(set(map(rest_of, titles))) == 1):
        raise YourcastError(
            f"{name} has several tables: {listing(map(repr, titles), most=20)}.\n"
            "Name those to read, with the setting sheets or with --sheet NAME for each."
        )
    return tables
