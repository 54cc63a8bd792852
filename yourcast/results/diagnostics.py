"""Whether a sampler's chains can be trusted."""

from collections.abc import Sequence

import numpy as np

from yourcast.arrays import Floats
from yourcast.data.grid import Grid
from yourcast.messages import Note
from yourcast.results.surface import Surface, Table

# The thresholds of Vehtari and others (2021).
WORST_RHAT = 1.01
FEWEST_EFFECTIVE_DRAWS = 400


def diagnose(grid: Grid, quantities: dict[str, Floats]) -> tuple[Table, list[Note]]:
    """Each area's worst rank-normalised R-hat and bulk ESS, from draws (chain, draw, C, n)."""
    from arviz_stats.base import array_stats

    shape = (len(grid.areas), len(quantities))
    rhat, ess = np.full(shape, np.nan), np.full(shape, np.nan)
    for index, draws in enumerate(quantities.values()):
        series = np.moveaxis(draws, (0, 1), (-2, -1))
        moving = np.ptp(series, axis=(-2, -1)) > 0
        if moving.any():
            found = np.full((2, *moving.shape), np.nan)
            chains = series[moving]
            # ArviZ wants two chains for R-hat, and the halves of one will do.
            halves = chains[..., : chains.shape[2] // 2 * 2].reshape(len(chains), 2, -1)
            compared = chains if chains.shape[1] > 1 else halves
            with np.errstate(divide="ignore", invalid="ignore"):
                found[0, moving] = np.nan_to_num(array_stats.rhat(compared), nan=np.inf)
                found[1, moving] = np.nan_to_num(array_stats.ess(chains))
            rhat[:, index] = np.fmax.reduce(found[0], axis=1)
            ess[:, index] = np.fmin.reduce(found[1], axis=1)
    poor = ((rhat > WORST_RHAT) | (ess < FEWEST_EFFECTIVE_DRAWS)).any(axis=1)
    text = (
        f"The chains have not converged (R-hat over {WORST_RHAT}, or under "
        f"{FEWEST_EFFECTIVE_DRAWS} effective draws), so raise draws and warmup before relying on"
    )
    notes = [Note(text, grid.places(poor), serious=True)] if poor.any() else []
    return Table({"quantity": list(quantities)}, {"rhat": rhat, "ess": ess}, ~np.isnan(rhat)), notes


def convergence(surfaces: Sequence[Surface]) -> str:
    columns = [surface.extras["diagnostics"].columns for surface in surfaces]
    rhat = max(np.nanmax(found["rhat"]) for found in columns)
    ess = min(np.nanmin(found["ess"]) for found in columns)
    return f"largest R-hat {rhat:.3f}, smallest ESS {ess:,.0f}"
