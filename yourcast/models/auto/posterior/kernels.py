"""The covariances of processes: between bins, and between cells and bins.

A process has independent copies, such as one for each population, each with its own variances.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.posterior.shapes import CohortProcess, Product


class SeparableKernel:
    """``by_age``, (A, A), times a covariance in time.

    That is of ``time_root``, (T, r), times innovations with ``variances``, (copies, r).
    """

    def __init__(self, by_age: Floats, time_root: Floats, variances: Floats, bins: Bins) -> None:
        self.by_age, self.time_root = by_age, time_root
        self.variances = np.broadcast_to(variances, (len(variances), time_root.shape[1]))
        self.age_cross = by_age @ bins.age_means.T
        self.binned_root = bins.year_means @ time_root
        self.age_block = bins.age_means @ self.age_cross
        self.time_blocks = self.with_bins(self.binned_root)

    def with_bins(self, root: Floats, copies: Integers | slice = slice(None)) -> Floats:
        """The covariance in time of the rows of a root with the bins, (copies, rows, year bins)."""
        return root @ (self.variances[copies, :, None] * self.binned_root.T)


@dataclass(frozen=True)
class CohortKernel:
    """``block``, (n, n), is the bins' covariance at unit variance. ``variances`` are (copies,)."""

    process: CohortProcess
    binned: Product
    block: Floats
    variances: Floats

    @classmethod
    def of(cls, process: CohortProcess, bins: Bins, variances: Floats) -> "CohortKernel":
        binned = process.over(bins)
        return cls(process, binned, binned.time_root @ binned.time_root.T, variances)


Kernel = SeparableKernel | CohortKernel


class Contractions(NamedTuple):
    """A gradient by the bins' covariance, as gradients by the factors of each kernel.

    ``by_age`` is (separable, age bins, age bins), ``by_time`` is (copies, separable, year bins,
    year bins), and ``by_cohort`` is (cohort kernels,).
    """

    by_age: Floats
    by_time: Floats
    by_cohort: Floats


class KernelSum:
    """The sum of independent processes with the same copies."""

    def __init__(self, kernels: Sequence[Kernel], bins: Bins) -> None:
        self.separable = [kernel for kernel in kernels if isinstance(kernel, SeparableKernel)]
        self.cohorts = [kernel for kernel in kernels if isinstance(kernel, CohortKernel)]
        self._bins, copies = bins, len(kernels[0].variances)
        self._age_blocks = np.array([kernel.age_block.ravel() for kernel in self.separable])
        self._time_blocks = np.stack([k.time_blocks.reshape(copies, -1) for k in self.separable], 1)
        self._cohort_blocks = np.reshape([k.block for k in self.cohorts], (-1, bins.size**2))
        self._cohort_variances = np.reshape([k.variances for k in self.cohorts], (-1, copies)).T

    def covariances(self, copies: Integers | slice = slice(None)) -> Floats:
        """Between bins, (copies, n, n)."""
        ages, years = self._bins.shape
        total = self._cohort_variances[copies] @ self._cohort_blocks
        products = self._age_blocks.T @ self._time_blocks[copies]
        cells = total.reshape(-1, ages, years, ages, years)
        cells += products.reshape(-1, ages, ages, years, years).swapaxes(2, 3)
        return total.reshape(-1, self._bins.size, self._bins.size)

    def contract(self, gradients: Floats, copies: Integers | slice = slice(None)) -> Contractions:
        """The transpose of `covariances`. All but ``by_time`` are summed over the copies."""
        (ages, years), count = self._bins.shape, len(gradients)
        pairs = gradients.reshape(count, ages, years, ages, years).swapaxes(2, 3)
        pairs = pairs.reshape(count, ages**2, years**2)
        return Contractions(
            (self._time_blocks[copies] @ pairs.mT).sum(axis=0).reshape(-1, ages, ages),
            (self._age_blocks @ pairs).reshape(count, -1, years, years),
            self._cohort_blocks @ gradients.sum(axis=0).ravel(),
        )

    def smooth(self, solved: Floats) -> Floats:
        """``Cov(surface, bins) solved``: from (copies, n) to (copies, A, T)."""
        by_bin = solved.reshape(-1, *self._bins.shape)
        surface = np.zeros((len(solved), self._bins.ages.shape[1], self._bins.years.shape[1]))
        for kernel in self.separable:
            surface += kernel.age_cross @ (by_bin @ kernel.with_bins(kernel.time_root).mT)
        for cohort in self.cohorts:
            normals = cohort.binned.transposed(solved) * cohort.variances[:, None, None]
            surface += cohort.process.surface(normals)
        return surface


class CellKernels:
    """A sum's covariances for the cells of some ages, in all years.

    All its copies must have the same variances of cohort effects.
    """

    def __init__(self, kernels: KernelSum, ages: slice) -> None:
        self._kernels, self._ages = kernels, ages
        self._by_age = np.stack([kernel.age_cross[ages] for kernel in kernels.separable], axis=-1)
        self._by_cohort = np.zeros(())
        for cohort in kernels.cohorts:
            cross = cohort.process.surface(cohort.binned.time_root[:, None], ages)
            self._by_cohort = self._by_cohort + cohort.variances[0] * cross.reshape(len(cross), -1)
        self._by_cohort = self._by_cohort.T.copy()

    def with_bins(self, copy: int) -> Floats:
        """(cells, n)."""
        kernels = self._kernels
        by_time = [k.with_bins(k.time_root, slice(copy, copy + 1))[0] for k in kernels.separable]
        cross = self._by_age[:, None] @ np.stack(by_time, axis=1)
        cross = cross.reshape(-1, cross.shape[2] * cross.shape[3])
        cross += self._by_cohort
        return cross

    def variances(self) -> Floats:
        """(copies, cells)."""
        ages, terms = self._ages, []
        for kernel in self._kernels.separable:
            by_time = kernel.variances @ kernel.time_root.T**2
            terms.append(kernel.by_age.diagonal()[ages, None] * by_time[:, None])
        for cohort in self._kernels.cohorts:
            process = cohort.process
            by_age, by_birth = (np.vecdot(root, root) for root in (process.by_age, process.root))
            cells = by_age[ages, None] * by_birth[process.cohort[ages]]
            terms.append(cohort.variances[:, None, None] * cells)
        return np.sum(terms, axis=0).reshape(len(terms[0]), -1)
