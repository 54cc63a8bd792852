"""Draws from a cause's posterior.

A saved fit holds these records, so the order in which they use random numbers is part of the file
format.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.inference.processes.pooling import PooledProcess
from yourcast.models.auto.posterior.covariance import Covariance
from yourcast.models.auto.posterior.field import Field, ProcessCopies
from yourcast.models.auto.posterior.kernels import KernelSum
from yourcast.models.auto.posterior.prior_draws import EarlierPrior, QuickPrior
from yourcast.records import Record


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
        self,
        covariance: Covariance,
        system: PooledProcess,
        means: Floats,
        rng: np.random.Generator,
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
