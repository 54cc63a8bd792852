"""Stata's .dta files."""

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from yourcast.data import limits
from yourcast.data.labels import MEASURES
from yourcast.messages import YourcastError
from yourcast.readers.format import FileType, Reading
from yourcast.tidying.headers import column_meaning, scale_in
from yourcast.tidying.table import RawTable

# Before Stata 13, a file starts with its version, its byte order and a 1.
_MARK = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01")


def read(content: bytes, name: str, reading: Reading) -> list[RawTable]:
    try:
        frame, labels = _variables(content, name)
    except YourcastError:
        raise
    except Exception as error:  # pandas lets through whatever its parsing of the bytes raises.
        if "not unique" in str(error):
            raise YourcastError(
                f"{name} gives two values of a variable the same label.\n"
                "Make the labels distinct, or drop them with Stata's `label drop`."
            ) from None
        raise YourcastError(f"{name} is a damaged Stata file.\nFetch or save it again.") from None
    # A variable's name has no room for its unit, so the label states it.
    units = {
        header: f"{header} ({re.sub(r'[][()]', '', label)})"
        for header, label in labels.items()
        if column_meaning(header) in MEASURES and scale_in(label) != 1
    }
    stem = Path(name).stem
    frame = frame.astype(dict.fromkeys(frame.select_dtypes("category"), object))
    return [replace(RawTable.of(frame.rename(columns=units), name), caption=stem, file=stem)]


def _variables(content: bytes, name: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table and its variables' labels. The format is not packed, so its size bounds both."""
    with warnings.catch_warnings(), pd.read_stata(io.BytesIO(content), iterator=True) as file:
        warnings.simplefilter("ignore")  # About Latin-1 text, and labels read in parts.
        labels = file.variable_labels()
        limits.refuse_above(limits.MOST_COLUMNS, len(labels), name, "columns")
        try:
            frame = file.read(limits.MOST_ROWS + 1)
        except StopIteration:
            frame = pd.DataFrame(columns=list(labels))
    limits.refuse_above(limits.MOST_ROWS, len(frame), name, "rows")
    return frame, labels


FORMAT = FileType(lambda content: _MARK.match(content) is not None, read)
