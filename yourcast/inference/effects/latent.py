"""Latent Gaussian models: effects whose priors have unknown precisions and correlations."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from yourcast.arrays import Floats, Integers
from yourcast.inference.effects.conditional import Effects, Gaussian, Point
from yourcast.inference.effects.constraints import Constraints
from yourcast.inference.effects.exchangeable import Exchangeable
from yourcast.inference.effects.hyperpriors import (
    FisherZ,
    Fixed,
    GammaPrecision,
    Hyperprior,
    PenalisedComplexity,
)
from yourcast.inference.effects.predictor import Predictor
from yourcast.inference.laplace import Counts
from yourcast.inference.likelihoods import LogNormal

# Beyond these a prior is as good as absent or exact, and only digits are lost.
LOG_PRECISIONS = (-12.0, 20.0)
FISHER_ZS = (-12.0, 12.0)
FIRST_LOG_PRECISION = 3.0


@dataclass(frozen=True)
class Component:
    """Effects ``x[positions]``, (S, m), for which ``root @ x`` is white noise in each stratum.

    The noise has a precision, and with ``correlation`` is correlated over the S strata. ``root``
    has independent rows. With no positions, the component is the overdispersion of the cells.
    """

    name: str
    hyperprior: Hyperprior
    correlation: FisherZ | None = None
    positions: Integers | None = None
    root: Floats | None = None

    @cached_property
    def structure(self) -> Floats:
        assert self.root is not None
        return self.root.T @ self.root


@dataclass(frozen=True)
class LatentModel:
    """Its hyperparameters, ``theta``, are each component's log precision and Fisher z, if free.

    With `LogNormal` counts, the overdispersion is their own error.
    """

    counts: Counts
    predictor: Predictor
    constraints: Constraints
    components: Sequence[Component]

    @cached_property
    def _hyperpriors(self) -> list[GammaPrecision | PenalisedComplexity | FisherZ]:
        """One for each entry of ``theta``."""
        priors = (prior for c in self.components for prior in (c.hyperprior, c.correlation))
        return [prior for prior in priors if prior and not isinstance(prior, Fixed)]

    @cached_property
    def bounds(self) -> Floats:
        is_z = [isinstance(prior, FisherZ) for prior in self._hyperpriors]
        return np.reshape([FISHER_ZS if z else LOG_PRECISIONS for z in is_z], (-1, 2))

    def first_theta(self) -> Floats:
        """Weak priors, from which the climb finds the peak that the data support."""
        is_precision = [not isinstance(prior, FisherZ) for prior in self._hyperpriors]
        return FIRST_LOG_PRECISION * np.array(is_precision)

    def allows(self, theta: Floats) -> bool:
        return bool(((self.bounds[:, 0] <= theta) & (theta <= self.bounds[:, 1])).all())

    def natural(self, theta: Floats) -> Iterator[tuple[Component, Floats, Floats]]:
        """Each component with its precision and correlation, from ``theta``, (..., D)."""
        values, zeros = iter(np.moveaxis(theta, -1, 0)), np.zeros(theta.shape[:-1])
        for component in self.components:
            prior = component.hyperprior
            precision = (
                zeros + prior.precision if isinstance(prior, Fixed) else np.exp(next(values))
            )
            odds = np.exp(next(values) if component.correlation else zeros)
            correlation = (odds - 1) / (odds + max(self._strata(component) - 1, 1))
            yield component, precision, correlation

    def given(self, theta: Floats) -> "Conditional":
        prior, overdispersion, counts = np.zeros((self.predictor.size,) * 2), None, self.counts
        pairs = zip(self._hyperpriors, theta.tolist(), strict=True)
        log_constant = math.fsum(prior.log_density(value) for prior, value in pairs)
        for component, precision, correlation in self.natural(theta):
            strata = Exchangeable.of(float(precision), float(correlation), self._strata(component))
            if component.positions is not None and component.root is not None:
                own = slice(component.positions.min(), component.positions.max() + 1)
                block = strata.dense()[:, None, :, None] * component.structure[:, None]
                prior[own, own] += block.reshape(component.positions.size, -1)
                log_constant += len(component.root) * strata.log_determinant / 2
            elif isinstance(counts, LogNormal):
                counts = replace(counts, precision=float(precision))
            else:
                overdispersion = strata
                log_constant += counts.deaths.shape[1] * strata.log_determinant / 2
        effects = Effects(counts, self.predictor, self.constraints, prior, overdispersion)
        return Conditional(effects, log_constant + self._log_constant)

    def undetermined(self, effects: Floats) -> Floats:
        """Columns for the steps from ``effects`` that neither data nor priors hold."""
        precision = self.predictor.linearised(effects).jacobian.gram(np.sign(self.counts.weights))
        for component in self.components:
            for own in () if component.positions is None else component.positions:
                precision[np.ix_(own, own)] += component.structure / component.structure.max()
        return self.constraints.null_space(precision)

    @cached_property
    def _log_constant(self) -> float:
        """What no hyperparameter changes.

        A flat prior has density 1 in each of its directions. Those are measured over the effects
        that the cells use, so that later ones change nothing.
        """
        total, flat = self.constraints.log_volume, self.constraints.freedom
        for component in self.components:
            if (root := component.root) is not None and component.positions is not None:
                free = null_space(root)[self.predictor.uses(component.positions).any(axis=0)]
                volumes = (np.linalg.slogdet(x @ x.T).logabsdet for x in (root, free.T))
                total += self._strata(component) * sum(volumes) / 2
                flat -= self._strata(component) * len(root)
        return float(total + flat * np.log(2 * np.pi) / 2)

    def _strata(self, component: Component) -> int:
        return len(self.counts.deaths if component.positions is None else component.positions)


@dataclass(frozen=True)
class Conditional:
    """The model at one ``theta``, with the log of its prior and of the priors' constants."""

    effects: Effects
    log_constant: float

    def log_density(self, point: Point, gaussian: Gaussian) -> float:
        """The joint density over the peak of ``gaussian``'s.

        At the mode, this is Laplace's approximation to the density of the data and ``theta``.
        """
        log_likelihood = self.effects.counts.log_likelihood(self.effects.at(point)).sum()
        energy = self.effects.energy(point) + gaussian.log_determinant / 2
        return float(log_likelihood - energy + self.log_constant)
