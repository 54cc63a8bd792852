"""The forecast table in the forms that other programs read."""

import math
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL
from yourcast.extras import require
from yourcast.messages import YourcastError
from yourcast.results.fit_results import FitResults
from yourcast.storage.paths import INCOMPLETE, explained_writing, whole_file
from yourcast.storage.spooling import gather, require_format, rows_of, spool

ROWS_PER_SHEET = 1_048_575  # Excel's limit, less the header.
MOST_DENSE_VALUES = 1_000_000_000
# What XML cannot hold, and text that Excel would take for the escape of such a character.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]|_(?=x[0-9A-Fa-f]{4}_)")


def export(fit: FitResults, path: Path) -> None:
    form = path.suffix.lower().removeprefix(".")
    if form not in ("csv", "parquet", "xlsx"):
        raise YourcastError(
            f"Cannot tell a format from the name {path.name}.\nEnd it in .csv, .parquet or .xlsx, "
            "or use fit.save to keep the whole fit."
        )
    require_format(form)
    with explained_writing(path), whole_file(path) as file:
        if form == "xlsx":
            _write_workbook(fit, file)
            return
        with TemporaryDirectory(prefix=INCOMPLETE, dir=path.parent) as scratch:
            parts = (rows_of(surface, form, fit.is_logarithm) for surface in fit.surfaces)
            gather([spool(parts, Path(scratch, "rows"))], form, file)


def to_xarray(fit: FitResults) -> Any:
    xarray = require("xarray", "Making a Dataset")
    table = fit.forecast()
    codes, labels = zip(*(pd.factorize(table.pop(name), sort=True) for name in CELL), strict=True)
    shape = tuple(map(len, labels))
    if math.prod(shape) * table.shape[1] > MOST_DENSE_VALUES:
        raise YourcastError(
            f"A Dataset of {' × '.join(map(str, shape))} cells would not fit in memory.\n"
            "Export to Parquet, and read the part that you need."
        )
    variables = {name: (CELL, np.full(shape, np.nan)) for name in table}
    for name, (_, values) in variables.items():
        values[codes] = table[name]
    coordinates = {name: np.array(own.tolist()) for name, own in zip(CELL, labels, strict=True)}
    facts = {"model": repr(fit.model), "through": fit.through, "to": fit.to}
    return xarray.Dataset(variables, coordinates, facts)


def _write_workbook(fit: FitResults, file: BinaryIO) -> None:
    """The table, on as many sheets as it needs, and the summary."""
    openpyxl = require("openpyxl", "Writing Excel")
    book, table = openpyxl.Workbook(write_only=True), fit.forecast()

    def cell(sheet: Any, value: Any) -> object:
        if not isinstance(value, str) and not math.isinf(value):
            return None if math.isnan(value) else value
        escaped = _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        text = openpyxl.cell.WriteOnlyCell(sheet, escaped)
        text.data_type = "s"  # Or =1+1 would be a formula, and #N/A an error.
        return text

    for number, start in enumerate(range(0, len(table), ROWS_PER_SHEET), 1):
        sheet = book.create_sheet("forecast" if number == 1 else f"forecast {number}")
        sheet.freeze_panes = "A2"
        for column, name in enumerate(table.columns, 1):
            letter = openpyxl.utils.get_column_letter(column)
            sheet.column_dimensions[letter].width = max(len(name), 11) + 1
        sheet.append(list(table.columns))
        for row in table.iloc[start : start + ROWS_PER_SHEET].itertuples(index=False, name=None):
            sheet.append([cell(sheet, value) for value in row])
    sheet = book.create_sheet("summary")
    for line in fit.summary().splitlines():
        sheet.append([cell(sheet, line)])
    book.save(file)
