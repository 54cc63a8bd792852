"""Where a table starts and stops among titles and footnotes, in a text file or a sheet."""

import re
from collections.abc import Collection, Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from yourcast.data.labels import LABELS, as_text, words
from yourcast.tidying.age_groups import age_span, undated
from yourcast.tidying.headers import column_meaning, measure_in, rest_of, scale_in, sex_in
from yourcast.tidying.keys import year_of
from yourcast.tidying.table import RawTable, is_unnamed
from yourcast.tidying.wide import is_age, is_year

MOST_TITLE_LINES = 50
MOST_FOOTER_LINES = 1000

_NUMBER = re.compile(r"[-+−<']?[\d.,'’\s]*\d[\d.,'’\s]*([eE][-+]?\d+)?\+?")
_REMARK = re.compile(
    r"(sources?|(foot)?notes?|quelle|generated|exported|last updated?)\b\s*(:|\w)"
    r"|[#*©†]|\(?\d\) \D",
    re.I,
)


def find_header(rows: Sequence[Sequence[str]], mapped: Collection[str]) -> tuple[int, int]:
    """The index of the header among the first rows, and how many of its cells have a meaning."""
    extra = set(map(words, mapped))
    best, most, width = 0, 0, 0
    for index, row in enumerate(rows):
        cells = [cell[:100] for cell in row if cell]
        if list(map(words, cells[:2])) == ["structure", "structure id"]:
            return index, len(cells)  # SDMX-CSV, whose headers may have labels after their codes.
        if (most < 2 or len(cells) > width + 1) and (across := _labels_across(cells)):
            under = next((later for later in rows[index + 1 :] if any(later)), [])
            if not {"age", "year"} <= set(map(column_meaning, under)):
                return index, across
        if len(cells) < 2 or (most and any(map(_NUMBER.fullmatch, cells))):
            continue
        meanings = [words(cell) in extra or column_meaning(cell) for cell in cells]
        # A title may use a few of our words, but seldom both of these alone.
        known = sum(map(bool, meanings)) + 2 * ({"age", "year"} <= set(meanings))
        if known > most:
            best, most, width = index, known, len(row)
    if not most and rows:
        best = int(np.argmax([sum(map(bool, row)) for row in rows]))
    return best, most


def header_cells(rows: Sequence[Sequence[str]], at: int) -> tuple[list[str], int]:
    """The headers, and the index of their last row: sexes may stand over measures, or under."""
    for upper, lower in [(at - 1, at), (at, at + 1)]:
        if upper < 0 or lower >= len(rows):
            continue
        pairs = list(zip_longest(rows[upper], rows[lower], fillvalue=""))
        parts = [b for _, b in pairs if (sex_in(b) or measure_in(b)) and not rest_of(b)]
        groups = [a for a, b in pairs if b in parts and (sex_in(a) or measure_in(a))]
        repeated = len(set(parts)) < len(parts) or lower > at
        if len(parts) > 1 and groups and repeated and not any(map(_NUMBER.fullmatch, rows[lower])):
            spread = pd.Series([a or None for a, _ in pairs]).ffill().fillna("")
            joined = zip(spread, pairs, strict=True)
            return [f"{over} {b}" if b in parts else b or a for over, (a, b) in joined], lower
    return _told_apart(rows[at]), at


def is_data(cells: Sequence[str], width: int) -> bool:
    """Whether a row near the end belongs to the table, and is not a note under it."""
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
    if len(filled) < 2 or (_REMARK.match(filled[0]) and numbers < 2):
        return False
    return bool(numbers) or len(filled) == width


def holds_labels(header: str, mapped: Collection[str]) -> bool:
    """Whether a column must stay text, so that 0101 keeps its zero."""
    meaning = column_meaning(header)
    return meaning in (*LABELS, "neighbour") or words(header) in map(words, mapped)


def without_filler(frame: pd.DataFrame) -> pd.DataFrame:
    """Drop blank rows, comments, repeats of the header, and blank columns without a name."""
    filled = np.zeros(len(frame), dtype=np.int16)
    # Only counts up to two matter, and columns of numbers are the quickest to search.
    for _, column in sorted(frame.items(), key=lambda item: item[1].dtype == object):
        doubtful = filled < 2
        filled[doubtful] += pd.notna(column.to_numpy()[doubtful])
    for row in np.flatnonzero(filled == 1):
        text = str(frame.iloc[row].dropna().iloc[0]).strip()
        filled[row] = bool(text) and not text.startswith("#")
    names = [name for name in frame if not is_unnamed(name)][-2:]
    if len(names) == 2 and all(frame[name].dtype == object for name in names):
        # pandas would compare them as text, which pyarrow refuses for a mix of text and numbers.
        filled[(frame[names].to_numpy() == np.array(names, dtype=object)).all(axis=1)] = 0
    frame = frame if filled.all() else frame[filled > 0]
    blank = [name for name in frame if is_unnamed(name) and frame[name].isna().all()]
    return frame.drop(columns=blank) if blank else frame


def without_units(table: RawTable) -> RawTable:
    """Drop a row of units under the header. One that scales its column joins the header."""
    rows = [["" if pd.isna(x) else as_text(x) for x in row] for row in table.frame[:2].to_numpy()]
    numbers = [any(map(_NUMBER.fullmatch, row)) for row in rows]
    if numbers != [False, True] or (rows[0][0] and rows[0][0][0] not in "(["):
        return table
    units = dict(zip(table.frame, rows[0], strict=True))
    scaled = {h: f"{h} ({unit.strip('()[]')})" for h, unit in units.items() if scale_in(unit) != 1}
    place = f"{table.unit} {table.frame.index[0]}"
    table = table.with_frame(table.frame.iloc[1:].rename(columns=scaled))
    return table.noting("a row without numbers is taken as units", [place])


def _told_apart(headers: Sequence[str]) -> list[str]:
    """Rename the second of two standard headers that only their letter case had told apart.

    A life table has lx and Lx, and SDMX-CSV follows the codes of sex with their labels, Sex.
    """
    is_sdmx = "structure name" in map(words, headers[:3])
    return [
        f"{header} 2"
        if header and (is_sdmx or words(header) == "lx") and header in headers[:i]
        else header
        for i, header in enumerate(headers)
    ]


def _labels_across(cells: list[str]) -> int:
    """How many years or ages head a matrix: they are in order, and no other cell is a number."""
    if len(cells) < 2:
        return 0
    fewest_ages = 2 if "year" in map(column_meaning, cells) else 3
    for is_label, fewest in [(is_year, 2), (is_age, fewest_ages)]:
        labels = [cell for cell in cells if is_label(cell[:100])]
        if len(labels) < fewest or any(_NUMBER.fullmatch(c) for c in set(cells) - set(labels)):
            continue
        spans = (age_span(undated(label) or label) or (0, 0) for label in labels)
        values = [year_of(x) or 0 for x in labels] if is_label is is_year else [a for a, _ in spans]
        steps = np.diff(values)
        if (steps > 0).mean() > 0.8 or (steps < 0).all():
            return len(labels) + 1
    return 0
