"""The group of populations whose common trend Li and Lee (2005) estimate first."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from yourcast.data.labels import UNLABELLED
from yourcast.errors import YourcastError
from yourcast.inference.laplace import Counts
from yourcast.models.classical.population import PopulationCounts

MOST_SWEEPS = 10_000
TOLERANCE = 1e-9


def pooled(members: Sequence[PopulationCounts]) -> PopulationCounts:
    """The members' deaths together, against exposure that is weighted by their levels of mortality.

    Without those weights, a member that grows, or that lacks some years, would pass for a trend.
    """
    first = members[0]
    for other in members[1:]:
        if not np.array_equal(other.grid.ages, first.grid.ages):
            raise YourcastError(
                f"The age groups of {first.name} and {other.name} differ.\n"
                "Regroup them, or choose those in common with ages.",
                kind="other ages",
                places=[first.name, other.name],
            )
    deaths = np.array([member.counts.deaths for member in members])
    exposure = np.array([member.counts.exposure * member.observed for member in members])
    total, own = deaths.sum(axis=0), deaths.sum(axis=2)
    levels = np.ones(own.shape)
    for _ in range(MOST_SWEEPS):
        weighted = np.einsum("pat,pa->at", exposure, levels)
        expected = np.einsum("pat,at->pa", exposure, total / np.where(total > 0, weighted, 1))
        previous, levels = levels, np.where(own > 0, own / np.where(own > 0, expected, 1), 0)
        levels[:, ~own.any(axis=0)] = 1
        if np.allclose(levels, previous, rtol=TOLERANCE, atol=0):
            break
    else:
        raise YourcastError(
            f"The levels of {first.name} and the rest of its group did not converge.\n"
            "Leave out populations that share few years with the others."
        )
    weights = np.max([member.counts.weights for member in members], axis=0)
    shared = {
        name: getattr(first.grid, name)
        if all(getattr(m.grid, name) == getattr(first.grid, name) for m in members)
        else UNLABELLED
        for name in ("sex", "cause")
    }
    grid = replace(
        first.grid, areas=("the common trend",), sex=shared["sex"], cause=shared["cause"]
    )
    return PopulationCounts(grid, Counts.of(total, weighted, weights), weights.max(axis=0))
