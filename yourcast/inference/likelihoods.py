"""Other distributions of deaths, which Newton's method treats as it does the Poisson."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaln, xlogy

from yourcast.arrays import Floats
from yourcast.inference.laplace import LOG_DEATHS_RANGE, Counts


class Binomial(Counts):
    """Deaths among ``exposure`` people. The predictor is the logit of the chance of dying."""

    def crude(self) -> Floats:
        return np.log((self.deaths + 0.5) / (self.exposure - self.deaths + 0.5))

    def expected(self, log_rate: Floats) -> Floats:
        return self.exposure * expit(log_rate.clip(*LOG_DEATHS_RANGE))

    def log_likelihood(self, log_rate: Floats, dispersion: Floats | float = 0.0) -> Floats:
        kernel = self.deaths * log_rate - self.exposure * np.logaddexp(0, log_rate)
        return self.weights * (kernel + self._log_choices)

    def saturated(self) -> Floats:
        share, survivors = self.deaths / self.exposure, self.exposure - self.deaths
        kernel = xlogy(self.deaths, share) + xlogy(survivors, 1 - share)
        return self.weights * (kernel + self._log_choices)

    def working(self, log_rate: Floats, dispersion: Floats | float = 0.0) -> tuple[Floats, Floats]:
        mean = self.expected(log_rate)
        curvature = mean * expit(-log_rate.clip(*LOG_DEATHS_RANGE))
        response = log_rate + (self.deaths - mean) / curvature
        return np.where(self.weights > 0, response, 0), self.weights * curvature

    def gain(self, log_rate: Floats, step: Floats, dispersion: Floats | float = 0.0) -> float:
        growth = expit(log_rate) * np.expm1(step.clip(*LOG_DEATHS_RANGE))
        loss = self.exposure * np.log1p(np.maximum(growth, np.nextafter(-1, 0)))
        return float((self.weights * (self.deaths * step - loss)).sum())

    def skew(self, log_rate: Floats) -> Floats | float:
        return 1 - 2 * expit(log_rate)

    @cached_property
    def _log_choices(self) -> Floats:
        survivors = self.exposure - self.deaths
        return gammaln(self.exposure + 1) - gammaln(self.deaths + 1) - gammaln(survivors + 1)


@dataclass(frozen=True)
class LogNormal(Counts):
    """``log(deaths / exposure)`` is normal, with this ``precision`` times a cell's weight."""

    precision: Floats | float = 1.0

    def crude(self) -> Floats:
        return np.log(np.where(self.weights > 0, self.deaths / self.exposure, 1))

    def log_likelihood(self, log_rate: Floats, dispersion: Floats | float = 0.0) -> Floats:
        response, weights = self.working(log_rate)
        return self.saturated() - weights * (response - log_rate) ** 2 / 2

    def saturated(self) -> Floats:
        return xlogy(self.weights > 0, self.precision * self.weights / (2 * np.pi)) / 2

    def working(self, log_rate: Floats, dispersion: Floats | float = 0.0) -> tuple[Floats, Floats]:
        return self.crude(), self.precision * self.weights

    def gain(self, log_rate: Floats, step: Floats, dispersion: Floats | float = 0.0) -> float:
        response, weights = self.working(log_rate)
        return float((weights * step * (response - log_rate - step / 2)).sum())

    def skew(self, log_rate: Floats) -> Floats | float:
        return 0.0
