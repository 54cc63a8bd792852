"""Many populations' Gaussian processes, tied together by what they share.

Population ``c`` has ``n`` observations,

    y_c = own_c + shared[sex_c] + F_c local[area_c] + noise.

Each own part is integrated out by itself. That leaves one system in the shared and local parts,
so the cost is linear in the number of populations.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, helmert, solve_triangular

from yourcast.arrays import Floats, Integers
from yourcast.inference.processes.populations import Batch, Covariances, Factor


@dataclass(frozen=True)
class Layout:
    """``sex`` and ``area`` index each population. ``features``, (C, n, q), are the ``F_c``.

    The local coefficients of the areas are ``modes``, (areas, m), times independent ones, (m, q).
    Each population's own covariance is a weighted sum of ``kernels``, (J, n, n).
    """

    sex: Integers
    area: Integers
    features: Floats
    modes: Floats
    kernels: Floats
    batches: tuple[Batch, ...]

    @cached_property
    def sex_modes(self) -> Floats:
        """Orthonormal: first the sexes' mean, then their contrasts."""
        return helmert(self.sex.max() + 1, full=True).T

    @cached_property
    def batch_kernels(self) -> list[Floats]:
        return [batch.reduce(self.kernels) for batch in self.batches]

    def by_area(self, values: Floats) -> Floats:
        """Sums over the sexes: (C, ...) becomes (areas, ...)."""
        sums = np.zeros((len(self.modes), *values.shape[1:]))
        for sex in range(len(self.sex_modes)):
            sums[self.area[self.sex == sex]] += values[self.sex == sex]
        return sums

    def local_pull(self, values: Floats) -> Floats:
        """``Σ F_c' values_c`` for each independent local coefficient: from (C, n) to (m, q)."""
        return self.modes.T @ self.by_area((values[:, None] @ self.features)[:, 0])

    def heeded(self, solved: Floats) -> Floats:
        """The part of ``Cov(y)⁻¹ y``, (C, n), that moves the own processes."""
        heeded = np.empty_like(solved)
        for batch in self.batches:
            heeded[batch.rows] = batch.heeded(solved[batch.rows])
        return heeded


@dataclass(frozen=True)
class Slopes:
    """Derivatives of the log marginal likelihood by each of `PooledProcess`'s (co)variances."""

    own: Floats
    noise: Floats
    all_sexes: Floats
    each_sex: Floats
    local: Floats


class PooledProcess:
    """``own``, (C, J), weights each population's kernels, and ``precision``, (C, n), is of noise.

    The shared part is the sum of one process for ``all_sexes`` and one for ``each_sex``, both
    (n, n). ``local``, (m, q), has the variances of the local coefficients.
    """

    def __init__(
        self,
        layout: Layout,
        own: Floats,
        precision: Floats,
        all_sexes: Floats,
        each_sex: Floats,
        local: Floats,
    ) -> None:
        self._layout, self._local = layout, local
        self._own = [
            batch.covariances(kernels, own, precision)
            for batch, kernels in zip(layout.batches, layout.batch_kernels, strict=True)
        ]
        self._on_features = self._solve_own(layout.features)
        sexes = len(layout.sex_modes)
        shared = [Factor(each_sex + sexes * all_sexes * (k == 0)) for k in range(sexes)]
        self._shared_precisions = np.array([factor.inverse() for factor in shared])
        self._split = sexes * len(each_sex)
        self._top = Factor(self._top_precision())
        parts: list[Covariances | Factor] = [*self._own, *shared, self._top]
        self.log_determinant = sum(part.log_determinant for part in parts) + float(
            np.log(local).sum() - np.log(precision[precision > 0]).sum()
        )

    def solve(self, values: Floats) -> Floats:
        """``Cov(y)⁻¹ values``, for values (C, n)."""
        layout, weighted = self._layout, self._solve_own(values[..., None])[..., 0]
        top = cho_solve((self._top.lower, True), self._gather(weighted), check_finite=False)
        shared, local = self._spread(top[:, None])
        pooled = shared[layout.sex] + layout.features @ local[layout.area]
        return weighted - self._solve_own(pooled)[..., 0]

    def slopes(self, solved: Floats) -> Slopes:
        """Given ``solve(y)``."""
        covariance, split, size = self._top.inverse(), self._split, solved.shape[1]
        gathered, by_mode = self._gather(solved), []
        for k, precision in enumerate(self._shared_precisions):
            mode = slice(k * size, (k + 1) * size)
            remaining = precision @ covariance[mode, mode] @ precision
            by_mode.append((np.outer(gathered[mode], gathered[mode]) - precision + remaining) / 2)
        variances = self._local.ravel()
        local = gathered[split:] ** 2 - (1 - covariance.diagonal()[split:] / variances) / variances
        return Slopes(
            *self._own_slopes(solved, covariance),
            all_sexes=len(by_mode) * by_mode[0],
            each_sex=np.sum(by_mode, axis=0),
            local=local.reshape(self._local.shape) / 2,
        )

    def pooled_errors(self, k: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Posterior draws less their mean: shared, (sexes, n, k), and local, (areas, q, k)."""
        normals = rng.standard_normal((len(self._top.lower), k))
        return self._spread(solve_triangular(self._top.lower, normals, trans=1, lower=True))

    def solve_shared(self, values: Floats) -> Floats:
        """``Cov(shared)⁻¹ values``, for values (sexes, n, k)."""
        modes = self._layout.sex_modes
        return np.tensordot(modes, self._shared_precisions @ np.tensordot(modes.T, values, 1), 1)

    def batches(self) -> Iterator[tuple[Batch, Covariances]]:
        return zip(self._layout.batches, self._own, strict=True)

    def _solve_own(self, values: Floats) -> Floats:
        solved = np.empty(values.shape)
        for batch, own in self.batches():
            solved[batch.rows] = own.solve(values[batch.rows])
        return solved

    def _own_slopes(self, solved: Floats, covariance: Floats) -> tuple[Floats, Floats]:
        """By the kernels' weights and by the noise's variances, given the top's covariance."""
        layout, size, split = self._layout, solved.shape[1], self._split
        sexes, (modes, terms) = len(layout.sex_modes), self._local.shape
        shared = covariance[:split, :split].reshape(sexes, size, sexes, size)
        roots = [
            np.linalg.cholesky(np.einsum("k,kilj,l->ij", row, shared, row))
            for row in layout.sex_modes
        ]
        cross = covariance[:split, split:].reshape(sexes, size, modes, terms)
        cross = np.tensordot(layout.modes, np.tensordot(layout.sex_modes, cross, 1), (1, 2))
        by_term = covariance[split:, split:].reshape(modes, terms, modes, terms).swapaxes(0, 1)
        local = np.stack(
            [layout.modes[:, None] @ np.tensordot(layout.modes, term, 1) for term in by_term], 1
        )[:, :, 0]

        weights, noise = np.empty((len(solved), len(layout.kernels))), np.empty_like(solved)
        for (batch, own), kernels in zip(self.batches(), layout.batch_kernels, strict=True):
            rows = batch.rows
            sex, area, on_features = layout.sex[rows[0]], layout.area[rows], self._on_features[rows]
            half = own.solve(cross[area, sex]) + on_features @ local[area] / 2
            left = np.concatenate([solved[rows, :, None], half, on_features], axis=-1)
            right = np.concatenate([solved[rows, :, None], on_features, half], axis=-1)
            slopes, noise[rows] = own.slopes(roots[sex], left, right)
            weights[rows] = slopes.reshape(len(rows), -1) @ kernels.reshape(len(kernels), -1).T
        return weights / 2, noise / 2

    def _top_precision(self) -> Floats:
        layout, split = self._layout, self._split
        (sexes, size, _), (modes, terms) = self._shared_precisions.shape, self._local.shape
        totals, cross = np.zeros((sexes, size, size)), np.empty((sexes, modes, size, terms))
        for batch, own in self.batches():
            totals[layout.sex[batch.rows[0]]] += own.total()
        for sex in range(sexes):
            rows = layout.sex == sex
            cross[sex] = np.tensordot(layout.modes[layout.area[rows]].T, self._on_features[rows], 1)

        precision = np.zeros((split + modes * terms,) * 2)
        for row, total in zip(layout.sex_modes, totals, strict=True):
            precision[:split, :split] += np.kron(np.outer(row, row), total)
        for k, prior in enumerate(self._shared_precisions):
            precision[k * size : (k + 1) * size, k * size : (k + 1) * size] += prior
        side = np.tensordot(layout.sex_modes.T, cross, 1).swapaxes(1, 2).reshape(split, -1)
        precision[:split, split:], precision[split:, :split] = side, side.T
        grams = layout.by_area(layout.features.mT @ self._on_features)
        for term in range(terms):
            weighted = layout.modes[:, :, None] * grams[:, term, None]
            precision[split + term :: terms, split:] = layout.modes.T @ weighted.reshape(
                len(weighted), -1
            )
        np.einsum("ii->i", precision)[split:] += 1 / self._local.ravel()
        return precision

    def _gather(self, values: Floats) -> Floats:
        layout = self._layout
        shared = layout.sex_modes[layout.sex].T @ values
        return np.concatenate([shared.ravel(), layout.local_pull(values).ravel()])

    def _spread(self, top: Floats) -> tuple[Floats, Floats]:
        layout, columns = self._layout, top.shape[-1]
        shared = top[: self._split].reshape(len(layout.sex_modes), -1, columns)
        local = top[self._split :].reshape(*self._local.shape, columns)
        return np.tensordot(layout.sex_modes, shared, 1), np.tensordot(layout.modes, local, 1)
