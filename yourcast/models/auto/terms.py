"""Each process's kernel as a function of the hyperparameters, and its derivatives."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from yourcast.arrays import Floats, Integers
from yourcast.models.auto import correlations, defaults
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.hyperparameters import Hyperparameters, Hyperprior
from yourcast.models.auto.posterior.kernels import CohortKernel, SeparableKernel

DIFFERENCE = 1e-4


class SeparableTerm:
    """A shape in time, times a sum of shapes over age, times an amplitude by age.

    The two scopes that areas share have the same amplitudes and the same persistence of slopes.
    """

    def __init__(
        self, name: tuple[str, str], cause: Cause, bins: Bins, hyperprior: Hyperprior
    ) -> None:
        self.name, (self.scope, self.kind) = name, name
        self._cause, self._bins, self._seen = cause, bins, cause.seen
        kind, sds = defaults.KINDS[self.kind], defaults.PROCESSES[name]
        self.freedom, self.copies = kind.freedom, len(cause.sex) if self.scope == "own" else 1
        self.shapes = defaults.AGE_SHAPES[: len(sds)]
        self._by_age = np.array(
            [correlations.age_correlation(cause.ages, s, kind.age_length) for s in self.shapes]
        )
        if kind.tapered:
            self._by_age *= np.outer(*[correlations.old_age_taper(cause.ages)] * 2)
        self._basis = correlations.amplitude_basis(cause.ages)[:, : None if kind.by_age else 0]

        level = "own" if self.scope == "own" else "shared"
        spread = None
        if self.kind == "trend":
            # No cause rises for ever, so only a decline is expected to last.
            spread, pace = defaults.TREND_SPREAD, max(cause.decline(), defaults.LEAST_PACE)
            sds = tuple(pace * share for share in sds)
        self.sizes = hyperprior.log_variances(name, sds, spread)
        self._amplitude = hyperprior.place(
            (level, self.kind, "amplitude"), np.zeros(self._basis.shape[1]), defaults.AMPLITUDE_SD
        )
        self.persistence = hyperprior.place(
            (level, self.kind, "persistence"),
            [logit(defaults.PERSISTENCE[level])] * (self.kind == "slope"),
            defaults.PERSISTENCE_SPREAD,
        )

    def kernel(self, at: Hyperparameters) -> SeparableKernel:
        variances = at.multipliers(self.kind) if self.scope == "own" else np.ones((1, 1))
        if self.freedom:
            variances = variances * self._scales(at.scales[self.name])
        by_age = self._age_parts(at.common).sum(axis=0)
        if self.name == ("shared", "slope"):
            variances = variances * self._towards_typical(by_age.diagonal() * variances[0, -1])
        return SeparableKernel(by_age, self._time_root(at.common), variances, self._bins)

    def unforeseen(self, at: Hyperparameters, kernel: SeparableKernel) -> list[SeparableKernel]:
        """More variance for the future of a shared walk.

        It has shown only one history, which may well have missed the worst. So its steps get the
        variance of Student's t, and not just its scale: wholly in the shape that is common to all
        ages, and in the others the more, the fewer areas there are to show them.
        """
        future = self._cause.years > self._cause.through
        if not (self.freedom and self.kind == "walk" and self.scope != "own" and future.any()):
            return []
        variances = kernel.variances[:, future] * 2 / (self.freedom - 2)
        common, *others = self._age_parts(at.common)
        by_age = common + np.sum(others, axis=0) / (self._cause.area.max() + 1)
        return [SeparableKernel(by_age, kernel.time_root[:, future], variances, self._bins)]

    def derivatives(self, at: Hyperparameters, kernel: SeparableKernel) -> "Derivatives":
        means = self._bins.age_means
        by_amplitude = (means * self._basis.T[:, None]) @ kernel.age_cross
        by_age = [means @ self._age_parts(at.common) @ means.T, by_amplitude + by_amplitude.mT]
        by_time = np.empty((len(self.persistence), *kernel.time_blocks.shape))
        if len(self.persistence):
            up, down = (self._time_root(at.common + change) for change in (DIFFERENCE, -DIFFERENCE))
            half = kernel.with_bins(self._bins.year_means @ (up - down) / (2 * DIFFERENCE))
            by_time[0] = half + half.mT
        places = np.concatenate([self.sizes, self._amplitude, self.persistence])
        return Derivatives(places, np.concatenate(by_age), by_time)

    def _age_parts(self, common: Floats) -> Floats:
        amplitude = np.exp(self._basis @ common[self._amplitude])
        return np.exp(common[self.sizes, None, None]) * self._by_age * np.outer(*[amplitude] * 2)

    def _time_root(self, common: Floats) -> Floats:
        return correlations.time_root(self._cause, self.kind, *expit(common[self.persistence]))

    def _towards_typical(self, variances: Floats) -> Floats:
        """Multipliers by year. One history says ever less of how much the slope will change."""
        cause, typical = self._cause, defaults.TYPICAL_SLOPE**2 * self._by_age[0].diagonal()
        weights = np.sqrt(cause.deaths.sum(axis=(0, 2)) + 1)
        ahead = (cause.years - cause.through).clip(0) / defaults.YEARS_TO_TYPICAL
        return np.exp(np.average(np.log(typical / variances), weights=weights) * -np.expm1(-ahead))

    def _scales(self, fitted: Floats) -> Floats:
        """Future innovations are as large as those of the observed years were on average."""
        seen = fitted[:, self._seen[: fitted.shape[1]]]
        usual = seen.clip(max=defaults.MOST_TURBULENT).mean(axis=1, keepdims=True)
        scales = np.repeat(usual, len(self._seen), axis=1)
        scales[:, : fitted.shape[1]] = fitted
        return scales


class Derivatives(NamedTuple):
    """Of a separable kernel's factors, by the common hyperparameters at ``places``.

    The first change ``by_age``, (j, age bins, age bins). The rest change ``by_time``, (k, copies,
    year bins, year bins).
    """

    places: Integers
    by_age: Floats
    by_time: Floats


class CohortTerm:
    """A function of the year of birth, with one shape over age. Only its size is learned."""

    def __init__(
        self, name: tuple[str, str], shape: int, unit: CohortKernel, copies: int, prior: Hyperprior
    ) -> None:
        self.name, (self.scope, self.kind) = name, name
        self.shapes, self._unit, self.copies = [defaults.AGE_SHAPES[shape]], unit, copies
        self.sizes = prior.log_variances((*name, shape), defaults.PROCESSES[name][shape])

    def kernel(self, at: Hyperparameters) -> CohortKernel:
        return replace(self._unit, variances=np.repeat(np.exp(at.common[self.sizes]), self.copies))
