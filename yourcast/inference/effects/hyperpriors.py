"""Priors for precisions and correlations, as densities on the whole real line."""

from dataclasses import dataclass
from math import exp, lgamma, log, pi
from typing import TypeAlias


@dataclass(frozen=True)
class GammaPrecision:
    shape: float
    rate: float

    def log_density(self, log_precision: float) -> float:
        scaled = log_precision + log(self.rate)
        return self.shape * scaled - exp(scaled) - lgamma(self.shape)


@dataclass(frozen=True)
class PenalisedComplexity:
    """An exponential prior for the sd, which exceeds ``sd`` with this ``probability``."""

    sd: float
    probability: float

    def log_density(self, log_precision: float) -> float:
        scaled = log(-log(self.probability) / self.sd) - log_precision / 2
        return scaled - exp(scaled) - log(2)


@dataclass(frozen=True)
class Fixed:
    precision: float


Hyperprior: TypeAlias = GammaPrecision | PenalisedComplexity | Fixed


@dataclass(frozen=True)
class FisherZ:
    """A normal prior for a correlation's Fisher z (Riebler, Held and Rue 2012, eq. 1)."""

    precision: float

    def log_density(self, z: float) -> float:
        return (log(self.precision / (2 * pi)) - self.precision * z**2) / 2
