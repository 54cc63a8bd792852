"""The mean age profile of each sex, about which the processes vary."""

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.inference.laplace import Counts, find_mode
from yourcast.models.auto.cause import Cause
from yourcast.priors.derivatives import derivative

# The sd of a second difference, for single ages. It matters only where deaths are few.
ROUGHNESS = 0.05
CHILDHOOD, CHILDHOOD_ROUGHNESS = 15, 10
LEVEL_SD = 5.0


def mean_profiles(cause: Cause) -> Floats:
    """Total deaths over total exposure, lightly smoothed, for each population: (C, A, 1)."""
    sexes = np.eye(cause.sex.max() + 1)[cause.sex]
    deaths, exposure = (sexes.T @ x.sum(axis=-1) for x in (cause.deaths, cause.exposure))
    centre = np.log((deaths.sum() + 0.5) / exposure.sum())
    prior = _smoothness(cause.ages) + np.eye(len(cause.ages)) / LEVEL_SD**2

    def solve(response: Floats, weights: Floats) -> tuple[Floats, None]:
        precision = prior + weights[..., None] * np.eye(len(prior))
        return centre + np.linalg.solve(precision, (weights * (response - centre))[..., None])[
            ..., 0
        ], None

    return find_mode(Counts.of(deaths, exposure), solve).log_rate[cause.sex, :, None]


def _smoothness(ages: Integers) -> Floats:
    width = np.median(np.diff(ages)) if len(ages) > 1 else 1
    sd = ROUGHNESS * width**1.5 * np.where(ages < CHILDHOOD, CHILDHOOD_ROUGHNESS, 1)
    root = derivative(2, np.arange(len(ages), dtype=float)) / sd[:, None]
    return root.T @ root
