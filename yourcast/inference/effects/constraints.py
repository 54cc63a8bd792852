"""Linear constraints on a vector of effects."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from scipy import linalg

from yourcast.arrays import Floats, Integers

DEPENDENT = 1e-9
ZERO_PIVOT = 1e-11


class Constraints:
    """``rows @ x = values``, met by solving for one effect a row. Repeated rows do no harm.

    The other effects are free. ``B`` takes a step in them to a step in all.
    """

    def __init__(self, rows: Floats, values: Floats) -> None:
        self._rows, self._values = rows, values
        lengths = np.linalg.norm(rows, axis=1).clip(np.finfo(float).tiny)
        q, r, order = linalg.qr(rows / lengths[:, None], mode="economic", pivoting=True)
        rank = int((np.abs(r.diagonal()) > DEPENDENT).sum())
        solved = np.linalg.solve(r[:rank, :rank], np.c_[r, q.T @ (values / lengths)][:rank])
        sorting = np.argsort(order[rank:])
        self._bound, self._free = order[:rank], order[rank:][sorting]
        self._follow, self._origin = -solved[:, rank:-1][:, sorting], solved[:, -1]

    @classmethod
    def of(cls, size: int, sums: Iterable[tuple[Integers, Floats | float, float]]) -> Self:
        """From ``(positions, weights, value)``, for ``Σ weights · x[positions] = value``."""
        sums = list(sums)
        rows = np.zeros((len(sums), size))
        for row, (positions, weights, _) in zip(rows, sums, strict=True):
            row[positions] = weights
        return cls(rows, np.array([value for *_, value in sums], dtype=float))

    @property
    def freedom(self) -> int:
        return len(self._free)

    @property
    def log_volume(self) -> float:
        """``½ log det B'B``: how much larger a region is than its free coordinates."""
        gram = np.eye(len(self._bound)) + self._follow @ self._follow.T
        return float(np.linalg.slogdet(gram).logabsdet / 2)

    def met(self, effects: Floats) -> Floats:
        """The effects, with the bound ones changed to meet the constraints."""
        met = self.expand(effects[self._free])
        met[self._bound] += self._origin
        return met

    def expand(self, steps: Floats) -> Floats:
        """``B steps``, along the first axis."""
        whole = np.empty((self._rows.shape[1], *steps.shape[1:]))
        whole[self._free], whole[self._bound] = steps, self._follow @ steps
        return whole

    def reduce(self, gradients: Floats) -> Floats:
        """``B' gradients``, along the first axis."""
        return gradients[self._free] + self._follow.T @ gradients[self._bound]

    def restrict(self, precision: Floats) -> Floats:
        """``B' precision B``."""
        bound = precision[self._bound]
        restricted = precision.take(self._free, axis=0).take(self._free, axis=1)
        half = bound[:, self._free] + bound[:, self._bound] @ self._follow / 2
        restricted += np.vstack([self._follow, half]).T @ np.vstack([half, self._follow])
        return restricted

    def null_space(self, precision: Floats) -> Floats:
        """Orthonormal columns for the steps that neither these nor ``precision`` hold."""
        restricted = self.restrict(precision)
        scale = np.sqrt(restricted.diagonal().clip(ZERO_PIVOT * restricted.max()))
        _, vectors = linalg.eigh(
            restricted / scale / scale[:, None], subset_by_value=(-np.inf, ZERO_PIVOT)
        )
        return np.linalg.qr(self.expand(vectors / scale[:, None])).Q

    def and_zero(self, rows: Floats) -> "Constraints":
        """These, and ``rows @ x = 0``."""
        values = np.append(self._values, np.zeros(len(rows)))
        return Constraints(np.vstack([self._rows, rows]), values)
