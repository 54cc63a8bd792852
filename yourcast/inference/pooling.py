"""Many populations' Gaussian processes, tied together by what they share.

Population ``c`` has ``n`` observations,

    y_c = own_c + shared[sex_c] + F_c local[area_c] + noise.

Each own part is integrated out by itself. That leaves one system in the shared and local parts,
so the cost is linear in the number of populations, and the marginal likelihood is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, helmert, lapack

from yourcast.arrays import Floats, Integers


@dataclass(frozen=True)
class Layout:
    """``sex`` and ``area`` index each population. ``features``, (C, n, q), are the ``F_c``.

    The local coefficients of the areas are ``modes``, (areas, m), times independent ones, (m, q).
    """

    sex: Integers
    area: Integers
    features: Floats
    modes: Floats

    @property
    def sex_modes(self) -> Floats:
        """Orthonormal: first the sexes' mean, then their contrasts."""
        return helmert(self.sex.max() + 1, full=True).T


@dataclass(frozen=True)
class Slopes:
    """Derivatives of the log marginal likelihood by the shared and the local covariances."""

    all_sexes: Floats
    each_sex: Floats
    local: Floats


class PooledProcess:
    """``own(c)`` gives a population's covariance, (n, n), and ``precision``, (C, n), its noise's.

    The shared part is the sum of one process for ``all_sexes`` and one for ``each_sex``, both
    (n, n). ``local``, (m, q), has the variances of the local coefficients.
    """

    def __init__(
        self,
        layout: Layout,
        own: Callable[[int], Floats],
        precision: Floats,
        all_sexes: Floats,
        each_sex: Floats,
        local: Floats,
    ) -> None:
        self._layout, self._local = layout, local
        count, size = precision.shape
        self.log_determinant = float(np.log(local).sum() - np.log(precision[precision > 0]).sum())
        self._inverses = np.empty((count, size, size))
        for c, root in enumerate(np.sqrt(precision)):
            # Scaled by the noise, so that a missing observation is simply a zero.
            scale = np.outer(root, root)
            scaled = own(c) * scale
            scaled.flat[:: size + 1] += 1
            np.multiply(self._invert(scaled), scale, out=self._inverses[c])
        self._on_features = self._inverses @ layout.features

        sexes = len(layout.sex_modes)
        self._shared_precisions = [
            self._invert(each_sex + sexes * all_sexes * (k == 0)) for k in range(sexes)
        ]
        self._split = sexes * size
        self._covariance = self._invert(self._top_precision())

    def solve(self, values: Floats) -> Floats:
        """``Cov(y)⁻¹ values``, for values (C, n, r)."""
        weighted = self._inverses @ values
        return weighted - self._inverses @ self._spread(self._covariance @ self._gather(weighted))

    def slopes(self, solved: Floats, own: Callable[[int, Floats], None]) -> Slopes:
        """Given ``solve(y)``, (C, n). ``own`` is handed each population's derivative."""
        layout, size = self._layout, solved.shape[1]
        sexes, (modes, terms) = len(layout.sex_modes), self._local.shape
        split, covariance = self._split, self._covariance
        shared = covariance[:split, :split].reshape(sexes, size, sexes, size)
        roots = [
            np.linalg.cholesky(np.einsum("k,kilj,l->ij", row, shared, row))
            for row in layout.sex_modes
        ]
        cross = np.tensordot(
            layout.sex_modes, covariance[:split, split:].reshape(sexes, size, modes, terms), 1
        )
        cross = np.tensordot(layout.modes, cross, (1, 2))
        local = np.tensordot(
            layout.modes, covariance[split:, split:].reshape(modes, terms, modes, terms), 1
        )
        local = np.einsum("afmg,am->afg", local, layout.modes)
        for c, (sex, area) in enumerate(zip(layout.sex, layout.area, strict=True)):
            inverse, on_features = self._inverses[c], self._on_features[c]
            rooted = blas.dtrmm(1.0, roots[sex].T, inverse.T)
            half = inverse @ cross[area, sex] + on_features @ local[area] / 2
            left = np.column_stack([solved[c], half, on_features])
            right = np.column_stack([solved[c], on_features, half])
            own(c, (rooted.T @ rooted + left @ right.T - inverse) / 2)

        gathered = self._gather(solved[..., None])[:, 0]
        by_mode = []
        for k, precision in enumerate(self._shared_precisions):
            pull = gathered[k * size : (k + 1) * size]
            by_mode.append(
                (np.outer(pull, pull) - precision + precision @ shared[k, :, k] @ precision) / 2
            )
        remaining = covariance.diagonal()[split:].reshape(modes, terms) / self._local
        local_slopes = (
            gathered[split:].reshape(modes, terms) ** 2 - (1 - remaining) / self._local
        ) / 2
        return Slopes(sexes * by_mode[0], np.sum(by_mode, axis=0), local_slopes)

    def _invert(self, matrix: Floats) -> Floats:
        """Invert in place, and add to the log determinant."""
        root, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        self.log_determinant += 2 * np.log(root.diagonal()).sum()
        upper = lapack.dpotri(root, overwrite_c=True)[0]
        inverse = upper + upper.T
        inverse.flat[:: len(inverse) + 1] /= 2
        return inverse

    def _top_precision(self) -> Floats:
        layout, split = self._layout, self._split
        size, (modes, terms) = self._inverses.shape[1], self._local.shape
        by_sex, by_area = layout.sex_modes[layout.sex], layout.modes[layout.area]
        precision = np.zeros((split + modes * terms,) * 2)
        for sex, row in enumerate(layout.sex_modes):
            total = np.tensordot((layout.sex == sex) * 1.0, self._inverses, 1)
            precision[:split, :split] += np.kron(np.outer(row, row), total)
        for k, prior in enumerate(self._shared_precisions):
            own = slice(k * size, (k + 1) * size)
            precision[own, own] += prior
            cross = np.tensordot(by_area * by_sex[:, [k]], self._on_features, (0, 0))
            precision[own, split:] = cross.transpose(1, 0, 2).reshape(size, -1)
        grams = layout.features.mT @ self._on_features
        local = np.tensordot(by_area, grams[:, :, None, :] * by_area[:, None, :, None], (0, 0))
        precision[split:, split:] = local.reshape(modes * terms, modes * terms) + np.diag(
            1 / self._local.ravel()
        )
        precision[split:, :split] = precision[:split, split:].T
        return precision

    def _gather(self, values: Floats) -> Floats:
        layout, columns = self._layout, values.shape[-1]
        shared = np.tensordot(layout.sex_modes[layout.sex], values, (0, 0))
        local = np.tensordot(layout.modes[layout.area], layout.features.mT @ values, (0, 0))
        return np.vstack([shared.reshape(-1, columns), local.reshape(-1, columns)])

    def _spread(self, top: Floats) -> Floats:
        layout, columns = self._layout, top.shape[-1]
        shared = top[: self._split].reshape(len(layout.sex_modes), -1, columns)
        local = np.tensordot(
            layout.modes, top[self._split :].reshape(*self._local.shape, columns), 1
        )
        return (
            np.tensordot(layout.sex_modes, shared, 1)[layout.sex]
            + layout.features @ local[layout.area]
        )
