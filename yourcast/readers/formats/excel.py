"""Excel workbooks."""

import io
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from yourcast.data import limits
from yourcast.data.labels import CELL, as_text
from yourcast.extras import require
from yourcast.messages import YourcastError, suggestion
from yourcast.readers import outline
from yourcast.readers.format import FileType, Reading
from yourcast.readers.text import ZIP_MARK
from yourcast.tidying.columns import header_for
from yourcast.tidying.headers import column_meaning, measure_in, sex_in
from yourcast.tidying.numerals import decimal_mark
from yourcast.tidying.table import RawTable, column_names

OLD_MARK = b"\xd0\xcf\x11\xe0"


def read(content: bytes, name: str, reading: Reading) -> list[RawTable]:
    """The wanted sheets that the workbook has, or else every visible one that holds a table."""
    wanted, mapped = reading.sheets, reading.mapping.values()
    reading.used.update(["sheets"] if wanted else [])
    if content.startswith(OLD_MARK):
        raise YourcastError(
            f"{name} is an old or password-protected workbook.\nSave it as .xlsx, or as CSV."
        )
    openpyxl = require("openpyxl", "Reading Excel")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About styles and charts that it skips.
        try:
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {s.title: s for s in book.worksheets if wanted or s.sheet_state == "visible"}
            titles = [_title(sheet, sheets, name) for sheet in wanted] or list(sheets)
            rows = {title: _rows(sheets[title], f"{name}, sheet '{title}'") for title in titles}
        except (YourcastError, MemoryError):
            raise
        except Exception:  # The library lets through whatever its XML and zip readers raise.
            raise YourcastError(
                f"{name} is not a workbook that can be read.\nSave it as .xlsx, or as CSV."
            ) from None
    headers = {title: _header(found, mapped) for title, found in rows.items()}
    if not wanted:
        tabular = [title for title in titles if _is_table(rows[title], *headers[title])]
        titles = tabular or titles[:1]
    tables = [
        _table(rows[t], headers[t][0], f"Sheet '{t}'" if len(sheets) > 1 else name, t)
        for t in titles
    ]
    if len(tables) == 1 and not (measure_in(titles[0]) or sex_in(titles[0])):
        return [replace(tables[0], caption=Path(name).stem)]
    return tables


def _title(wanted: str, titles: Collection[str], name: str) -> str:
    if title := header_for(wanted, titles):
        return title
    raise YourcastError(f"{name} has no sheet '{wanted}'.\n{suggestion(wanted, titles)}")


def _rows(sheet: Any, name: str) -> dict[int, Sequence[object]]:
    """The rows that are not blank, by number. The size that a sheet declares is often wrong."""
    sheet.reset_dimensions()
    rows, width, seen = {}, 0, 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        seen += len(row) or 1
        cells = [None if isinstance(cell, str) and not cell.strip() else cell for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            rows[number], width = cells, max(width, len(cells))
        limits.refuse_above(limits.MOST_COLUMNS, width, name, "columns")
        limits.refuse_above(limits.MOST_SHEET_CELLS, max(seen, width * len(rows)), name, "cells")
    return dict(rows)


def _header(rows: dict[int, Sequence[object]], mapped: Collection[str]) -> tuple[int, int]:
    first = list(rows.values())[: outline.MOST_TITLE_LINES]
    return outline.find_header([list(map(as_text, row)) for row in first], mapped)


def _is_table(rows: dict[int, Sequence[object]], at: int, known: int) -> bool:
    """A page of contents may use our words, but has no numbers right under them."""
    if known < 2:
        return False
    header, *under = list(rows.values())[at : at + 3]
    links = "neighbour" in (column_meaning(as_text(cell)) for cell in header)
    return links or any(re.fullmatch(r"[\d.,]+", as_text(cell)) for row in under for cell in row)


def _table(rows: dict[int, Sequence[object]], at: int, name: str, sheet: str) -> RawTable:
    numbers = list(rows)
    if not rows:
        raise YourcastError(f"{name} is empty.\nIt needs a header, and a row for each cell.")
    texts = [list(map(as_text, rows[number])) for number in numbers[: at + 2]]
    headers, last = outline.header_cells(texts, at)
    body, footer, named = numbers[last + 1 :], [], sum(map(bool, headers))
    while body and not outline.is_data(cells := list(map(as_text, rows[body[-1]])), named):
        footer.append((body.pop(), " ".join(filter(None, cells))))
    cut = [headers, *(rows[number] for number in body)]
    width = max(map(len, cut))
    padded = [[*row, *[None] * (width - len(row))] for row in cut]
    frame = pd.DataFrame(padded[1:], body, column_names(padded[0], name), dtype=object)
    frame = outline.without_filler(frame)
    keys = [header for header in frame if column_meaning(header) in CELL]
    decimal = decimal_mark(frame.drop(columns=keys), ".", name, "row")
    title = " ".join(cell for row in texts[:at] for cell in row if cell)
    table = RawTable(frame, name, "row", decimal, (), sheet, title, tuple(reversed(footer)))
    return outline.without_units(table)


FORMAT = FileType(lambda content: content.startswith((ZIP_MARK, OLD_MARK)), read)
