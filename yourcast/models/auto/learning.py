"""Learning a cause's variances by marginal likelihood, and its surfaces by Laplace's method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from yourcast.arrays import Floats, Mask
from yourcast.inference.laplace import Counts, find_mode
from yourcast.inference.pooling import PooledProcess
from yourcast.models.auto.crises import find_crises, recent_bins
from yourcast.models.auto.prior import CausePrior
from yourcast.models.auto.profile import mean_profiles
from yourcast.models.auto.variances import Variances

FIRST_STEPS, LATER_STEPS, MOST_ROUNDS = 8, 25, 8
# Slopes are per rough standard error of a variance, and changes are in log rate.
SETTLED_SLOPE = 0.3
SETTLED_CHANGE = 0.01
MODE_TOLERANCE = 0.03
DRAWS_FOR_CRISES = 60
FARTHEST = 14.0
VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Working:
    """The normal approximation to the bins' counts, (C, n), about the mean profile.

    ``noises``, (C, n, 2), multiply the variances of scatter and of counting.
    """

    response: Floats
    noises: Floats
    seen: Floats

    def without(self, year_bins: Mask) -> "Working":
        return replace(self, seen=self.seen * np.resize(~year_bins, self.seen.shape[1]))

    def system(self, prior: CausePrior, at: Variances) -> tuple[PooledProcess, Floats]:
        noises = self.noises * prior.noise_variances(at)[:, None, 1:]
        return prior.process(at, self.seen / noises.sum(axis=-1)), noises

    def log_posterior(self, prior: CausePrior, at: Variances) -> tuple[float, Floats]:
        """Of the variances, and its gradient."""
        process, noises = self.system(prior, at)
        solved = process.solve(self.response[..., None])[..., 0]
        likelihood = -(np.vdot(solved, self.response) + process.log_determinant) / 2
        hyperprior, pull = at.log_hyperprior()
        return float(likelihood + hyperprior), prior.gradient(
            at, process, solved, noises
        ).flat() + pull


@dataclass(frozen=True)
class Learned:
    """``log_rate`` is the posterior mode, (C, A, T), and ``crises`` marks bins of years."""

    variances: Variances
    working: Working
    crises: Mask
    log_rate: Floats
    converged: bool

    def errors(self, prior: CausePrior, n: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Batches of draws from the posterior, less its mode.

        Each is a surface from the prior, less what the fit would make of noisy data from it.
        """
        prior = prior.with_crises(self.crises)
        process, noises = self.working.system(prior, self.variances)
        batch = max(VALUES_AT_ONCE // self.log_rate.size, 8)
        for size in np.diff([*range(0, n, batch), n]):
            truth = prior.draw(self.variances, size, rng)
            noise = rng.normal(size=(size, *noises.shape[:2])) * np.sqrt(noises.sum(axis=-1))
            solved = process.solve(np.moveaxis(prior.cause.means(truth) + noise, 0, -1))
            yield truth - prior.smooth(self.variances, np.moveaxis(solved, -1, 0))


def learn(prior: CausePrior, rng: np.random.Generator) -> Learned:
    """Alternate between the mode of the surfaces and the best variances for its approximation."""
    profile, at = mean_profiles(prior.cause), prior.typical()
    surface, working, fitted = _approximate(
        prior, at, profile, np.zeros(prior.cause.deaths.shape), None
    )
    surface, working, fitted = _approximate(prior, at, profile, surface, fitted)

    # The last years are judged by what the earlier ones lead one to expect.
    suspects = recent_bins(prior.cause)
    at, _ = _improve(prior, at, working.without(suspects), FIRST_STEPS)

    def expect(hidden: Mask) -> tuple[Floats, Iterator[Floats]]:
        earlier = working.without(hidden)
        solved = earlier.system(prior, at)[0].solve(earlier.response[..., None])
        log_rate = profile + prior.smooth(at, np.moveaxis(solved, -1, 0))[0]
        return log_rate, Learned(at, earlier, prior.crises, log_rate, converged=False).errors(
            prior, DRAWS_FOR_CRISES, rng
        )

    crises = find_crises(prior.cause, suspects, expect)
    prior = prior.with_crises(crises)
    surface, working, fitted = _approximate(prior, at, profile, surface, fitted)
    for _ in range(MOST_ROUNDS):
        at, level = _improve(prior, at, working, LATER_STEPS)
        earlier = surface
        surface, working, fitted = _approximate(prior, at, profile, surface, fitted)
        if level and np.abs(surface - earlier).mean() < SETTLED_CHANGE:
            return Learned(at, working, crises, profile + surface, converged=True)
    return Learned(at, working, crises, profile + surface, converged=False)


def _approximate(
    prior: CausePrior, at: Variances, profile: Floats, surface: Floats, start: Floats | None
) -> tuple[Floats, Working, Floats]:
    """The surface's mode, the approximation there, and the bins' log rates with their scatter.

    A bin's count depends on the surface's mean over it, and takes the rest from the last surface.
    """
    cause = prior.cause
    expected = cause.exposure * np.exp(profile + surface)
    total = cause.totals(expected)
    seen = total > 0
    squares = cause.totals(expected**2 / np.where(cause.weights > 0, cause.weights, 1))
    scatter = squares / np.where(seen, total, 1) ** 2
    dispersion = prior.noise_variances(at)[:, 2:]
    counts = Counts.of(
        cause.totals(cause.deaths), total * np.exp(-cause.means(surface)), 1 / dispersion
    )

    def solve(response: Floats, weights: Floats) -> tuple[Floats, tuple[Working, Floats]]:
        counting = 1 / np.where(seen, weights, 1)
        working = Working(
            response, np.stack([scatter, counting / dispersion], axis=-1), seen.astype(float)
        )
        solved = working.system(prior, at)[0].solve(response[..., None])[..., 0]
        return response - counting * solved, (working, solved)

    mode = find_mode(counts, solve, start=start, tolerance=MODE_TOLERANCE)
    working, solved = mode.solution
    return prior.smooth(at, solved[None])[0], working, mode.log_rate


def _improve(
    prior: CausePrior, at: Variances, working: Working, steps: int
) -> tuple[Variances, bool]:
    """Better variances, and whether their posterior is level there."""
    scale = at.rough_information(working.seen.sum(axis=1)) ** -0.5

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = working.log_posterior(prior, at.like(point * scale))
        return -value, -gradient * scale

    found = minimize(
        loss,
        at.flat() / scale,
        jac=True,
        method="L-BFGS-B",
        bounds=np.outer(FARTHEST / scale, [-1, 1]),
        options={"maxfun": steps, "gtol": SETTLED_SLOPE, "ftol": 0, "maxcor": 30},
    )
    return at.like(found.x * scale), found.success
