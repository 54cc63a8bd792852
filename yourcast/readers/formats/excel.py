"""Workbooks of Excel and of LibreOffice."""

import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from yourcast.data import limits
from yourcast.data.labels import CELL, as_text
from yourcast.extras import require
from yourcast.messages import YourcastError
from yourcast.readers import outline
from yourcast.readers.format import FileType, Reading, wanted_among
from yourcast.readers.outline import MOST_TITLE_LINES
from yourcast.readers.text import ZIP_MARK, stem_of
from yourcast.tidying.headers import column_meaning
from yourcast.tidying.numerals import decimal_mark
from yourcast.tidying.table import RawTable

OLD_MARK = b"\xd0\xcf\x11\xe0"
Cells = Iterable[Sequence[object]]


def read(content: bytes, name: str, reading: Reading) -> list[RawTable]:
    """The wanted sheets that the workbook has, or else every visible one that holds a table."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About styles and charts that it skips.
        try:
            sheets = _sheets(content)
            wanted = wanted_among(sheets, name, reading)
            titles = wanted or [title for title, (is_visible, _) in sheets.items() if is_visible]
            rows = {t: _rows(sheets[t][1](), f"{name}, sheet '{t}'") for t in titles}
        except (YourcastError, MemoryError):
            raise
        except Exception:  # The libraries let through whatever their XML and zip readers raise.
            problem = f"{name} is damaged, protected by a password, or no workbook"
            raise YourcastError(f"{problem}.\nSave it again, or as CSV.") from None
    tops = {
        t: [list(map(as_text, x)) for x in [*rows[t].values()][:MOST_TITLE_LINES]] for t in titles
    }
    headers = {t: outline.find_header(tops[t], reading.mapping.values()) for t in titles}
    titles = wanted or [t for t in titles if _is_table(tops[t], *headers[t])] or titles[:1]
    names = {title: f"Sheet '{title}'" if len(sheets) > 1 else name for title in titles}
    return [_table(rows[t], tops[t], headers[t][0], names[t], t, stem_of(name)) for t in titles]


def _sheets(content: bytes) -> dict[str, tuple[bool, Callable[[], Cells]]]:
    """Whether each sheet is visible, and a way to its cells."""
    if content.startswith(OLD_MARK) or b"opendocument" in content[:200]:
        calamine = require("python_calamine", "Reading .xls and .ods")
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        shown = {
            s.name: s.visible == calamine.SheetVisibleEnum.Visible for s in book.sheets_metadata
        }
        return {title: (shown[title], partial(_loaded, book, title)) for title in shown}
    openpyxl = require("openpyxl", "Reading Excel")
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return {s.title: (s.sheet_state == "visible", partial(_streamed, s)) for s in book.worksheets}


def _loaded(book: Any, title: str) -> Cells:
    return book.get_sheet_by_name(title).to_python(skip_empty_area=False)


def _streamed(sheet: Any) -> Cells:
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    return sheet.iter_rows(values_only=True)


def _rows(sheet: Cells, name: str) -> dict[int, Sequence[object]]:
    """The rows that are not blank, by number."""
    rows, width, seen = {}, 0, 0
    for number, row in enumerate(sheet, 1):
        seen += len(row) or 1
        cells = [None if isinstance(cell, str) and not cell.strip() else cell for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            rows[number], width = cells, max(width, len(cells))
        limits.refuse_above(limits.MOST_COLUMNS, width, name, "columns")
        limits.refuse_above(limits.MOST_SHEET_CELLS, max(seen, width * len(rows)), name, "cells")
    return dict(rows)


def _is_table(top: list[list[str]], header: list[int], numbers: int) -> bool:
    """A page of notes has a number only here and there."""
    is_links = bool(top) and "neighbour" in map(column_meaning, top[header[-1]])
    return is_links or numbers * 2 > sum(any(row[1:]) for row in top[header[-1] + 1 :])


def _table(
    rows: dict[int, Sequence[object]], top: list[list[str]], header: list[int], *names: str
) -> RawTable:
    name, sheet, file = names
    if not rows:
        raise YourcastError(f"{name} is empty.\nIt needs a header, and a row for each cell.")
    heads = [top[index] for index in header]
    body, footer = list(rows)[header[-1] + 1 :], list[tuple[int, str]]()
    named = sum(map(any, outline.levels(heads).values()))
    while body and not outline.is_data(cells := list(map(as_text, rows[body[-1]])), named):
        footer.insert(0, (body.pop(), " ".join(filter(None, cells))))
    levels = outline.levels(heads, max((len(rows[number]) for number in body), default=0))
    padded = [[*rows[n], *[None] * (len(levels) - len(rows[n]))] for n in body]
    frame = outline.without_filler(pd.DataFrame(padded, body, list(levels), dtype=object), heads)
    keys = [header for header in frame if column_meaning(header) in CELL]
    decimal = decimal_mark(frame.drop(columns=keys), ".", name, "row")
    title = outline.title_of(top, header)
    table = RawTable(frame, name, "row", decimal, (), sheet, file, title, levels, footer=(*footer,))
    return outline.without_units(table)


FORMAT = FileType(lambda content: content.startswith((ZIP_MARK, OLD_MARK)), read)
