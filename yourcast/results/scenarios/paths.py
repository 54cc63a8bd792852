"""A surface and its draws, once its covariates have changed."""

import hashlib
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.data.grid import Grid
from yourcast.design.expression import Expression
from yourcast.messages import YourcastError
from yourcast.parallel import single_thread
from yourcast.records import Record
from yourcast.results.revision import revised
from yourcast.results.sampling import Sampling
from yourcast.results.surface import CovariateEffects, Sampler, Surface

# Surfaces that share an uncertain covariate must get the same random numbers.
FAMILY = "extended covariates"


@dataclass(frozen=True)
class ChangedPaths(Record, kind="changed-paths"):
    """``paths``, plus the effect in ``cells`` of changing one grid's covariates for another's.

    The ``cells`` are (C, A, T). Covariates that were extended differ from draw to draw.
    """

    paths: Sampler
    effects: CovariateEffects
    before: Grid
    after: Grid
    cells: Mask

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        return self.both(n, rng)[1]

    def both(self, n: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The same draws before the change and after it."""
        seed = int(deepcopy(rng).integers(2**63))
        changes = self._changes(*(_drawn(grid, n, seed) for grid in (self.before, self.after)))
        coefficients = self.effects.draws(n, deepcopy(rng))
        own = self.paths(n, rng)
        return own, self.effects.moved(own, coefficients, changes)

    def point(self, log_rate: Floats) -> Floats:
        changes = self._changes(self.before, self.after)
        return self.effects.moved(log_rate[None], self.effects.mean, changes)[0]

    def _changes(self, before: Grid, after: Grid) -> list[Floats]:
        changes = []
        for term in self.effects.terms:
            old, new = (self._values(term, grid) for grid in (before, after))
            if (lost := np.isnan(new) & ~np.isnan(old) & self.cells).any():
                place = self.after.describe(*np.argwhere(lost)[0, 1:])
                raise YourcastError(
                    f"{term.text} is undefined for {place} "
                    "at a value that its covariate may take.\nKeep a scenario within its bounds. "
                    "For an extended covariate, make the term a column and extend that.",
                    kind="undefined term",
                    places=[place],
                )
            changes.append(np.where(self.cells, np.nan_to_num(new - old), 0))
        return changes

    def _values(self, term: Expression, grid: Grid) -> Floats:
        return term_values(term, grid).reshape(-1, *self.cells.shape)


@dataclass(frozen=True)
class OwnStream(Record, kind="own-stream"):
    """Draws that vary only with those of the same ``stream``, whatever their family."""

    paths: Sampler
    stream: int

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        return self.paths(n, np.random.default_rng([int(rng.integers(2**63)), self.stream]))


def stream_of(surface: Surface) -> int:
    """Named by labels, since the rest of a family may be in another sex or cause."""
    family = surface.family or (surface.grid.areas, surface.grid.sex, surface.grid.cause)
    return int.from_bytes(hashlib.sha256(repr(family).encode()).digest()[:6])


def term_values(term: Expression, grid: Grid) -> Floats:
    return np.broadcast_to(term.evaluate(grid).numbers, grid.shape)


def with_covariate_errors(surface: Surface, through: int) -> Surface:
    """The surface with the uncertainty of any covariates that were extended."""
    effects, grid = surface.effects, surface.grid
    if effects is None or not effects.covariates & grid.extended.keys():
        return surface
    stream = stream_of(surface)
    certain = replace(
        surface,
        grid=replace(grid, extended={}),
        paths=OwnStream(surface.paths, stream),
        effects=replace(effects, coefficients=OwnStream(effects.coefficients, stream)),
        family=FAMILY,
    )
    return changed(certain, grid, through)


def changed(old: Surface, grid: Grid, through: int) -> Surface:
    """The surface with the covariates of another grid, and the same coefficients."""
    assert old.effects is not None
    used = sorted({name for term in old.effects.terms for name in term.variables} & {*grid.columns})
    before, after = (replace(g, columns={n: g.columns[n] for n in used}) for g in (old.grid, grid))
    cells = np.broadcast_to(old.covered & (grid.years > through), grid.shape)
    paths = ChangedPaths(old.paths, old.effects, before, after, cells)
    sampling = Sampling([old], draws=None)
    pairs = (paths.both(batch.size, sampling.generator(0, batch)) for batch in sampling.batches())
    with single_thread():
        return replace(revised(old, paths.point(old.log_rate), paths, pairs), grid=grid)


def _drawn(grid: Grid, n: int, seed: int) -> Grid:
    """If any covariate is uncertain, n copies of the areas, each with its own draw."""
    if not grid.extended.keys() & grid.columns.keys():
        return grid
    columns = {}
    for name, values in grid.columns.items():
        errors = grid.extended.get(name)
        drawn = errors.draws(values, n, seed) if errors else np.tile(values, (n, 1, 1))
        columns[name] = drawn.reshape(-1, *grid.shape[1:])
    return replace(grid, areas=grid.areas * n, columns=columns)
