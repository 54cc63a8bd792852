"""The populations of one cause, on one grid, with their observations gathered into bins."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.graph import Graph
from yourcast.design.matrix import Design
from yourcast.models.blocks import Block

MOST_AGE_BINS = 24
AGE_BIN_WIDTH = 5
# A bin of years is this many times narrower than its distance from the last fitted year.
YEAR_BIN_RATIO = 5


@dataclass(frozen=True)
class Cause:
    """``deaths`` and ``exposure``, (C, A, T), are zero where unobserved, and scaled by ``weights``.

    ``covariates`` are (C, K, A, T). ``sex`` and ``area`` index each population.
    """

    ages: Integers
    years: Integers
    through: int
    sex: Integers
    area: Integers
    graph: Graph | None
    deaths: Floats
    exposure: Floats
    weights: Floats
    covariates: Floats

    @classmethod
    def of(cls, blocks: Sequence[Block], designs: Sequence[Design], graph: Graph | None) -> "Cause":
        """Join the sexes' blocks, which have the same ages and years."""
        grid = blocks[0].grid
        areas, area = np.unique(
            [name for b in blocks for name in b.grid.areas], return_inverse=True
        )
        weights = np.concatenate(
            [b.response.weights * d.covered for b, d in zip(blocks, designs, strict=True)]
        )
        deaths, exposure = np.nan_to_num(
            np.concatenate(
                [np.array([b.response.counts, b.response.exposure]) for b in blocks], axis=1
            )
        )
        last_seen = int(grid.years[np.flatnonzero(weights.any(axis=(0, 1)))[-1]])
        return cls(
            grid.ages,
            grid.years,
            last_seen,
            np.repeat(np.arange(len(blocks)), [len(block.grid.areas) for block in blocks]),
            area,
            graph.among(areas.tolist()) if graph else None,
            deaths * weights,
            exposure * weights,
            weights,
            _on_one_scale(designs),
        )

    @cached_property
    def age_bins(self) -> Floats:
        """Membership, (bins, A). Single ages are grouped, and infants stay apart."""
        group = np.arange(len(self.ages))
        if len(self.ages) > MOST_AGE_BINS:
            group = np.where(self.ages > 0, self.ages // AGE_BIN_WIDTH, -1)
        return (np.unique(group)[:, None] == group) * 1.0

    @cached_property
    def year_bins(self) -> Floats:
        """Membership, (bins, T). Recent years stand alone, and the distant past is pooled."""
        seen = self.weights.sum(axis=(0, 1)) > 0
        bins, stop = [], int(np.flatnonzero(seen)[-1]) + 1
        end = stop
        while seen[:stop].any():
            start = max(stop - max(round((end - stop) / YEAR_BIN_RATIO), 1), 0)
            bins.append(seen & (start <= np.arange(len(seen))) & (np.arange(len(seen)) < stop))
            stop = start
        return np.array([members for members in bins[::-1] if members.any()], dtype=float)

    @cached_property
    def averages(self) -> tuple[Floats, Floats]:
        by_age, by_year = (
            bins / bins.sum(axis=1, keepdims=True) for bins in (self.age_bins, self.year_bins)
        )
        return by_age, by_year

    def totals(self, cells: Floats) -> Floats:
        """Sums over bins: (..., A, T) becomes (..., n)."""
        return (self.age_bins @ cells @ self.year_bins.T).reshape(*cells.shape[:-2], self.size)

    def means(self, cells: Floats) -> Floats:
        by_age, by_year = self.averages
        return (by_age @ np.tensordot(cells, by_year, (-1, 1))).reshape(
            *cells.shape[:-2], self.size
        )

    def shared_out(self, binned: Floats) -> Floats:
        """The transpose of `means`."""
        by_age, by_year = self.averages
        return by_age.T @ np.tensordot(
            binned.reshape(*binned.shape[:-1], len(by_age), -1), by_year, 1
        )

    @property
    def size(self) -> int:
        return len(self.age_bins) * len(self.year_bins)


def _on_one_scale(designs: Sequence[Design]) -> Floats:
    """Terms centred in each cross section, in units of their typical spread within one."""
    terms, scale, active = (
        np.concatenate([getattr(design, part)[:, :, 1:] for design in designs])
        for part in ("standardised", "scale", "active")
    )
    typical = np.sqrt((scale**2 * active).sum(axis=(0, 1)) / active.sum(axis=(0, 1)).clip(1))
    return (terms * (scale / np.where(typical > 0, typical, 1))[..., None]).swapaxes(1, 2)
