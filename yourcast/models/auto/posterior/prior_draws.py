"""Draws of some processes from their prior, which Matheron's rule then conditions on the bins.

Saved fits must keep their draws, so the order in which random numbers are used is part of the
file format.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yourcast.arrays import Floats, quick_normals
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.posterior.field import ProcessCopies
from yourcast.models.auto.posterior.kernels import CellKernels, KernelSum
from yourcast.models.auto.posterior.shapes import Process, Shocks


class PriorDraws(NamedTuple):
    """Their ``means`` over bins, (n, bins), and a function of ``solved``, of that shape too.

    It gives the surfaces less ``Cov(surface, bins) solved``, (n, A, T).
    """

    means: Floats
    less: Callable[[Floats], Floats]


class QuickPrior:
    """Draws in single precision. Conditioning, in which much cancels, is in double."""

    def __init__(self, parts: Sequence[ProcessCopies], kernels: KernelSum, bins: Bins) -> None:
        self._parts = [replace(part, process=_single(part.process)) for part in parts]
        self._cells, self._bins = CellKernels(kernels, slice(None)), bins

    def draw(self, copy: int, n: int, rng: np.random.Generator) -> PriorDraws:
        def drawn(part: ProcessCopies) -> Floats:
            normals = quick_normals(rng, (n, *part.process.shape))
            normals *= np.sqrt(part.variances[copy], dtype=np.float32)
            return part.process.surface(normals)

        def less(solved: Floats) -> Floats:
            explained = (solved @ self._cells.with_bins(copy).T).reshape(surfaces.shape)
            return np.subtract(surfaces, explained, out=explained)

        surfaces = _total(map(drawn, self._parts)).astype(float)
        return PriorDraws(self._bins.means(surfaces), less)


class EarlierPrior:
    """As in fits saved before version 0.3.

    In each draw, ``doubt`` is the sd of every part's log variance, and `Shocks` in unobserved
    years are t with ``freedom``.
    """

    def __init__(
        self, parts: Sequence[ProcessCopies], bins: Bins, doubt: float, freedom: float
    ) -> None:
        self._parts, self._doubt, self._freedom = parts, doubt, freedom
        self._binned = [part.process.over(bins) for part in parts]
        self._unseen = ~bins.years.any(axis=0)

    def draw(self, copy: int, n: int, rng: np.random.Generator) -> PriorDraws:
        normals = [self._normals(part, copy, n, rng) for part in self._parts]
        terms = list(zip(self._parts, self._binned, normals, strict=True))

        def less(solved: Floats) -> Floats:
            solved = np.ascontiguousarray(solved)
            return _total(
                part.process.surface(own - binned.transposed(solved) * part.variances[copy])
                for part, binned, own in terms
            )

        return PriorDraws(_total(b.surface(own).reshape(n, -1) for _, b, own in terms), less)

    def _normals(self, part: ProcessCopies, copy: int, n: int, rng: np.random.Generator) -> Floats:
        variance = part.variances[copy] * np.exp(rng.normal(0, self._doubt, (n, 1)))
        if isinstance(part.process, Shocks):
            shape = n, self._unseen.sum()
            variance[:, self._unseen] *= self._freedom / rng.chisquare(self._freedom, shape)
        normals = rng.standard_normal((n, *part.process.shape))
        normals *= np.sqrt(variance)[:, None]
        return normals


def _single(process: Process) -> Process:
    roots = {name: root for name, root in vars(process).items() if name.endswith("root")}
    return replace(process, **{n: r.astype(np.float32) for n, r in roots.items() if r is not None})


def _total(terms: Iterator[Floats]) -> Floats:
    total = next(terms)
    for term in terms:
        total += term
    return total
