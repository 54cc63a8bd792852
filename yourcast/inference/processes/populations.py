"""The covariance ``V = Σ variance · kernel + noise`` of each population's own observations.

A population with few deaths says something about only a few directions of its own process. Keeping
just those takes the cost of ``n`` observations from n³ to n², and their memory from n² to n.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from yourcast.arrays import Floats, Integers
from yourcast.records import Record

BATCH = 32
ALWAYS_EXACT = 128
MOST_EXACT_BYTES = 6e8
# A direction is kept if its prior variance is at least this share of the noise's.
FAINTEST_SIGNAL = 0.03
FEWEST_DIRECTIONS, MOST_DIRECTIONS = 8, 72
LEAST_PRECISION = 1e-6


@dataclass(frozen=True)
class Batch(Record, kind="population-batch"):
    """Populations of one sex, whose own process is taken as ``loadings summaries' own``.

    Both are (n, r), or None if the process is taken whole.
    """

    rows: Integers
    summaries: Floats | None = None
    loadings: Floats | None = None

    def reduce(self, kernels: Floats) -> Floats:
        return kernels if self.summaries is None else self.summaries.T @ kernels @ self.summaries

    def covariances(self, kernels: Floats, variances: Floats, precision: Floats) -> "Covariances":
        """From the kernels that `reduce` gave, and the variances and precisions of all rows."""
        own = np.tensordot(variances[self.rows], kernels, 1)
        if self.loadings is None:
            return Exact(own, precision[self.rows])
        return Reduced(own, precision[self.rows], self.loadings)

    def seen(self, own: Floats) -> Floats:
        """The part of the own process, (..., n), that the observations are taken to see."""
        if self.summaries is None or self.loadings is None:
            return own
        return own @ self.summaries @ self.loadings.T

    def heeded(self, solved: Floats) -> Floats:
        """The transpose of `seen`: the part of ``V⁻¹ y`` that moves the own process."""
        if self.summaries is None or self.loadings is None:
            return solved
        return solved @ self.loadings @ self.summaries.T


def plan_batches(sex: Integers, precision: Floats, covariance: Floats) -> tuple[Batch, ...]:
    """Batch populations of like size, given rough precisions, (C, n), and a typical covariance.

    The best observed are exact, and so are those that need many directions, while memory lasts.
    """
    information = precision.sum(axis=1)
    order = np.argsort(-information, kind="stable")
    groups = [
        rows[start : start + BATCH]
        for rows in (order[sex[order] == each] for each in np.unique(sex))
        for start in range(0, len(rows), BATCH)
    ]
    batches, exact = [], 0
    for rows in sorted(groups, key=lambda rows: -information[rows[0]]):
        if exact >= ALWAYS_EXACT:
            root = np.sqrt(precision[rows].mean(axis=0) + LEAST_PRECISION)[:, None]
            signal, directions = np.linalg.eigh(root * covariance * root.T)
            needed = np.count_nonzero(signal > FAINTEST_SIGNAL)
            if needed <= MOST_DIRECTIONS or exact * covariance.nbytes > MOST_EXACT_BYTES:
                kept = slice(-np.clip(needed, FEWEST_DIRECTIONS, MOST_DIRECTIONS), None)
                summaries = root * directions[:, kept] / np.sqrt(signal[kept])
                batches.append(Batch(rows, summaries, covariance @ summaries))
                continue
        batches.append(Batch(rows))
        exact += len(rows)
    return tuple(batches)


class Exact:
    """Holds each ``V⁻¹``, in the place of ``own``, (B, n, n).

    Its ``log_determinant`` leaves out the noise's, so a missing observation is simply a zero.
    """

    def __init__(self, own: Floats, precision: Floats) -> None:
        self._inverses, self.log_determinant = own, 0.0
        for matrix, root in zip(own, np.sqrt(precision), strict=True):
            scale = np.outer(root, root)
            matrix *= scale
            matrix.flat[:: len(root) + 1] += 1
            factor = Factor(matrix)
            self.log_determinant += factor.log_determinant
            np.multiply(factor.inverse(), scale, out=matrix)

    def solve(self, values: Floats, which: int | slice = slice(None)) -> Floats:
        """``V⁻¹ values``, (B, n, k)."""
        return self._inverses[which] @ values

    def total(self) -> Floats:
        """``Σ V⁻¹``."""
        return self._inverses.sum(axis=0)

    def slopes(self, root: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """``V⁻¹ root root' V⁻¹ + left right' − V⁻¹`` as the kernels see it, and its diagonal."""
        slopes = left @ right.mT
        for slope, inverse in zip(slopes, self._inverses, strict=True):
            rooted = blas.dtrmm(1.0, root.T, inverse.T)
            slope += rooted.T @ rooted
            slope -= inverse
        return slopes, np.einsum("bii->bi", slopes)


class Reduced:
    """As `Exact`, for ``V = D⁻¹ + Φ P Φ'``, by Woodbury's ``V⁻¹ = D − DΦ (P⁻¹ + Φ'DΦ)⁻¹ Φ'D``."""

    def __init__(self, own: Floats, precision: Floats, loadings: Floats) -> None:
        self._precision, self._loadings = precision, loadings
        inner = np.eye(own.shape[1]) + own @ _times(self._weighted(), loadings)
        self.log_determinant = float(np.linalg.slogdet(inner)[1].sum())
        self._posterior = np.linalg.solve(inner, own)

    def solve(self, values: Floats, which: int | slice = slice(None)) -> Floats:
        precision = self._precision[which, :, None]
        fitted = self._posterior[which] @ (self._loadings.T @ (precision * values))
        return precision * (values - self._loadings @ fitted)

    def total(self) -> Floats:
        weighted = self._weighted()
        explained = _flat(weighted).T @ _flat(self._posterior @ weighted)
        return np.diag(self._precision.sum(axis=0)) - explained

    def slopes(self, root: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        precision, loadings, weighted = self._precision, self._loadings, self._weighted()
        shared, gram = root @ root.T, _times(weighted, loadings)
        gain, on_shared = self._posterior @ weighted, _times(weighted, shared)
        between = on_shared @ weighted.mT
        rest = np.eye(gram.shape[1]) - gram @ self._posterior
        slopes = rest @ (between @ rest.mT - gram) + (loadings.T @ left) @ (right.mT @ loadings)
        diagonal = precision**2 * shared.diagonal() - precision + np.vecdot(left, right)
        diagonal += np.einsum("brn,brn->bn", gain, between @ gain + weighted)
        diagonal -= 2 * precision * np.einsum("brn,brn->bn", gain, on_shared)
        return slopes, diagonal

    def _weighted(self) -> Floats:
        """``Φ'D``, (B, r, n), which is quicker to make than to keep."""
        return np.ascontiguousarray(self._loadings.T) * self._precision[:, None]


Covariances = Exact | Reduced


class Factor:
    """Cholesky's, ``lower lower'``, made in the place of a symmetric matrix."""

    def __init__(self, matrix: Floats) -> None:
        self.lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("Matrix is not positive definite")
        self.log_determinant = 2 * float(np.log(self.lower.diagonal()).sum())

    def inverse(self) -> Floats:
        half: Floats = lapack.dpotri(self.lower, lower=True)[0]
        inverse = half + half.T
        inverse.flat[:: len(inverse) + 1] /= 2
        return inverse


def _flat(stack: Floats) -> Floats:
    return stack.reshape(-1, stack.shape[-1])


def _times(stack: Floats, matrix: Floats) -> Floats:
    """``stack @ matrix`` as one large product."""
    return np.tensordot(stack, matrix, 1)
