"""How far the deaths of the last fitted years are from what the other data lead one to expect."""

import numpy as np
from scipy.special import ndtri

from yourcast.arrays import Floats, Integers, Mask
from yourcast.inference.processes.gradient import Gradients
from yourcast.inference.processes.populations import Exact, PopulationBatch
from yourcast.models.auto import defaults
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.history.events import Excess
from yourcast.models.auto.hyperparameters import Hyperparameters
from yourcast.models.auto.prior import CausePrior
from yourcast.models.auto.working import Solution

FEWEST_EARLIER_BINS = 4
UNOBSERVED_VARIANCE = 1e6


def recent_years(prior: CausePrior) -> Integers:
    """Those of the last bins, if enough come before them to say what was to be expected."""
    starts = prior.cause.years[prior.bins.years.argmax(axis=1)][FEWEST_EARLIER_BINS:]
    return starts[starts > prior.cause.through - defaults.RECENT_YEARS]


def shared_excess(
    cause: Cause,
    prior: CausePrior,
    at: Hyperparameters,
    profile: Floats,
    earlier: Solution,
    years: Integers,
) -> Excess:
    """Of the total deaths of all populations, given a solution that has not seen these years."""
    bins, in_year = prior.bins, _in_year(prior.bins, years)
    deaths = bins.totals(cause.deaths) @ in_year.T
    expected = bins.totals(cause.exposure * np.exp(profile + earlier.surface))
    expected[cause.breaks[:, cause.years >= years[0]].any(axis=1)] = 0
    by_year = expected @ in_year.T
    counted = np.transpose([_typical(*pair) for pair in zip(deaths.T, by_year.T, strict=True)])
    deaths, total = ((each * counted).sum(axis=0) + 0.5 for each in (deaths, by_year))

    shares = (counted / total).T[..., None] * in_year[:, None] * expected
    crosses = np.array([bins.means(earlier.covariance.smooth(share)) for share in shares])
    unexplained = shares - [earlier.system.solve(cross) for cross in crosses]
    noise = shares**2 * prior.noise(at, "scatter")
    noise += shares * prior.noise(at, "counting") / total[:, None, None]
    variances = np.where(
        counted.any(axis=0), noise.sum(axis=(1, 2)) + total**-2, UNOBSERVED_VARIANCE
    )
    processes = np.tensordot(unexplained, crosses, ((1, 2), (1, 2)))
    return Excess(np.log(deaths / total)[None], processes[None], variances[None])


def own_excess(solution: Solution, years: Integers) -> Excess:
    """Of each population's total deaths, given all the data but its own in these years."""
    working, in_year = solution.working, _in_year(solution.covariance.bins, years)
    recent = np.flatnonzero(in_year.any(axis=0))
    in_year, gradients = in_year[:, recent], Gradients(solution.system, 0 * solution.solved)

    def of_batch(batch: PopulationBatch, inverses: Exact) -> Excess:
        rows = np.ix_(batch.rows, recent)
        precision = -gradients.own(batch, inverses)[:, recent[:, None], recent]
        np.einsum("bii->bi", precision)[:] += ~working.seen[rows]
        shares = in_year * working.expected[rows][:, None]
        totals = shares.sum(axis=-1)
        shares /= np.where(totals > 0, totals, 1)[..., None]
        weighted = np.linalg.solve(precision, shares.mT).mT
        noise = np.vecdot(shares**2, (working.overdispersion + working.counting)[rows][:, None])
        return Excess(
            np.vecdot(weighted, solution.solved[rows][:, None]),
            weighted @ shares.mT - noise[..., None] * np.eye(len(years)),
            np.where(totals > 0, noise, UNOBSERVED_VARIANCE),
        )

    parts = zip(*solution.system.each_batch(of_batch), strict=True)
    return Excess(*map(solution.system.layout.in_order, parts))


def _in_year(bins: Bins, years: Integers) -> Floats:
    """Which bins, (years, n), are in each of the last years."""
    return np.tile(np.eye(len(bins.years))[-len(years) :], len(bins.ages))


def _typical(deaths: Floats, expected: Floats) -> Mask:
    """The populations whose excess in a year is like that of most."""
    if not (seen := expected > 0).any():
        return seen
    excess = np.log((deaths + 0.5) / (expected + 0.5))
    apart = np.abs(excess - np.median(excess[seen]))
    variance = (np.median(apart[seen]) / ndtri(0.75)) ** 2 + 1 / (expected + 0.5)
    return seen & (apart < defaults.OUTLYING * np.sqrt(variance))
