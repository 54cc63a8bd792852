"""The populations of one cause, on one grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.graph import Graph
from yourcast.design.matrix import Design
from yourcast.models.auto.bins import Bins
from yourcast.models.blocks import Block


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
    def bins(self) -> Bins:
        return Bins.of(self.ages, self.weights.sum(axis=(0, 1)) > 0)


def _on_one_scale(designs: Sequence[Design]) -> Floats:
    """Terms centred in each cross section, in units of their typical spread within one."""
    terms, scale, active = (
        np.concatenate([getattr(design, part)[:, :, 1:] for design in designs])
        for part in ("standardised", "scale", "active")
    )
    typical = np.sqrt((scale**2 * active).sum(axis=(0, 1)) / active.sum(axis=(0, 1)).clip(1))
    return (terms * (scale / np.where(typical > 0, typical, 1))[..., None]).swapaxes(1, 2)
