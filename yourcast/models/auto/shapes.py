"""Gaussian processes as linear maps from independent standard normals to a surface, (..., A, T).

``over`` gives the map to the surface's means over bins, and ``kernels`` their covariances,
(J, n, n), one for each variance that the process has. ``trimmed`` leaves out the last columns of
the roots, as far as they add less than a ``negligible`` variance to any cell.
"""

from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.models.auto.bins import Bins
from yourcast.records import Record


@dataclass(frozen=True)
class Product(Record, kind="auto-product"):
    """Its covariance is the product of one over age and one over time, each held as a root."""

    age_root: Floats
    time_root: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the normals."""
        return self.age_root.shape[1], self.time_root.shape[1]

    def surface(self, normals: Floats) -> Floats:
        return _last(self.age_root @ normals, self.time_root.T)

    def pull(self, surface: Floats) -> Floats:
        """The transpose of `surface`."""
        return _last(self.age_root.T @ surface, self.time_root)

    def over(self, bins: Bins) -> "Product":
        return Product(bins.age_means @ self.age_root, bins.year_means @ self.time_root)

    def kernels(self, bins: Bins) -> Floats:
        binned = self.over(bins)
        by_age, by_year = (root @ root.T for root in (binned.age_root, binned.time_root))
        return np.kron(by_age, by_year).astype(float, copy=False)[None]

    def trimmed(self, negligible: float) -> "Product":
        by_age, by_year = (np.vecdot(r, r).max() for r in (self.age_root, self.time_root))
        return Product(
            _leading(self.age_root, by_year, negligible),
            _leading(self.time_root, by_age, negligible),
        )


@dataclass(frozen=True)
class Shocks(Record, kind="auto-shocks"):
    """Independent from year to year. Each bin of years has its own variance."""

    age_root: Floats
    years: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.age_root.shape[1], self.years

    def surface(self, normals: Floats) -> Floats:
        return self.age_root @ normals

    def over(self, bins: Bins) -> Product:
        return Product(bins.age_means @ self.age_root, bins.year_means)

    def kernels(self, bins: Bins) -> Floats:
        root, variances = bins.age_means @ self.age_root, np.diag(1 / bins.years.sum(axis=1))
        return np.array([np.kron(root @ root.T, np.diag(row)) for row in variances])

    def trimmed(self, negligible: float) -> "Shocks":
        return Shocks(_leading(self.age_root, 1, negligible), self.years)


@dataclass(frozen=True)
class Cohorts(Record, kind="auto-cohorts"):
    """A function of the year of birth. ``cohort``, (A, T), is each cell's row of ``root``."""

    root: Floats
    cohort: Integers

    @property
    def shape(self) -> tuple[int, ...]:
        return 1, self.root.shape[1]

    def surface(self, normals: Floats) -> Floats:
        return np.take(_last(normals[..., 0, :], self.root.T), self.cohort, axis=-1)

    def over(self, bins: Bins) -> Product:
        """Its surfaces are a single row of all the bins."""
        return Product(np.ones((1, 1)), bins.means(self.root.T[:, self.cohort]).T)

    def kernels(self, bins: Bins) -> Floats:
        root = self.over(bins).time_root
        return (root @ root.T)[None]

    def trimmed(self, negligible: float) -> "Cohorts":
        return Cohorts(_leading(self.root, 1, negligible), self.cohort)


Process = Product | Shocks | Cohorts


def _leading(root: Floats, scale: float, negligible: float) -> Floats:
    tails = np.cumsum(root[:, ::-1] ** 2, axis=1).max(axis=0)
    return root[:, : max(np.count_nonzero(scale * tails > negligible), 1)].copy()


def _last(stack: Floats, matrix: Floats) -> Floats:
    """``stack @ matrix`` as one large product."""
    flat = stack.reshape(-1, len(matrix)) @ matrix
    return flat.reshape(*stack.shape[:-1], matrix.shape[1])
