"""The Human Cause-of-Death Database's files of deaths, rates and exposure."""

import re

from yourcast.data.labels import UNLABELLED, words
from yourcast.readers import published
from yourcast.readers.format import Download, Reading
from yourcast.tidying.table import RawTable

# A letter for the measure, the group's first age, and a p if the group is open.
_AGE = re.compile(r"([dme])(\d{1,3})(p?)")
_MEASURES = {"d": ("deaths", 1), "m": ("rate", 1_000_000), "e": ("exposure", 1)}
_SEXES = {"1": "male", "2": "female", "3": "total"}


def recognises(table: RawTable) -> bool:
    headers, ages = set(map(words, table.frame)), _ages(table).values()
    keyed = {"country", "year", "sex"} <= headers and "age" not in headers
    ours = "agf" in headers or any(age[3] for age in ages)
    return keyed and ours and len(ages) > 2 and len({age[1] for age in ages}) == 1


def read(table: RawTable, reading: Reading) -> RawTable:
    headers = {words(header): header for header in table.frame}
    keys = table.texts(headers["country"]).to_frame("area")
    keys["sex"], keys["year"] = table.texts(headers["sex"], _sex), table.texts(headers["year"])
    if "cause" in headers:
        keys["cause"] = table.texts(headers["cause"], _cause)
        if "list" in headers and table.frame[headers["list"]].nunique() > 1:
            remedy = "Each list holds all the deaths, so keep the rows of one."
            raise table.error("it has several lists of causes", remedy)
    ages = _ages(table)
    firsts = sorted({int(age[2]) for age in ages.values()})
    labels = {header: _label(int(age[2]), bool(age[3]), firsts) for header, age in ages.items()}
    name, per = _MEASURES[next(iter(ages.values()))[1]]
    frame = published.stacked(table, keys, "age", labels, name)
    frame[name] /= per
    table = published.rebuilt(table, frame, "a file of the Human Cause-of-Death Database")
    return table.noting("rates are taken to be per million") if per > 1 else table


def _ages(table: RawTable) -> dict[str, re.Match[str]]:
    return {header: found for header in table.frame if (found := _AGE.fullmatch(words(header)))}


def _label(first: int, is_open: bool, firsts: list[int]) -> str:
    end = next((later for later in firsts if later > first), first + 5)
    return f"{first}+" if is_open else f"{first}-{end - 1}"


def _sex(text: str) -> str:
    return _SEXES.get(published.code(text), text)


def _cause(text: str) -> str:
    code = published.code(text)
    return UNLABELLED if re.fullmatch(r"[sil]?0+", code, re.I) else code


FORMAT = Download(recognises, read)
