"""How much of the trend in the Renshaw-Haberman model belongs to the cohorts.

As the period effect takes an ever larger multiple of the trend, and the cohorts take it back, the
likelihood levels off. It carries on from there at large negative multiples, where its maximum often
lies, so a climb from the usual start would never end. The multiples are scanned first.
"""

from contextlib import suppress

import numpy as np

from yourcast.arrays import Floats
from yourcast.errors import YourcastError
from yourcast.models.classical.estimate import FAILURES, Estimate
from yourcast.models.classical.lee_carter.structure import FREE_TREND, NO_TREND, Structure

MULTIPLES = (-20, -3, -1, -0.3, 0.3, 1, 3, 20)
SCAN_TOLERANCE = 1e-3
MOST_CLIMBS = 3


def with_cohort_trend(structure: Structure, level: Estimate) -> Estimate:
    """The best maximum that can be found from the fit in which the cohorts have no trend."""
    scanned = []
    for multiple in MULTIPLES:
        start = _with_multiple(structure, level.effects, multiple)
        with suppress(*FAILURES):
            peak = structure.problem(NO_TREND, start).maximum(level.deaths, start, SCAN_TOLERANCE)
            height = peak.model.counts.log_likelihood(peak.model.at(peak.mean)).sum()
            scanned.append((height, peak.mean.effects))
    for _, start in sorted(scanned, key=lambda entry: -entry[0])[:MOST_CLIMBS]:
        problem = structure.problem(FREE_TREND, start)
        with suppress(*FAILURES):
            return Estimate(problem, level.deaths, problem.maximum(level.deaths, start))
    raise YourcastError(
        f"The fit of {structure.population.name} did not converge, as its period and cohort trends "
        "cannot be told apart.\nSet cohort_trend = false."
    )


def _with_multiple(structure: Structure, effects: Floats, multiple: float) -> Floats:
    """Effects with the same trend at each age, of which ``κ`` has that multiple."""
    time, births = structure.centred("period"), structure.centred("cohort")
    beta = effects[structure.beta]
    mean = structure.shares @ beta
    slope = (multiple - 1) * (time @ effects[structure.kappa[0]]) / (time @ time)
    moved = effects.copy()
    moved[structure.beta] = structure.trending * (mean + (beta - mean) / multiple)
    moved[structure.kappa[0]] += slope * time
    moved[structure.gamma] -= mean * slope * births
    change = (structure.predictor.at(effects) - structure.predictor.at(moved))[0] * structure.cells
    moved[structure.alpha] += change.sum(axis=1) / np.maximum(structure.cells.sum(axis=1), 1)
    return moved
