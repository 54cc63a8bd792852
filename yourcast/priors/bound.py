"""A smoothness prior applied to the design of some cross sections."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, without_repeats
from yourcast.data.graph import Graph
from yourcast.data.grid import Grid
from yourcast.design.matrix import Design
from yourcast.inference.regressions.penalty import Penalty
from yourcast.inference.regressions.pseudo_inverse import prior_variance
from yourcast.messages import Note, noted
from yourcast.priors.smooth import Smooth, age_root, has_age_part, sds_of, time_root

# Below this share of the most that a derivative could be, it is rounding.
VANISHED = 1e-12


@dataclass(frozen=True)
class Differenced:
    """The singular value decomposition of ``W_time^½ Z`` in each cross section.

    ``directions`` (C, A, R, K) are orthonormal combinations of the standardised terms, which the
    root takes to ``lengths`` (C, A, R) times the orthonormal ``shapes`` (C, A, R, T). All are
    zero for what it annihilates, such as a linear trend under a second derivative. Area ``c``
    has the root ``roots[calendar[c]]``, (T, T), which is zero before its first year.
    """

    design: Design
    calendar: Integers
    roots: Floats
    directions: Floats
    lengths: Floats
    shapes: Floats

    @classmethod
    def of(cls, prior: Smooth, grid: Grid, design: Design) -> "Differenced":
        own = list(zip(design.first.tolist(), design.breaks, strict=True))
        calendars = sorted(set(own))
        calendar = np.array([calendars.index(each) for each in own])
        roots = np.zeros((len(calendars), len(grid.years), len(grid.years)))
        for root, (start, breaks) in zip(roots, calendars, strict=True):
            root[start:, start:] = time_root(prior, grid.years[start:], breaks)
        differenced = design.standardised @ roots[calendar, None].mT
        largest = np.linalg.norm(roots, axis=(1, 2))[calendar]
        least = VANISHED * largest[:, None, None]
        moved = np.linalg.norm(differenced, axis=-1) > least
        differenced = without_repeats(differenced)
        shapes, lengths, directions = np.linalg.svd(differenced.mT, full_matrices=False)
        seen = lengths > least
        rank = max(seen.sum(axis=-1).max(), 1)
        seen, sections = seen[:, :, :rank], moved.shape[:2]
        # Terms that the root annihilates get exact zeros, which the solver can then skip.
        directions = directions[:, :, :rank] * seen[..., None] * moved[:, :, None]
        lengths = np.broadcast_to(lengths[:, :, :rank] * seen, (*sections, rank))
        shapes = shapes.mT[:, :, :rank] * seen[..., None]
        shapes = np.broadcast_to(shapes, (*sections, rank, len(grid.years)))
        return cls(design, calendar, roots, directions, lengths, shapes)

    @property
    def loadings(self) -> Floats:
        """How much of each shape each standardised term has, (C, A, K, R)."""
        return self.directions.mT * self.lengths[:, :, None, :]

    @cached_property
    def gram(self) -> Floats:
        """``Z'Z`` in the coordinates of ``directions``."""
        on_basis = self.directions @ self.design.triangle.mT
        return on_basis @ on_basis.mT

    @cached_property
    def on_basis(self) -> Floats:
        """The root of ``W_time`` applied to the design's orthonormal basis, (C, A, K, T)."""
        solved = np.linalg.solve(self.design.triangle.mT, self.loadings)
        return solved * self.design.active[..., None] @ self.shapes


@dataclass(frozen=True)
class BoundPrior:
    """``penalty`` acts on the design's orthonormal basis.

    ``variance``, (C, A), is the mean variance of ``μ`` when θ is 1, over the cross sections that
    share one θ. ``rank`` is the rank of ``D``, shared out over the same. ``sds`` is (C,).
    """

    prior: Smooth
    differenced: Differenced
    penalty: Penalty
    variance: Floats
    rank: Floats
    sds: Floats

    @property
    def theta(self) -> Floats:
        """``tr(Z D⁺ Z') / (rows(Z) sd²)`` (Girosi and King 2008, eq. 6.14)."""
        return self.variance / self.sds[:, None] ** 2

    def notes(self, grid: Grid) -> list[Note]:
        text = f"{self.prior} has no effect, since it finds nothing to smooth"
        notes = noted(text, grid.places(~self.rank.any(axis=1)))
        if self.prior.area and self.prior.age_weight and not has_age_part(self.prior):
            text = f"{self.prior} has its own θ at each age, which cancels any age_weight but zero"
            notes.append(Note(text, serious=True))
        return notes


def bind(
    priors: Sequence[Smooth], grid: Grid, design: Design, graph: Graph | None
) -> list[BoundPrior]:
    by_time_part: dict[object, Differenced] = {}
    rows = len(grid.years) - design.first[:, None]
    bound = []
    for prior in priors:
        key = (prior.time, prior.time_weight, prior.stencil)
        if key not in by_time_part:
            by_time_part[key] = Differenced.of(prior, grid, design)
        differenced = by_time_part[key]
        unit = Penalty(differenced.shapes, age_root(prior, grid.ages))
        if prior.area and graph is not None:
            unit = replace(unit, edges=graph.edges, edge_weights=graph.weights)
        trace, rank = prior_variance(unit, differenced.lengths, differenced.gram)
        if not prior.area:
            trace = np.broadcast_to(trace.mean(axis=1, keepdims=True), trace.shape)
        elif has_age_part(prior):
            trace = np.full_like(trace, trace.mean())
        penalty, sds = replace(unit, differenced=differenced.on_basis), sds_of(prior, grid)
        bound.append(BoundPrior(prior, differenced, penalty, trace / rows, rank, sds))
    return bound
