"""Labels for tables that leave their sex or area to the name of their sheet or file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, MEASURES, UNLABELLED, describe_row
from yourcast.messages import Note, YourcastError
from yourcast.tidying import cells
from yourcast.tidying.headers import measure_in, rest_of, sex_in
from yourcast.tidying.keys import split_year
from yourcast.tidying.table import NAME, RawTable

# Two populations never agree this closely cell by cell, but a revised count does.
LARGEST_REVISION = 0.01
_ASIDE = r"source|quelle|fuente|exclu|except|without|malé"
_LETTERS = r"[^\W\d].*[^\W\d]"
_NUMBERED = r"(sheet|tab\w*|feuil\w*|hoja|foglio|blad|ark|data|fig\w*)? ?\d{1,3}([.\d]*[a-z]?)?"


def labelled(parts: Sequence[RawTable]) -> list[RawTable]:
    """Take what tells the pieces apart from their names, as in "UK male deaths"."""
    sexes = [None if "sex" in part.frame else _sex_of(part, len(parts) > 1) for part in parts]
    if {"male", "female"} & set(sexes):
        parts = [with_labels(p, {"sex": x} if x else {}) for p, x in zip(parts, sexes, strict=True)]
    if len(parts) < 2:
        return list(parts)
    rests = _distinctions(
        [part.caption for part in parts], all(p.origins.get("year") == NAME for p in parts)
    )
    agreed = len(set(rests)) == 1 and all(
        measure_in(part.caption) and part.name.startswith("Sheet") for part in parts
    )
    are_names = all(re.search(_LETTERS, rest) for rest in rests)
    if are_names and (agreed or (_clash(parts) and not _editions(parts))):
        return [
            part if "area" in part.frame else with_labels(part, {"area": rest})
            for part, rest in zip(parts, rests, strict=True)
        ]
    return list(parts)


def is_name(sheet: str) -> bool:
    return bool(re.search(_LETTERS, rest_of(sheet))) and not re.fullmatch(_NUMBERED, sheet, re.I)


def said_of(table: RawTable) -> tuple[str | None, ...]:
    """The measure, sex and year in a sheet's name, or else in its title."""
    finders = measure_in, sex_in, lambda text: split_year(text)[0]
    return tuple(find(table.caption) or find(table.title) for find in finders)


def _sex_of(table: RawTable, has_others: bool) -> str | None:
    """The name of a plain table counts only beside others, as does an initial."""
    names = [table.caption, table.file] if has_others or not table.is_plain else []
    found = [sex_in(name, has_others) for name in names[:1]]
    # In a plain table, only a line that says nothing else counts.
    lines = [x for x in table.title.splitlines() if not (table.is_plain and rest_of(x))]
    title = " ".join(line for line in lines if not re.search(_ASIDE, line, re.I))
    found += [sex_in(text, False) for text in (table.origins.get("value", ""), title, *names)]
    return min(filter(None, found), key=lambda sex: sex == UNLABELLED, default=None)


def _distinctions(names: list[str], are_dated: bool) -> list[str]:
    """What is left of each name without its sex and measure, nor a year that it has given."""
    rests = [rest_of(split_year(name)[1] if are_dated else name).split() for name in names]
    common = set.intersection(*map(set, rests)) if are_dated else set()
    return [" ".join(word for word in rest if word not in common) for rest in rests]


def with_labels(table: RawTable, labels: Mapping[str, str]) -> RawTable:
    for name, label in labels.items():
        note = Note(f"The {name} is taken to be {label} in", (table.caption or table.name,))
        table = table.with_frame(table.frame.assign(**{name: label}), note)
        table = replace(table, origins={**table.origins, name: NAME})
    return table


def _editions(parts: Sequence[RawTable]) -> bool:
    """Whether some two pieces overlap and agree, and so are of one population."""
    frames = [cells.checked(part)[0].frame for part in parts]
    return any(_agree(*pair) for pair in pairwise(frames))


def _clash(parts: Sequence[RawTable]) -> bool:
    """Whether two pieces give the same measure for some cell."""
    seen: set[tuple[object, ...]] = set()
    for part in parts:
        measures = tuple(name for name in MEASURES if name in part.frame)
        keys = [name for name in CELL if name in part.frame and name != "age"]
        rows = part.frame[keys].drop_duplicates().astype(str).to_numpy()
        found = {(measures, *row) for row in rows}
        if measures and seen & found:
            return True
        seen |= found
    return False


def _agree(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether they cover different years, and have the same numbers in those that they share."""
    keys = first.columns.intersection(CELL).tolist()
    measure = next((name for name in MEASURES if name in first and name in second), None)
    if not measure or "year" not in keys or not set(keys) <= set(second):
        return False
    if set(first["year"]) == set(second["year"]):
        return False
    old, new = first.merge(second, on=keys)[[f"{measure}_x", f"{measure}_y"]].dropna().to_numpy().T
    return bool(np.abs(new - old).sum() < LARGEST_REVISION * old.sum())


def without_repeats(
    tables: Sequence[RawTable], frames: Sequence[pd.DataFrame]
) -> tuple[pd.DataFrame, list[Note]]:
    """The frames stacked. Where two agree on a cell, the one that reaches later is taken."""
    frame = pd.concat(frames, ignore_index=True)
    keys = frame.columns.intersection(CELL).tolist()
    if len(frames) == 1 or not (repeated := frame.duplicated(keys, keep=False)).any():
        return frame, []
    origin = pd.Series(np.repeat(range(len(frames)), list(map(len, frames))))
    shared = origin[repeated].groupby([frame[key][repeated] for key in keys], dropna=False)
    pairs = pd.DataFrame({"a": shared.transform("min"), "b": shared.transform("max")})
    for row, a, b in pairs.drop_duplicates().itertuples():
        if not _agree(frames[a], frames[b]):
            raise YourcastError(
                f"{tables[a].name} and {tables[b].name} both have {describe_row(frame, row)}.\n"
                "Leave one out, or tell them apart by area, sex or cause."
            )
    order = frame["year"].groupby(origin).transform("max").sort_values(kind="stable").index
    years = tuple(map(str, np.unique(frame["year"][repeated])))
    note = Note("Files overlap and agree within 1%, so the later one is taken for", years)
    return frame.loc[order].groupby(keys, as_index=False, dropna=False).last(), [note]
