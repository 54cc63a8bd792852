"""Draws from a cause's posterior.

A saved fit holds these records, so the order in which they use random numbers is part of the file
format.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.inference.processes.pooling import PooledProcess
from yourcast.models.auto.posterior.field import Field, ProcessCopies
from yourcast.models.auto.posterior.shapes import Product, Shocks
from yourcast.records import Record


@dataclass(frozen=True)
class ProcessPosterior(Record, kind="auto-posterior"):
    """A prior, and the ``precision`` with which its bins were observed, (C, n).

    The other fields are set in fits saved by version 0.1. In each of their draws, ``doubt`` is the
    sd of every part's log variance, and `Shocks` in unobserved years are t with ``freedom``.
    """

    field: Field
    precision: Floats
    doubt: float = 0.0
    freedom: float = np.inf

    def errors(
        self, n: int, rng: np.random.Generator, sexes: Sequence[int] | None = None
    ) -> Iterator[tuple[int, Floats]]:
        """Each population of these sexes, and its draws less the mode, (n, A, T).

        What populations share is drawn first, and then each one's own parts given that. Each has
        its own stream of random numbers, so a sex gets the same draws alone as with the other.
        """
        field = self.field
        system = field.covariance().observed(self.precision)
        layout = system.layout
        seed = int(rng.integers(2**63))
        shared_bins, coefficients = system.pooled_errors(n, rng)
        shared = self._shared(system, shared_bins, rng)
        binned = [part.process.over(field.bins) for part in field.own]
        noise_sd = np.where(self.precision > 0, self.precision, np.inf) ** -0.5
        for batch, inverses in system.batches:
            sex = int(field.sex[batch.rows[0]])
            if sexes is not None and sex not in sexes:
                continue
            for index, c in enumerate(batch.rows.tolist()):
                stream, local = np.random.default_rng([seed, c]), coefficients[field.area[c]]
                own = self._from_prior(field.own, binned, c, n, stream)
                data = batch.seen(own.means()) + (shared_bins[sex] + layout.features[c] @ local).T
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
        self, system: PooledProcess, means: Floats, rng: np.random.Generator
    ) -> list[Floats]:
        """Each sex's shared surfaces, (n, A, T), given their means over bins, (sexes, bins, n)."""
        field, n = self.field, means.shape[-1]

        def from_prior(parts: Sequence[ProcessCopies]) -> _PriorDraws:
            return self._from_prior(parts, [p.process.over(field.bins) for p in parts], 0, n, rng)

        both, each = from_prior(field.all_sexes), [from_prior(field.each_sex) for _ in means]
        excess = (both.means() + np.array([draws.means() for draws in each])).mT - means
        solved = system.solve_shared(excess + rng.normal(0, field.nugget**0.5, means.shape)).mT
        common = both.less(solved.sum(axis=0))
        return [common + draws.less(weights) for draws, weights in zip(each, solved, strict=True)]

    def _from_prior(
        self,
        parts: Sequence[ProcessCopies],
        binned: Sequence[Product],
        copy: int,
        n: int,
        rng: np.random.Generator,
    ) -> "_PriorDraws":
        unseen, scaled = ~self.field.bins.years.any(axis=0), []
        for part in parts:
            variance = part.variances[copy] * np.exp(rng.normal(0, self.doubt, (n, 1)))
            if isinstance(part.process, Shocks):
                variance[:, unseen] *= self.freedom / rng.chisquare(self.freedom, (n, unseen.sum()))
            normals = rng.standard_normal((n, *part.process.shape))
            normals *= np.sqrt(variance)[:, None]
            scaled.append(normals)
        return _PriorDraws(parts, binned, copy, scaled)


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


@dataclass(frozen=True)
class _PriorDraws:
    """Draws from the prior of one copy of some parts, as their normals times their sds."""

    parts: Sequence[ProcessCopies]
    binned: Sequence[Product]
    copy: int
    normals: Sequence[Floats]

    def means(self) -> Floats:
        """Over bins, (n, bins)."""
        terms = (
            binned.surface(normals).reshape(len(normals), -1)
            for binned, normals in zip(self.binned, self.normals, strict=True)
        )
        return _total(terms)

    def less(self, solved: Floats) -> Floats:
        """The surfaces less ``Cov(surface, bins) solved``, by Matheron's rule: (n, A, T)."""
        solved = np.ascontiguousarray(solved)
        return _total(
            part.process.surface(normals - binned.transposed(solved) * part.variances[self.copy])
            for part, binned, normals in zip(self.parts, self.binned, self.normals, strict=True)
        )


def _total(terms: Iterator[Floats]) -> Floats:
    total = next(terms)
    for term in terms:
        total += term
    return total
