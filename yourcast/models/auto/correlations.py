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
from yourcast.models.auto.processes import AGE_SHAPES, by_shape

NEGLIGIBLE_IN_COHORTS = 1e-4
AMPLITUDE_SHAPES = 5
MIDDLE_AGE = 60


def age_correlation(ages: Integers, shape: str, length: float | None = None) -> Floats:
    """``shape`` is common, smooth or rough. ``length``, in years, is that of a smooth one."""
    middles = _middles(ages)
    # Childhood is stretched, since a year of age there changes the causes of death most.
    position = middles - defaults.CHILDHOOD * np.exp(-middles / defaults.INFANCY)
    apart = np.abs(position - position[:, None])
    if shape == "common":
        return np.ones(apart.shape)
    if shape == "smooth":
        return _matern(apart / (length or defaults.AGE_LENGTH))
    return np.exp(-apart / defaults.SHORT_LENGTH)


def age_covariance(ages: Integers, sds: tuple[float, ...]) -> Floats:
    """From an sd for each of the first `AGE_SHAPES`."""
    pairs = zip(sds, AGE_SHAPES, strict=False)
    return np.sum([sd**2 * age_correlation(ages, s) for sd, s in pairs], 0)


def event_covariance(ages: Integers) -> Floats:
    """Over age, for an event of size 1."""
    covariance = age_covariance(ages, by_shape(1))
    return covariance / covariance[0, 0]


def old_age_taper(ages: Integers) -> Floats:
    return expit((defaults.TAPER_AGE - _middles(ages)) / defaults.TAPER_WIDTH)


def amplitude_basis(ages: Integers) -> Floats:
    """The leading shapes, (A, k), of a smooth function of age that averages zero."""
    widths = group_widths(ages)
    centred, weights = np.eye(len(ages)) - widths / widths.sum(), np.sqrt(widths)[:, None]
    covariance = centred @ age_correlation(ages, "smooth") @ centred.T
    return root_of(weights * covariance * weights.T)[:, :AMPLITUDE_SHAPES] / weights


def time_root(cause: Cause, kind: str, own: bool = False) -> Floats:
    """(T, r). Those that accumulate are made to average zero over the fitted years.

    A slope fades faster if it is a sex's or a population's ``own``.
    """
    count, step = len(cause.years), cause.step
    since = (np.arange(count)[:, None] - np.arange(count) + 1).clip(0)
    if kind in ("level", "shock"):
        return np.ones((count, 1)) if kind == "level" else np.eye(count)
    if kind == "trend":
        root = since[:, :1] * float(step)
    elif kind == "walk":
        root = (since > 0) * np.sqrt(step)
    else:
        kept = (1 - (defaults.OWN_FADING if own else defaults.FADING)) ** step
        root = step * (1 - kept**since) / (1 - kept)
        # The first column is the slope at the start, which has the whole stationary variance.
        root[:, 1:] *= np.sqrt(1 - kept**2)
    return root - root[cause.years <= cause.through].mean(axis=0)


def usual_decline(cause: Cause) -> Floats:
    """The prior mean of the change in log mortality from the middle of the data, (A, T)."""
    since = cause.years - np.average(cause.years, weights=cause.exposure.sum(axis=(0, 1)))
    young = defaults.DECLINE_AT_BIRTH ** (1 - _middles(cause.ages) / MIDDLE_AGE)
    return -defaults.DECLINE * (young * old_age_taper(cause.ages))[:, None] * since


def cohort_process(cause: Cause, kind: str, age_shape: str) -> CohortProcess:
    born = np.floor(cause.years - _middles(cause.ages)[:, None])
    births, cohort = np.unique(born, return_inverse=True)
    apart = np.abs(births - births[:, None])
    if kind == "cohort":
        by_birth, length = _matern(apart / defaults.COHORT_LENGTH), defaults.AGEING_LENGTH
    else:
        by_birth, length = np.exp(-((apart / defaults.SHORT_LENGTH) ** 2) / 2), defaults.AGE_LENGTH
    by_age = age_correlation(cause.ages, age_shape, length)
    age_root = root_of(by_age, NEGLIGIBLE_IN_COHORTS) * old_age_taper(cause.ages)[:, None]
    return CohortProcess(root_of(by_birth), cohort.reshape(born.shape), age_root)


def _middles(ages: Integers) -> Floats:
    return ages + group_widths(ages) / 2


def _matern(distance: Floats) -> Floats:
    """Of order 5/2."""
    scaled = np.sqrt(5) * distance
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)
