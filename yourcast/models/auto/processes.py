"""The smooth processes over age, time and cohort whose sum is expected log mortality.

Each is a prior of the book's form ``W_age ⊗ W_time``, held as a root of its covariance ``W⁻¹``.
"""

from collections.abc import Sequence

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.ages import group_widths
from yourcast.models.auto.shapes import Cohorts, Product

AGE_LENGTH = 10.0
FINE_AGE_LENGTH = 3.0
COHORT_LENGTHS = {"cohort": 12.0, "brief cohort": 3.0}
# The share of a slope that remains after a year.
PERSISTENCE = {"drift": 0.98, "bend": 0.9}
# The years over which an excursion passes, and over which a smooth slope turns.
DURATIONS = {"wave": 6.0, "tide": 20.0}
ARC_LENGTH = 25.0
NEGLIGIBLE_VARIANCE = 1e-7


class Processes:
    """The processes on a grid, by names such as ``("walk", "smooth")``: how in time, how in age."""

    def __init__(self, ages: Integers, years: Integers, through: int) -> None:
        middles = ages + group_widths(ages) / 2
        self.over_age = _age_roots(middles)
        self._under_100 = 1 - _past_100(middles)
        self.over_time, self._past = _time_roots(years, through), years <= through
        self.surprise = Product(self.over_age["common"], (years[:, None] - through).clip(0) * 1.0)
        births, cohort = np.unique(years - middles[:, None], return_inverse=True)
        self._cohort = cohort.reshape(len(ages), -1)
        self._over_cohort = {name: _root(_bell(births, n)) for name, n in COHORT_LENGTHS.items()}

    def __getitem__(self, name: tuple[str, str]) -> Product | Cohorts:
        time, age = name
        if time in COHORT_LENGTHS:
            return Cohorts(self._over_cohort[time], self._cohort)
        return Product(self.age_root(time, age), self.over_time[time])

    def age_root(self, time: str, age: str) -> Floats:
        """Rates past 100 rest on few deaths of doubtful age, so no slope is read into them."""
        root = self.over_age[age]
        return root * self._under_100 if time in (*PERSISTENCE, "arc") else root

    def leading_in_time(self, time: str, count: int) -> Floats:
        """The chief shapes of the fitted years, (T, count), each with its expected future.

        Those of all the years would fit the past as polynomials do, and overshoot after it.
        """
        root = self.over_time[time]
        return root @ np.linalg.svd(root[self._past], full_matrices=False).Vh[:count].T

    def summed(
        self, names: Sequence[tuple[str, str]], variances: Floats
    ) -> dict[str, Product | Cohorts]:
        """For each shape in time, the sum of the processes that have it, at these variances."""
        sums: dict[str, Product | Cohorts] = {}
        roots: dict[str, list[Floats]] = {}
        for (time, age), sd in zip(names, np.sqrt(variances), strict=True):
            if time in COHORT_LENGTHS:
                sums[time] = Cohorts(sd * self._over_cohort[time], self._cohort)
            elif sd:
                roots.setdefault(time, []).append(sd * self.age_root(time, age))
        for time, by_age in roots.items():
            root = np.hstack(by_age)
            sums[time] = Product(_root(root @ root.T), self.over_time[time])
        return sums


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
        "oldest": narrow * _past_100(middles),
        "fine": _root(np.exp(-np.abs(position - position[:, None]) / FINE_AGE_LENGTH)),
    }


def _past_100(middles: Floats) -> Floats:
    """A soft step, (A, 1)."""
    return 1 / (1 + np.exp((101 - middles[:, None]) / 2))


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
