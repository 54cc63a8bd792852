"""Each of Eurostat's layouts as a long table, with a column of text for each dimension."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from yourcast.data.labels import as_text, words
from yourcast.readers.formats.eurostat import flags
from yourcast.tidying.table import RawTable, is_unnamed

_ACROSS = re.compile(r"\\ ?time", re.I)
_NAMES = {
    "geo": "area",
    "icd10": "cause",
    "time": "year",
    "time period": "year",
    "obs value": "value",
    "values": "value",
}
_ABOUT = ("dataflow", "structure id", "structure name")
_NO_DIMENSIONS = ("value", "structure", "action", "last update", *_ABOUT, *flags.COLUMNS)


def recognises(table: RawTable) -> bool:
    if any(map(_ACROSS.search, table.frame.columns)):
        return True
    headers = set(map(_code, table.frame.columns))
    return (
        "geo" in headers
        and bool({"unit", "indic de"} & headers)
        and "value" in map(_name, table.frame.columns)
    )


def dataset(table: RawTable) -> str:
    """The words that tell which of Eurostat's tables this is."""
    about = [as_text(table.frame[h].iloc[0]) for h in table.frame if _code(h) in _ABOUT]
    return words(" ".join(about) or table.caption)


def dimensions(table: RawTable) -> list[str]:
    return [name for name in table.frame if name not in _NO_DIMENSIONS]


def long(table: RawTable) -> RawTable:
    frame = _with_labels_joined(_unpacked(table.frame))
    frame = frame[[header for header in frame if not is_unnamed(header)]].rename(columns=_name)
    table = table.with_frame(frame.loc[:, ~frame.columns.duplicated()])
    table.require(("area", "age", "year", "value"))
    table.require_rows()
    labels = {name: _labels(table, name) for name in dimensions(table)}
    return table.with_frame(table.frame.assign(**labels))


def _code(header: str) -> str:
    """A header may have a label after its code, as in "age: Age class"."""
    return words(header.partition(":")[0])


def _name(header: str) -> str:
    return _NAMES.get(_code(header), _code(header))


def _unpacked(frame: pd.DataFrame) -> pd.DataFrame:
    """The TSV has years across, and its keys in one column, as in "sex,age,geo\\TIME_PERIOD"."""
    if not any(map(_ACROSS.search, frame.columns)):
        return frame
    years = [header for header in frame if re.match(r"[xX]?\d{4}", header)]
    keys: dict[str, pd.Series | None] = {}
    for header in frame.columns.difference(years, sort=False):
        names = header.partition("\\")[0].split(",")
        split = frame[header].astype(str).str.split(",", n=len(names) - 1, expand=True)
        keys |= {name: split.get(position) for position, name in enumerate(names)}
    wide = frame[years].astype(object).assign(**keys)
    return wide.melt(list(keys), var_name="time", ignore_index=False)


def _with_labels_joined(frame: pd.DataFrame) -> pd.DataFrame:
    """SDMX-CSV 2.0 may follow each column of codes with one of labels."""
    headers = list(map(words, frame.columns))
    if "structure name" not in headers:
        return frame
    first = headers.index("structure name") + 1
    pairs = list(zip(frame.columns[first::2], frame.columns[first + 1 :: 2], strict=False))
    if any(_name(label) in ("area", "value") for _, label in pairs):
        return frame  # Its labels have been taken out.
    joined = {
        code: frame[code].astype(str) + ":" + frame[label].astype(object).fillna("").astype(str)
        for code, label in pairs
        if _name(code) in ("area", "cause")
    }
    return frame.assign(**joined).drop(columns=[label for _, label in pairs])


def _labels(table: RawTable, name: str) -> np.ndarray:
    """Of "code:label", the label. Regions that share one are told apart by their codes."""
    codes, texts = table.distinct(name)
    found = [re.fullmatch(r"([\w-]+): ?(.*)", text) for text in texts]
    pairs = [(m[1], m[2] or m[1]) if m else ("", t) for m, t in zip(found, texts, strict=True)]
    seen, labels = Counter[str](), {}
    for code, label in sorted(set(pairs), key=lambda pair: (len(pair[0]), pair)):
        labels[code, label] = f"{label} ({code})" if seen[label] else label
        seen[label] += 1
    return np.array([labels[pair] for pair in pairs], dtype=object)[codes]
