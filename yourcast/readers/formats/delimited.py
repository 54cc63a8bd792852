"""Delimited text files, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from yourcast.data import limits
from yourcast.data.labels import CELL, as_text
from yourcast.messages import YourcastError
from yourcast.readers import outline
from yourcast.readers.format import FileType, Reading
from yourcast.readers.text import decode, stem_of
from yourcast.tidying.headers import column_meaning
from yourcast.tidying.numerals import decimal_mark
from yourcast.tidying.table import RawTable

SPACES = " "
DELIMITERS = (",", ";", "\t", "|", SPACES)
LONGEST_LINE = 100_000
ROWS_AT_A_TIME = 500_000
_CODE = re.compile(r"0\d+$")
_PADDED = re.compile(r"\d\.\d\d0\b")
_RULE = re.compile(r'^"?---"?[,;\t]*$', re.M)


@dataclass
class _Body(io.TextIOBase):
    """``lead`` and then part of a text, as a file, without a copy of it."""

    text: str
    start: int
    stop: int
    lines: int
    lead: str = ""

    def read(self, size: int | None = -1) -> str:
        end = self.stop if size is None or size < 0 else min(self.start + size, self.stop)
        piece, self.lead, self.start = self.lead + self.text[self.start : end], "", end
        return piece


def read(content: bytes, name: str, reading: Reading) -> list[RawTable]:
    return [read_table(content, name, reading.mapping.values())]


def read_table(content: bytes, name: str, mapped: Collection[str] = ()) -> RawTable:
    """The table in a file, with its headers as they came. ``mapped`` are some that it may have."""
    text, notes = decode(content, name)
    lines = _first_lines(text)
    if not re.search(r"[^ \n\t,;]", text):
        raise YourcastError(f"{name} is empty.\nIt needs a header, and a row for each cell.")
    header, delimiter = _find_header(lines, mapped)
    at = header[-1]
    if delimiter == SPACES and "\u00a0" in lines[at]:  # As when copied from a web page.
        text = text.replace("\u00a0", " ")
    top = [_fields(line, delimiter) for line in lines]
    heads = [top[index] for index in header]
    if _has_row_names(top[at], lines[at + 1 : at + 4], delimiter):
        heads = [["", *row] for row in heads]
    limits.refuse_above(limits.MOST_COLUMNS, max(map(len, heads)), name, "columns")
    names = list(levels := outline.levels(heads))
    start = sum(len(line) + 1 for line in lines[: at + 1])
    stop, footer = _footer(text, start, delimiter, sum(map(any, levels.values())))
    body = _Body(text, start, stop, text.count("\n", start, stop) + 1)
    limits.refuse_above(limits.MOST_ROWS, body.lines, name, "lines")

    # Commas between fields mean decimal points. Otherwise the numbers themselves must tell.
    labels = [h for h in names if outline.holds_labels(h, mapped)]
    labels += [
        h for row in top[at + 1 :] for h, x in zip(names, row, strict=False) if _CODE.match(x)
    ]
    plain = delimiter != ";" and (delimiter == "," or text.find(",", start, stop) < 0)
    if plain and _PADDED.search(opening := text[start : start + LONGEST_LINE]):
        # 7.430 beside 977 is in thousands, which parsing it as a number would hide.
        plain = (
            len({*map(len, re.findall(r"(?<=\d)\.\d+", opening))}) > 1 or stop > 100 * LONGEST_LINE
        )
    frame = _parse(name, body, at + 1, delimiter, names, labels if plain else names)
    frame = outline.without_filler(frame, heads)
    keys = [h for h in frame if column_meaning(h) in CELL]
    usual = {",": ".,", ";": ""}.get(delimiter, ".")
    texts = [h for h in frame if h not in keys and frame[h].dtype == object]
    decimal = decimal_mark(frame[texts], usual, name, "line")
    if decimal == "," and plain:
        frame = outline.without_filler(_parse(name, body, at + 1, delimiter, names, names), heads)
    stem, title = stem_of(name), outline.title_of(top, header)
    table = RawTable(frame, name, "line", decimal, notes, stem, stem, title, levels, footer=footer)
    return outline.without_units(table)


def _first_lines(text: str) -> list[str]:
    end = 0
    for _ in range(outline.MOST_TITLE_LINES):
        end = text.find("\n", end) + 1 or len(text)
    return text[:end].split("\n")


def _fields(line: str, delimiter: str) -> list[str]:
    line = line[:LONGEST_LINE]
    line = re.sub("[\t\u00a0]", " ", line).strip() if delimiter == SPACES else line
    fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [as_text(field) for field in fields]


def _find_header(lines: list[str], mapped: Collection[str]) -> tuple[list[int], str]:
    """The indexes of the header's lines, and the delimiter."""
    found: list[tuple[tuple[int, ...], list[int], str]] = []
    for delimiter in DELIMITERS:
        if delimiter != SPACES and not any(delimiter in line for line in lines):
            continue
        rows = [_fields(line, delimiter) for line in lines]
        if delimiter == SPACES:
            # Any sentence splits at its spaces, but only a header splits as the next line does.
            widths = [len(row) for row in rows[1:]] + [0]
            rows = [r if w - len(r) in (0, 1) else [] for r, w in zip(rows, widths, strict=True)]
        header, numbers = outline.find_header(rows, mapped)
        last, is_marked = rows[header[-1]], delimiter != SPACES
        # Eurostat's first column holds several keys with commas between them.
        if delimiter in ";\t|" and "\\" in "".join(last[:1]) and len(last) > 1:
            return header, delimiter
        known = outline.known(last, mapped)
        score = is_marked and numbers > 0, numbers, known, is_marked, len(last)
        found.append((score, header, delimiter))
    return max(found, key=lambda candidate: candidate[0])[1:]


def _has_row_names(headers: list[str], lines: list[str], delimiter: str) -> bool:
    """R leaves the first header out, and quotes the names under it."""
    rows = [(line, _fields(line, delimiter)) for line in lines if line.strip()]
    matrix = not any(map(column_meaning, headers))
    return bool(rows) and all(
        len(row) == len(headers) + 1 and row[-1] and (matrix or re.match(r'"\d+"', line))
        for line, row in rows
    )


def _footer(
    text: str, start: int, delimiter: str, width: int
) -> tuple[int, tuple[tuple[int, str], ...]]:
    """Where the rows stop, and the numbered lines of text after them."""
    stop, remarks = len(text), list[tuple[int, str]]()
    while stop and text[stop - 1].isspace():  # Stripping would copy the text.
        stop -= 1
    number = text.count("\n", 0, stop) + 1
    # CDC WONDER rules its notes off, and some of them look like rows.
    rule = _RULE.search(text, max(start, stop - LONGEST_LINE))
    ruled = rule.start() if rule and "query parameters" in text[rule.start() :].lower() else stop
    while stop > start and len(remarks) < outline.MOST_FOOTER_LINES:
        begin = max(text.rfind("\n", start, stop) + 1, start)
        fields = _fields(text[begin:stop], delimiter)
        if begin < ruled and outline.is_data(fields, width):
            break
        # An odd quote ends a value that began on an earlier line: a label, or a whole note.
        if begin < ruled and text.count('"', begin, stop) % 2:
            opened = text.rfind('"', start, begin)
            if opened < 0 or text[opened - 1] != "\n":
                break
            number, begin = number - text.count("\n", opened, begin), opened
            fields = [as_text(text[begin:stop]).strip('"')]
        if any(fields):
            remarks.append((number, " ".join(filter(None, fields))))
        stop, number = begin - 1, number - 1
    return max(stop, start), tuple(reversed(remarks))


def _parse(
    name: str, body: _Body, offset: int, delimiter: str, names: list[str], texts: Sequence[str]
) -> pd.DataFrame:
    spare = "\0spare"  # Takes a trailing delimiter, and shows up a row that is too long.
    remedy = f"Put quotes round any value that contains {delimiter!r}."
    # The first row fixes the width, which pandas would otherwise take from the data.
    ruler = delimiter.join(['""'] * (len(names) + 1))
    try:
        with pd.read_csv(
            replace(body, lead=f"{ruler}\n"),
            sep=r"\s+" if delimiter == SPACES else delimiter,
            names=[*names, spare],
            dtype=dict.fromkeys(texts, object),
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=ROWS_AT_A_TIME,
        ) as chunks:
            frame = _stacked(chunks, most_rows=body.lines + 1)
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            problem = f"line {int(found[1]) + offset - 1} has more values than the header"
            raise YourcastError(f"{name}: {problem}.\n{remedy}") from None
        raise YourcastError(f"{name}: a quote is never closed.\nClose it or remove it.") from None
    frame.index += offset
    overflow = frame.pop(spare).dropna()
    if len(overflow):
        problem = f"line {overflow.index[0]} has more values than the header"
        raise YourcastError(f"{name}: {problem}.\n{remedy}")
    return frame.iloc[1:]


def _stacked(chunks: Iterable[pd.DataFrame], most_rows: int) -> pd.DataFrame:
    """Columns of floats or of objects, filled in place, since concatenating doubles the memory."""
    columns: dict[str, np.ndarray] = {}
    rows = 0
    for chunk in chunks:
        for name, values in chunk.items():
            kind = float if values.dtype.kind in "iuf" else object
            if name not in columns:
                columns[name] = np.empty(most_rows, kind)
            elif kind is object:
                columns[name] = columns[name].astype(object, copy=False)
            columns[name][rows : rows + len(chunk)] = values.to_numpy(kind)
        rows += len(chunk)
    series = {n: pd.Series(x[:rows], dtype=x.dtype, copy=False) for n, x in columns.items()}
    return pd.DataFrame(series, copy=False)


FORMAT = FileType(lambda _: True, read)
