"""Giving a table's columns our names."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import pandas as pd

from yourcast.data.labels import COLUMNS, MEASURES, words
from yourcast.tidying.headers import column_meaning, scale_in
from yourcast.tidying.table import RawTable, is_unnamed

OURS = (*COLUMNS, "rate")
_ROWS_TO_JUDGE = 10_000


def header_for(wanted: str, headers: Collection[str]) -> str | None:
    """The header that a user means, whatever its case and punctuation."""
    alike = (header for header in headers if words(header) == words(wanted))
    return wanted if wanted in headers else next(alike, None)


def mapped(table: RawTable, mapping: Mapping[str, str]) -> RawTable:
    """Rename by the user's ``{name: header}``. A column that had such a name steps aside."""
    headers = table.frame.columns
    renames = {h: name for name, wanted in mapping.items() if (h := header_for(wanted, headers))}
    aside = {
        h: f"{h} as given" for h in headers if h not in renames and h.lower() in renames.values()
    }
    population = next((old for old, new in renames.items() if new == "exposure"), table.population)
    frame = table.frame.rename(columns=renames | aside) if renames else table.frame
    return replace(table, frame=frame, population=population)


def named(table: RawTable, names: Collection[str] = OURS) -> RawTable:
    """Rename the columns that have one of these names in another case, or a synonym of it."""
    frame, renames = table.frame, dict[str, str]()
    meanings = {header: column_meaning(header) for header in frame}
    if "lx" in map(words, frame):  # In a life table, dx is no count of real deaths.
        meanings = {header: None if words(header) == "dx" else m for header, m in meanings.items()}
    for name in names:
        candidates = [header for header, meaning in meanings.items() if meaning == name]
        exact = [header for header in candidates if header.lower() == name]
        if len(exact) > 1:
            raise table.error(f"two columns are named '{name}'", "Rename or drop one.")
        if candidates and not (name == "rate" and "deaths" in renames.values()):
            renames[exact[0] if exact else _choice(table, name, candidates)] = name
    synonyms = [f"'{old}' as {new}" for old, new in renames.items() if old.lower() != new]
    # Row numbers, as R and pandas write them.
    first = frame.columns[0] if len(frame.columns) else ""
    if is_unnamed(first) and {"age", "year"} <= {*renames.values()} and frame[first].is_unique:
        frame = frame.drop(columns=first)
    if any(old != new for old, new in renames.items()):
        frame = frame.rename(columns=renames)
    table = table.with_frame(frame).noting_any("columns are read by their names", synonyms)
    for header, name in renames.items():
        if name == "exposure" and header != name:
            table = replace(table, population=header)
        if name in MEASURES:
            table = rescaled(table, name, header)
    return table


def with_dated_population(table: RawTable) -> RawTable:
    """Take a format's population on one day as the exposure, and remember the day."""
    for header in ("population on 1 January", "population on 31 December"):
        if header in table.frame and "exposure" not in table.frame:
            frame = table.frame.rename(columns={header: "exposure"})
            return replace(table, frame=frame, population=header)
    return table


def rescaled(table: RawTable, name: str, unit: str) -> RawTable:
    """Undo the unit, such as "per 100,000", that some text states for a column."""
    scale = scale_in(unit)
    if scale == 1 or (scale < 1) != (name == "rate"):
        return table
    values = table.numbers(name)
    values = values * scale if scale > 1 else values / round(1 / scale)
    change = f"multiplied by {scale:,.0f}" if scale > 1 else f"divided by {1 / scale:,.0f}"
    return table.assign(**{name: values}).noting(f"{name} is {change}")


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


def _choice(table: RawTable, name: str, candidates: list[str]) -> str:
    if len(candidates) == 1:
        return candidates[0]
    if name in MEASURES:
        raise table.error(
            f"both '{candidates[0]}' and '{candidates[1]}' could be {name}",
            f'Say which with the setting columns, or --column "{name}={candidates[0]}".',
        )
    if name == "year":
        return min(candidates, key=lambda header: "year" not in words(header))
    # The finest division is the one that tells rows apart. Names read better than codes.
    coded = ("code", "id", "iso")
    return max(
        candidates,
        key=lambda h: (table.frame[h].nunique(), not any(word in words(h) for word in coded)),
    )
