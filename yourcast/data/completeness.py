"""Deaths that were registered only in part, raised to all that occurred."""

import numpy as np
import pandas as pd

from yourcast.data.ages import END
from yourcast.data.labels import CELL, LABELS, LEAST, MOST, REGISTERED, REGISTERED_SD, describe_row
from yourcast.data.totals import Totals, finest_parts
from yourcast.messages import Note, YourcastError, counted

# Estimates of completeness can pass 1, but percentages pass this.
HIGHEST_SHARE = 1.5


def completed(
    frame: pd.DataFrame, shares: pd.DataFrame, totals: Totals
) -> tuple[pd.DataFrame, list[Note]]:
    """``shares`` has `REGISTERED` and perhaps `REGISTERED_SD`, by any of a cell's keys.

    Its age groups may be wider than the frame's. A cell that it lacks is complete, unless it
    is a total, which is as complete as its parts together.
    """
    if "deaths" not in frame or REGISTERED in frame:
        raise YourcastError("Completeness needs deaths as they were registered.\nLeave it out.")
    given = shares.filter([REGISTERED, REGISTERED_SD])
    if not ((given >= 0) & (given <= HIGHEST_SHARE)).all(axis=None) or 0 in given[REGISTERED].array:
        raise YourcastError(
            "Completeness must be a share above 0, such as 0.9 for 90%.\nCorrect it."
        )
    keys = [key for key in CELL if key in shares]
    cells = frame[keys].astype({key: object for key in keys if key not in ("age", "year")})
    if "age" in keys:
        bounds = np.unique(shares["age"])
        cells["age"] = np.append(bounds, -1)[np.searchsorted(bounds, frame["age"], "right") - 1]
    shares = shares.assign(row=shares.index, each=0).reset_index(drop=True)
    found = cells.assign(each=0).merge(shares, how="left", on=[*keys, "each"])
    if len(unused := shares.index[~shares["row"].isin(found["row"])]) == len(shares):
        problem = f"No cell matches the completeness of {describe_row(shares, 0)}"
        raise YourcastError(f"{problem}.\nSpell the labels as the data do.")
    if END in found:
        found.loc[(found[END] > 0) & (frame["age"].to_numpy() >= found[END]), given.columns] = (
            np.nan
        )
    found, counts = (
        found[given.columns].set_axis(frame.index),
        frame.filter(["deaths", MOST]).max(axis=1),
    )
    for name in set(LABELS).intersection(keys):
        found = found.fillna(_of_totals(frame, found, counts, name, totals))
    lacking = (found[REGISTERED].isna() & counts.notna()).sum()
    found = found.fillna({REGISTERED: 1, REGISTERED_SD: 0})
    share = found[REGISTERED]
    raised = {
        name: frame[name] / share for name in frame.columns.intersection(["deaths", LEAST, MOST])
    }
    text = "Deaths are divided by their completeness, and so are estimates of all that occurred"
    notes = [
        Note(text + f"; {counted(lacking, 'cell')} without one count as complete" * bool(lacking))
    ]
    if places := tuple(describe_row(shares, row) for row in unused):
        notes.append(Note("No cell matches the completeness of", places, serious=True))
    return frame.assign(**raised).join(found.where(counts.notna())), notes


def _of_totals(
    frame: pd.DataFrame, shares: pd.DataFrame, counts: pd.Series, name: str, totals: Totals
) -> pd.DataFrame:
    """The shares of each total's parts, weighted by all of their deaths. Other rows are blank."""
    shares = shares.fillna({REGISTERED: 1, REGISTERED_SD: 0})
    labels, found = frame[name].unique().tolist(), shares * np.nan
    cell = [frame[key] for key in CELL if key != name]
    for total in labels:
        if parts := finest_parts(total, labels, name, totals):
            weights = (counts / shares[REGISTERED] + 1e-9) * frame[name].isin(parts)
            sums = shares.mul(weights, axis=0).assign(of=weights).groupby(cell, observed=True)
            means = sums.transform("sum").pipe(lambda own: own.div(own.pop("of"), axis=0))
            found = found.mask(frame[name] == total, means)
    return found
