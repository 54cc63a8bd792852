"""Age groups, which are known by their lower bounds."""

import numpy as np
import pandas as pd

from yourcast.arrays import Floats, Integers
from yourcast.data.limits import OLDEST_AGE

WIDTH_OF_LONE_GROUP = 5
OPEN = OLDEST_AGE + 1
# The column that holds the first age after a row's group, while tables are put together.
END = "\0end"


def group_widths(ages: Integers) -> Integers:
    """The last group is taken to be as wide as the one before it."""
    widths = np.diff(ages)
    return np.append(widths, widths[-1] if len(widths) else WIDTH_OF_LONE_GROUP)


def regrouping(
    first: Integers, end: Integers, bounds: Integers, shape: Floats | None = None
) -> Floats:
    """The share, (A, G), that the A groups between ``bounds`` have of each of G other groups.

    A group that must be split is shared as the ``shape`` of its single ages is, or else has NaN.
    """
    ages = np.arange(OPEN)
    given = (first[:, None] <= ages) & (ages < end[:, None])
    own = 1.0 * ((bounds[:-1, None] <= ages) & (ages < bounds[1:, None]))
    overlap = own @ given.T / given.sum(axis=1)
    weights = np.where(given, np.nan if shape is None else shape, 0)
    shares = own @ weights.T / weights.sum(axis=1).clip(np.finfo(float).tiny)
    return np.where((overlap > 0) & (overlap < 1), shares, overlap)


def age_label(first: int, end: int) -> str:
    return f"{first}+" if end >= OPEN else f"{first}-{end - 1}" if end else str(first)


def age_labels(first: Integers, end: Integers) -> pd.Categorical:
    codes, spans = pd.factorize(first * (OPEN + 1) + end)
    return pd.Categorical.from_codes(codes, [age_label(*divmod(s, OPEN + 1)) for s in spans])
