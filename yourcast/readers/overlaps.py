"""Files that overlap, as successive editions of one database do."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, MEASURES, describe_row
from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.tidying.table import RawTable

# Two populations never agree this closely cell by cell, but a revised count does.
LARGEST_REVISION = 0.01


def agree(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether they cover different years, and have the same numbers in those that they share."""
    keys = first.columns.intersection(CELL).tolist()
    measure = next((name for name in MEASURES if name in first and name in second), None)
    if not measure or "year" not in keys or not set(keys) <= set(second):
        return False
    if set(first["year"]) == set(second["year"]):
        return False
    old, new = first.merge(second, on=keys)[[f"{measure}_x", f"{measure}_y"]].dropna().to_numpy().T
    return bool(np.abs(new - old).sum() < LARGEST_REVISION * old.sum())


def without_repeats(
    tables: Sequence[RawTable], frames: Sequence[pd.DataFrame]
) -> tuple[pd.DataFrame, list[Note]]:
    """The frames stacked. Where two agree on a cell, the one that reaches later is taken."""
    frame = pd.concat(frames, ignore_index=True)
    keys = frame.columns.intersection(CELL).tolist()
    if len(frames) == 1 or not (repeated := frame.duplicated(keys, keep=False)).any():
        return frame, []
    origin = pd.Series(np.repeat(range(len(frames)), list(map(len, frames))))
    shared = origin[repeated].groupby([frame[key][repeated] for key in keys], dropna=False)
    pairs = pd.DataFrame({"a": shared.transform("min"), "b": shared.transform("max")})
    for row, a, b in pairs.drop_duplicates().itertuples():
        if not agree(frames[a], frames[b]):
            raise YourcastError(
                f"{tables[a].name} and {tables[b].name} both have {describe_row(frame, row)}.\n"
                "Leave one out, or tell them apart by area, sex or cause."
            )
    order = frame["year"].groupby(origin).transform("max").sort_values(kind="stable").index
    years = tuple(map(str, np.unique(frame["year"][repeated])))
    note = Note("Files overlap and agree within 1%, so the later one is taken for", years)
    return frame.loc[order].groupby(keys, as_index=False, dropna=False).last(), [note]
