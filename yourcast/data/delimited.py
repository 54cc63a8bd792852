"""Delimited text files, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from yourcast.data.table import Table, column_names, plain_name
from yourcast.data.text import read_text
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing

DELIMITERS = ",;\t|"
MOST_TITLE_LINES = 50

_EITHER_WAY = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_DECIMAL_COMMA = r"[-+−]?(\d+|\d{1,3}([.\s'’]\d{3})+),\d+([eE][-+]?\d+)?|[-+]?\d{1,3}(\.\d{3}){2,}"
_DECIMAL_POINT = r"[-+−]?(\d*|\d{1,3}([,\s'’]\d{3})+)\.\d+([eE][-+]?\d+)?|[-+]?\d{1,3}(,\d{3}){2,}"


def read_table(
    path: Path, *, required: Sequence[str], labels: Sequence[str], known: Sequence[str]
) -> Table:
    """Read the table whose header has the ``required`` columns, keeping ``labels`` as text."""
    text, notes = read_text(path)
    lines = text.split("\n", MOST_TITLE_LINES)[:MOST_TITLE_LINES]
    header_line, delimiter, headers = _find_header(path.name, lines, required)
    headers = [header.strip() or f"column {i}" for i, header in enumerate(headers, 1)]
    names = column_names(headers, known, path.name)
    body = text[sum(len(line) + 1 for line in lines[:header_line]) :]

    # Commas between fields mean decimal points. Otherwise the numbers themselves must tell.
    as_text = labels if delimiter == "," else names
    frame = _parse(path.name, body, header_line, delimiter, names, as_text)
    frame, footnotes = _without_blanks_and_footnotes(path.name, frame)
    unnamed = [n for n in names if n.startswith("column ") and frame[n].isna().all()]
    frame = frame.drop(columns=unnamed)
    decimal = _decimal_mark(path.name, frame.drop(columns=list(labels), errors="ignore"), delimiter)
    if decimal == "," and delimiter == ",":
        frame = _parse(path.name, body, header_line, delimiter, names, names).loc[frame.index]
    return Table(
        frame.drop(columns=unnamed, errors="ignore"), path.name, "line", decimal, notes + footnotes
    )


def _find_header(
    name: str, lines: list[str], required: Sequence[str]
) -> tuple[int, str, list[str]]:
    """The header's line number, its delimiter and its fields."""
    widest: list[str] = []
    for number, line in enumerate(lines, 1):
        for delimiter in DELIMITERS:
            fields = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
            if set(required) <= {plain_name(field) for field in fields}:
                return number, delimiter, fields
            widest = max(widest, fields, key=len)
    if not any(field.strip() for field in widest):
        raise YourcastError(f"{name} is empty.\nIt needs the columns {listing(required)}.")
    absent = [column for column in required if column not in map(plain_name, widest)]
    raise YourcastError(
        f"{name}: no '{absent[0]}' column among {listing((f[:30] for f in widest), most=20)}.\n"
        f"The table needs a header with the columns {listing(required)}."
    )


def _parse(
    name: str, body: str, offset: int, delimiter: str, names: list[str], as_text: Sequence[str]
) -> pd.DataFrame:
    spare = "\0spare"  # Takes a trailing delimiter, and shows up a row that is too long.
    remedy = f"Put quotes round any value that contains {delimiter!r}."
    try:
        frame = pd.read_csv(
            # The first row fixes the width, which pandas would otherwise take from the data.
            io.StringIO(delimiter * len(names) + "\n" + body),
            sep=delimiter,
            names=[*names, spare],
            dtype=dict.fromkeys(as_text, object),
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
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
    return frame


def _without_blanks_and_footnotes(
    name: str, frame: pd.DataFrame
) -> tuple[pd.DataFrame, tuple[Note, ...]]:
    filled = frame.notna().sum(axis=1).to_numpy(copy=True)
    for row in np.flatnonzero(filled == 1):
        filled[row] = bool(str(frame.iloc[row].dropna().iloc[0]).strip())
    is_data = filled > 1
    after_data = np.cumsum(is_data[::-1])[::-1] == 0
    footnotes = frame.index[after_data & (filled == 1)]
    places = tuple(f"line {line}" for line in footnotes)
    notes = (Note(f"{name}: text under the table is skipped", places, True),) if places else ()
    return frame[(filled > 0) & ~after_data], notes


def _decimal_mark(name: str, frame: pd.DataFrame, delimiter: str) -> Literal[".", ","]:
    """The mark that the file's own numbers imply. 1,234 and 1.234 imply nothing."""
    columns = [frame[c].dropna() for c in frame if not pd.api.types.is_numeric_dtype(frame[c])]
    if not columns:
        return "."
    text = pd.concat(columns).drop_duplicates().astype(str).str.strip()
    either = text.str.fullmatch(_EITHER_WAY)
    with_comma = text[~either].str.fullmatch(_DECIMAL_COMMA).sum()
    with_point = text[~either].str.fullmatch(_DECIMAL_POINT).sum()
    if with_comma or with_point:
        return "," if with_comma > with_point else "."
    doubtful = text[either & (text.str.contains(",") | (delimiter == ";"))]
    if len(doubtful) and delimiter != ",":
        raise YourcastError(
            f"{name}: '{doubtful.iloc[0]}' (line {doubtful.index[0]}) could have a decimal mark or "
            "a thousands separator.\nSave the file with commas between columns, decimal points "
            "and no thousands separators."
        )
    return "."
