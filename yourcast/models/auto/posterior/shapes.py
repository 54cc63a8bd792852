"""Gaussian processes as linear maps from independent standard normals to a surface, (..., A, T).

``shape`` is that of the normals, and ``over`` gives the map to the surface's means over bins.
"""

from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.models.auto.bins import Bins
from yourcast.records import Record

NEGLIGIBLE_VARIANCE = 1e-7


@dataclass(frozen=True)
class Product(Record, kind="auto-product"):
    """Its covariance is the product of one over age and one over time, each held as a root."""

    age_root: Floats
    time_root: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.age_root.shape[1], self.time_root.shape[1]

    def surface(self, normals: Floats) -> Floats:
        return _last(self.age_root @ normals, self.time_root.T)

    def transposed(self, values: Floats) -> Floats:
        """The transpose of `surface`, for flattened surfaces, (k, A · T)."""
        surfaces = values.reshape(len(values), len(self.age_root), -1)
        return _last(self.age_root.T @ surfaces, self.time_root)

    def over(self, bins: Bins) -> "Product":
        return Product(bins.age_means @ self.age_root, bins.year_means @ self.time_root)


@dataclass(frozen=True)
class Shocks(Record, kind="auto-shocks"):
    """Independent from year to year, and heavy-tailed in draws. Only saved fits of 0.1 have it."""

    age_root: Floats
    years: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.age_root.shape[1], self.years

    @property
    def time_root(self) -> Floats:
        return np.eye(self.years)

    def surface(self, normals: Floats) -> Floats:
        return self.age_root @ normals

    def over(self, bins: Bins) -> Product:
        return Product(bins.age_means @ self.age_root, bins.year_means)


@dataclass(frozen=True)
class CohortProcess(Record, kind="auto-cohorts"):
    """A function of the year of birth. ``cohort``, (A, T), is each cell's row of ``root``.

    With an ``age_root``, (A, r), a cohort's effect changes as it ages.
    """

    root: Floats
    cohort: Integers
    age_root: Floats | None = None

    @property
    def by_age(self) -> Floats:
        if self.age_root is None:
            return np.ones((len(self.cohort), 1), self.root.dtype)
        return self.age_root

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, self.by_age.shape[1] * self.root.shape[1]

    def surface(self, normals: Floats, ages: slice = slice(None)) -> Floats:
        by_shape = normals.reshape(*normals.shape[:-2], -1, self.root.shape[1])
        effects, cohort = _last(by_shape, self.root.T), self.cohort[ages]
        if effects.shape[-2] == 1:  # A product of matrices would be far slower.
            return np.take(effects[..., 0, :], cohort, axis=-1) * self.by_age[ages]
        effects = self.by_age[ages] @ effects
        cells = cohort + len(self.root) * np.arange(len(cohort))[:, None]
        return np.take(effects.reshape(*effects.shape[:-2], -1), cells, axis=-1)

    def over(self, bins: Bins) -> Product:
        """Its surfaces are a single row of all the bins."""
        by_years = bins.year_means @ self.root[self.cohort]
        loadings = np.tensordot(bins.age_means[:, None] * self.by_age.T, by_years, 1)
        return Product(np.ones((1, 1)), loadings.swapaxes(1, 2).reshape(bins.size, -1))


Process = Product | Shocks | CohortProcess


def root_of(covariance: Floats, negligible: float = NEGLIGIBLE_VARIANCE) -> Floats:
    """Its columns are in order of importance, down to that share of the first's variance."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values >= negligible * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept].clip(0)))[:, ::-1].copy()


def _last(stack: Floats, matrix: Floats) -> Floats:
    """``stack @ matrix`` as one large product."""
    flat = stack.reshape(-1, len(matrix)) @ matrix
    return flat.reshape(*stack.shape[:-1], matrix.shape[1])
