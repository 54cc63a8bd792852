"""Reading what is given after the fit: a population, its flows, a standard or a scenario."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.data.ages import END, OPEN
from yourcast.data.alignment import GivenTable
from yourcast.data.labels import CELL, words
from yourcast.messages import listing
from yourcast.panel import Panel, data_of
from yourcast.readers import sources
from yourcast.readers.format import Reading
from yourcast.readers.joining import stacked
from yourcast.tidying import cells, columns
from yourcast.tidying.headers import column_meaning
from yourcast.tidying.periods import is_in_person_years
from yourcast.tidying.table import RawTable

_HEADERS = {
    "births": ("births", "live births"),
    "migration": ("migration", "net migration", "net migrants"),
}


def read_population(source: object) -> GivenTable:
    name = "The future population"
    if isinstance(source, Panel):
        data = data_of(source)
        ends = data.frame["cause"].map(data.meaning.last_ages).astype(float).fillna(-1) + 1
        oldest = data.frame.groupby("cause", observed=True)["age"].transform("max")
        frame = data.frame.assign(**{END: ends.where(data.frame["age"] == oldest, 0).astype(int)})
        tables = [table := RawTable(frame, name, meaning=data.meaning)]
    else:
        tables = [t for s in sources.listed(source) for t in sources.exposure(s, Reading(), name)]
        table = stacked(tables, ("age", "year"))
    table.require(["exposure"])
    frame, per_year = (
        table.frame.filter([*CELL, END, "exposure"]),
        not is_in_person_years(tables[0]),
    )
    return GivenTable(name, "people", frame, table.meaning.periods, per_year, table.notes)


def read_flow(name: str, source: object) -> GivenTable:
    """``name`` is births or migration, and ``source`` may be a number."""
    if isinstance(source, Real) or not isinstance(source, str | os.PathLike | pd.DataFrame):
        check = settings.non_negative if name == "births" else settings.number
        return GivenTable(name, "flow", pd.DataFrame({name: [check(name, source)]}))
    table = _long_table(source, f"The table of {name}")
    headers = [h for h in table.frame if words(h).replace("_", " ").startswith(_HEADERS[name])]
    table = _with_numbers(table, name, [name] if name in headers else headers, name != "births")
    return GivenTable(table.name, "flow", table.frame, table.meaning.periods, notes=table.notes)


def read_standard(source: Any, of_people: bool = True) -> Any:
    """By age, the people of a standard population, or else the years left in a life table."""
    if source is None or isinstance(source, Mapping | pd.Series):
        return source
    table = _long_table(source, "The standard")
    others = [header for header in table.frame if header not in CELL]
    usual = [h for h in others if (column_meaning(h) == "exposure" if of_people else h == "ex")]
    remedy = f"Give it the columns age and {'population' if of_people else 'ex'}."
    if "age" not in table.frame or len(usual or others) != 1 or table.frame.empty:
        raise table.error(f"its columns are {listing(table.frame.columns)}", remedy)
    frame = _with_numbers(table, "standard", usual or others).frame
    if frame["age"].duplicated().any():
        raise table.error("it has several populations or years", remedy)
    ends, following = frame[END].to_numpy()[:-1], frame["age"].to_numpy()[1:]
    for age in ends[(ends > 0) & (ends < following) & of_people]:
        raise table.error(f"it has no row for age {age}", "Add it, with 0 if it has no people.")
    standard = dict(zip(frame["age"].tolist(), frame["standard"].tolist(), strict=True))
    end = int(frame[END].iloc[-1])
    return standard | ({end: 0.0} if of_people and 0 < end < OPEN else {})


def read_scenario(source: object) -> GivenTable:
    table, text = cells.checked(_long_table(source, "The scenario"))
    return GivenTable("The scenario", "value", table.frame, notes=table.notes, text_columns=text)


def _long_table(source: object, name: str) -> RawTable:
    table, *others = sources.covariates(source, Reading(), name)
    if others:
        raise table.error("the file has several tables", "Give it in one.")
    return table


def _with_numbers(
    table: RawTable, name: str, headers: Sequence[str], signed: bool = False
) -> RawTable:
    """The checked keys, and under ``name`` the one column among ``headers``, in whole units."""
    if len(headers) != 1:
        remedy = f"Give it one column {name}, and any of area, sex, age and year."
        raise table.error(f"no '{name}' column among {listing(table.frame)}", remedy)
    keys = table.frame.filter(CELL).assign(**{name: table.numbers(headers[0])})
    table = cells.checked(columns.described(replace(table, frame=keys), name, headers[0]))[0]
    values = table.frame[name].to_numpy()
    for fault, wrong in {"blank": np.isnan(values), "negative": (values < 0) > signed}.items():
        if wrong.any():
            rows = np.flatnonzero(wrong).tolist()
            raise table.error(f"{headers[0]} is {fault}", "Give a number.", rows)
    return table
