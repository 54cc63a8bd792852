"""What the baselines cannot tell: rates where counts are zero, and some intervals."""

from dataclasses import replace

import numpy as np

from yourcast.arrays import Mask
from yourcast.design.response import FEWEST_DEATHS
from yourcast.messages import Note, noted
from yourcast.models.blocks import Block
from yourcast.results.intervals import TAILS, quantile_of
from yourcast.results.surface import Surface

# A death is weighed by the years that it falls short of this age, and by at least one.
REFERENCE_AGE = 90
# This share of the years of life lost is about a tenth of a year of life expectancy.
MOST_MADE_UP = 0.01
RECENT_YEARS = 5
ROUNDING = 1e-10


def zero_notes(block: Block) -> list[Note]:
    """A warning for areas where the half deaths that stand for zeros cost many years of life.

    Their share is averaged over all years, and over the last few, from which forecasts start.
    """
    grid, counts = block.grid, block.response.counts
    if counts is None:
        return []
    years_lost = np.maximum(REFERENCE_AGE - grid.ages, 1)
    made_up = years_lost @ (FEWEST_DEATHS * (counts == 0))
    seen = block.response.observed.any(axis=1)
    share = made_up / np.where(seen, made_up + years_lost @ np.nan_to_num(counts), 1)
    recent = seen & (seen.cumsum(axis=-1) > seen.sum(axis=-1, keepdims=True) - RECENT_YEARS)
    excess = np.maximum(*(((share - MOST_MADE_UP) * years).sum(-1) for years in (seen, recent)))
    text = (
        "Many zeros were taken as half a death, and the forecast is barely determined, so use "
        "the model auto, which copes with zeros"
    )
    return noted(text, grid.places(excess > 0))


def with_blanks(surface: Surface, blank: Mask | None = None) -> Surface:
    """The surface with no sd or interval for the rate in some cells of the forecast table.

    By default they are those with no variance, where the model takes the rate as given.
    """
    sd = surface.log_rate_sd
    blank = sd < ROUNDING if blank is None else blank
    if not (blank & surface.covered).any():
        return surface
    quantiles = {p: np.where(blank, np.nan, quantile_of(surface, p)) for p in TAILS.values()}
    columns = {**surface.columns, "log_rate_sd": np.where(blank, np.nan, sd)}
    return replace(surface, quantiles=quantiles, columns=columns)
