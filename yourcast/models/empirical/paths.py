"""Joint draws that have the size and the correlations of a model's past errors."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats
from yourcast.records import Record


@dataclass(frozen=True)
class EmpiricalPaths(Record, kind="empirical"):
    """The model's ``paths``, ``scale`` times as far from ``log_rate``, plus an error with ``sd``.

    Those arrays are (C, A, T). Over the ``horizons``, (T,), the error is a level, a random walk and
    a slope, with the variances ``growth``. ``age_root`` and ``shares`` are those of an
    `ErrorCorrelation`, for the ``areas`` of one ``sex`` and ``cause``.
    """

    paths: Callable[[int, np.random.Generator], Floats]
    log_rate: Floats
    scale: Floats
    sd: Floats
    horizons: Floats
    growth: Floats
    age_root: Floats
    shares: Floats
    areas: tuple[str, ...]
    sex: str
    cause: str

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        draws = self.paths(n, rng)
        draws = draws + (self.scale - 1) * (draws - self.log_rate)
        common, own = _seed_of_batch(rng), rng.integers(2**63, size=1).tolist()
        loadings, (in_all, in_sex, in_area, alone) = self._loadings(), np.sqrt(self.shares)

        def shocks(weight: float, seed: list[int], *labels: str | None) -> Floats:
            key = int.from_bytes(hashlib.sha256(repr((self.cause, *labels)).encode()).digest())
            shape = (len(loadings), n, self.age_root.shape[1])
            return weight * np.random.default_rng([key, *seed]).standard_normal(shape)

        shared = shocks(in_all, common) + shocks(in_sex, common, None, self.sex)
        for row, area in enumerate(self.areas):
            total = shared + shocks(in_area, common, area) + shocks(alone, own, area, self.sex)
            draws[:, row] += self.sd[row] * np.tensordot(total @ self.age_root.T, loadings, (0, 0))
        return draws

    def _loadings(self) -> Floats:
        """Of each year on independent shocks, (shocks, T), with a variance of one in all."""
        level, walk, slope = np.sqrt(self.growth)
        ends = np.unique(self.horizons)[:, None]
        steps = np.sqrt(np.diff(ends, axis=0, prepend=0)) * (self.horizons >= ends)
        loadings = np.vstack([level + 0 * self.horizons, slope * self.horizons, walk * steps])
        return loadings / np.linalg.norm(loadings, axis=0)


def _seed_of_batch(rng: np.random.Generator) -> list[int]:
    """What all surfaces share in a batch of draws, whatever their families.

    `Sampling`, `PlacedPaths` and `OwnStream` seed a generator with a list in which only the second
    number, the stream, differs between surfaces.
    """
    seed, *rest = np.ravel(rng.bit_generator.seed_seq.entropy).tolist()  # type: ignore[attr-defined]
    return [seed, *rest[1:]]
