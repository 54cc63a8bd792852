"""Many populations' Gaussian processes, tied together by what they share.

Population ``c`` has ``n`` observations,

    y_c = own_c + shared[sex_c] + F_c local[area_c] + noise.

Each own part is integrated out by itself. That leaves one system, the top, in the shared and local
parts, so the cost is linear in the number of populations.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import helmert

from yourcast.arrays import Floats, Integers
from yourcast.inference.processes.populations import (
    Inverses,
    PopulationBatch,
    inverse_roots,
    inverses,
)

Result = TypeVar("Result")
# Like `map`, and perhaps on several threads. Results come in order, so that sums do not vary.
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@dataclass(frozen=True)
class Layout:
    """``sex`` and ``area`` index each population. ``features``, (C, n, q), are the ``F_c``.

    The local coefficients of the areas are ``modes``, (areas, m), times independent ones, (m, q).
    """

    sex: Integers
    area: Integers
    features: Floats
    modes: Floats
    batches: tuple[PopulationBatch, ...]

    @cached_property
    def sex_modes(self) -> Floats:
        """Orthonormal: first the sexes' mean, then their contrasts."""
        return helmert(self.sex.max() + 1, full=True).T

    def by_sex(self, values: Floats) -> Floats:
        """Sums over the areas: (C, ...) becomes (sexes, ...)."""
        return np.tensordot(np.eye(len(self.sex_modes))[self.sex].T, values, 1)

    def by_area(self, values: Floats) -> Floats:
        """Sums over the sexes: (C, ...) becomes (areas, ...)."""
        sums = np.zeros((len(self.modes), *values.shape[1:]))
        for sex in range(len(self.sex_modes)):
            sums[self.area[self.sex == sex]] += values[self.sex == sex]
        return sums

    def by_mode(self, values: Floats) -> Floats:
        """From the populations, (C, ...), to the independent local coefficients, (m, ...)."""
        return np.tensordot(self.modes.T, self.by_area(values), 1)

    def on_local(self, values: Floats) -> Floats:
        """``Σ F_c' values_c`` for each independent local coefficient: from (C, n) to (m, q)."""
        return self.by_mode((values[:, None] @ self.features)[:, 0])

    def in_order(self, by_batch: Iterable[Floats]) -> Floats:
        """Values for each batch's populations, joined in the order of all of them."""
        rows = np.concatenate([batch.rows for batch in self.batches])
        return np.concatenate(list(by_batch))[np.argsort(rows)]

    def heeded(self, solved: Floats) -> Floats:
        """The part of ``Cov(y)⁻¹ y``, (C, n), that moves the own processes."""
        heeded = np.empty_like(solved)
        for batch in self.batches:
            heeded[batch.rows] = batch.heeded(solved[batch.rows])
        return heeded


class TopCovariances(NamedTuple):
    """Posterior covariances of the top, as each population sees it.

    ``shared_roots`` are Cholesky factors in single precision, (sexes, n, n). Their first
    columns, ``levels``, are much the largest, and are kept in double too.
    ``cross`` is (areas, sexes, n, q), and ``local`` is (areas, q, q).
    """

    shared_roots: NDArray[np.float32]
    levels: Floats
    cross: Floats
    local: Floats


class PooledProcess:
    """``own`` gives some populations' covariances, and ``precision``, (C, n), is that of the noise.

    The shared part is the sum of one process for ``all_sexes`` and one for ``each_sex``, both
    (n, n). ``local``, (m, q), has the variances of the local coefficients. The top holds the shared
    part of each of the `Layout.sex_modes`, and from ``split`` on, those coefficients.
    """

    def __init__(
        self,
        layout: Layout,
        own: Callable[[Integers], Floats],
        precision: Floats,
        all_sexes: Floats,
        each_sex: Floats,
        local: Floats,
        mapper: Mapper = map,
    ) -> None:
        self.layout, self.local_variances, self.mapper = layout, local, mapper
        sexes, size = len(layout.sex_modes), len(each_sex)
        self.split = sexes * size
        self.on_features = np.empty(layout.features.shape)

        def invert(batch: PopulationBatch) -> tuple[Inverses, Floats]:
            inverted = batch.inverted(own(batch.rows), precision[batch.rows])
            self.on_features[batch.rows] = inverted.solve(layout.features[batch.rows])
            return inverted, inverted.total()

        inverting = mapper(invert, layout.batches)
        shared = [each_sex + sexes * all_sexes * (k == 0) for k in range(sexes)]
        self.shared_precisions = inverses(np.array(shared))
        self.batches: list[tuple[PopulationBatch, Inverses]] = []
        totals = np.zeros((sexes, size, size))
        for batch, (inverted, total) in zip(layout.batches, inverting, strict=True):
            self.batches.append((batch, inverted))
            totals[layout.sex[batch.rows[0]]] += total
        (self.top_root,) = inverse_roots(self._top_precision(totals)[None])

    def each_batch(self, work: Callable[[PopulationBatch, Any], Result]) -> Iterator[Result]:
        """``work`` takes a batch and its `Inverses`."""
        return self.mapper(lambda pair: work(*pair), self.batches)

    def solve(self, values: Floats) -> Floats:
        """``Cov(y)⁻¹ values``, for values (C, n)."""
        layout, weighted = self.layout, self._solve_own(values)[..., None]
        top = self.gather(layout.by_sex(weighted), layout.features.mT @ weighted)
        shared, local = self.spread(self.top_root.T @ (self.top_root @ top))
        pooled = shared[layout.sex] + layout.features @ local[layout.area]
        return (weighted - self._solve_own(pooled[..., 0])[..., None])[..., 0]

    def gather(self, shared: Floats, local: Floats) -> Floats:
        """Columns of the top, from each sex's, (sexes, n, k), and each population's, (C, q, k)."""
        parts = np.tensordot(self.layout.sex_modes.T, shared, 1), self.layout.by_mode(local)
        return np.vstack([part.reshape(-1, part.shape[-1]) for part in parts])

    def spread(self, top: Floats) -> tuple[Floats, Floats]:
        """Columns of the top as shared parts, (sexes, n, k), and local ones, (areas, q, k)."""
        layout, columns = self.layout, top.shape[-1]
        shared = top[: self.split].reshape(len(layout.sex_modes), -1, columns)
        local = top[self.split :].reshape(*self.local_variances.shape, columns)
        return np.tensordot(layout.sex_modes, shared, 1), np.tensordot(layout.modes, local, 1)

    @cached_property
    def top_covariance(self) -> Floats:
        return self.top_root.T @ self.top_root

    @cached_property
    def covariances(self) -> TopCovariances:
        layout, split, covariance = self.layout, self.split, self.top_covariance
        sexes, (modes, terms) = len(layout.sex_modes), self.local_variances.shape
        shared = covariance[:split, :split].reshape(sexes, split // sexes, sexes, -1)
        cross = covariance[:split, split:].reshape(sexes, -1, modes, terms)
        by_term = covariance[split:, split:].reshape(modes, terms, modes, terms).swapaxes(0, 1)
        local = [layout.modes[:, None] @ np.tensordot(layout.modes, term, 1) for term in by_term]
        by_sex = [np.einsum("k,kilj,l->ij", row, shared, row) for row in layout.sex_modes]
        roots = np.linalg.cholesky(by_sex).astype(float)
        return TopCovariances(
            roots.astype(np.float32),
            roots[..., 0].copy(),
            np.tensordot(layout.modes, np.tensordot(layout.sex_modes, cross, 1), (1, 2)),
            np.stack(local, axis=1)[:, :, 0],
        )

    def pooled_errors(self, k: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Posterior draws less their mean: shared, (sexes, n, k), and local, (areas, q, k)."""
        return self.spread(self.top_root.T @ rng.standard_normal((len(self.top_root), k)))

    def solve_shared(self, values: Floats) -> Floats:
        """``Cov(shared)⁻¹ values``, for values (sexes, n, k)."""
        modes = self.layout.sex_modes
        return np.tensordot(modes, self.shared_precisions @ np.tensordot(modes.T, values, 1), 1)

    def _solve_own(self, values: Floats) -> Floats:
        solved = np.empty(values.shape)

        def solve(batch: PopulationBatch, own: Inverses) -> None:
            solved[batch.rows] = own.solve(values[batch.rows, :, None])[..., 0]

        list(self.each_batch(solve))
        return solved

    def _top_precision(self, totals: Floats) -> Floats:
        layout, split = self.layout, self.split
        (sexes, size, _), (modes, terms) = totals.shape, self.local_variances.shape
        precision = np.empty((split + modes * terms,) * 2)
        for k, first in enumerate(layout.sex_modes.T):
            rows = precision[k * size : (k + 1) * size]
            for j, second in enumerate(layout.sex_modes.T):
                rows[:, j * size : (j + 1) * size] = np.tensordot(first * second, totals, 1)
            rows[:, k * size : (k + 1) * size] += self.shared_precisions[k]

        cross = np.empty((sexes, modes, size, terms))
        for sex in range(sexes):
            own = layout.sex == sex
            cross[sex] = np.tensordot(layout.modes[layout.area[own]].T, self.on_features[own], 1)
        side = np.tensordot(layout.sex_modes.T, cross, 1).swapaxes(1, 2).reshape(split, -1)
        precision[:split, split:], precision[split:, :split] = side, side.T
        grams = layout.by_area(layout.features.mT @ self.on_features)
        for term in range(terms):
            weighted = (layout.modes[:, :, None] * grams[:, term, None]).reshape(len(grams), -1)
            precision[split + term :: terms, split:] = layout.modes.T @ weighted
        np.einsum("ii->i", precision)[split:] += 1 / self.local_variances.ravel()
        return precision
