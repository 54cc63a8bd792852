"""Count likelihoods, and Newton's method for any Gaussian prior on their log rates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np
from scipy.special import betaln, digamma, gammaln, xlogy

from yourcast.arrays import Floats, Mask

Solution = TypeVar("Solution")

TOLERANCE = 1e-7
MOST_STEPS = 100
MOST_HALVINGS = 40
LONGEST_FIRST_STEP = 5.0
LOG_DEATHS_RANGE = (-200.0, 200.0)
DISPERSION_RANGE = (1e-6, 10.0)
BISECTIONS = 24


class Unconverged(Exception):
    """An iteration did not settle."""


class NoMode(Unconverged):
    """Newton's method did not converge. ``cells`` marks the log rates that were still moving."""

    def __init__(self, cells: Mask) -> None:
        self.cells = cells


@dataclass(frozen=True)
class Counts:
    """Deaths with mean ``m = exposure · exp(log_rate)`` and variance ``m + dispersion · m²``.

    They are negative binomial, or Poisson where the dispersion is 0. The arrays share any shape,
    to which a dispersion broadcasts. ``weights`` multiply each cell's log likelihood, and are zero
    where nothing was observed.
    """

    deaths: Floats
    exposure: Floats
    weights: Floats

    @classmethod
    def of(cls, deaths: Floats, exposure: Floats, weights: Floats | float = 1.0) -> Self:
        """From arrays that have NaN where nothing was observed."""
        seen = ~np.isnan(deaths) & (exposure > 0) & (weights > 0)
        return cls(
            np.where(seen, deaths, 0.0), np.where(seen, exposure, 1.0), np.where(seen, weights, 0.0)
        )

    def crude(self) -> Floats:
        """Log rates from which to start."""
        return np.log((self.deaths + 0.5) / self.exposure)

    def expected(self, log_rate: Floats) -> Floats:
        return np.exp((log_rate + np.log(self.exposure)).clip(*LOG_DEATHS_RANGE))

    def log_likelihood(self, log_rate: Floats, dispersion: Floats | float = 0.0) -> Floats:
        """Each cell's, weighted, with its constant terms."""
        deaths, mean = self.deaths, self.expected(log_rate)
        size = 1 / np.where(dispersion > 0, dispersion, 1.0)
        poisson = deaths * np.log(mean) - mean - self._log_factorial
        if not np.any(dispersion):
            return self.weights * poisson
        mixed = -betaln(size, deaths + 1) - np.log(deaths + size)
        mixed -= size * np.log1p(mean / size) + deaths * np.log1p(size / mean)
        return self.weights * np.where(dispersion > 0, mixed, poisson)

    def saturated(self) -> Floats:
        """The Poisson log likelihood of each cell at its own best rate."""
        return self.weights * (xlogy(self.deaths, self.deaths) - self.deaths - self._log_factorial)

    def skew(self, log_rate: Floats) -> Floats | float:
        """The slope of the log of the Poisson likelihood's curvature."""
        return 1.0

    @cached_property
    def _log_factorial(self) -> Floats:
        return gammaln(self.deaths + 1)

    def working(self, log_rate: Floats, dispersion: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The response and precision of normal data with this likelihood's slope and curvature.

        Both are zero where nothing was observed.
        """
        mean = self.expected(log_rate)
        inflation = 1 + dispersion * mean
        curvature = mean / inflation * (1 + dispersion * self.deaths) / inflation
        response = log_rate + (self.deaths - mean) / inflation / curvature
        return np.where(self.weights > 0, response, 0), self.weights * curvature

    def gain(self, log_rate: Floats, step: Floats, dispersion: Floats | float = 0.0) -> float:
        """How much a step raises the log likelihood, without the rounding of a difference."""
        mean = self.expected(log_rate)
        growth = mean * np.expm1(step.clip(*LOG_DEATHS_RANGE)) / (1 + dispersion * mean)
        scale = np.where(dispersion > 0, dispersion, 1.0)
        relative = np.maximum(dispersion * growth, np.nextafter(-1, 0))
        loss = np.where(dispersion > 0, (self.deaths + 1 / scale) * np.log1p(relative), growth)
        return float((self.weights * (self.deaths * step - loss)).sum())

    def dispersion(self, log_rate: Floats, variance: Floats, axis: tuple[int, ...]) -> Floats:
        """The dispersion, shared along ``axis``, at which Laplace's marginal likelihood is level.

        ``log_rate`` and its posterior ``variance`` are held fixed, so alternate with `find_mode`.
        The variance allows for the degrees of freedom that the fit has used.
        """
        deaths, mean = self.deaths, self.expected(log_rate)
        totals = deaths.sum(axis, keepdims=True)
        low, high = (np.full_like(totals, np.log(end)) for end in DISPERSION_RANGE)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            size = np.exp(-middle)
            total = size + mean
            by_size = digamma(deaths + size) - digamma(size) - np.log1p(mean / size)
            by_size += (mean - deaths) / total
            curvature_by_size = mean / total * (size * (2 * mean - deaths) + deaths * mean) / total
            by_size -= variance * curvature_by_size / total / 2
            rising = (self.weights * by_size).sum(axis, keepdims=True) < 0
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        return np.exp((low + high) / 2)


@dataclass(frozen=True)
class Mode(Generic[Solution]):
    """The posterior mode, and the solver's ``solution`` of the Gaussian problem there."""

    log_rate: Floats
    solution: Solution


def find_mode(
    counts: Counts,
    solve: Callable[[Floats, Floats], tuple[Floats, Solution]],
    dispersion: Floats | float = 0.0,
    start: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Mode[Solution]:
    """Maximise the posterior by Newton's method, halving any step that would lower it.

    ``solve(response, weights)`` gives the posterior mean of the log rates, were ``response``
    observed with the precisions ``weights``, and anything else worth keeping. Its prior must be the
    same in every call. Raises `NoMode` unless every observed log rate settles within ``tolerance``.

    The prior's energy is not needed. At a solution its gradient balances that of the data,
    ``weights · (response − mean)``, and between two solutions that gradient is linear.
    """
    seen = counts.weights > 0
    current = np.where(seen, counts.crude() if start is None else start, 0)
    gradient = None
    for _ in range(MOST_STEPS):
        response, weights = counts.working(current, dispersion)
        proposed, solution = solve(response, weights)
        step = np.where(seen, proposed - current, 0)
        moving = ~(np.abs(step) <= tolerance)
        if not moving.any():
            return Mode(proposed, solution)
        if not np.isfinite(step).all():
            break
        new_gradient = weights * (response - current - step)
        if gradient is None:  # The prior's energy at the start is unknown, so this step is whole.
            if start is not None and np.abs(step).max() > LONGEST_FIRST_STEP:
                return find_mode(counts, solve, dispersion, None, tolerance)
            current, gradient = current + step, new_gradient
            continue
        slope, curvature = np.vdot(gradient, step), np.vdot(new_gradient - gradient, step)
        # Within a short step the likelihood is as good as quadratic, and the test only rounding.
        share, longest = 1.0, np.abs(step).max()
        for _ in range(MOST_HALVINGS):
            energy = share * slope + share**2 * curvature / 2
            if share * longest < 0.1 or counts.gain(current, share * step, dispersion) >= energy:
                break
            share /= 2
        current, gradient = current + share * step, gradient + share * (new_gradient - gradient)
    raise NoMode(moving)
