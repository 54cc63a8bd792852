"""Exports from CDC WONDER, tab- or comma-separated."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, COUNTS, is_unknown, standard_sexes, words
from yourcast.messages import counted
from yourcast.readers.format import Download, Reading
from yourcast.readers.formats.wonder import query, subgroups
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


def recognises(table: RawTable) -> bool:
    headers = set(map(words, table.frame.columns))
    return (
        "deaths" in headers and bool(_groupings(table)) and bool({"notes", "crude rate"} & headers)
    )


def read(table: RawTable, reading: Reading) -> RawTable:
    """The user may make any grouping, such as race, the area or the cause."""
    lines = query.parameters(table)
    given = pd.DataFrame({h: _labels(table, h) for h in _groupings(table)}, table.frame.index)
    chosen = _chosen(list(given), reading.mapping)
    others = [header for header in given if header not in chosen.values()]
    frame = given.rename(columns={header: name for name, header in chosen.items()})
    frame = frame.assign(**{n: text for n, text in query.filters(lines).items() if n not in frame})
    for name, wanted in zip(COUNTS, ("Deaths", "Population"), strict=True):
        if header := header_for(wanted, table.frame.columns):
            frame[name] = table.frame[header]
    table = replace(table, frame=frame, footer=()).noting("read as an export from CDC WONDER")
    table.require(("age", "year"))

    inner = frame[list(chosen)].notna().all(axis=1)
    if not inner.all():
        table = table.with_frame(frame[inner]).noting("totals are left out")
    table.require_rows()
    table = _with_unfinished_years(_with_counts(table), query.partial_years(lines))
    if "exposure" in frame and table.frame["exposure"].isna().all():
        table = table.with_frame(table.frame.drop(columns="exposure"))
    elif "exposure" in frame and not reading.with_exposure:
        table = table.with_frame(table.frame.drop(columns="exposure"))
        table = table.noting("the exposure that was given replaces WONDER's population")
    exact = not others or table.frame[others].isna().all(axis=1).any()
    table = _without_unpublished(subgroups.added_up(table, others), table.frame, others)
    known = table.frame[~table.frame["age"].map(is_unknown)].filter(CELL)
    if query.hides_rows(lines) and not (exact and len(known) == known.nunique().prod()):
        text = (
            "rows with few or no deaths are hidden, and leaving them out raises the rates, so "
            "export again with zero and suppressed values shown"
        )
        table = table.noting(text, serious=True)
    if reading.measure == "exposure" and "exposure" in table.frame:
        population = table.frame.drop(columns=["cause", "deaths"], errors="ignore")
        table = table.with_frame(population.drop_duplicates())
    return _with_unknown_exposure_noted(table)


def _chosen(groupings: list[str], mapping: Mapping[str, str]) -> dict[str, str]:
    """The grouping that stands for each of our columns."""
    chosen = {n: h for n in CELL if n in mapping and (h := header_for(mapping[n], groupings))}
    for name, patterns in _GROUPINGS.items():
        found = [h for p in patterns for h in groupings if re.search(p, words(h))]
        if found := [header for header in found if header not in chosen.values()]:
            chosen.setdefault(name, found[0])
    return chosen


def _groupings(table: RawTable) -> list[str]:
    headers = set(map(words, table.frame.columns))
    return [header for header in table.frame if f"{words(header)} code" in headers]


def _labels(table: RawTable, header: str) -> list[str | None]:
    """A grouping's labels, with None in the rows that are totals over it."""
    codes, texts = table.distinct(header)
    texts = standard_sexes(texts) if words(header) in ("sex", "gender") else texts
    return np.array([text or None for text in texts], dtype=object)[codes].tolist()


def _with_counts(table: RawTable) -> RawTable:
    for name in table.frame.columns.intersection(COUNTS):
        values = table.numbers(name)
        if (fractions := values % 1 > 0).any():
            row = int(np.argmax(fractions))
            remedy = "WONDER's counts are whole. Export it again, and do not edit it."
            raise table.error(f"{name} is {values[row]:g}", remedy, [row])
        notes = cells.missing_marks(table, name, np.isnan(values)) if name == "deaths" else []
        table = table.with_frame(table.frame.assign(**{name: values}), *notes)
    return table


def _with_unfinished_years(table: RawTable, partial: set[str]) -> RawTable:
    """A year is left out later if its label says that it is partial."""
    codes, texts = table.distinct("year")
    texts = [f"{text[:4]} (partial)" if text[:4] in partial else text for text in texts]
    table = table.with_frame(table.frame.assign(year=np.array(texts, dtype=object)[codes]))
    provisional = [text[:4] for text in texts if words(text[4:]) == "provisional"]
    text = "deaths are provisional, and may yet rise, in"
    return table.noting(text, provisional) if provisional else table


def _without_unpublished(table: RawTable, given: pd.DataFrame, others: list[str]) -> RawTable:
    """WONDER publishes no population for some cells, such as five-year ages from 85."""
    frame = table.frame
    if "exposure" not in frame:
        return table
    keys = [name for name in CELL if name in given and name != "area"]
    blank = given["exposure"].isna() & ~subgroups.is_unstated(given, others)
    lacking = pd.MultiIndex.from_frame(frame[keys]).isin(
        pd.MultiIndex.from_frame(given[keys][blank])
    )
    lacking &= (frame["exposure"].isna() & ~frame["age"].map(is_unknown)).to_numpy()
    if not lacking.any():
        return table
    kept = set(frame["age"][~lacking])
    ages = [age for age in frame["age"][lacking].unique() if age not in kept]
    text = f"left out {counted(int(lacking.sum()), 'row')} without a population"
    text += ", and with them these ages" * bool(ages)
    return table.with_frame(frame[~lacking]).noting(text, ages, serious=True)


def _with_unknown_exposure_noted(table: RawTable) -> RawTable:
    frame = table.frame
    if "exposure" not in frame:
        return table
    unknown = (frame["exposure"].isna() & ~frame["age"].map(is_unknown)).sum()
    text = (
        f"the population of {counted(unknown, 'cell')} is unknown, in whole or in part, as where a "
        "race has no deaths. Leaving them out may raise the rates, so give an export of all causes "
        "with the setting exposure, or --exposure"
    )
    return table.noting(text, serious=True) if unknown else table


FORMAT = Download(recognises, read)
