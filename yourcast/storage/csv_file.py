"""Writing result tables as CSV."""

from pathlib import Path

import numpy as np
import pandas as pd

from yourcast.storage.csv_text import NUMBER, joined, lines

ROWS_AT_ONCE = 50_000


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table, with blanks for missing numbers. It is fastest if the labels come first."""
    is_number = [dtype.kind in "fiu" for dtype in table.dtypes]
    labels = is_number.index(True) if any(is_number) else 0
    if not labels or not all(is_number[labels:]):
        table.to_csv(path, index=False, float_format=NUMBER, lineterminator="\n")
        return
    with path.open("wb") as file:
        file.write(joined(table.columns) + b"\n")
        for start in range(0, len(table), ROWS_AT_ONCE):
            rows = table.iloc[start : start + ROWS_AT_ONCE]
            names = rows.iloc[:, :labels]
            # Rows come in runs with the same labels, which are spelled once for each run.
            codes = np.array([column.factorize()[0] for _, column in names.items()])
            starts = np.diff(codes, prepend=-2).any(axis=0)
            heads = [joined(head) for head in names[starts].itertuples(index=False, name=None)]
            numbers = rows.iloc[:, labels:].to_numpy(dtype=float)
            file.write(lines(heads, starts.cumsum() - 1, numbers))
