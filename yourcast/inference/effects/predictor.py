"""Predictors that are sums of effects, and of products of two."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from yourcast.arrays import Floats, Integers, Mask
from yourcast.records import Record


class Positions:
    """Hands out the positions of effects in one vector."""

    def __init__(self) -> None:
        self.size = 0

    def add(self, *shape: int) -> Integers:
        start, self.size = self.size, self.size + int(np.prod(shape))
        return np.arange(start, self.size).reshape(shape)


@dataclass(frozen=True)
class Term(Record, kind="term"):
    """``scale · x[first] · x[second]``. Each array broadcasts to the cells."""

    first: Integers
    second: Integers | None = None
    scale: Floats | float = 1.0


@dataclass(frozen=True)
class Predictor(Record, kind="predictor"):
    """``offset`` plus the terms, for a vector of ``size`` effects. The cells are ``offset``'s."""

    terms: tuple[Term, ...]
    offset: Floats
    size: int

    @property
    def is_linear(self) -> bool:
        return all(term.second is None for term in self.terms)

    def uses(self, positions: Integers) -> Mask:
        """Which of these effects are in any cell."""
        factors = [f for term in self.terms for f in (term.first, term.second) if f is not None]
        return np.isin(positions, np.concatenate([factor.ravel() for factor in factors]))

    def at(self, effects: Floats) -> Floats:
        """From effects (..., size) to (..., cells)."""

        def values(positions: Integers) -> Floats:
            missing_axes = (1,) * (self.offset.ndim - positions.ndim)
            return effects.take(positions.reshape(missing_axes + positions.shape), axis=-1)

        total = self.offset
        for term in self.terms:
            product = term.scale * values(term.first)
            total = total + (product if term.second is None else product * values(term.second))
        return total

    def linearised(self, effects: Floats) -> "Predictor":
        """The tangent at ``effects``."""
        if self.is_linear:
            return self
        terms, offset = [], self.offset
        for term in self.terms:
            if term.second is None:
                terms.append(term)
                continue
            first, second = effects[term.first], effects[term.second]
            terms.append(Term(term.first, scale=term.scale * second))
            terms.append(Term(term.second, scale=term.scale * first))
            offset = offset - term.scale * first * second
        return Predictor(tuple(terms), offset, self.size)

    def where(self, cells: Mask) -> "Predictor":
        """The cells that a mask of the last axes marks, along one axis."""
        return self._mapped(lambda array: array[..., cells])

    def stratum(self, index: int) -> "Predictor":
        """The cells at one place on the first axis, which is kept."""
        return self._mapped(lambda array: array[index : index + 1])

    def _mapped(self, change: Callable[[Any], Any]) -> "Predictor":
        def each(array: Any) -> Any:
            return None if array is None else change(np.broadcast_to(array, self.offset.shape))

        terms = (Term(each(t.first), each(t.second), each(t.scale)) for t in self.terms)
        return replace(self, terms=tuple(terms), offset=change(self.offset))

    def transposed(self, effects: Floats, by_cell: Floats) -> Floats:
        """``J' by_cell``, for the Jacobian ``J`` at ``effects``. Needs the result of `where`."""
        total = np.zeros(self.size)
        for term in self.terms:
            scaled = term.scale * by_cell
            if term.second is not None:
                total += _sums(term.second, scaled * effects[term.first], self.size)
                scaled = scaled * effects[term.second]
            total += _sums(term.first, scaled, self.size)
        return total

    def curvature(self, by_cell: Floats) -> Floats:
        """The cells' Hessians, times ``by_cell`` and summed. Needs the result of `where`."""
        total = np.zeros((self.size, self.size))
        for term in self.terms:
            if term.second is not None:
                np.add.at(total, (term.first, term.second), term.scale * by_cell)
        return total + total.T

    @cached_property
    def jacobian(self) -> "Sparse":
        """That of a linear predictor."""
        columns, values = zip(*((term.first, term.scale) for term in self.terms), strict=True)
        arrays = np.broadcast_arrays(self.offset, *columns, *values)[1:]
        return Sparse(np.array(arrays[: len(columns)]), np.array(arrays[len(columns) :]), self.size)


@dataclass(frozen=True)
class Sparse:
    """A sparse matrix ``J`` with K entries in each row. Both arrays are (K, rows...)."""

    columns: Integers
    values: Floats
    size: int

    def gram(self, weights: Floats) -> Floats:
        """``J' diag(weights) J``."""
        places, products = self._pairs
        half = _sums(places, products * weights, self.size**2).reshape(self.size, self.size)
        return half + half.T

    def variances(self, covariance: Floats) -> Floats:
        """The diagonal of ``J covariance J'``."""
        places, products = self._pairs
        return 2 * (covariance.take(places) * products).sum(axis=0)

    def sparse(self) -> coo_array:
        cells = np.arange(self.columns[0].size)
        places = np.tile(cells, len(self.columns)), self.columns.ravel()
        return coo_array((self.values.ravel(), places), shape=(len(cells), self.size))

    def pooled(self, weights: Floats) -> "Sparse":
        """The weighted sums of the rows along their first axis."""
        shape = (-1, *self.columns.shape[2:])
        columns, values = self.columns.reshape(shape), (self.values * weights).reshape(shape)
        return Sparse(columns, values, self.size)

    @cached_property
    def _pairs(self) -> tuple[Integers, Floats]:
        """Each pair of a row's entries once, with the squares halved."""
        first, second = np.triu_indices(len(self.columns))
        products = self.values[first] * self.values[second]
        products[first == second] /= 2
        return self.columns[first] * self.size + self.columns[second], products


def _sums(positions: Integers, values: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(positions.ravel(), values.ravel(), size), dtype=float)
