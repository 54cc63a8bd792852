"""Reading a panel from files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from yourcast.data import cells, graph
from yourcast.data.delimited import read_table
from yourcast.data.panel import Panel

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame


def read(data: Source, neighbours: Source | None = None) -> Panel:
    """Read a long table, and optionally a neighbour list, into a `Panel`.

    Each is a DataFrame, or the path of a delimited text file, which may be gzipped. The encoding,
    delimiter and decimal mark are recognised from the file.
    """
    return Panel(
        _load(data, ("age", "year"), cells.LABELS, cells.COLUMNS),
        _load(neighbours, graph.ENDS, graph.ENDS, graph.COLUMNS),
    )


def _load(
    source: Source | None, required: Sequence[str], labels: Sequence[str], known: Sequence[str]
) -> object:
    if isinstance(source, str | os.PathLike):
        return read_table(Path(source).expanduser(), required=required, labels=labels, known=known)
    return source
