"""Recognising what a path or DataFrame holds, and making long tables of it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from yourcast.data import columns, graph, pieces
from yourcast.data.formats import (
    csid,
    delimited,
    eurostat,
    excel,
    hmd,
    icd,
    parquet,
    r_objects,
    who,
    wonder,
)
from yourcast.data.table import Table
from yourcast.data.text import OPENING_BYTES, ZIP_MARK, read_bytes
from yourcast.data.vocabulary import (
    CELL,
    LABELS,
    column_meaning,
    measure_in,
    rest_of,
    sex_in,
    words,
)
from yourcast.data.wide import long_form
from yourcast.errors import YourcastError
from yourcast.messages import listing, suggestion


@dataclass
class Reader:
    """Reads the sources of one panel, and remembers which of the user's settings found a use."""

    mapping: Mapping[str, str]
    sheets: Mapping[str, Mapping[str, str]]
    causes: Mapping[str, list[icd.Codes]]
    with_exposure: bool
    neighbours: Table | None = None
    headers: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)

    def data(self, source: object) -> list[Table]:
        return self._tables(source, "The data", None)

    def exposure(self, source: object) -> list[Table]:
        tables = self._tables(source, "The exposure", "exposure")
        for table in tables:
            table.require(["exposure"])
        return [
            t.with_frame(t.frame.drop(columns=["deaths", "rate"], errors="ignore")) for t in tables
        ]

    def covariates(self, source: object) -> list[Table]:
        found = []
        for table in self._raw(source, "The covariates"):
            name = words(table.caption).replace(" ", "_") or "value"
            found.append(long_form(self._plain(table), name, CELL))
        return found

    def links(self, source: object) -> Table:
        if isinstance(source, str | os.PathLike) and csid.is_proximity(_path(source)):
            return csid.read_links(_path(source))
        tables = self._raw(source, "The neighbour list")
        table = next((t for t in tables if "neighbour" in map(column_meaning, t.frame)), tables[0])
        table = self._plain(table)
        if re.fullmatch(r"from\|to|(.+)1\|\1 ?2", "|".join(map(words, table.frame.columns[:2]))):
            table = columns.mapped(table, dict(zip(graph.ENDS, table.frame, strict=False)))
        return columns.named(table, graph.COLUMNS)

    def refuse_unused(self) -> None:
        for name, header in self.mapping.items():
            if not columns.header_for(header, self.headers):
                raise YourcastError(
                    f"No table has a column '{header}' to read as {name}.\n"
                    f"{suggestion(header, self.headers)}"
                )
        for name, given, kind in [
            ("sheets", self.sheets, "an Excel workbook"),
            ("icd", self.causes, "the WHO Mortality Database's raw files"),
        ]:
            if given and name not in self.used:
                raise YourcastError(f"The setting {name} is for {kind}.\nLeave it out.")

    def _tables(self, source: object, name: str, measure: str | None) -> list[Table]:
        if not isinstance(source, str | os.PathLike):
            return [self._long(table, measure) for table in self._raw(source, name)]
        path = _path(source)
        content = b"" if path.is_dir() else read_bytes(path)
        with_exposure = self.with_exposure or measure == "exposure"
        if (path.is_dir() or hmd.recognises(content)) and (found := hmd.files(path, with_exposure)):
            tables = hmd.read(found)
            return [t for t in tables if not measure or measure in t.frame] or tables
        if (path.is_dir() or who.recognises(content)) and (found := who.files(path)):
            self.used.add("icd")
            return [who.read(found, self.causes, with_exposure)]
        if path.is_dir():
            if not (found := csid.files(path)):
                raise YourcastError(
                    f"{path} is a folder without the files of the HMD, WHO or R YourCast.\n"
                    "Name a file in it."
                )
            table, self.neighbours = csid.read(found, self.mapping)
        elif r_objects.recognises(content):
            table, self.neighbours, is_long = r_objects.read(content, path.name, self.mapping)
            if not is_long:
                return [self._long(table, measure)]
        else:
            sheets = self.sheets if measure is None else {}
            tables = self._in_file(content, path.name, sheets)
            if len(tables) > 1 and not sheets:
                tables = _self_explaining(tables, path.name, measure)
            told = list(sheets.values()) or [{}] * len(tables)
            return [self._long(t, measure, labels) for t, labels in zip(tables, told, strict=False)]
        self.headers += [*table.frame, *(h for n, h in self.mapping.items() if n in table.frame)]
        return [columns.named(table)]

    def _raw(self, source: object, name: str) -> list[Table]:
        if isinstance(source, pd.DataFrame):
            return [Table.of(source, name)]
        if not isinstance(source, str | os.PathLike):
            raise YourcastError(
                f"{name} must be a path or a DataFrame, not {type(source).__name__}."
            )
        path = _path(source)
        return self._in_file(read_bytes(path), path.name, {})

    def _in_file(self, content: bytes, name: str, sheets: Mapping[str, object]) -> list[Table]:
        mapped = list(self.mapping.values())
        if content.startswith((ZIP_MARK, excel.OLD_MARK)):
            self.used |= {"sheets"} if sheets else set()
            return excel.read_sheets(content, name, list(sheets), mapped)
        if content.startswith(parquet.MARK):
            return [parquet.read_table(content, name)]
        return [delimited.read_table(content, name, mapped)]

    def _long(
        self, table: Table, measure: str | None, told: Mapping[str, str] | None = None
    ) -> Table:
        told = told or {}
        if wonder.recognises(table):
            self.headers += list(table.frame)
            return wonder.read(table, self.mapping)
        if eurostat.recognises(table):
            return eurostat.read(table, measure)
        table = long_form(self._plain(table), told.get("values", measure))
        return pieces.with_labels(table, {name: told[name] for name in LABELS if name in told})

    def _plain(self, table: Table) -> Table:
        self.headers += list(table.frame)
        if table.footer:
            places = (f"{table.unit} {number}" for number, _ in table.footer)
            table = replace(
                table.noting("text under the table is skipped", places, True), footer=()
            )
        return columns.mapped(table, self.mapping)


def lone_table(path: Path) -> Table:
    """The first table in a file, with its headers as they came."""
    return Reader({}, {}, {}, with_exposure=False)._raw(path, path.name)[0]


def files_of(path: Path) -> list[Path]:
    """The files that reading a path would open."""
    if path.is_dir():
        return hmd.files(path) or who.files(path) or csid.files(path)
    try:
        with path.open("rb") as file:
            start = file.read(OPENING_BYTES)
    except OSError:
        return [path]
    if hmd.recognises(start):
        return hmd.files(path)
    return who.files(path) if who.recognises(start) else [path]


def _path(source: str | os.PathLike[str]) -> Path:
    return Path(source).expanduser()


def _self_explaining(tables: list[Table], name: str, measure: str | None) -> list[Table]:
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
