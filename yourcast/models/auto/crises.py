"""Finding pandemics and wars in the last fitted years.

An earlier shock is known by the recovery after it. One at the end of the data looks just like a
turn in the trend, and only the prior knowledge that crises pass can tell them apart.
"""

from collections.abc import Callable, Iterator

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.models.auto.cause import Cause

RECENT_YEARS = 4
FEWEST_EARLIER_BINS = 6
LEAST_EXCESS = 0.05
LEAST_SDS = 2.5

Expectation = tuple[Floats, Iterator[tuple[int, Floats]]]


def recent_bins(cause: Cause) -> Mask:
    """The last bins of years, if enough come before them to say what was to be expected."""
    starts = cause.years[cause.bins.years.argmax(axis=1)]
    return (starts > cause.through - RECENT_YEARS) & (np.arange(len(starts)) >= FEWEST_EARLIER_BINS)


def find_crises(cause: Cause, suspects: Mask, expect: Callable[[Mask], Expectation]) -> Mask:
    """The suspect bins whose total deaths are far above those expected.

    ``expect`` gives the log rates, (C, A, T), and each population's errors, with some bins hidden.
    Each bin that is cleared joins the evidence against the later ones.
    """
    hidden = suspects.copy()
    for index in np.flatnonzero(suspects):
        log_rate, errors = expect(hidden)
        year = cause.bins.years[index]
        expected = (cause.exposure * np.exp(log_rate))[..., year]
        excess = np.log((cause.deaths[..., year].sum() + 0.5) / (expected.sum() + 0.5))
        if excess > LEAST_EXCESS:
            shifts = sum(np.tensordot(draws[..., year], expected[c], 2) for c, draws in errors)
            variance = np.mean((shifts / expected.sum()) ** 2) + 1 / expected.sum()
            if excess > LEAST_SDS * np.sqrt(variance):
                continue
        hidden[index] = False
    return hidden
