"""Draws from a cause's posterior.

A saved fit holds these records, so the order in which they use random numbers is part of the file
format.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from yourcast.arrays import Floats, Integers, quick_normals
from yourcast.inference.processes.pooling import PooledProcess
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.posterior.covariance import Covariance
from yourcast.models.auto.posterior.field import Field, ProcessCopies
from yourcast.models.auto.posterior.kernels import CellKernels, KernelSum
from yourcast.models.auto.posterior.shapes import Process, Shocks
from yourcast.records import Record


class PriorDraws(NamedTuple):
    """Their ``means`` over bins, (n, bins), and a function of ``solved``, of that shape too.

    It gives the surfaces less ``Cov(surface, bins) solved``, (n, A, T).

    Saved fits must keep their draws, so the order in which random numbers are used is part of the
    file format.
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


@dataclass(frozen=True)
class ProcessPosterior(Record, kind="auto-posterior"):
    """A prior, and the ``precision`` with which its bins were observed, (C, n).

    A new fit is ``quick``. The fields ``doubt`` and ``freedom`` are those of an `EarlierPrior`.
    """

    field: Field
    precision: Floats
    doubt: float = 0.0
    freedom: float = np.inf
    quick: bool = False

    def errors(
        self, n: int, rng: np.random.Generator, sexes: Sequence[int] | None = None
    ) -> Iterator[tuple[int, Floats]]:
        """Each population of these sexes, and its draws less the mode, (n, A, T).

        What populations share is drawn first, and then each one's own parts given that. Each has
        its own stream of random numbers, so a sex gets the same draws alone as with the other.
        """
        field, covariance = self.field, self.field.covariance()
        system = covariance.observed(self.precision)
        layout = system.layout
        seed = int(rng.integers(2**63))
        shared_bins, coefficients = system.pooled_errors(n, rng)
        shared = self._shared(covariance, system, shared_bins, rng)
        prior = self._prior(field.own, covariance.own)
        noise_sd = np.where(self.precision > 0, self.precision, np.inf) ** -0.5
        for batch, inverses in system.batches:
            sex = int(field.sex[batch.rows[0]])
            if sexes is not None and sex not in sexes:
                continue
            for index, c in enumerate(batch.rows.tolist()):
                stream, local = np.random.default_rng([seed, c]), coefficients[field.area[c]]
                own = prior.draw(c, n, stream)
                data = batch.seen(own.means) + (shared_bins[sex] + layout.features[c] @ local).T
                data += stream.standard_normal(data.shape) * noise_sd[c]
                errors = own.less(batch.heeded(inverses.solve(data.T, index).T))
                errors += shared[sex]
                errors += field.local.surface(local.T, c)
                yield c, errors

    def local_errors(self, n: int, rng: np.random.Generator) -> Floats:
        """Those of the local coefficients in the same draws as `errors`, (n, C, q + 2K)."""
        rng.integers(2**63)  # The seed of the populations' own streams.
        _, coefficients = self.field.covariance().observed(self.precision).pooled_errors(n, rng)
        return np.moveaxis(coefficients[self.field.area], -1, 0)

    def _shared(
        self, covariance: Covariance, system: PooledProcess, means: Floats, rng: np.random.Generator
    ) -> list[Floats]:
        """Each sex's shared surfaces, (n, A, T), given their means over bins, (sexes, bins, n)."""
        field, n = self.field, means.shape[-1]
        both = self._prior(field.all_sexes, covariance.all_sexes).draw(0, n, rng)
        of_a_sex = self._prior(field.each_sex, covariance.each_sex)
        each = [of_a_sex.draw(0, n, rng) for _ in means]
        excess = (both.means + np.array([draws.means for draws in each])).mT - means
        solved = system.solve_shared(excess + rng.normal(0, field.nugget**0.5, means.shape)).mT
        common = both.less(solved.sum(axis=0))
        return [common + draws.less(weights) for draws, weights in zip(each, solved, strict=True)]

    def _prior(
        self, parts: Sequence[ProcessCopies], kernels: KernelSum
    ) -> QuickPrior | EarlierPrior:
        if self.quick:
            return QuickPrior(parts, kernels, self.field.bins)
        return EarlierPrior(parts, self.field.bins, self.doubt, self.freedom)


@dataclass(frozen=True)
class Paths(Record, kind="auto-paths"):
    """Joint draws of one sex's populations, about their mode ``log_rate``, (C, A, T)."""

    posterior: ProcessPosterior
    sex: int
    log_rate: Floats

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        row = np.cumsum(self.posterior.field.sex == self.sex) - 1
        paths = np.empty((n, *self.log_rate.shape))
        for c, errors in self.posterior.errors(n, rng, [self.sex]):
            np.add(self.log_rate[row[c]], errors, out=paths[:, row[c]])
        return paths


@dataclass(frozen=True)
class Slopes(Record, kind="auto-slopes"):
    """Draws of one sex's coefficients of some ``terms``, about their mode ``mean``, (C, A, K).

    The posterior has those terms in ``units``.
    """

    posterior: ProcessPosterior
    sex: int
    mean: Floats
    terms: Integers
    units: Floats

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        field = self.posterior.field
        errors = field.local.slopes(self.posterior.local_errors(n, rng)[:, field.sex == self.sex])
        return self.mean + errors.mT[..., self.terms] / self.units
