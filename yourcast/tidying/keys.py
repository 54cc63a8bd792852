"""The columns that identify a cell, from the text that people put in them."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd

from yourcast.arrays import Integers, Mask
from yourcast.data.ages import OPEN
from yourcast.data.labels import UNLABELLED, is_total, standard_sexes
from yourcast.data.limits import LONGEST_GAP, LONGEST_SPAN, OLDEST_AGE
from yourcast.messages import Note, Remedy, noted
from yourcast.tidying.age_groups import age_span, undated
from yourcast.tidying.periods import PERIOD
from yourcast.tidying.table import RawTable

_YEARS = (
    r"(-?\d{1,9})(?:[.,]0{0,2})?",
    r"(?:[xy']|yr|year ?)?(\d{4})(?:\.0+)? ?(?:[*†pPeErR]+|\(.*\)|\[.*\])?",
    r"([12])[,. '’](\d{3})(?:[.,]0+)?",
    r"(\d{4}) ?(?:[-–—/:]|to) ?(?:\d{4}|\d\d)",
    r"(\d{4})[-/.]\d\d?[-/.]\d\d?(?:[ T][\d:.+Z]+)?",
    r"\d\d?[-/.]\d\d?[-/.](\d{4})(?: [\d:]+)?",
)
_YEAR_AMONG_WORDS = re.compile(
    r"(?<!\d)(\d\d?[./]\d\d?[./])?(1[6-9]|2[01])\d\d(-\d\d-\d\d| ?[-–/] ?(\d{4}|\d\d))?(?!\d)"
)


@lru_cache(4096)
def year_of(label: str) -> int | None:
    """A year, the first year of a period, or the year of a date."""
    found = next(filter(None, (re.fullmatch(pattern, label, re.I) for pattern in _YEARS)), None)
    return int("".join(found.groups())) if found else None


def is_year(label: str) -> bool:
    return 1500 <= (year_of(label) or 0) < 2500


def split_year(text: str) -> tuple[str, str]:
    """The one year, period or date in a text, and the rest of it."""
    if is_year(text):
        return text, ""
    found = list(_YEAR_AMONG_WORDS.finditer(text))
    if len({year[0] for year in found}) != 1:
        return "", text
    return found[0][0], " ".join(_YEAR_AMONG_WORDS.sub(" ", text).split()).strip(" _-–,:/()")


def labels(table: RawTable, column: str) -> tuple[pd.Categorical, list[Note]]:
    codes, given = table.distinct(column)
    texts = standard_sexes(given) if column == "sex" else given
    if column == "cause" and len(given) > 2 and UNLABELLED not in given:
        texts = [UNLABELLED if is_total(text) else text for text in given]
    notes = noted(f"Labels of {column} are respelled", _changes(given, texts), serious=False)
    return table.categories(column, codes, texts), notes


def ages(table: RawTable) -> tuple[Integers, Integers, list[Note]]:
    """The first age of each row's group, and the first after it, or 0 where nothing says."""
    codes, given = table.distinct("age")
    texts = [undated(text) or text for text in given]
    spans = [
        age_span(text) or ((int(text), 0) if re.fullmatch(r"-\d", text) else None) for text in texts
    ]
    hint = "Write each age as a whole number, or as a group such as <1, 1-4 or 85+."
    unread = np.array([span is None for span in spans])[codes]
    if unread.sum() > 1 and (label := given[codes[np.argmax(unread)]]) and not unread.all():
        labels = [given[code] for code in np.unique(codes[unread])]
        problem = f"age is {label[:60]}{table.where([int(np.argmax(unread))])}.\n{hint[:-1]}"
        raise table.doubt(problem, Remedy("To leave such rows out", without={"age": labels[:9]}))
    _refuse(table, "age", unread, hint)
    first, end = np.array([span or (0, 0) for span in spans]).T
    end = np.minimum(end, OPEN)
    wrong = (first < 0) | (first > OLDEST_AGE) | ((end != 0) & (end <= first))
    hint = f"Give the lower bound of each age group, from 0 to {OLDEST_AGE}."
    _refuse(table, "age", wrong[codes], hint)

    ranges = (end > first + 1) & (end < OPEN) & (first > 0)
    if np.isin(end[ranges] - 1, first).sum() > np.isin(end[ranges], first).sum():
        end -= (end > first + 1) & (end < OPEN) & np.isin(end - 1, first)  # As in 0-5, 5-10.
    if ranges.any():
        # Beside ranges, a bare number is one year of age, unless it is itself a lower bound.
        end = np.where((end == 0) & np.isin(first + 1, first), first + 1, end)
    text = "Age groups that a spreadsheet had turned into dates are read back"
    return first[codes], end[codes], noted(text, _changes(given, texts))


def years(table: RawTable) -> tuple[Integers, list[Note]]:
    codes, given = table.distinct("year")
    found = [year_of(text) for text in given]
    _refuse(
        table, "year", np.array([year is None for year in found])[codes], "Give a whole number."
    )
    values = np.array([year or 0 for year in found])[codes]
    distinct = np.unique([year for year in found if year is not None])
    if np.ptp(distinct) > LONGEST_SPAN or np.diff(distinct).max(initial=0) > LONGEST_GAP:
        row = int(np.argmax(np.abs(values - np.median(values))))
        raise table.error(
            f"year is {values[row]}, far from the others",
            f"Correct it: a table may span {LONGEST_SPAN:,} years, with gaps of {LONGEST_GAP}.",
            [row],
        )
    periods = tuple(text for text in given if re.fullmatch(PERIOD, text))
    return values, noted("Periods are known by their first years", periods, serious=False)


def _changes(given: list[str], texts: list[str]) -> list[str]:
    return [f"'{old}' as {new}" for old, new in zip(given, texts, strict=True) if old != new]


def _refuse(table: RawTable, column: str, wrong: Mask, remedy: str) -> None:
    table.refuse(
        wrong, lambda row: f"{column} is {table.texts(column).iloc[row][:60] or 'blank'}", remedy
    )
