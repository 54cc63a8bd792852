"""The populations of one cause, on one grid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.graph import Graph
from yourcast.design.hidden import hidden_among, registered_range
from yourcast.design.matrix import CONSTANT, Design
from yourcast.inference.censoring import equivalent_counts
from yourcast.models.auto.bins import Bins
from yourcast.models.blocks import Block


@dataclass(frozen=True)
class Cause:
    """``deaths`` and ``exposure``, (C, A, T), are zero where unobserved, and scaled by ``weights``.

    ``covariates`` are (C, K, A, T), in ``units``, (K,). ``sex`` and ``area`` index each population.
    ``breaks``, (C, T), marks the first year of each declared change of coding. ``hidden``,
    (6, C, A, T), has what `about` needs to know of the counts that lie in a range. ``left_out``
    are the years that the user gave no weight.
    """

    ages: Integers
    years: Integers
    step: int
    through: int
    sex: Integers
    area: Integers
    graph: Graph | None
    deaths: Floats
    exposure: Floats
    weights: Floats
    covariates: Floats
    breaks: Mask
    units: Floats
    hidden: Floats | None = None
    left_out: Sequence[int] = ()

    @classmethod
    def of(
        cls,
        blocks: Sequence[Block],
        designs: Sequence[Design],
        graph: Graph | None,
        breaks: Sequence[Sequence[int]],
    ) -> "Cause":
        """Join the sexes' blocks, which have the same ages and years."""
        grid = blocks[0].grid
        names = [name for block in blocks for name in block.grid.areas]
        areas, area = np.unique(names, return_inverse=True)
        weights = np.concatenate([block.response.weights for block in blocks])
        weights = weights * np.concatenate([design.covered for design in designs])
        counts = [np.array([block.response.counts, block.response.exposure]) for block in blocks]
        deaths, exposure = np.nan_to_num(np.concatenate(counts, axis=1))
        last_seen = int(grid.years[np.flatnonzero(weights.any(axis=(0, 1)))[-1]])
        spans = [grid.years - grid.step, grid.years]
        regimes = np.array([np.searchsorted(own, spans, "right") for own in breaks])
        covariates, units = _on_one_scale(designs, grid.years <= last_seen)
        return cls(
            grid.ages,
            grid.years,
            grid.step,
            last_seen,
            np.repeat(np.arange(len(blocks)), [len(block.grid.areas) for block in blocks]),
            area,
            graph.among(areas.tolist()) if graph else None,
            deaths * weights,
            exposure * weights,
            weights,
            covariates,
            regimes[:, 1] > regimes[:, 0],
            units,
            _hidden(blocks, deaths, exposure, weights),
        )

    @property
    def seen(self) -> Mask:
        """The years with observations."""
        return self.weights.sum(axis=(0, 1)) > 0

    def fitted(self) -> "Cause":
        """Without the years of the forecast, so that nothing learned can depend on them."""
        past = slice(np.count_nonzero(self.years <= self.through))
        by_year: tuple[str, ...] = (
            "years",
            "deaths",
            "exposure",
            "weights",
            "covariates",
            "breaks",
        )
        by_year += ("hidden",) * (self.hidden is not None)
        return replace(self, **{name: getattr(self, name)[..., past] for name in by_year})

    def about(self, log_rate: Floats, step: float) -> "Cause":
        """A ``step`` nearer to counts whose likelihood is like the ranges' at these rates."""
        if self.hidden is None:
            return self
        cells = ~np.isnan(self.hidden[0])
        least, most, share, rough, exposure, weights = self.hidden[:, cells]
        means = exposure * np.exp(log_rate[cells]) * share
        counts, precision = equivalent_counts(least, most, means, rough * share)
        moved = {}
        for name, values in {"deaths": counts / share, "exposure": exposure, "weights": 1}.items():
            moved[name] = own = getattr(self, name).copy()
            own[cells] += step * (values * weights * precision - own[cells])
        return replace(self, **moved)

    def bins(self, ratio: float, most: float = np.inf) -> Bins:
        return Bins.of(self.ages, self.deaths.sum(axis=(0, 2)), self.seen, ratio, most)


def _hidden(blocks: Sequence[Block], *unscaled: Floats) -> Floats | None:
    parts = []
    for block in blocks:
        parts.append(np.full((3, *block.grid.shape), np.nan))
        if (cells := hidden_among(block.grid, block.response.weights > 0)).any():
            parts[-1][:, cells] = registered_range(block.grid, cells)
    ranges = np.concatenate(parts, axis=1)
    return None if np.isnan(ranges).all() else np.concatenate([ranges, unscaled])


def _on_one_scale(designs: Sequence[Design], fitted: Mask) -> tuple[Floats, Floats]:
    """Terms centred on each cross section's fitted years, in units of their typical spread then."""
    terms = np.concatenate([(d.standardised * d.scale[..., None])[:, :, 1:] for d in designs])
    covered = np.concatenate([design.covered for design in designs])[:, :, None]
    past, size = covered & fitted, np.abs(terms).max(axis=(0, 1, 3), initial=0)
    years = past.sum(axis=-1, keepdims=True).clip(1)
    terms = (terms - (terms * past).sum(axis=-1, keepdims=True) / years) * covered
    variances = (terms**2 * past / years).sum(axis=-1)
    varies = variances > (CONSTANT * size) ** 2
    typical = np.sqrt((variances * varies).sum(axis=(0, 1)) / varies.sum(axis=(0, 1)).clip(1))
    # A term that never varied in the fitted years has no effect that could be learned.
    units = np.where(typical > 0, typical, np.inf)
    return (terms / units[:, None]).swapaxes(1, 2), units
