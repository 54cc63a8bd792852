"""Giving a table's columns our names, by their headers."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, COLUMNS, MEASURES, standard_sexes, words
from yourcast.messages import Note
from yourcast.tidying.headers import (
    QUANTITIES,
    column_meaning,
    counts_cases,
    day_in,
    is_second_choice,
    scale_in,
    sex_in,
    symbol,
)
from yourcast.tidying.instructions import Instructions, header_for
from yourcast.tidying.keys import year_of
from yourcast.tidying.table import RawTable, is_unnamed

OURS = (*COLUMNS, "rate")
RESCALED = "rescaled"
_ROWS_TO_JUDGE = 10_000
_OTHER_SEX = {"male": "female", "female": "male"}
_YES, _NO = ("1", "true", "yes", "si", "oui", "ja"), ("0", "false", "no", "non", "nein", "nej")


def mapped(table: RawTable, mapping: Mapping[str, str]) -> RawTable:
    """Rename by the user's ``{name: header}``."""
    headers = table.frame.columns
    renames = {h: name for name, wanted in mapping.items() if (h := header_for(wanted, headers))}
    population = next((old for old, new in renames.items() if new == "exposure"), table.population)
    return replace(table.renamed(renames), population=population)


def named(
    table: RawTable,
    names: Collection[str] = OURS,
    told: Instructions | None = None,
    elsewhere: Collection[str] = (),
) -> RawTable:
    """Rename the columns that have one of these names in another case, or a synonym of it.

    ``elsewhere`` has the measures that other tables supply.
    """
    told = told or Instructions()
    renames, meanings = dict[str, str](), _meanings(table.frame.columns, elsewhere)
    for name in names:
        candidates = [header for header, meaning in meanings.items() if meaning == name]
        exact = [h for h in candidates if h.lower().removesuffix(" (2)") == name]
        exact = [name] if name in told.mapping and name in exact else exact
        if candidates and not (name == "rate" and "deaths" in renames.values()):
            renames[_choice(table, name, exact or candidates, are_twins=len(exact) > 1)] = name
    first = next(iter(table.frame), "")
    if (
        {"age", "year"} <= {*renames.values()}
        and is_unnamed(first)
        and table.frame[first].is_unique
    ):
        table = table.without([first])  # Row numbers, as R and pandas write them.
    table = table.renamed(renames)
    table = table.of_cases() if any(map(counts_cases, renames)) else table
    for header, name in renames.items():
        if name in MEASURES:
            own = table.population if header == name == "exposure" else ""
            table = described(table, name, told.phrase(name), own or header)
    for header in (header for header in table.frame if meanings.get(header) == "qx"):
        if scale_in(phrase := told.phrase("qx")) != 1 and scale_in(header) == 1:
            table = described(table.renamed({header: "qx"}), "qx", phrase)
    return table


def with_dated_population(table: RawTable) -> RawTable:
    """Take a format's population on one day as the exposure, and remember the day."""
    for header in ("population on 1 January", "population on 31 December"):
        if header in table.frame and "exposure" not in table.frame:
            return replace(table.renamed({header: "exposure"}), population=header)
    return table


def described(table: RawTable, name: str, *texts: str) -> RawTable:
    """Undo a column's unit, and remember a population's date. The first text that says wins."""
    if name == "exposure":
        dated = (text for text in texts if day_in(text) is not None)
        table = replace(table, population=next(dated, next(filter(None, texts), "")))
    is_rate = name in QUANTITIES[2:]
    scales = (scale_in(x) for x in texts if scale_in(x) != 1 or words(x).endswith(" in units"))
    if (scale := next((scale for scale in scales if (scale < 1) == is_rate), 1)) == 1:
        return table
    values = table.numbers(name)
    values = values * scale if scale > 1 else values / round(1 / scale)
    change = f"multiplied by {scale:,.0f}" if scale > 1 else f"divided by {1 / scale:,.0f}"
    note = Note(f"{name.capitalize()} is {change}", (table.name,), kind=RESCALED)
    return table.with_frame(table.frame.assign(**{name: values}), note)


def filled_down(table: RawTable, names: Collection[str]) -> RawTable:
    """Repeat labels that are written only where they change, as under merged cells."""
    frame, filled = table.frame, {}
    for name in frame.columns.intersection(list(names)):
        start = frame[name].iloc[:_ROWS_TO_JUDGE]
        if start.hasnans and pd.notna(start.iloc[0]) and frame[name].count() <= len(frame) / 2:
            filled[name] = frame[name].dropna().to_numpy()[frame[name].notna().cumsum() - 1]
    if not filled:
        return table
    return table.assign(**filled).noting("blank labels are taken from the row above", filled)


def with_sex_from_indicator(table: RawTable) -> RawTable:
    """Read a column such as ``female``, of 0 and 1, as the sex."""
    frame = table.frame
    if "sex" in frame:
        return table
    found = {header: sexes for header in frame if (sexes := _indicated(table, header))}
    keys = frame.columns.intersection(CELL).tolist()
    if not found or not keys or len(set(map(tuple, found.values()))) > 1:
        return table
    sexes = next(iter(found.values()))
    constant = len(set(sexes)) == 1 and bool(set(MEASURES) & set(frame))
    if not (constant or frame.duplicated(keys).any()):
        return table  # Rows are told apart without it, so it holds counts or a covariate.
    table = table.without(found).assign(sex=sexes)
    return table.noting("the sex is read from the indicator", found)


def _meanings(headers: Collection[str], elsewhere: Collection[str]) -> dict[str, str | None]:
    """A header such as ``cases`` stays a covariate if it is not needed."""
    meanings = {header: column_meaning(header) for header in headers}
    if "lx" in meanings.values():  # In a life table, dx is no count of real deaths.
        meanings |= {header: None for header in headers if symbol(header) == "dx"}
    second = list(filter(is_second_choice, headers))
    plain = [header for header in headers if header not in second]
    taken = {meanings[header] for header in plain}
    is_wide = {"male", "female"} <= set(map(sex_in, plain)) or len({*map(year_of, plain)}) > 2
    if not taken & set(MEASURES) and ("value" in taken or is_wide):
        taken |= set(MEASURES)
    taken |= {*elsewhere, *["deaths"] * ("rate" in taken)}
    has_deaths = any(meanings[h] == "deaths" and not counts_cases(h) for h in second)
    spare = (h for h in second if meanings[h] in taken or (has_deaths and counts_cases(h)))
    return meanings | dict.fromkeys(spare)


def _choice(table: RawTable, name: str, candidates: list[str], are_twins: bool) -> str:
    if len(candidates) == 1:
        return candidates[0]
    if name in MEASURES or are_twins:
        raise table.either(name, candidates)
    if name == "year":
        return min(candidates, key=lambda header: "year" not in words(header))
    # The finest division is the one that tells rows apart. Names read better than codes.
    coded = ("code", "id", "iso")
    return max(
        candidates,
        key=lambda h: (table.frame[h].nunique(), not any(word in words(h) for word in coded)),
    )


def _indicated(table: RawTable, header: str) -> list[str]:
    """The sex of each row, if the header names a sex and the column says yes or no."""
    (sex,) = standard_sexes([words(header).removeprefix("is ")])
    if sex not in _OTHER_SEX or len(header) < 2:
        return []
    codes, texts = table.distinct(header)
    meanings = dict.fromkeys(_YES, sex) | dict.fromkeys(_NO, _OTHER_SEX[sex])
    answers = (words(text).removesuffix(" 0") for text in texts[:-1])
    sexes = standard_sexes([meanings.get(answer, answer) for answer in answers])
    if not sexes or not set(sexes) <= set(_OTHER_SEX):
        return []
    return list(np.array([*sexes, ""], dtype=object)[codes])
