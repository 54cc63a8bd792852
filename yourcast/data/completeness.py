"""Deaths that were registered only in part, raised to all that occurred."""

import numpy as np
import pandas as pd

from yourcast.data.labels import CELL, LEAST, MOST, REGISTERED, REGISTERED_SD, describe_row
from yourcast.messages import Note, YourcastError, counted

# Estimates of completeness can pass 1, but percentages pass this.
HIGHEST_SHARE = 1.5


def completed(frame: pd.DataFrame, shares: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    """``shares`` has `REGISTERED` and perhaps `REGISTERED_SD`, by any of a cell's keys.

    Its age groups may be wider than the frame's. A cell that it lacks is complete.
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
    shares = shares.reset_index(drop=True).assign(row=range(len(shares)), each=0)
    found = cells.assign(each=0).merge(shares, how="left", on=[*keys, "each"])
    if len(unused := shares.index.difference(found["row"].dropna())) == len(shares):
        problem = f"No cell matches the completeness of {describe_row(shares, 0)}"
        raise YourcastError(f"{problem}.\nSpell the labels as the data do.")
    share = found[REGISTERED].fillna(1).to_numpy()
    raised = {
        name: frame[name] / share for name in frame.columns.intersection(["deaths", LEAST, MOST])
    }
    about = {REGISTERED: share} | {
        name: found[name].fillna(0).to_numpy() for name in given.columns[1:]
    }
    lacking = (found["row"].isna().to_numpy() & frame["deaths"].notna()).sum()
    text = "Deaths are divided by their completeness, and so are estimates of all that occurred"
    notes = [
        Note(text + f"; {counted(lacking, 'cell')} without one count as complete" * bool(lacking))
    ]
    if places := tuple(describe_row(shares, row) for row in unused):
        notes.append(Note("No cell matches the completeness of", places, serious=True))
    return frame.assign(**raised, **about), notes
