"""What was known at an earlier origin, for backtests, tuning, calibration and intervals alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.labels import UNLABELLED, describe
from yourcast.design.response import observe
from yourcast.messages import YourcastError
from yourcast.models.blocks import Block, Study
from yourcast.models.screening import Screen

MOST_ORIGINS = 5
FURTHEST_BACK = 15  # In years.
FEWEST_FITTED = 5  # Observed years or periods.


@dataclass(frozen=True)
class Origin:
    """A forecast ``to`` one year from another, of the populations with enough years to fit.

    The ``hidden`` columns are unknown from so many years after the origin.
    """

    year: int
    to: int
    hidden: Mapping[str, int]
    fewest_years: int

    def known(self, columns: Mapping[str, Floats], years: Integers) -> dict[str, Floats]:
        """The columns, whose last axis has these years, as they stood then."""
        blanked = {
            name: np.where(years <= self.year + lag, columns[name], np.nan)
            for name, lag in self.hidden.items()
        }
        return {**columns, **blanked}


def earlier_origins(blocks: Sequence[Block], purpose: str) -> list[int]:
    """Evenly spaced years, which leave at least half of the observed ones to fit."""
    grid = blocks[0].grid
    observed = np.concatenate([block.response.observed.any(axis=1) for block in blocks])
    years, longest = grid.years[observed.any(axis=0)], observed.sum(axis=1).max()
    if longest <= FEWEST_FITTED:
        name = describe(grid.areas[0] if len(observed) == 1 else UNLABELLED, UNLABELLED, grid.cause)
        raise YourcastError(
            f"{purpose} over {FEWEST_FITTED} observed years, to fit some and forecast the rest, "
            f"but {name} has {longest}.\nAdd earlier years, or do without."
        )
    reach = min(-(-FURTHEST_BACK // grid.step), longest - FEWEST_FITTED, longest // 2)
    back = np.ceil(reach * np.arange(1, MOST_ORIGINS + 1) / MOST_ORIGINS).astype(int)
    return np.unique(years[-1 - back]).tolist()


def rewound(
    study: Study, screen: Screen, origin: int, to: int, fewest: int = FEWEST_FITTED
) -> Study:
    """The populations that could have been fitted at the origin, with no outcome after it."""
    formula, blocks = screen.formula, []
    lags = [term.lag for term in formula.terms if formula.outcome in term.variables]
    to = min([to, study.to, *(origin + lag for lag in lags)])
    at = Origin(origin, to, {formula.outcome: 0}, fewest)
    for block in study.blocks:
        kept = block.grid.years <= to
        years = block.grid.years[kept]
        columns = {name: values[..., kept] for name, values in block.grid.columns.items()}
        grid = replace(block.grid, years=years, columns=at.known(columns, years), extended={})
        response = observe(formula, grid, origin, screen.rules)
        enough = response.observed.any(axis=1).sum(axis=1) >= at.fewest_years
        if enough.any() and (response.counts is None or np.nansum(response.counts[enough])):
            earlier = replace(block, grid=grid, response=response, through=origin)
            blocks.append(earlier.among(np.flatnonzero(enough).tolist()))
    return replace(study, through=origin, to=to, blocks=blocks, notes=[])


def held_out(block: Block, screen: Screen, origin: int) -> Mask:
    """The cells observed after the origin, and before any break that the model was told of."""
    grid = block.grid
    regimes = screen.declared._regimes(grid)
    unbroken = regimes == regimes[:, grid.years <= origin][:, -1:]
    return block.response.observed & (grid.years > origin) & unbroken[:, None]


def horizons(block: Block, origin: int) -> Integers:
    """The years since each area's last observation up to the origin, (C, T)."""
    years = block.grid.years
    seen = block.response.observed.any(axis=1) & (years <= origin)
    last = np.where(seen.any(axis=1), (years * seen).max(axis=1), origin)
    return years - last[:, None]
