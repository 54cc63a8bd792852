"""Stand-ins for deaths and exposure, where the data have only rates.

Models weigh an observation by its deaths. A rate's noise from year to year says about how many it
rests on, so that every model can use rates alone, and trusts each as far as it deserves.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from yourcast.data.grid import Grid
from yourcast.data.limits import HIGHEST_RATE, OLD_AGE
from yourcast.messages import YourcastError

# The deaths that a smooth series is taken to rest on, and the groups over which noise is pooled.
MOST_DEATHS, AGES_POOLED = 1e5, 1.5


def with_nominal_counts(grid: Grid, through: int) -> Grid:
    """Only the years ``through`` one decide the exposure, which is the same in every year."""
    rates = grid.columns["rate"]
    _refuse_other_units(grid)
    past = rates[..., grid.years <= through]
    # The root of a count has the variance 1/4, and its second differences six times that.
    squares = np.diff(np.sqrt(past), 2) ** 2
    count = np.isfinite(squares).sum(axis=-1)
    highest = np.fmax.reduce(past, axis=-1)
    most = MOST_DEATHS / np.where(highest > 0, highest, 1)
    known = (count > 0) & (highest > 0)
    own = 1.5 * count / np.maximum(np.nansum(squares, axis=-1), 1.5 * count.clip(1) / most)
    # People in a year of age change smoothly with age. The open group may hold any number.
    widths = np.diff(grid.ages, append=grid.ages[-1] + 1)
    logs = np.log(own / widths, where=known, out=np.zeros(own.shape))
    closed = known & (np.arange(len(widths)) < len(widths) - 1)
    total, weight = (gaussian_filter1d(x * 1.0, AGES_POOLED) for x in (logs * closed, closed))
    pooled = np.exp(total / weight.clip(1e-12)) * widths
    exposure = np.where(known & ~closed, own, np.where(weight > 0, pooled, most))
    # A rate above zero rests on at least one death.
    lowest = np.fmin.reduce(np.where(past > 0, past, np.nan), axis=-1)
    exposure = np.fmax(exposure, 1 / lowest)[..., None] + np.zeros(rates.shape)
    columns = {**grid.columns, "deaths": rates * exposure, "exposure": exposure}
    return replace(grid, columns=columns, nominal_counts=True)


def _refuse_other_units(grid: Grid) -> None:
    rates = grid.columns["rate"]
    high = (rates > HIGHEST_RATE) & (grid.ages < OLD_AGE)[:, None]
    if (wrong := (rates < 0) | (high & (high.sum(-1, keepdims=True) > 2))).any():
        cell = tuple(np.argwhere(wrong)[0])
        raise YourcastError(
            f"rate is {rates[cell]:g} for {grid.describe(*cell)}, which cannot be deaths per "
            "person-year.\nPut the unit in the header, as in 'rate per 100000', or in the setting "
            "columns, as in --column rate_per_100000=HEADER.",
            kind="impossible rate",
            places=[grid.describe(*cell)],
        )
