"""Fitting a cause: its hyperparameters in wide bins, and then its surfaces in narrow ones."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.inference.laplace import Counts, find_mode
from yourcast.inference.processes.pooling import Mapper
from yourcast.inference.processes.populations import plan_batches
from yourcast.models.auto import defaults
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.correlations import usual_decline
from yourcast.models.auto.history.findings import FoundEvent, findings
from yourcast.models.auto.hyperparameters import Hyperparameters
from yourcast.models.auto.local import LocalEffects
from yourcast.models.auto.posterior.covariance import Covariance
from yourcast.models.auto.posterior.field import Field
from yourcast.models.auto.posterior.paths import ProcessPosterior
from yourcast.models.auto.prior import CausePrior
from yourcast.models.auto.search import Search
from yourcast.models.auto.working import RANGE_STEP, Solution, Working
from yourcast.priors.derivatives import derivative

# A bin of years is this many times narrower than its distance from the last fitted year.
YEAR_BIN_RATIO = 5.0
WHOLE_STEPS, MOST_NEWTON_STEPS = 10, 30
SETTLED_ERROR = 0.05
TYPICAL_POPULATIONS = 16
REUSED_VALUES = 4_000_000
# It only keeps the profile finite.
LEVEL_SD = 5.0


@dataclass(frozen=True)
class Learned:
    """``log_rate`` is the posterior mode, (C, A, T). ``sds`` are `CausePrior.own_sds`.

    ``slopes``, (C, K, A), are the coefficients of the cause's covariates.
    """

    log_rate: Floats
    log_rate_sd: Floats
    posterior: ProcessPosterior
    sds: dict[str, Floats]
    findings: list[FoundEvent]
    converged: bool
    slopes: Floats


def learn(cause: Cause, mapper: Mapper = map) -> Learned:
    # Once a block this large has been freed, glibc reuses memory instead of returning it to the
    # system after each step. That spares most of the page faults.
    np.empty(REUSED_VALUES)
    past, local = cause.fitted(), LocalEffects(cause)
    profile = mean_profiles(past) + usual_decline(cause)
    search = Search(past, local, profile[..., : len(past.years)], mapper)
    converged = search.run()
    at, jumps, events = search.at, search.jumps, search.events

    prior = CausePrior(cause, cause.bins(YEAR_BIN_RATIO), local)
    surface = np.pad(search.surface, [(0, 0), (0, 0), (0, len(cause.years) - len(past.years))])
    solution = _mode(prior, at, prior.covariance(at, jumps, events), profile, surface, mapper)
    return Learned(
        profile + solution.surface,
        solution.covariance.posterior_sd(solution.system),
        ProcessPosterior(Field.of(solution.covariance), solution.working.precision, quick=True),
        prior.own_sds(at),
        findings(past.years, jumps, events),
        converged and solution.error < SETTLED_ERROR,
        solution.covariance.local.slopes(solution.covariance.local_coefficients(solution.solved)),
    )


def _mode(
    prior: CausePrior,
    at: Hyperparameters,
    covariance: Covariance,
    profile: Floats,
    surface: Floats,
    mapper: Mapper,
) -> Solution:
    """By Newton's method, from a surface that is near it."""
    cause = prior.cause.about(profile + surface, 1)
    working, sex = Working.about(cause, prior, at, covariance, profile, surface), cause.sex
    some = np.unique(np.linspace(0, len(sex) - 1, TYPICAL_POPULATIONS).astype(int))
    batches = plan_batches(sex, working.precision, covariance.own.covariances(some).mean(axis=0))
    covariance = replace(covariance, layout=replace(covariance.layout, batches=batches))
    steps = count(1)
    while True:
        solution, step = Solution.of(working, covariance, mapper), next(steps)
        # The first step also moves the shape of the surface within the bins.
        if (solution.error < SETTLED_ERROR and step > 1) or step == MOST_NEWTON_STEPS:
            return solution
        # A surface's shape within a bin can swing to and fro, unless the steps are shortened.
        kept = 0.5 * (step > WHOLE_STEPS)
        surface = kept * surface + (1 - kept) * solution.surface
        log_ratio = kept * working.log_ratio + (1 - kept) * solution.log_ratio
        cause = cause.about(profile + surface, RANGE_STEP)
        working = Working.about(cause, prior, at, covariance, profile, surface, log_ratio)
        del solution  # Its inverses are most of the memory.


def mean_profiles(cause: Cause) -> Floats:
    """Total deaths over total exposure, lightly smoothed, for each population: (C, A, 1)."""
    sexes = np.eye(cause.sex.max() + 1)[cause.sex]
    deaths, exposure = (sexes.T @ x.sum(axis=-1) for x in (cause.deaths, cause.exposure))
    centre = np.log((deaths.sum() + 0.5) / exposure.sum())
    prior = _smoothness(cause.ages) + np.eye(len(cause.ages)) / LEVEL_SD**2

    def solve(response: Floats, weights: Floats) -> tuple[Floats, None]:
        precision = prior + weights[..., None] * np.eye(len(prior))
        gradient = weights * (response - centre)
        return centre + np.linalg.solve(precision, gradient[..., None])[..., 0], None

    return find_mode(Counts.of(deaths, exposure), solve).log_rate[cause.sex, :, None]


def _smoothness(ages: Integers) -> Floats:
    width = np.median(np.diff(ages)) if len(ages) > 1 else 1
    young = np.where(ages < defaults.CHILDHOOD, defaults.CHILDHOOD_ROUGHNESS, 1)
    sd = defaults.ROUGHNESS * width**1.5 * young
    root = derivative(2, np.arange(len(ages), dtype=float)) / sd[:, None]
    return root.T @ root
