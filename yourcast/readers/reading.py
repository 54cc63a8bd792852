"""Reading a panel from files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal, TypeAlias

import pandas as pd

from yourcast import settings
from yourcast.data.labels import LABELS, MEASURES
from yourcast.data.reshaping import with_totals
from yourcast.messages import YourcastError
from yourcast.panel import Panel, data_of, with_rows
from yourcast.readers import pieces, sources
from yourcast.readers.format import Reading
from yourcast.readers.icd import groups
from yourcast.readers.joining import joined
from yourcast.readers.sources import listed

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Sheets: TypeAlias = str | Sequence[str] | Mapping[str, Mapping[str, str]]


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
) -> Panel:
    """Read deaths and exposure into a `Panel`. Formats are recognised from their content.

    Args:
        data: A DataFrame, a file, or a list of these. A file is a long table or a matrix, as text,
            Excel or Parquet, or a download from CDC WONDER or Eurostat. The files of the Human
            Mortality Database, the WHO Mortality Database and R YourCast may be given by folder.
        neighbours: A table of ``area``, ``neighbour`` and optionally ``weight``, or a GeoJSON
            file of boundaries.
        exposure: The population, if ``data`` lacks it.
        covariates: Tables with any of area, sex, cause, age and year, and other columns to add.
        columns: ``{name: header}``, for headers that are not recognised.
        sheets: The sheets of a workbook to read. If their names do not say what they hold, give
            for each its ``values`` (deaths, exposure or rate), ``area``, ``sex`` or ``cause``.
        icd: ``{cause: codes}`` for the WHO's files, such as ``{"lung_cancer": "C33-C34"}``.
        absent: What a cell with no row of deaths means. Give ``"zero"`` for a table that was
            counted from a list of deaths.
        totals: What becomes of an area or sex such as ``Total`` or ``Both`` beside its parts. With
            ``"keep"`` it is forecast too, so that ``coherent`` can make its parts add up to it.
            If the data have none, the area ``total`` and the sex ``both`` are added as sums.
        between_censuses: Fills in the population of years that have deaths but none, by cohort
            where the age groups allow it. It goes at most five years beyond the first or last
            census, with a warning.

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
    reading = Reading(_columns(columns), _sheets(sheets), groups(icd or {}), exposure is None)
    parts = [table for source in listed(data) for table in sources.data(source, reading)]
    if not parts:
        raise YourcastError("No data were given.\nName a file, a folder or a DataFrame.")
    parts += [table for source in listed(exposure) for table in sources.exposure(source, reading)]
    extras = [t for source in listed(covariates) for t in sources.covariates(source, reading)]
    links = reading.neighbours if neighbours is None else [sources.links(neighbours, reading)]
    sources.refuse_unused(reading)
    table = joined(pieces.labelled(parts), extras, zeros, censuses)
    panel = Panel(replace(table, drops_totals=drops_totals), *links[-1:])
    if drops_totals:
        return panel
    frame, notes = with_totals(data_of(panel).frame, data_of(panel).totals)
    return with_rows(panel, frame, notes) if notes else panel


def _columns(given: object) -> dict[str, str]:
    if not isinstance(given, Mapping | None):
        raise YourcastError(f"columns must be a table from our names to headers, not {given!r}.")
    return {str(k): settings.text(f"columns.{k}", header) for k, header in (given or {}).items()}


def _sheets(given: object) -> dict[str, dict[str, str]]:
    if not isinstance(given, Mapping):
        return {settings.text("Each of sheets", name): {} for name in listed(given)}
    for name, told in given.items():
        if not isinstance(told, Mapping):
            raise YourcastError(
                f"The sheet '{name}' must be described by a table, not {told!r}.\n"
                'Write it as { values = "deaths", sex = "male" }.'
            )
        for key, value in told.items():
            settings.choice(f"A key for the sheet '{name}'", key, ["values", *LABELS])
            settings.text(f"{key} of the sheet '{name}'", value)
        settings.choice(f"values of the sheet '{name}'", told.get("values", "deaths"), MEASURES)
    return {str(name): dict(told) for name, told in given.items()}
