"""Adding cells together."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from yourcast.arrays import Floats
from yourcast.data.labels import ABOUT_DEATHS, CELL, COUNTS, LEAST, MOST, ORDER
from yourcast.messages import Note, counted


def add_up(
    frame: pd.DataFrame, share: Floats, summed: Sequence[str] = COUNTS
) -> tuple[pd.DataFrame, list[Note]]:
    """One row for each cell, where each given row is the ``share`` of its cell.

    A sum is unknown unless all of its parts are known, and has a range if any is hidden. Other
    numbers are averaged, weighted by exposure where there is some, and text is kept where the
    parts agree.
    """
    if has_ranges := LEAST in frame and "deaths" in summed:
        frame = frame.assign(
            **{name: frame[name].fillna(frame["deaths"]) for name in (LEAST, MOST)}
        )
        summed = [*summed, LEAST, MOST]
    keys = [name for name in ORDER if name in frame]
    cell = frame.groupby(keys, observed=True).ngroup().to_numpy()
    order = np.argsort(cell, kind="stable")
    starts = np.flatnonzero(np.diff(cell[order], prepend=-1))
    complete = np.bincount(cell, share) > 1 - 1e-9
    weights = np.ones(len(frame))
    if "exposure" in frame:
        exposure = frame["exposure"].to_numpy()
        weights = np.where((np.bincount(cell, exposure) > 0)[cell], exposure, 1)

    added, averaged, notes = frame.iloc[order[starts]].reset_index(drop=True), [], []
    for name in frame.columns.difference(CELL, sort=False):
        values, first = frame[name].to_numpy(), added[name].to_numpy()
        if name in summed:
            added[name] = np.where(complete, np.bincount(cell, values), np.nan)
        elif not pd.api.types.is_numeric_dtype(values):
            codes = pd.factorize(values)[0]
            agree = np.bincount(cell, codes != codes[order[starts]][cell]) == 0
            added[name] = np.where(agree, first, None)
        elif name in COUNTS:
            added[name] = np.fmax.reduceat(values[order], starts)
        else:
            # Averaging the differences leaves a value that all parts share exactly as it is.
            by = (
                frame.filter(["deaths", MOST]).max(axis=1) + 1e-9
                if name in ABOUT_DEATHS
                else weights
            )
            shift = np.bincount(cell, by * (values - first[cell])) / np.bincount(cell, by)
            added[name] = first + shift
            averaged += [name] * (name not in ABOUT_DEATHS and bool(np.nan_to_num(shift).any()))
    if "rate" in averaged and "exposure" not in frame:
        text = (
            "Rates of merged cells are averaged as if each had as many people, so add the exposure"
        )
        notes.append(Note(text, serious=True))
    elif averaged:
        notes.append(Note("Covariates of merged cells are averaged by exposure", tuple(averaged)))
    if "deaths" in frame:
        count = LEAST if has_ranges else "deaths"
        lost = added[count].isna() & (np.bincount(cell, frame[count].notna()) > 0)
        if lost.any():
            text = f"Deaths are unknown in {counted(lost.sum(), 'merged cell')}, for lack of a part"
            notes.append(Note(text, serious=True))
    if has_ranges:
        added.loc[added["deaths"].notna(), [LEAST, MOST]] = np.nan
    return added, notes
