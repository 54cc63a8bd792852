"""Age groups, which are known by their lower bounds."""

import numpy as np
import pandas as pd

from yourcast.arrays import Integers
from yourcast.data.limits import OLDEST_AGE

WIDTH_OF_LONE_GROUP = 5
OPEN = OLDEST_AGE + 1
# The column that holds the first age after a row's group, while tables are put together.
END = "\0end"


def group_widths(ages: Integers) -> Integers:
    """The last group is taken to be as wide as the one before it."""
    widths = np.diff(ages)
    return np.append(widths, widths[-1] if len(widths) else WIDTH_OF_LONE_GROUP)


def age_label(first: int, end: int) -> str:
    return f"{first}+" if end >= OPEN else f"{first}-{end - 1}" if end else str(first)


def age_labels(first: Integers, end: Integers) -> pd.Categorical:
    codes, spans = pd.factorize(first * (OPEN + 1) + end)
    return pd.Categorical.from_codes(codes, [age_label(*divmod(s, OPEN + 1)) for s in spans])
