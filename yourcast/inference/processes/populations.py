"""The covariance ``V = own + noise`` of each population's observations, and its inverse.

A population with few deaths says something about only a few directions of its own process. Keeping
just those takes the memory for ``n`` observations from n² to n.
"""

from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.inference.matrices.cholesky import invert_lower
from yourcast.records import Record

LARGEST_WHOLE = 40
BATCH = 32
ALWAYS_EXACT = 128
MOST_EXACT_BYTES = 6e8
VALUES_IN_CACHE = 400_000
# A direction is kept if its prior variance is at least this share of the noise's.
FAINTEST_SIGNAL = 0.03
FEWEST_DIRECTIONS, MOST_DIRECTIONS = 8, 72
LEAST_PRECISION = 1e-6
# The variance that stands for no observation.
UNOBSERVED = 1e30


def inverse_roots(matrices: Floats) -> Floats:
    """``L⁻¹`` for each ``L L'`` of a stack, (B, n, n).

    Halving each matrix turns nearly all the work into matrix products. They take a whole stack at
    once, and let other threads run meanwhile.
    """
    roots = np.zeros(matrices.shape)
    _fill(matrices, roots)
    return roots


def inverses(matrices: Floats) -> Floats:
    products = np.empty(matrices.shape)
    _square(inverse_roots(matrices), products)
    return products


def _fill(matrices: Floats, roots: Floats) -> None:
    if (size := matrices.shape[-1]) <= LARGEST_WHOLE:
        roots[:] = invert_lower(np.asarray(np.linalg.cholesky(matrices), dtype=float))
        return
    top, bottom = slice(size // 2), slice(size // 2, None)
    _fill(matrices[:, top, top], roots[:, top, top])
    below = matrices[:, bottom, top] @ roots[:, top, top].mT
    _fill(matrices[:, bottom, bottom] - below @ below.mT, roots[:, bottom, bottom])
    np.matmul(roots[:, bottom, bottom], -below @ roots[:, top, top], out=roots[:, bottom, top])


def _square(roots: Floats, products: Floats) -> None:
    """``roots' roots``, without multiplying by the zeros above the diagonal."""
    if (size := roots.shape[-1]) <= 4 * LARGEST_WHOLE:
        np.matmul(roots.mT, roots, out=products)
        return
    top, bottom = slice(size // 2), slice(size // 2, None)
    np.matmul(roots[:, :, top].mT, roots[:, :, top], out=products[:, top, top])
    np.matmul(roots[:, bottom, bottom].mT, roots[:, bottom], out=products[:, bottom])
    products[:, top, bottom] = products[:, bottom, top].mT


@dataclass(frozen=True)
class PopulationBatch(Record, kind="population-batch"):
    """Populations of one sex, whose own process is taken as ``loadings summaries' own``.

    Both are (n, r), or None if the process is taken whole.
    """

    rows: Integers
    summaries: Floats | None = None
    loadings: Floats | None = None

    def inverted(self, own: Floats, precision: Floats) -> "Inverses":
        """From the own covariances, (B, n, n), which it overwrites, and the noise's precisions."""
        if self.summaries is None or self.loadings is None:
            return Exact(own, precision)
        return Reduced(self.summaries.T @ own @ self.summaries, precision, self.loadings)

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


def exact_batches(sex: Integers, size: int) -> tuple[PopulationBatch, ...]:
    """For populations with ``size`` observations each."""
    groups = (np.flatnonzero(sex == each) for each in np.unique(sex))
    return tuple(batch for rows in groups for batch in _in_cache(rows, size))


def plan_batches(
    sex: Integers, precision: Floats, covariance: Floats
) -> tuple[PopulationBatch, ...]:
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
                batches.append(PopulationBatch(rows, summaries, covariance @ summaries))
                continue
        batches += _in_cache(rows, len(covariance))
        exact += len(rows)
    return tuple(batches)


def _in_cache(rows: Integers, size: int) -> list[PopulationBatch]:
    count = min(-(-len(rows) * size**2 // VALUES_IN_CACHE), len(rows))
    return [PopulationBatch(some) for some in np.array_split(rows, count)]


class Exact:
    """Holds each ``V⁻¹`` in ``matrices``, (B, n, n)."""

    def __init__(self, own: Floats, precision: Floats) -> None:
        np.einsum("bii->bi", own)[:] += 1 / np.maximum(precision, 1 / UNOBSERVED)
        self.matrices = inverses(own)

    def solve(self, values: Floats, which: int | slice = slice(None)) -> Floats:
        """``V⁻¹ values``, (B, n, k)."""
        return self.matrices[which] @ values

    def solve_rows(self, rows: Floats, which: int) -> Floats:
        """``rows V⁻¹``, (k, n), for one population."""
        return rows @ self.matrices[which]

    def total(self) -> Floats:
        """``Σ V⁻¹``."""
        return self.matrices.sum(axis=0)


class Reduced:
    """As `Exact`, for ``V = D⁻¹ + Φ P Φ'``, by Woodbury's ``V⁻¹ = D − DΦ (P⁻¹ + Φ'DΦ)⁻¹ Φ'D``."""

    def __init__(self, own: Floats, precision: Floats, loadings: Floats) -> None:
        self._precision, self._loadings = precision, loadings
        inner = np.eye(own.shape[1]) + own @ np.tensordot(self._weighted(), loadings, 1)
        self._posterior = np.linalg.solve(inner, own)

    def solve(self, values: Floats, which: int | slice = slice(None)) -> Floats:
        precision = self._precision[which, :, None]
        fitted = self._posterior[which] @ (self._loadings.T @ (precision * values))
        return precision * (values - self._loadings @ fitted)

    def solve_rows(self, rows: Floats, which: int) -> Floats:
        precision = self._precision[which]
        fitted = (rows * precision) @ self._loadings @ self._posterior[which].T
        return (rows - fitted @ self._loadings.T) * precision

    def total(self) -> Floats:
        weighted = self._weighted()
        explained = np.tensordot(weighted, self._posterior @ weighted, ((0, 1), (0, 1)))
        return np.diag(self._precision.sum(axis=0)) - explained

    def _weighted(self) -> Floats:
        """``Φ'D``, (B, r, n), which is quicker to make than to keep."""
        return np.ascontiguousarray(self._loadings.T) * self._precision[:, None]


Inverses = Exact | Reduced
