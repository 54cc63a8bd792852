"""Each process's kernel as a function of the hyperparameters, and its derivatives."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.models.auto import correlations, defaults
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.hyperparameters import Hyperparameters, Hyperprior
from yourcast.models.auto.posterior.kernels import CohortKernel, SeparableKernel
from yourcast.models.auto.processes import AGE_SHAPES, YEARLY, typical_sds


class SeparableTerm:
    """A shape in time, times a sum of shapes over age, times an amplitude by age.

    The two scopes that areas share have the same amplitudes.
    """

    def __init__(
        self, name: tuple[str, str], cause: Cause, bins: Bins, hyperprior: Hyperprior
    ) -> None:
        self.name, (self.scope, self.kind) = name, name
        self._cause, self._bins, self._seen = cause, bins, cause.seen
        sds, own = typical_sds(*name), self.scope == "own"
        self.is_yearly, self.copies = self.kind in YEARLY, len(cause.sex) if own else 1
        self.shapes = AGE_SHAPES[: len(sds)]
        self._by_age = np.array(
            [correlations.age_correlation(cause.ages, shape) for shape in self.shapes]
        )
        if self.kind == "slope":
            self._by_age *= np.outer(*[correlations.old_age_taper(cause.ages)] * 2)
        self._basis = correlations.amplitude_basis(cause.ages)[:, : None if self.is_yearly else 0]
        self._time_root = correlations.time_root(cause, self.kind, self.scope != "shared")
        self.sizes = hyperprior.log_variances(name, sds)
        self._amplitude = hyperprior.place(
            (own, self.kind, "amplitude"), np.zeros(self._basis.shape[1]), defaults.AMPLITUDE
        )

    def kernel(self, at: Hyperparameters) -> SeparableKernel:
        variances = at.multipliers(self.kind) if self.scope == "own" else np.ones((1, 1))
        if self.is_yearly:
            variances = variances * self._scales(at.scales[self.name])
        by_age = self._age_parts(at.common).sum(axis=0)
        if self.name == ("shared", "slope"):
            variances = variances * self._towards_typical(by_age.diagonal() * variances[0, -1])
        return SeparableKernel(by_age, self._time_root, variances, self._bins)

    def unforeseen(self, at: Hyperparameters, kernel: SeparableKernel) -> list[SeparableKernel]:
        """More variance for the future of a shared walk.

        It has shown only one history, which may well have missed the worst. Its shapes over age
        have shown many, so only the one that is common to all ages gets more.
        """
        future = self._cause.years > self._cause.through
        if not (self.kind == "walk" and self.scope != "own" and future.any()):
            return []
        variances = kernel.variances[:, future] * defaults.UNFORESEEN
        by_age = self._age_parts(at.common)[0]
        return [SeparableKernel(by_age, kernel.time_root[:, future], variances, self._bins)]

    def derivatives(self, at: Hyperparameters, kernel: SeparableKernel) -> "Derivatives":
        means = self._bins.age_means
        by_amplitude = (means * self._basis.T[:, None]) @ kernel.age_cross
        by_age = [means @ self._age_parts(at.common) @ means.T, by_amplitude + by_amplitude.mT]
        return Derivatives(np.concatenate([self.sizes, self._amplitude]), np.concatenate(by_age))

    def _age_parts(self, common: Floats) -> Floats:
        amplitude = np.exp(self._basis @ common[self._amplitude])
        return np.exp(common[self.sizes, None, None]) * self._by_age * np.outer(*[amplitude] * 2)

    def _towards_typical(self, variances: Floats) -> Floats:
        """Multipliers by year. One history says ever less of how much the slope will change."""
        cause, typical = self._cause, defaults.TYPICAL_SLOPE**2 * self._by_age[0].diagonal()
        weights = np.sqrt(cause.deaths.sum(axis=(0, 2)) + 1)
        ahead = (cause.years - cause.through).clip(0) * defaults.FADING
        return np.exp(np.average(np.log(typical / variances), weights=weights) * -np.expm1(-ahead))

    def _scales(self, fitted: Floats) -> Floats:
        """Future innovations are as large as those of the observed years were on average."""
        seen = fitted[:, self._seen[: fitted.shape[1]]]
        usual = seen.clip(max=defaults.MOST_TURBULENT).mean(axis=1, keepdims=True)
        scales = np.repeat(usual, len(self._seen), axis=1)
        scales[:, : fitted.shape[1]] = fitted
        return scales


class Derivatives(NamedTuple):
    """Of a kernel's ``by_age``, (j, age bins, age bins), by the hyperparameters at ``places``."""

    places: Integers
    by_age: Floats


class CohortTerm:
    """A function of the year of birth, with one shape over age. Only its size is learned."""

    def __init__(
        self, name: tuple[str, str], shape: int, unit: CohortKernel, copies: int, prior: Hyperprior
    ) -> None:
        self.name, (self.scope, self.kind) = name, name
        self.shapes, self._unit, self.copies = [AGE_SHAPES[shape]], unit, copies
        self.sizes = prior.log_variances((*name, shape), typical_sds(*name)[shape])

    def kernel(self, at: Hyperparameters) -> CohortKernel:
        return replace(self._unit, variances=np.repeat(np.exp(at.common[self.sizes]), self.copies))
