"""Learning a cause's variances by marginal likelihood, and its surfaces by Laplace's method."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from yourcast.arrays import Floats, Integers, Mask
from yourcast.inference.laplace import Counts, find_mode
from yourcast.models.auto import defaults
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.crises import Expectation, find_crises, recent_bins
from yourcast.models.auto.paths import Posterior
from yourcast.models.auto.prior import CausePrior
from yourcast.models.auto.variances import Variances

FIRST_STEPS, LATER_STEPS, MOST_ROUNDS = 8, 25, 8
# Slopes are per rough standard error of a variance, and changes are in log rate.
SETTLED_SLOPE = 0.3
SETTLED_CHANGE = 0.01
MODE_TOLERANCE = 0.03
DRAWS_FOR_CRISES = 60
FARTHEST = 14.0
NEGLIGIBLE_SD = 0.001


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

    def precision(self, prior: CausePrior, at: Variances) -> Floats:
        return self.seen / self._scaled_noises(prior, at).sum(axis=-1)

    def solve(self, prior: CausePrior, at: Variances) -> Floats:
        return prior.process(at, self.precision(prior, at)).solve(self.response)

    def posterior(self, prior: CausePrior, at: Variances) -> Posterior:
        freedom = defaults.SHOCK_DEGREES_OF_FREEDOM
        field = prior.field(at).trimmed(NEGLIGIBLE_SD**2)
        return Posterior(field, self.precision(prior, at), defaults.DOUBT, freedom)

    def log_posterior(self, prior: CausePrior, at: Variances) -> tuple[float, Floats]:
        """Of the variances, and its gradient."""
        process = prior.process(at, self.precision(prior, at))
        solved = process.solve(self.response)
        likelihood = -(np.vdot(solved, self.response) + process.log_determinant) / 2
        gradient = prior.gradient(at, process.slopes(solved), self._scaled_noises(prior, at))
        hyperprior, pull = at.log_hyperprior()
        return float(likelihood + hyperprior), gradient.flat() + pull

    def _scaled_noises(self, prior: CausePrior, at: Variances) -> Floats:
        scatter = self.noises[..., 0] * prior.noise_variances(at)[:, 1:2]
        return np.stack([scatter, self.noises[..., 1] * prior.dispersion(at)], axis=-1)


@dataclass(frozen=True)
class Learned:
    """``log_rate`` is the posterior mode, (C, A, T), and ``crises`` are years.

    ``own`` and ``noises`` are the variances that `CausePrior` gives each population.
    """

    log_rate: Floats
    posterior: Posterior
    own: Floats
    noises: Floats
    crises: Integers
    converged: bool


def learn(cause: Cause, rng: np.random.Generator) -> Learned:
    """Alternate between the mode of the surfaces and the best variances for its approximation."""
    prior = CausePrior(cause)
    at = prior.typical()
    surface, working, fitted = _approximate(prior, at, np.zeros(cause.deaths.shape), None)
    surface, working, fitted = _approximate(prior, at, surface, fitted)

    # The last years are judged by what the earlier ones lead one to expect.
    suspects = recent_bins(cause)
    at, _ = _improve(prior, at, working.without(suspects), FIRST_STEPS)

    def expect(hidden: Mask) -> Expectation:
        earlier = working.without(hidden)
        log_rate = prior.profile + prior.smooth(at, earlier.solve(prior, at))
        return log_rate, earlier.posterior(prior, at).errors(DRAWS_FOR_CRISES, rng)

    prior = prior.adapted(at, find_crises(cause, suspects, expect))
    surface, working, fitted = _approximate(prior, at, surface, fitted)
    for _ in range(MOST_ROUNDS):
        at, level = _improve(prior, at, working, LATER_STEPS)
        earlier = surface
        surface, working, fitted = _approximate(prior, at, surface, fitted)
        if converged := bool(level and np.abs(surface - earlier).mean() < SETTLED_CHANGE):
            break
    return Learned(
        prior.profile + surface,
        working.posterior(prior, at),
        prior.own_variances(at),
        prior.noise_variances(at),
        cause.years[cause.bins.years[prior.crises].any(axis=0)],
        converged,
    )


def _approximate(
    prior: CausePrior, at: Variances, surface: Floats, start: Floats | None
) -> tuple[Floats, Working, Floats]:
    """The surface's mode, the approximation there, and the bins' log rates with their scatter.

    A bin's count depends on the surface's mean over it, and takes the rest from the last surface.
    """
    cause = prior.cause
    expected = cause.exposure * np.exp(prior.profile + surface)
    total = cause.bins.totals(expected)
    seen = total > 0
    squares = cause.bins.totals(expected**2 / np.where(cause.weights > 0, cause.weights, 1))
    scatter = squares / np.where(seen, total, 1) ** 2
    dispersion = prior.dispersion(at)
    counts = Counts.of(
        cause.bins.totals(cause.deaths), total * np.exp(-cause.bins.means(surface)), 1 / dispersion
    )

    def solve(response: Floats, weights: Floats) -> tuple[Floats, tuple[Working, Floats]]:
        counting = 1 / np.where(seen, weights, 1)
        working = Working(
            response, np.stack([scatter, counting / dispersion], axis=-1), seen.astype(float)
        )
        solved = working.solve(prior, at)
        return response - counting * solved, (working, solved)

    mode = find_mode(counts, solve, start=start, tolerance=MODE_TOLERANCE)
    working, solved = mode.solution
    return prior.smooth(at, solved), working, mode.log_rate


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
