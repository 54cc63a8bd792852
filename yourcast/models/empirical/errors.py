"""The errors of a cause's forecasts from earlier origins, lined up by population and age."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import LARGEST_LOG, Floats, Integers, Mask
from yourcast.data.grid import Grid
from yourcast.data.labels import Population
from yourcast.models.blocks import Block
from yourcast.models.origins import held_out, horizons
from yourcast.models.screening import Screen
from yourcast.results.surface import Surface, overdispersion_sd

# With fewer expected deaths, the variance of a count's logarithm has no simple form.
DEATHS_FOR_LOGARITHMS = 10


@dataclass(frozen=True)
class CauseLayout:
    """The P populations of a cause, and the A age groups that any has."""

    rows: Mapping[Population, int]
    ages: Integers

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> "CauseLayout":
        populations = sorted(labels for block in blocks for labels in block.grid.populations)
        ages = np.unique(np.concatenate([block.grid.ages for block in blocks]))
        return cls({labels: row for row, labels in enumerate(populations)}, ages)

    def place(self, grid: Grid) -> tuple[Integers, Integers]:
        """Indices, (C, 1) and (A,), that take a grid's cross sections from an array (P, A)."""
        rows = np.array([[self.rows[population]] for population in grid.populations])
        return rows, np.searchsorted(self.ages, grid.ages)


@dataclass(frozen=True)
class PastErrors:
    """Arrays by population, age, origin and year, which have a meaning only where ``seen``.

    ``values`` are the observed less the forecast log rates. The variances are those of
    ``counting``, and those that the model stated for the ``forecast``, in its two `stated_parts`,
    and for a single year's ``overdispersion``.
    """

    layout: CauseLayout
    seen: Mask
    values: Floats
    horizons: Floats
    counting: Floats
    forecast: Floats
    overdispersion: Floats

    @classmethod
    def of(
        cls, blocks: Sequence[Block], screen: Screen, refits: Mapping[int, Sequence[Surface]]
    ) -> "PastErrors":
        layout, years = CauseLayout.of(blocks), blocks[0].grid.years
        tried = np.flatnonzero((years > min(refits)) & (years <= blocks[0].through))
        shape = (len(layout.rows), len(layout.ages), len(refits), len(tried))
        observed, exposure, horizon = np.full((3, *shape), np.nan)
        log_rate, sd, extra_sd, dispersion = np.full((4, *shape), np.nan)
        for index, (origin, surfaces) in enumerate(refits.items()):
            for block in blocks:
                cells, response = (*layout.place(block.grid), index), block.response
                truth = response.values if response.counts is None else response.counts
                scored = held_out(block, screen, origin)
                observed[cells] = np.where(scored, truth, np.nan)[..., tried]
                exposure[cells] = 1 if response.exposure is None else response.exposure[..., tried]
                horizon[cells] = horizons(block, origin)[:, None, tried]
            for surface in surfaces:
                own = tried[tried < len(surface.grid.years)]
                place = (*layout.place(surface.grid), index, slice(len(own)))
                point = np.where(surface.covered, surface.log_rate, np.nan)
                stated = (point, surface.log_rate_sd, surface.extra_sd, surface.dispersion)
                for whole, part in zip((log_rate, sd, extra_sd, dispersion), stated, strict=True):
                    whole[place] = np.broadcast_to(part, surface.grid.shape)[..., own]
        if "deaths" in next(s for surfaces in refits.values() for s in surfaces).observed:
            expected = np.exp((log_rate + np.log(exposure)).clip(-LARGEST_LOG / 4, LARGEST_LOG / 4))
            values, counting = _count_errors(observed, expected)
        else:
            expected = np.full(shape, np.nan)
            values, counting = observed - log_rate, np.zeros(shape)
        overdispersion = overdispersion_sd(extra_sd, dispersion, expected) ** 2
        seen = np.isfinite(values + sd + overdispersion)
        arrays = (values, horizon, counting, stated_parts(sd, horizon), overdispersion)
        return cls(layout, seen, *(np.where(seen, array, 0) for array in arrays))


def stated_parts(sd: Floats, horizon: Floats | Integers) -> Floats:
    """A model's variance as that at the jump-off and the growth since, along a new first axis."""
    at_start = np.fmin.accumulate(np.where(horizon > 0, sd**2, np.inf), axis=-1)
    at_start = np.minimum(at_start, sd**2)
    return np.array([at_start, sd**2 - at_start])


def _count_errors(deaths: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """Errors on the scale of log rates, and the variance that Poisson counting gives them."""
    many = expected >= DEATHS_FOR_LOGARITHMS
    errors = np.where(many, np.log((deaths + 0.5) / expected), deaths / expected - 1)
    return errors, (1 + many / (2 * expected)) / expected
