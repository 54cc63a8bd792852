"""A cause's prior at given variances, as plain numbers that owe nothing to the defaults."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.inference.processes.pooling import Layout, PooledProcess
from yourcast.inference.processes.populations import Batch
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.shapes import Process, Product, Shocks
from yourcast.records import Record


@dataclass(frozen=True)
class Part(Record, kind="auto-part"):
    """Independent copies of a process. ``variances`` are (copies, 1), or (copies, T) for shocks."""

    process: Process
    variances: Floats

    def weights(self, bins: Bins) -> Floats:
        """Of the process's kernels, (copies, J)."""
        yearly = isinstance(self.process, Shocks)
        return self.variances @ bins.year_means.T if yearly else self.variances

    def trimmed(self, negligible: float) -> "Part":
        return Part(self.process.trimmed(negligible / self.variances.max()), self.variances)


@dataclass(frozen=True)
class Local(Record, kind="auto-local"):
    """Surfaces with a coefficient in every area, which is ``modes``, (areas, m), times m others.

    They are ``shapes``, (q, A, T), and then each of ``covariates``, (C, K, A, T), times each of
    ``by_age``, (2, A).
    """

    modes: Floats
    shapes: Floats
    covariates: Floats
    by_age: Floats

    def features(self, bins: Bins) -> Floats:
        """The surfaces' means, (C, n, q + 2K)."""
        shapes = bins.means(self.shapes).T
        shapes = np.broadcast_to(shapes, (len(self.covariates), *shapes.shape))
        effects = [
            bins.means(covariate[:, None] * self.by_age[..., None]).mT
            for covariate in self.covariates.swapaxes(0, 1)
        ]
        return np.concatenate([shapes, *effects], axis=-1) if effects else shapes

    def surface(self, coefficients: Floats, population: int | slice = slice(None)) -> Floats:
        """From (k, q + 2K) to (k, A, T): one for each population, or any number for one."""
        count = len(self.shapes)
        surface = np.tensordot(coefficients[:, :count], self.shapes, 1)
        if self.covariates.size:
            effects = coefficients[:, count:].reshape(len(surface), -1, len(self.by_age))
            covariates = self.covariates[population]
            surface += np.einsum("...ka,...kat->...at", effects @ self.by_age, covariates)
        return surface


@dataclass(frozen=True)
class Field(Record, kind="auto-field"):
    """``own`` parts have a copy for each population, and the shared ones for each or all sexes.

    ``local_variances`` are (m, q + 2K). ``nugget`` is a variance added to each sex's bins.
    """

    bins: Bins
    sex: Integers
    area: Integers
    batches: tuple[Batch, ...]
    own: tuple[Part, ...]
    each_sex: tuple[Part, ...]
    all_sexes: tuple[Part, ...]
    local: Local
    local_variances: Floats
    nugget: float

    def pooled(self, precision: Floats) -> tuple[Layout, PooledProcess]:
        """The system of the bins, were they observed with these precisions, (C, n)."""
        bins = self.bins
        kernels = np.concatenate([part.process.kernels(bins) for part in self.own])
        features = self.local.features(bins)
        layout = Layout(self.sex, self.area, features, self.local.modes, kernels, self.batches)
        return layout, PooledProcess(
            layout,
            np.hstack([part.weights(bins) for part in self.own]),
            precision,
            self._covariance(self.all_sexes),
            self._covariance(self.each_sex) + self.nugget * np.eye(bins.size),
            self.local_variances,
        )

    def smooth(self, layout: Layout, solved: Floats) -> Floats:
        """``Cov(surface, bins) solved``: from (C, n) to (C, A, T)."""
        by_sex = np.eye(self.sex.max() + 1)[self.sex].T @ solved
        coefficients = layout.modes @ (layout.local_pull(solved) * self.local_variances)
        surface = self.local.surface(coefficients[self.area])
        for parts, pulls, copy in (
            (self.own, layout.heeded(solved), slice(None)),
            (self.each_sex, by_sex, self.sex),
            (self.all_sexes, by_sex.sum(axis=0, keepdims=True), slice(None)),
        ):
            for part in parts:
                normals = pull(part.process.over(self.bins), pulls) * part.variances[:, None]
                surface += part.process.surface(normals)[copy]
        return surface

    def trimmed(self, negligible: float) -> "Field":
        """Without the faintest shapes of each part, which would take most of a draw's time."""
        own, each_sex, all_sexes = (
            tuple(part.trimmed(negligible) for part in parts)
            for parts in (self.own, self.each_sex, self.all_sexes)
        )
        return replace(self, own=own, each_sex=each_sex, all_sexes=all_sexes)

    def _covariance(self, parts: Sequence[Part]) -> Floats:
        terms = [
            np.tensordot(p.weights(self.bins)[0], p.process.kernels(self.bins), 1) for p in parts
        ]
        return np.sum(terms, axis=0)


def pull(binned: Product, solved: Floats) -> Floats:
    """From values for the bins, (k, n), to the normals of a process `over` them."""
    return binned.pull(solved.reshape(len(solved), len(binned.age_root), -1))
