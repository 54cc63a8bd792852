"""The jumps, crises and shortfalls that a fit has found, for its notes and warnings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from yourcast.arrays import Integers
from yourcast.models.auto.history.events import TURNS, Events, Weights, explanations
from yourcast.models.auto.history.jumps import Jumps
from yourcast.models.auto.history.recent import UNOBSERVED_VARIANCE

LEAST_PROBABILITY = 0.9
# A year is named if its excess of log deaths is this large, and is this many sds.
LEAST_EXCESS, LEAST_SDS = 0.05, 2.0


class FoundEvent(NamedTuple):
    """``kind`` is one of the `EVENT_TEXTS`, and ``population`` is None for all of them."""

    kind: str
    population: int | None
    year: int


def findings(years: Integers, jumps: Jumps, events: Events | None) -> list[FoundEvent]:
    found = [FoundEvent("shift", None, int(years[t])) for t in np.flatnonzero(jumps.shared)]
    found += [FoundEvent("shift", int(row), int(years[t])) for row, t in np.argwhere(jumps.own)]
    if events:
        found += [each._replace(population=None) for each in _sure(events.years, events.shared)]
        found += _sure(events.years, events.own) if events.own else []
    return found


def _sure(years: Integers, weights: Weights) -> Iterator[FoundEvent]:
    """By the likeliest explanation, wherever it is nearly sure that one is needed."""
    candidates = explanations(years)
    for row in np.flatnonzero(weights.chances > LEAST_PROBABILITY).tolist():
        best, excess = candidates[weights.probabilities[row].argmax()], weights.excess[row]
        large = np.abs(excess) > np.maximum(LEAST_EXCESS, LEAST_SDS * weights.excess_sd[row])
        named = np.flatnonzero(large & (best.first <= years) & (years <= best.last))
        if best.kind in TURNS or not named.size:
            continue
        if best.kind == "shift":
            yield FoundEvent("shift", row, best.first)
            continue
        # A population's own last year may come before that of the others.
        last = np.flatnonzero(weights.excess_sd[row] ** 2 < UNOBSERVED_VARIANCE / 2)[-1]
        for t in named:
            ongoing = best.last >= years[last] and excess[t] * excess[last] > 0
            kind = "passed" if not ongoing else "crisis" if excess[t] > 0 else "shortfall"
            yield FoundEvent(kind, row, int(years[t]))
