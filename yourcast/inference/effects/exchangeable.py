"""Precision matrices over strata that are all correlated alike."""

from dataclasses import dataclass
from functools import cached_property
from math import log

import numpy as np

from yourcast.arrays import Floats


@dataclass(frozen=True)
class Exchangeable:
    """``diag(diagonal) − common · 11'`` over the strata of each cell.

    Values are (..., S, N). ``diagonal`` is a number, or (S, N).
    """

    diagonal: Floats | float
    common: float
    strata: int

    @classmethod
    def of(cls, precision: float, correlation: float, strata: int) -> "Exchangeable":
        """The inverse of a uniform correlation (Riebler, Held and Rue 2012, appendix A)."""
        diagonal = precision / (1 - correlation)
        return cls(diagonal, diagonal * correlation / (1 + (strata - 1) * correlation), strata)

    def plus(self, weights: Floats) -> "Exchangeable":
        return Exchangeable(self.diagonal + weights, self.common, self.strata)

    def dense(self) -> Floats:
        return self.diagonal * np.eye(self.strata) - self.common

    def times(self, values: Floats) -> Floats:
        own = self.diagonal * values
        return own - self.common * _total(values) if self.common else own

    def solve(self, values: Floats) -> Floats:
        own = values / self.diagonal
        return own + self.inverse_common * _total(own) / self.diagonal if self.common else own

    def correlate(self, noise: Floats) -> Floats:
        """From standard normal noise to values with this precision."""
        own = noise / np.sqrt(self.diagonal)
        return own + self._root_common * _total(own) / self.diagonal if self.common else own

    def decorrelate(self, gradient: Floats) -> Floats:
        """The transpose of `correlate`."""
        if self.common:
            gradient = gradient + self._root_common * _total(gradient / self.diagonal)
        return gradient / np.sqrt(self.diagonal)

    @cached_property
    def inverse_common(self) -> Floats:
        """``c`` in the inverse ``D⁻¹ + c · D⁻¹11'D⁻¹``, by Sherman and Morrison's formula."""
        return self.common / self._remainder

    @property
    def log_determinant(self) -> float:
        """Summed over the cells, or one cell's if ``diagonal`` is a number."""
        if isinstance(self.diagonal, float):
            remainder = 1 - self.common * self.strata / self.diagonal
            return self.strata * log(self.diagonal) + log(remainder)
        return float(np.log(self.diagonal).sum() + np.log(self._remainder).sum())

    @cached_property
    def _remainder(self) -> Floats:
        return 1 - self.common * (np.ones((self.strata, 1)) / self.diagonal).sum(axis=0)

    @cached_property
    def _root_common(self) -> Floats:
        return self.common / (self._remainder + np.sqrt(self._remainder))


def _total(values: Floats) -> Floats:
    return values.sum(axis=-2, keepdims=True)
