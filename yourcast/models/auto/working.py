"""Laplace's normal approximation to the deaths in bins, and the fit that it gives."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.inference.processes.pooling import Mapper, PooledProcess
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.hyperparameters import Hyperparameters
from yourcast.models.auto.posterior.covariance import Covariance
from yourcast.models.auto.prior import CausePrior

# Newton's method overshoots upwards on counts.
LONGEST_FALL, LONGEST_RISE = 2.0, 1.0
DEATHS_TO_START = 3.0
# Whole steps swing to and fro where a hidden count is nearly certain to lie in its range.
RANGE_STEP = 0.5


@dataclass(frozen=True)
class Working:
    """A ``response``, (C, n), about the mean profile, and the variances of its noises.

    It is made at ``log_ratio``, which includes the bins' overdispersion, where deaths are
    ``expected``.
    ``dispersed`` is the power to which the multiple of Poisson variance is raised: a bin that
    expects no deaths nearly always has none, which says nothing of dispersion. ``mismatch`` is the
    noise of taking a population's mean over some of a bin's years for that over all of them.
    """

    log_ratio: Floats
    expected: Floats
    response: Floats
    overdispersion: Floats
    counting: Floats
    mismatch: Floats
    dispersed: Floats
    seen: Mask

    @classmethod
    def about(
        cls,
        cause: Cause,
        prior: CausePrior,
        at: Hyperparameters,
        covariance: Covariance,
        profile: Floats,
        surface: Floats,
        log_ratio: Floats | None = None,
        hidden: int = 0,
    ) -> "Working":
        """A bin's count depends on the mean over it, and takes the rest from this ``surface``.

        The last ``hidden`` bins of years are left out.
        """
        bins = prior.bins
        cells = cause.exposure * np.exp(profile + surface)
        deaths, total, means = bins.totals(cause.deaths), bins.totals(cells), bins.means(surface)
        shown = np.arange(len(bins.years)) < len(bins.years) - hidden
        seen = (total > 0) & np.resize(shown, bins.size)
        total = np.where(seen, total, 1)
        ratio = ((deaths * seen).sum(axis=1) + 1) / ((total * seen).sum(axis=1) + 1)
        usual = total * ratio[:, None]
        if log_ratio is None:
            change = (deaths + DEATHS_TO_START) / (usual + DEATHS_TO_START) * ratio[:, None]
            log_ratio = means + np.log(change)
        expected = np.where(seen, total * np.exp(log_ratio - means), 1)
        squares = bins.totals(cells**2 / np.where(cause.weights > 0, cause.weights, 1))
        dispersed = usual / (1 + usual)
        return cls(
            log_ratio,
            expected * seen,
            (log_ratio + deaths / expected - 1) * seen,
            prior.noise(at, "scatter") * squares / total**2 * seen,
            prior.noise(at, "counting") ** dispersed / expected * seen,
            _mismatch(cause, covariance),
            dispersed,
            seen,
        )

    @cached_property
    def precision(self) -> Floats:
        variance = self.overdispersion + self.counting + self.mismatch
        return self.seen / np.where(self.seen, variance, 1)


@dataclass(frozen=True)
class Solution:
    """One step of Newton's method. ``solved`` is ``Cov(y)⁻¹ y``, (C, n)."""

    working: Working
    covariance: Covariance
    system: PooledProcess
    solved: Floats
    _smoothing: Iterator[Floats]

    @classmethod
    def of(cls, working: Working, covariance: Covariance, mapper: Mapper = map) -> "Solution":
        system = covariance.observed(working.precision, mapper)
        solved = system.solve(working.response)
        if not np.isfinite(solved).all():
            raise np.linalg.LinAlgError("The solution is not finite")
        return cls(working, covariance, system, solved, mapper(covariance.smooth, [solved]))

    @cached_property
    def surface(self) -> Floats:
        """(C, A, T). Another thread may have worked it out meanwhile."""
        return next(self._smoothing)

    @cached_property
    def log_ratio(self) -> Floats:
        """The point for the next approximation."""
        return self.working.log_ratio + self._step.clip(-LONGEST_FALL, LONGEST_RISE)

    @property
    def error(self) -> float:
        """The most by which the step would change a bin's response, in sds of its noise."""
        return float((self._step**2 / 2 * np.sqrt(self.working.precision)).max())

    @cached_property
    def _step(self) -> Floats:
        working = self.working
        fitted = working.response - working.counting * self.solved
        return (fitted - working.log_ratio) * working.seen


def _mismatch(cause: Cause, covariance: Covariance) -> Floats:
    """Without it, the surface could chase such a mean without end, through the missing years."""
    bins = covariance.bins
    own = (cause.weights.sum(axis=1)[:, None] > 0) & bins.years
    counts = own.sum(axis=-1, keepdims=True)
    difference = (own / counts.clip(1) - bins.year_means) * (counts > 0)
    variance = np.zeros((len(own), *bins.shape))
    for kernel in covariance.own.separable if difference.any() else ():
        by_year = np.vecdot((difference @ kernel.time_root) ** 2, kernel.variances[:, None])
        variance += kernel.age_block.diagonal()[:, None] * by_year[:, None]
    # It is counted as independent, but is much the same at all ages.
    return variance.reshape(len(own), -1) * len(bins.ages) / 2
