"""The lowest and highest death rates from all causes that a population can plausibly have."""

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.limits import OLD_AGE

LOWEST_INFANT_RATE, HIGHEST_INFANT_RATE = 0.0015, 0.5


def lowest_rates(ages: Integers) -> Floats:
    """Half of a Makeham curve near the lowest on record: a life expectancy of about 100."""
    middle, infants = _groups(ages)
    return (LOWEST_INFANT_RATE * infants + 5e-5 + 5e-6 * np.exp(0.105 * middle)) / 2


def highest_rates(ages: Integers) -> Floats:
    """A Siler curve with a life expectancy of about 10, which no population has kept up."""
    middle, infants = _groups(ages)
    children = 0.2 * np.exp(-middle / 3)
    return HIGHEST_INFANT_RATE * infants + children + 0.02 + 0.002 * np.exp(0.06 * middle)


def widths(ages: Integers) -> Integers:
    """The last group is taken to be five years wide."""
    return np.diff(ages, append=ages[-1] + 5)


def _groups(ages: Integers) -> tuple[Floats, Floats]:
    """Each group's middle age, and the share of it that is under one."""
    return np.minimum(ages + widths(ages) / 2, OLD_AGE), (ages == 0) / widths(ages)
