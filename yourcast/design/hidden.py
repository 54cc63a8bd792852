"""A first estimate of hidden counts, for checks, for models of log rates, and to start from."""

from dataclasses import replace
from functools import partial

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.data.grid import Grid
from yourcast.data.labels import LEAST, MOST, REGISTERED
from yourcast.inference.censoring import drawn_within, equivalent_counts, expected_within

ROUNDS, LONGEST_STEP = 40, 1.0
# The sds of the effects of an area, a year and an area's age, and of a bend between two age groups.
AREA_SD, YEAR_SD, LOCAL_SD, BEND_SD = 0.5, 0.5, 0.1, 0.3


def registered_range(grid: Grid, cells: Mask) -> tuple[Floats, Floats, Floats]:
    """The least and most deaths that were registered in these cells, and their share of all."""
    share = (
        np.nan_to_num(grid.columns[REGISTERED][cells], nan=1)
        if REGISTERED in grid.columns
        else np.ones(np.count_nonzero(cells))
    )
    least, most = (np.rint(grid.columns[name][cells] * share) for name in (LEAST, MOST))
    return least, most, share


def hidden_among(grid: Grid, fitted: Mask) -> Mask:
    if LEAST not in grid.columns:
        return np.zeros(grid.shape, bool)
    return fitted & ~np.isnan(grid.columns[LEAST]) & (grid.columns.get("exposure", 1) > 0)


def with_hidden_estimated(grid: Grid, fitted: Mask, rng: np.random.Generator | None = None) -> Grid:
    """Each hidden count as its expectation within its range, or with ``rng`` as a draw from there.

    Its mean is its exposure times effects of age, area and year, by the ``fitted`` cells alone.
    Ages at which nearly all is hidden go on as the others lead up to them, since a range from zero
    says only that deaths are few.
    """
    if not (hidden := hidden_among(grid, fitted)).any():
        return grid
    least, most, share = registered_range(grid, hidden)
    deaths, exposure = grid.columns["deaths"].copy(), grid.columns.get("exposure", 1.0)
    deaths[hidden] = (least + most) / 2 / share
    seen = fitted & ~np.isnan(deaths) & (exposure > 0)
    counts, weights, mean = np.where(seen, deaths, 0), seen * 1.0, np.where(seen, exposure, 0)
    mean *= (counts.sum() + 0.5) / mean.sum()
    bends = np.diff(np.eye(len(grid.ages)), 2, axis=0) / BEND_SD
    smoothness, by_age = bends.T @ bends + 1e-3 * np.eye(len(grid.ages)), np.zeros(len(grid.ages))
    sds = {(1, 2): AREA_SD, (0, 1): YEAR_SD, (2,): LOCAL_SD}
    effects = dict.fromkeys(sds, np.zeros(()))
    for _ in range(ROUNDS):
        slope, curvature = ((weights * x).sum(axis=(0, 2)) for x in (counts - mean, mean))
        step = np.linalg.solve(smoothness + np.diag(curvature), slope - smoothness @ by_age)
        step /= max(np.abs(step).max() / LONGEST_STEP, 1)
        by_age, mean = by_age + step, mean * np.exp(step)[:, None]
        for over, sd in sds.items():
            slope, curvature = (
                (weights * x).sum(over, keepdims=True) for x in (counts - mean, mean)
            )
            step = (slope - effects[over] / sd**2) / (curvature + 1 / sd**2)
            # The level moves with them, or it would only creep where few are informed.
            informed = curvature / (curvature + 1 / sd**2)
            level = np.clip((effects[over] + step).sum() / informed.sum(), -1, 1)
            step = (step - informed * level).clip(-1, 1)
            effects[over], mean = effects[over] + step, mean * np.exp(step + level)
        equivalent, weights[hidden] = equivalent_counts(least, most, mean[hidden] * share)
        counts[hidden] = equivalent / share
    within = expected_within if rng is None else partial(drawn_within, rng=rng)
    deaths[hidden] = within(least, most, mean[hidden] * share) / share
    return replace(grid, columns={**grid.columns, "deaths": deaths})
