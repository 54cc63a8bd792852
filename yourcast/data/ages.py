"""Age groups, which are known by their lower bounds."""

import numpy as np

from yourcast.arrays import Integers

WIDTH_OF_LONE_GROUP = 5


def group_widths(ages: Integers) -> Integers:
    """The last group is taken to be as wide as the one before it."""
    widths = np.diff(ages)
    return np.append(widths, widths[-1] if len(widths) else WIDTH_OF_LONE_GROUP)
