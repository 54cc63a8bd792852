"""The smooth processes over age, time and cohort whose sum is expected log mortality.

Each is a prior of the book's form ``W_age ⊗ W_time``, held as a root of its covariance ``W⁻¹``.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.ages import group_widths

AGE_LENGTH = 10.0
FINE_AGE_LENGTH = 3.0
COHORT_LENGTHS = {"cohort": 12.0, "brief cohort": 3.0}
# The share of a slope that remains after a year.
PERSISTENCE = {"drift": 0.98, "bend": 0.9}
# The years over which an excursion passes, and over which a smooth slope turns.
DURATIONS = {"wave": 6.0, "tide": 20.0}
ARC_LENGTH = 25.0
NEGLIGIBLE_VARIANCE = 1e-7


class Process(Protocol):
    """A linear map from independent standard normals to a surface, (..., A, T)."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the normals."""

    def surface(self, normals: Floats) -> Floats: ...

    def pull(self, surface: Floats) -> Floats:
        """The transpose of `surface`."""

    def covariance(self, age_bins: Floats, year_bins: Floats) -> Floats:
        """Of the surface's means over bins, given as averaging matrices."""


@dataclass(frozen=True)
class Product:
    age_root: Floats
    time_root: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.age_root.shape[1], self.time_root.shape[1]

    def surface(self, normals: Floats) -> Floats:
        return self.age_root @ np.tensordot(normals, self.time_root, (-1, 1))

    def pull(self, surface: Floats) -> Floats:
        return np.tensordot(self.age_root.T @ surface, self.time_root, 1)

    def covariance(self, age_bins: Floats, year_bins: Floats) -> Floats:
        by_age, by_year = age_bins @ self.age_root, year_bins @ self.time_root
        return np.kron(by_age @ by_age.T, by_year @ by_year.T).astype(float, copy=False)


@dataclass(frozen=True)
class Expansion:
    """A sum of ``features``, (r, A, T), for what is no product of age and time."""

    features: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.features.shape[:1]

    def surface(self, normals: Floats) -> Floats:
        return np.tensordot(normals, self.features, 1)

    def pull(self, surface: Floats) -> Floats:
        return np.tensordot(surface, self.features, ((-2, -1), (1, 2)))

    def covariance(self, age_bins: Floats, year_bins: Floats) -> Floats:
        binned = (age_bins @ self.features @ year_bins.T).reshape(len(self.features), -1)
        return binned.T @ binned


class Processes:
    """The processes on a grid, by names such as ``("walk", "smooth")``: how in time, how in age."""

    def __init__(self, ages: Integers, years: Integers, through: int) -> None:
        widths = group_widths(ages)
        self._middles, self._years = ages + widths / 2, years
        self.over_age = _age_roots(self._middles)
        self.over_time = _time_roots(years, through)

    def __getitem__(self, name: tuple[str, str]) -> Process:
        time, age = name
        if time in COHORT_LENGTHS:
            births, cohort = np.unique(self._years - self._middles[:, None], return_inverse=True)
            root = _root(_bell(births, COHORT_LENGTHS[time]))
            return Expansion(root.T[:, cohort.reshape(len(self._middles), -1)])
        return Product(self.over_age[age], self.over_time[time])


def _age_roots(middles: Floats) -> dict[str, Floats]:
    # Childhood is stretched, since a year of age there changes the causes of death most.
    position = middles - 15 * np.exp(-middles / 4)
    smooth = _root(_bell(position, AGE_LENGTH))
    narrow = _root(_bell(position, AGE_LENGTH / 2))
    youth = 1 / (1 + np.exp((middles - 45) / 10))
    return {
        "common": np.ones((len(middles), 1)),
        # Progress has always been slight among the very old.
        "fading": 1 / (1 + np.exp((middles[:, None] - 97) / 6)),
        "smooth": smooth,
        "young": smooth * youth[:, None],
        "child": narrow * youth[:, None],
        "old": narrow / (1 + np.exp((78 - middles[:, None]) / 5)),
        "fine": _root(np.exp(-np.abs(position - position[:, None]) / FINE_AGE_LENGTH)),
    }


def _time_roots(years: Integers, through: int) -> dict[str, Floats]:
    """Those that sum a slope or a step are made to average zero over the fitted years."""
    past, step = years <= through, np.diff(years, prepend=years[0]).astype(float)
    summed = np.tril(np.ones((len(years), len(years)))) * step
    summed -= summed[past].mean(axis=0)
    apart = np.abs(years - years[:, None])
    roots = {"level": np.ones((len(years), 1)), "trend": summed.sum(axis=1, keepdims=True)}
    roots["walk"] = _root(summed @ summed.T / max(step.max(), 1))
    for name, persistence in PERSISTENCE.items():
        roots[name] = _root(summed @ persistence**apart @ summed.T)
    for name, length in DURATIONS.items():
        scaled = np.sqrt(3) * apart / length
        roots[name] = _root((1 + scaled) * np.exp(-scaled))
    roots["arc"] = _root(summed @ _bell(years.astype(float), ARC_LENGTH) @ summed.T)
    return roots


def _bell(points: Floats, length: float) -> Floats:
    return np.exp(-(((points - points[:, None]) / length) ** 2) / 2)


def _root(covariance: Floats) -> Floats:
    """Its columns are in order of importance."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values >= NEGLIGIBLE_VARIANCE * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept].clip(0)))[:, ::-1].copy()
