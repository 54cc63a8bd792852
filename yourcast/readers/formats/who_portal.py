"""Exports from the portal of the WHO Mortality Database."""

import re

import pandas as pd

from yourcast.data.labels import MEASURES, UNLABELLED, is_total, words
from yourcast.readers import published
from yourcast.readers.format import Download, Reading
from yourcast.tidying.table import RawTable

_KEYS = {
    "area": ("country( name)?", "country code"),
    "sex": ("sex",),
    "cause": ("(indicator|cause)( name)?", "indicator code"),
    "age": ("age( group)?",),
    "year": ("year",),
}
_COUNT, _RATE = "number( of deaths)?|deaths", "death rate per 100 ?(000|k).*"
_PER = 100_000
_SPARE = re.compile(r"(region|country|indicator|age group) (code|name)|percent.*|age standard.*")
# An export is of one cause or one country, which only the name of its file gives.
_SUBJECT = re.compile(r"WHOMortalityDatabase_[^-]*- ?(.+?)_\d\d?(st|nd|rd|th)[ _]", re.I)


def recognises(table: RawTable) -> bool:
    age = published.header(table, *_KEYS["age"])
    needed = (_COUNT, "year", f"{_RATE}|age group code|percent.*")
    if not age or not all(published.header(table, pattern) for pattern in needed):
        return False
    labels = table.frame[age].iloc[:50].dropna().astype(str)
    return len(labels) > 0 and all(re.fullmatch(r"\[[^,;]+\]", text.strip()) for text in labels)


def read(table: RawTable, reading: Reading) -> RawTable:
    wanted = {**_KEYS, "deaths": (_COUNT,), "rate": (_RATE,)}
    found = {name: published.chosen(table, reading, name, *p) for name, p in wanted.items()}
    headers = {name: header for name, header in found.items() if header}
    frame = pd.DataFrame({n: table.texts(h) for n, h in headers.items() if n in _KEYS})
    lacking = [name for name in ("area", "cause") if name not in frame]
    if len(lacking) == 1 and (subject := _SUBJECT.match(table.name)):
        frame[lacking[0]] = subject[1]
    if "cause" in frame:
        totals = [cause for cause in frame["cause"].unique() if is_total(cause)]
        frame["cause"] = frame["cause"].mask(frame["cause"].isin(totals), UNLABELLED)
    added = [h for h in table.frame if h not in headers.values() and not _SPARE.fullmatch(words(h))]
    frame = frame.assign(deaths=table.numbers(headers["deaths"])).join(table.frame[added])
    read = published.rebuilt(table, frame, "an export from the WHO's mortality portal")
    read = published.with_added_population(read, reading)
    if "rate" not in headers or "exposure" in read.frame or not reading.with_exposure:
        return read
    return read.assign(rate=table.numbers(headers["rate"]) / _PER)


FORMAT = Download(recognises, read, (*_KEYS, *MEASURES))
