"""What the readers of publishers' downloads share."""

import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from yourcast.data.labels import words
from yourcast.readers.format import Reading
from yourcast.tidying import columns
from yourcast.tidying.instructions import header_for
from yourcast.tidying.table import RawTable


def header(table: RawTable, *patterns: str) -> str | None:
    """The header whose words match the earliest of these patterns."""
    return next((h for p in patterns for h in table.frame if re.fullmatch(p, words(h))), None)


def chosen(table: RawTable, reading: Reading, name: str, *patterns: str) -> str | None:
    """As `header`, unless the user has said which column is ``name``."""
    own = reading.mapping.get(name)
    return (own and header_for(own, table.frame.columns)) or header(table, *patterns)


def with_added_population(table: RawTable, reading: Reading) -> RawTable:
    """Find the population among the columns that the user has added to a download."""
    mapping = {name: own for name, own in reading.mapping.items() if name == "exposure"}
    return columns.named(columns.mapped(table, mapping), ["exposure"])


def code(text: str) -> str:
    """A numeric code without the zeros that a spreadsheet may add or take away."""
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", text)


def stacked(
    table: RawTable, keys: pd.DataFrame, across: str, labels: Mapping[str, str], name: str
) -> pd.DataFrame:
    """``keys`` for each of ``{header: label}``, with that header's numbers as ``name``."""
    return pd.concat(
        keys.assign(**{across: label, name: table.numbers(column)})
        for column, label in labels.items()
    )


def rebuilt(table: RawTable, frame: pd.DataFrame, source: str) -> RawTable:
    return replace(table.with_frame(frame), footer=()).noting(f"read as {source}")
