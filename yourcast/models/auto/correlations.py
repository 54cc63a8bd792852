"""How the processes vary over age, time and cohort, each at unit variance.

In time, a process is a sum of independent innovations, one in each year, and its root has a column
for the lasting effect of each. So any year's innovation can be given its own variance.
"""

import numpy as np
from scipy.special import expit

from yourcast.arrays import Floats, Integers
from yourcast.data.ages import group_widths
from yourcast.models.auto import defaults
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.posterior.shapes import CohortProcess, root_of

NEGLIGIBLE_IN_COHORTS = 1e-4


def age_correlation(ages: Integers, shape: str, length: float) -> Floats:
    """``shape`` is common, smooth or rough. ``length``, in years, is that of a smooth one."""
    middles = _middles(ages)
    # Childhood is stretched, since a year of age there changes the causes of death most.
    position = middles - 15 * np.exp(-middles / 4)
    apart = np.abs(position - position[:, None])
    if shape == "common":
        return np.ones(apart.shape)
    return _matern(apart / length) if shape == "smooth" else np.exp(-apart / defaults.ROUGH_LENGTH)


def age_covariance(ages: Integers, sds: tuple[float, ...]) -> Floats:
    """From an sd for each of the first `defaults.AGE_SHAPES`."""
    pairs = zip(sds, defaults.AGE_SHAPES, strict=False)
    return np.sum([sd**2 * age_correlation(ages, s, defaults.AGE_LENGTH) for sd, s in pairs], 0)


def old_age_taper(ages: Integers) -> Floats:
    return expit((defaults.TAPER_AGE - _middles(ages)) / defaults.TAPER_WIDTH)


def amplitude_basis(ages: Integers) -> Floats:
    """The leading shapes, (A, k), of a smooth function of age that averages zero."""
    widths = group_widths(ages)
    centred, weights = np.eye(len(ages)) - widths / widths.sum(), np.sqrt(widths)[:, None]
    covariance = centred @ age_correlation(ages, "smooth", defaults.AMPLITUDE_LENGTH) @ centred.T
    return root_of(weights * covariance * weights.T)[:, : defaults.AMPLITUDE_SHAPES] / weights


def time_root(cause: Cause, kind: str, persistence: float = 1.0) -> Floats:
    """(T, r). Those that accumulate are made to average zero over the fitted years.

    ``persistence`` is the share of a slope that remains after a year.
    """
    count, step = len(cause.years), cause.step
    if kind in ("level", "shock"):
        return np.ones((count, 1)) if kind == "level" else np.eye(count)
    since = (np.arange(count)[:, None] - np.arange(count) + 1).clip(0)
    if kind == "trend":
        root = since[:, :1] * float(step)
    elif kind == "walk":
        root = (since > 0) * np.sqrt(step)
    else:
        kept = persistence**step
        root = step * (1 - kept**since) / (1 - kept)
        # The first column is the slope at the start, which has the whole stationary variance.
        root[:, 1:] *= np.sqrt(1 - kept**2)
    return root - root[cause.years <= cause.through].mean(axis=0)


def cohort_process(cause: Cause, kind: str, age_shape: str) -> CohortProcess:
    born = np.floor(cause.years - _middles(cause.ages)[:, None])
    births, cohort = np.unique(born, return_inverse=True)
    apart = np.abs(births - births[:, None]) / defaults.COHORT_LENGTHS[kind]
    by_birth = _matern(apart) if kind == "cohort" else np.exp(-(apart**2) / 2)
    by_age = age_correlation(cause.ages, age_shape, defaults.KINDS[kind].age_length)
    age_root = root_of(by_age, NEGLIGIBLE_IN_COHORTS) * old_age_taper(cause.ages)[:, None]
    return CohortProcess(root_of(by_birth), cohort.reshape(born.shape), age_root)


def _middles(ages: Integers) -> Floats:
    return ages + group_widths(ages) / 2


def _matern(distance: Floats) -> Floats:
    """Of order 5/2."""
    scaled = np.sqrt(5) * distance
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)
