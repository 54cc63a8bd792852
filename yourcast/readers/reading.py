"""Reading a panel from files."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, TypeAlias, TypeVar

import pandas as pd

from yourcast import settings
from yourcast.data.completeness import completed
from yourcast.data.labels import CELL, COUNTS, LABELS, REGISTERED, REGISTERED_SD, as_text, words
from yourcast.data.reshaping import ADDED_TOTALS, PLURALS, with_totals
from yourcast.data.totals import counted_once
from yourcast.messages import YourcastError, listing
from yourcast.panel import Panel, data_of, with_rows
from yourcast.readers import pieces, sources
from yourcast.readers.format import Reading
from yourcast.readers.icd import groups
from yourcast.readers.joining import joined
from yourcast.readers.sources import listed
from yourcast.tidying import cells
from yourcast.tidying.hidden import range_of
from yourcast.tidying.instructions import by_measure, with_chosen_rows
from yourcast.tidying.structure.subgroups import unlike_parts
from yourcast.tidying.table import NAME, RawTable

Value = TypeVar("Value")
Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Sheets: TypeAlias = str | Sequence[str] | Mapping[str, Mapping[str, str]]
Rows: TypeAlias = Mapping[str, str | int | Sequence[str | int]]


def read(
    data: Source | Sequence[Source],
    neighbours: Source | None = None,
    *,
    exposure: Source | Sequence[Source] | None = None,
    covariates: Source | Sequence[Source] | None = None,
    columns: Mapping[str, str] | None = None,
    sheets: Sheets | None = None,
    icd: Mapping[str, str | Sequence[str]] | None = None,
    absent: Literal["unknown", "zero"] = "unknown",
    totals: Literal["drop", "keep"] = "drop",
    between_censuses: bool = False,
    where: Rows | None = None,
    without: Rows | None = None,
    add_up: str | Sequence[str] | None = None,
    constant: Mapping[str, str | int] | None = None,
    values: str | Sequence[str] | None = None,
    zero: str | Sequence[str] | None = None,
    hidden: str | Mapping[str, str] | None = None,
    completeness: float | Source | None = None,
    unknown: Literal["drop", "spread"] = "drop",
) -> Panel:
    """Read deaths and exposure into a `Panel`. Formats are recognised from their content.

    Args:
        data: A DataFrame, a file, or a list of these. A file is a table in any layout, as text, a
            workbook, PC-Axis, Parquet, or from R or Stata. The files of the Human
            Mortality Database, the WHO Mortality Database and R YourCast may be given by folder.
        neighbours: A table of ``area``, ``neighbour`` and optionally ``weight``, or a map of
            boundaries.
        exposure: The population, if ``data`` lacks it.
        covariates: Tables with any of area, sex, cause, age and year, and other columns to add.
        columns: ``{name: header}``, for headers that are not recognised.
        sheets: The sheets of a workbook, or the objects of an R file, to read. If their names do
            not say what they hold, give each its ``values``, ``area``, ``sex``, ``cause`` or
            ``year``.
        icd: ``{cause: codes}`` for the WHO's files, such as ``{"lung_cancer": "C33-C34"}``.
        absent: What a cell with no row of deaths means. Give ``"zero"`` for a table that was
            counted from a list of deaths.
        totals: What becomes of an area or sex such as ``Total`` or ``Both`` beside its parts. With
            ``"keep"`` it is forecast too, so that ``coherent`` can make its parts add up to it.
            If the data have none, the area ``total`` and the sex ``both`` are added as sums.
        between_censuses: Fills in the population of years that have deaths but none, by cohort
            where the age groups allow it. It goes at most five years beyond the first or last
            census, with a warning.
        where: ``{column: labels}``. Keeps the rows that have one of these labels.
        without: ``{column: labels}``. Leaves out the rows that have one of these labels.
        add_up: The columns, such as race, to add the counts up over.
        constant: The ``year``, ``sex``, ``area`` or ``cause`` of the tables that lack it.
        values: What the numbers are, with any unit and date: ``"deaths"``, ``"mx"``, ``"lx"``,
            ``"qx per 1000"``, ``"population in thousands on 31 December"``.
        zero: The marks, such as ``"-"``, that mean zero. An empty one stands for a blank cell.
        hidden: The range of the deaths that are blank or have no row, such as ``"<5"`` or
            ``"1-9"``, or ``{mark: range}`` for other marks.
        completeness: The share of deaths that were registered: a number, or a table with any of
            area, sex, cause, age and year, a column ``completeness`` and perhaps its ``sd``.
        unknown: With ``"spread"``, deaths of unknown age or sex are shared among the others.

    Returns:
        A panel with one row for each area, sex, cause, age and year, and the columns ``deaths``,
        ``exposure`` and any covariates. Its ``notes`` list whatever was left out, merged or added.

    Examples:
        >>> table = yc.denmark(age_width=10).to_frame()
        >>> yc.read(table, totals="keep").sexes
        ('both', 'female', 'male')
    """
    zeros = settings.choice("absent", absent, ("unknown", "zero")) == "zero"
    drops_totals = settings.choice("totals", totals, ("drop", "keep")) == "drop"
    censuses = settings.flag("between_censuses", between_censuses)
    phrases = by_measure(_texts("values", values))
    reading = Reading(
        mapping=_table("columns", columns, settings.text),
        where=_table("where", where, _texts),
        without=_table("without", without, _texts),
        add_up=_texts("add_up", add_up),
        constant=_table("constant", constant, _label),
        values=phrases,
        zero=_texts("zero", zero),
        hidden=_table("hidden", {"": hidden} if isinstance(hidden, str) else hidden, _range),
        absent_is_zero=zeros,
        spreads_unknown=settings.choice("unknown", unknown, ("drop", "spread")) == "spread",
        sole=len(listed(data)) == 1 and (exposure is None or "exposure" not in phrases),
        sheets=_sheets(sheets),
        causes=groups(icd or {}),
        with_exposure=exposure is None,
    )
    settings.choices("constant", list(reading.constant) or ["year"], ["year", *LABELS])
    parts = [table for source in listed(data) for table in sources.data(source, reading)]
    if not parts:
        raise YourcastError("No data were given.\nName a file, a folder or a DataFrame.")
    parts += [table for source in listed(exposure) for table in sources.exposure(source, reading)]
    extras = [t for source in listed(covariates) for t in sources.covariates(source, reading)]
    links = reading.neighbours if neighbours is None else [sources.links(neighbours, reading)]
    parts = _chosen(pieces.labelled(parts), reading)
    sources.refuse_unused(reading)
    table = joined(parts, extras, zeros, censuses, reading.hidden.get(""))
    notes = unlike_parts(reading) if {*COUNTS} <= {*table.frame} else []
    table = replace(table, drops_totals=drops_totals, notes=(*table.notes, *notes))
    panel = Panel(table, *links[-1:])
    if completeness is not None:
        registered = data_of(panel)
        raised = completed(registered.frame, _shares(completeness), registered.totals)
        panel = with_rows(panel, *raised)
    for name in (name for name in LABELS if ("merge", name) in reading.used):
        panel = _added_up(panel, name)
    if drops_totals:
        return panel
    frame, notes = with_totals(data_of(panel).frame, data_of(panel).totals)
    return with_rows(panel, frame, notes) if notes else panel


def _chosen(parts: list[RawTable], reading: Reading) -> list[RawTable]:
    """Apply the settings to the labels that whole tables took from their names."""
    kept = []
    for part in parts:
        named = [name for name, origin in part.origins.items() if origin == NAME]
        reading.used.update(
            (s, x)
            for x in reading.add_up
            if x in named and x in LABELS
            for s in ("add_up", "merge")
        )
        done = [*part.frame.columns.difference(named), *part.origins.values()]
        chosen = with_chosen_rows(part, reading, done) if named else part
        kept += [chosen] * (len(chosen.frame) > 0 or not named)
    return kept or parts


def _added_up(panel: Panel, name: str) -> Panel:
    data = data_of(panel)
    labels = counted_once(data.labels(name), name, data.totals)
    chosen: dict[str, Any] = {PLURALS[name]: labels}
    merged: dict[str, Any] = {PLURALS[name]: {ADDED_TOTALS.get(name, "sum of causes"): labels}}
    return panel.select(**chosen).merge(**merged) if len(labels) > 1 else panel.select(**chosen)


def _table(name: str, given: object, check: Callable[[str, object], Value]) -> dict[str, Value]:
    if not isinstance(given, Mapping | None):
        raise YourcastError(f"{name} must be a table of names and values, not {given!r}.")
    return {str(key): check(f"{name}.{key}", value) for key, value in (given or {}).items()}


def _range(name: str, given: object) -> str:
    if not (found := range_of(text := settings.text(name, given))) or found[0] > found[1]:
        raise YourcastError(f"hidden cannot be '{text}'.\nGive a range, such as '<5' or '1-9'.")
    return text


def _shares(source: object) -> pd.DataFrame:
    if isinstance(source, Real):
        return pd.DataFrame({REGISTERED: [settings.positive("completeness", source)]})
    table, *_ = sources.covariates(source, Reading(), "The completeness")
    values = [header for header in table.frame if header not in CELL]
    sds = [header for header in values if "sd" in words(header).split()]
    if len(shares := [header for header in values if header not in sds]) != 1 or len(sds) > 1:
        remedy = "Give it the column completeness, perhaps sd, and any of area, sex, age and year."
        raise table.error(f"its columns are {listing(table.frame)}", remedy)
    numbers = map(table.numbers, [*shares, *sds])
    table = table.without(values).assign(
        **dict(zip((REGISTERED, REGISTERED_SD), numbers, strict=False))
    )
    table = cells.checked(table)[0]
    frame = table.frame.astype({name: object for name in LABELS if name in table.frame})
    if periods := table.meaning.periods:
        years = [list(range(year, year + periods.get(year, 1))) for year in frame["year"]]
        frame = frame.assign(year=years).explode("year").astype({"year": int})
    return frame


def _label(name: str, given: object) -> str:
    return as_text(given if isinstance(given, Real) or given == "" else settings.text(name, given))


def _texts(name: str, given: object) -> list[str]:
    if isinstance(given, list | tuple) and not given and "." in name:
        raise YourcastError(f"{name} is empty.\nGive at least one label.")
    return [] if given is None else [_label(name, each) for each in settings.listed(given)]


def _sheets(given: object) -> dict[str, dict[str, str]]:
    if not isinstance(given, Mapping):
        return {settings.text("Each of sheets", name): {} for name in listed(given)}
    for name, told in given.items():
        if not isinstance(told, Mapping):
            raise YourcastError(
                f"The sheet '{name}' must be described by a table, not {told!r}.\n"
                'Write it as { values = "deaths", sex = "male" }.'
            )
        for key in told:
            settings.choice(f"A key for the sheet '{name}'", key, ["values", *LABELS, "year"])
    return {str(name): _table(f"sheets.{name}", told, _label) for name, told in given.items()}
