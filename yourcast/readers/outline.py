"""Where a table's header, rows and footnotes are, in a text file or a sheet."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, LABELS, as_text, words
from yourcast.tidying.age_groups import ages_among, is_age
from yourcast.tidying.headers import column_meaning, hints_in, measure_in, scale_in, sex_in
from yourcast.tidying.keys import is_year, split_year, year_of
from yourcast.tidying.numerals import MISSING
from yourcast.tidying.table import RawTable, column_names, filled_cells, is_unnamed

MOST_TITLE_LINES = 50
MOST_HEADER_ROWS = 8
LONGEST_STEP = 30  # Between the years of a header.
MOST_FOOTER_LINES = 1000

Row = Sequence[str]
_NUMBER = re.compile(r"[-+−<']?[\d.,'’\s]*\d[\d.,'’\s]*([eE][-+]?\d+)?(\+|\*| [a-z])?")
_REMARK = re.compile(
    r"(sources?|(foot)?notes?|quelle|generated|exported|last updated?)\b\s*(:|\w)"
    r"|[#*©†]|\(?\d\) \D",
    re.I,
)


def find_header(rows: Sequence[Row], mapped: Collection[str]) -> tuple[list[int], int]:
    """The header's rows among the first ones, and how many numbers stand beside labels under it."""
    margin = min((next(i for i, x in enumerate(row) if x) for row in rows if any(row)), default=0)
    rows = [[cell[:100] for cell in row[margin:]] for row in rows]
    full = [index for index, row in enumerate(rows) if any(row[1:])]
    counts = [sum(map(_is_number, [*filter(None, row)][1:])) for row in rows]
    widest = max((_width(rows[index]) for index in full if counts[index]), default=0)
    heads: list[int] = []
    for place, index in enumerate(full):
        row, above = rows[index], [rows[i] for i in heads]
        if heads and sum(map(bool, row)) == 1:
            continue
        if _is_heading(row, above, mapped):
            heads = [*heads, index][-MOST_HEADER_ROWS:]
        elif heads:
            # Lines such as "Rows, 500" have numbers too, but a wider header follows them.
            later = (rows[i] for i in full[place + 1 : place + 3] if not counts[i])
            is_outdone = any(_is_named(x, mapped) and x not in above for x in later)
            is_narrow = 2 * max(map(_width, [*above, row])) < widest
            if _is_named(above[-1], mapped) or not (is_outdone or is_narrow):
                return _needed(rows, heads), sum(counts[index:])
            heads = []
    best = max(range(len(rows)), key=lambda i: (known(rows[i], mapped), _width(rows[i])), default=0)
    return [best], 0


def known(row: Row, mapped: Collection[str]) -> int:
    """How many of a row's cells are our words or the user's."""
    extra = {"from", "to", *map(words, mapped)}
    return sum(bool(cell) and (words(cell) in extra or bool(column_meaning(cell))) for cell in row)


def levels(rows: Sequence[Row], width: int = 0) -> dict[str, tuple[str, ...]]:
    """Each column's name and cells. A cell over several columns is repeated for each."""
    width = max(width, *map(len, rows))
    grid = [[*row, *[""] * (width - len(row))] for row in rows]
    for level, cells in reversed([*enumerate(grid[:-1])]):
        under = list(zip(*grid[level + 1 :], strict=True))
        seen = Counter(filter(any, under))
        # Where runs of columns repeat, a label may stand anywhere over its own, as if centred.
        repeats = [i for i, own in enumerate(under) if seen[own] > 1]
        period = len({under[i] for i in repeats}) or 1
        runs = [repeats[i : i + period] for i in range(0, len(repeats), period)]
        labels = [[cells[i] for i in run if cells[i]] for run in runs]
        if all(len(own) == 1 for own in labels):
            for place, column in enumerate(repeats):
                cells[column] = labels[place // period][0]
        for left, right in pairwise(i for i in range(width) if cells[i] or any(under[i])):
            cells[right] = cells[right] or cells[left] * any(under[left])
    return column_names(zip(*grid, strict=True))


def title_of(rows: Sequence[Row], header: Sequence[int]) -> str:
    above = (row for index, row in enumerate(rows[: header[-1]]) if index not in header)
    lines = (" ".join(dict.fromkeys(filter(None, row))) for row in above if any(row))
    return "\n".join(re.sub(r"https?://\S+", "", line) for line in lines)


def is_data(cells: Row, width: int) -> bool:
    """Whether a row near the end belongs to the table, and is not a note under it."""
    filled = [cell for cell in cells if cell]
    numbers = sum(map(_is_number, filled))
    if len(filled) < 2 or (_REMARK.match(filled[0]) and numbers < 2):
        return False
    is_footnote = len(filled) == 2 < width and len(filled[1].split()) > 3
    return (bool(numbers) and not is_footnote) or len(filled) == width


def holds_labels(header: str, mapped: Collection[str]) -> bool:
    """Whether a column must stay text, so that 0101 keeps its zero."""
    meaning = column_meaning(header)
    return meaning in (*LABELS, "neighbour") or words(header) in map(words, mapped)


def without_filler(frame: pd.DataFrame, header: Sequence[Row]) -> pd.DataFrame:
    """Drop blank rows, comments, repeats of the header, and blank columns without a name."""
    filled = filled_cells(frame)
    for row in np.flatnonzero(filled == 1):
        text = str(frame.iloc[row].dropna().iloc[0]).strip()
        filled[row] = bool(text) and not text.startswith("#")
    for cells in (list(cells[: _width(cells)]) for cells in header if any(cells)):
        last, column = cells[-1], frame.iloc[:, len(cells) - 1]
        if last.isdecimal() or column.dtype == object:
            for row in np.flatnonzero(column.isin([last, int(last) if last.isdecimal() else last])):
                filled[row] *= _texts(frame.iloc[row, : len(cells)]) != cells
    frame = frame if filled.all() else frame[filled > 0]
    blank = [name for name in frame if is_unnamed(name) and frame[name].isna().all()]
    return frame.drop(columns=blank) if blank else frame


def without_units(table: RawTable) -> RawTable:
    """Drop a row of units under the header. One that scales its column joins the header."""
    rows = list(map(_texts, table.frame[:2].to_numpy()))
    if [any(map(_is_number, row)) for row in rows] != [False, True]:
        return table
    is_heading = sum(map(bool, rows[0])) == 1 and max(rows[0])[0] not in "(["
    if (is_heading and scale_in(max(rows[0])) == 1) or rows[0][0][:1] not in "([":
        return table
    units = dict(zip(table.frame, rows[0], strict=True))
    scaled = {h: f"{h} ({unit.strip('()[]')})" for h, unit in units.items() if scale_in(unit) != 1}
    place = f"{table.unit} {table.frame.index[0]}"
    table = table.with_frame(table.frame.iloc[1:].rename(columns=scaled))
    return table.noting("a row without numbers is taken as units", [place])


def _texts(cells: Iterable[object]) -> list[str]:
    return ["" if pd.isna(cell) else as_text(cell) for cell in cells]


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def _width(row: Row) -> int:
    return max((index for index, cell in enumerate(row, 1) if cell), default=0)


def _is_named(row: Row, mapped: Collection[str]) -> bool:
    """Whether a row is a whole header by its words alone."""
    meanings = set(map(column_meaning, row))
    is_links = "neighbour" in meanings or known(row, mapped) == _width(row) == 2
    return is_links or {"age", "year"} <= meanings


def _told_apart(rows: Sequence[Row]) -> int:
    return len(set(filter(any, levels(rows).values())))


def _is_heading(row: Row, above: Sequence[Row], mapped: Collection[str]) -> bool:
    """Whether a row goes on with the header. Numbers do so only as years, ages or a few codes."""
    cells = list(dict.fromkeys(filter(None, row)))
    numbers = list(filter(_is_number, cells))
    stub = next(i for i, cell in enumerate(above[-1]) if cell) if above else 0
    is_whole = bool(above) and _told_apart(above) >= _width(row) - stub
    if is_whole and _is_named(above[-1], mapped) and known(row, mapped) <= known(above[-1], mapped):
        return False
    if not numbers:
        marks = sum(re.fullmatch(MISSING, cell.lower()) is not None for cell in row[1:] if cell)
        return marks * 2 < sum(map(bool, row[1:]))
    if all(map(is_year, numbers)) and not any(map(is_age, cells)):
        steps = np.diff([year_of(cell) or 0 for cell in row if is_year(cell)])
        if not is_whole or not row[0]:
            return bool(np.median(np.abs(steps)) <= LONGEST_STEP if len(steps) else True)
        # Under what could be the whole header, counts might be taken for years.
        return len(steps) > 0 and set(steps) in ({0}, {1}, {-1})
    if is_whole or (above and (is_age(row[0]) or _is_number(row[0]))):
        return False
    ages = ages_among(cells)
    is_many = len(ages) + ("year" in map(column_meaning, cells)) > 2 and set(numbers) <= set(ages)
    steps = np.diff([ages[cell][0] for cell in cells if cell in ages])
    are_codes = bool(above) and not row[0] and len(cells) * 2 <= sum(map(bool, row))
    return are_codes or (is_many and bool((steps < 0).all() or (steps >= 0).mean() > 0.8))


def _needed(rows: Sequence[Row], heads: list[int]) -> list[int]:
    """The last row, and those above it that tell columns apart or label them. The rest is title."""
    header = heads[-1:]
    for index in heads[-2::-1]:
        row, under = rows[index], [rows[i] for i in header]
        cells = [*levels(under, len(row)).values()]
        is_prose = all(row[: _width(row)]) and _width(row) < _width(under[-1])
        has_repeats = _told_apart(under) < sum(map(any, cells))
        is_parting = has_repeats and _told_apart([row, *under]) > _told_apart(under)
        labels = {split_year(x)[0] or sex_in(x, False) or measure_in(x) for x in row[1:]} - {None}
        stubs = (x for x, own in zip(row, cells, strict=False) if not any(own))
        is_labelling = sum(map(bool, row)) > 1 and (is_parting or len(labels) > 1)
        if any(column_meaning(x) in CELL or hints_in(x) == {"sex"} for x in stubs) or (
            is_labelling and not is_prose
        ):
            header.insert(0, index)
    return header
