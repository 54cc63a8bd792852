"""Exports from CDC WONDER, tab- or comma-separated."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, COUNTS, is_unknown, standard_sexes, words
from yourcast.messages import counted
from yourcast.readers.format import Download, Reading
from yourcast.tidying import cells
from yourcast.tidying.columns import header_for
from yourcast.tidying.table import RawTable

# For each of our columns, WONDER's groupings, the finest first.
_GROUPINGS = {
    "area": ("county$", "states?$", "division$", "region$"),
    "sex": ("^(sex|gender)$",),
    "cause": ("cause of death$", "cause list", "leading causes", "sub chapter$", "chapter$"),
    "age": ("single year ages$", "five year age groups$", "(?<!infant )age groups?$"),
    "year": ("^year$",),
}
# The query's filters, which say what a file holds when it is not grouped by them.
_FILTERS = {
    "area": r"States?: ([^;]+?) \(\d+\)",
    "sex": r"(?:Sex|Gender): (Female|Male)",
    "cause": r"(?:UCD - |MCD - )?ICD-\d+ (?:Codes|113 Cause List): (.+)",
    "year": r"Year(?:/Month)?: (\d{4})",
}


def recognises(table: RawTable) -> bool:
    headers = set(map(words, table.frame.columns))
    return (
        "deaths" in headers and bool(_groupings(table)) and bool({"notes", "crude rate"} & headers)
    )


def read(table: RawTable, reading: Reading) -> RawTable:
    """The user may make any grouping, such as race, the area or the cause."""
    mapping = reading.mapping
    given = pd.DataFrame({h: _labels(table, h) for h in _groupings(table)}, table.frame.index)
    groupings = list(given)
    chosen = {n: h for n in CELL if n in mapping and (h := header_for(mapping[n], groupings))}
    for name, patterns in _GROUPINGS.items():
        found = [h for p in patterns for h in groupings if re.search(p, words(h))]
        if found := [header for header in found if header not in chosen.values()]:
            chosen.setdefault(name, found[0])
    frame = pd.DataFrame({name: given[header] for name, header in chosen.items()}, given.index)
    for name, pattern in _FILTERS.items():
        said = next(filter(None, (re.fullmatch(pattern, line) for _, line in table.footer)), None)
        if said and name not in frame and not said[1].startswith("All"):
            frame[name] = re.sub(r"^[A-Z]\d[\w.-]* \(([^;]+)\)$", r"\1", said[1])
    for name, wanted in zip(COUNTS, ("Deaths", "Population"), strict=True):
        if header := header_for(wanted, table.frame.columns):
            frame[name] = table.frame[header]
    read = replace(table, frame=frame, footer=()).noting("read as an export from CDC WONDER")
    read.require(("age", "year"))

    inner = frame[list(chosen)].notna().all(axis=1).to_numpy()
    if not inner.all():
        read = read.with_frame(frame[inner]).noting("totals are left out")
    for name in frame.columns.intersection(COUNTS):
        values = read.numbers(name)
        if (fractions := values % 1 > 0).any():
            row = int(np.argmax(fractions))
            remedy = "WONDER's counts are whole. Export it again, and do not edit it."
            raise read.error(f"{name} is {values[row]:g}", remedy, [row])
        notes = cells.missing_marks(read, name, np.isnan(values)) if name == "deaths" else []
        read = read.with_frame(read.frame.assign(**{name: values}), *notes)
    exact = True
    if others := [header for header in groupings if header not in chosen.values()]:
        subgroups = given.loc[inner, others]
        exact = subgroups.isna().all(axis=1).any()
        read = _without_subgroups(read, subgroups)
    hides = any(re.match("Show (Zero Values|Suppressed): False", line) for _, line in table.footer)
    known = read.frame[~read.frame["age"].map(is_unknown)].filter(CELL)
    if hides and not (exact and len(known) == known.nunique().prod()):
        text = (
            "rows with few or no deaths are hidden, and leaving them out raises the rates, so "
            "export again with zero and suppressed values shown"
        )
        read = read.noting(text, serious=True)
    return _without_unexposed(read)


def _groupings(table: RawTable) -> list[str]:
    headers = set(map(words, table.frame.columns))
    return [header for header in table.frame if f"{words(header)} code" in headers]


def _labels(table: RawTable, header: str) -> list[str | None]:
    """A grouping's labels, with None in the rows that are totals over it."""
    codes, texts = table.distinct(header)
    texts = standard_sexes(texts) if words(header) in ("sex", "gender") else texts
    return np.array([text or None for text in texts], dtype=object)[codes].tolist()


def _without_subgroups(table: RawTable, subgroups: pd.DataFrame) -> RawTable:
    """Add up races and the like. WONDER's own totals come first, since they count hidden rows."""
    frame = table.frame
    keys = frame.columns.intersection(CELL).tolist()
    is_part, is_total = subgroups.notna().all(axis=1), subgroups.isna().all(axis=1)
    parts = frame[is_part].copy()
    if not parts.duplicated(keys).any():
        return table.with_frame(parts)
    if "exposure" in parts:
        # People of unstated race die, but are counted among the others while they live.
        unstated = subgroups[is_part].map(is_unknown).any(axis=1)
        parts.loc[unstated, "exposure"] = parts.loc[unstated, "exposure"].fillna(0)
    groups = parts.groupby(keys, sort=False)
    sums = groups.sum().where(groups.count().eq(groups.size(), axis=0)).reset_index()
    if "exposure" in sums:
        sums["exposure"] = sums["exposure"].where(sums["exposure"] > 0)
    added = pd.concat([frame[is_total], sums], ignore_index=True).drop_duplicates(keys)
    if added["deaths"].count() * 2 > len(added):
        text = f'subgroups are added up (--column "area={subgroups.columns[0]}" keeps them apart)'
        return replace(table, frame=added, unit=None).noting(text, subgroups.columns)
    names = frame.filter(["area"]).join(subgroups)[is_part].astype(str).agg(", ".join, axis=1)
    text = "too many counts are suppressed to add subgroups up, so each is an area"
    return table.with_frame(frame[is_part].assign(area=names)).noting(text, subgroups.columns, True)


def _without_unexposed(table: RawTable) -> RawTable:
    """WONDER has no population for some groups, such as five-year ages from 85."""
    frame = table.frame
    if "exposure" not in frame:
        return table
    if frame["exposure"].isna().all():
        return table.with_frame(frame.drop(columns="exposure"))
    lacking = frame["exposure"].isna() & ~frame["age"].map(is_unknown)
    if not lacking.any():
        return table
    ages = [
        str(age) for age in frame["age"][lacking].unique() if age not in set(frame["age"][~lacking])
    ]
    text = f"left out {counted(lacking.sum(), 'row')} without a population"
    text += ", and with them these ages" * bool(ages)
    return table.with_frame(frame[~lacking]).noting(text, ages, serious=True)


FORMAT = Download(recognises, read)
