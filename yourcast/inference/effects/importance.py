"""Integration over a few hyperparameters, by adaptive importance sampling."""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaincinv, logsumexp, ndtri, softmax

from yourcast.arrays import Floats, Integers
from yourcast.inference.metropolis import DEGREES_OF_FREEDOM, curvature

POINTS_PER_ROUND = 128
ROUNDS = (3, 12)
WANTED_EFFECTIVE_POINTS = 250
LEAST_CURVATURE = 0.1
WORTH_OF_GUESS = 10


def explore(
    log_density: Callable[[Floats], float], peak: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Points, their log densities, and log weights whose exponentials add up to the integral.

    Each round's points are quasi-random, from a t fitted to all the earlier ones. All are weighed
    against the mixture of the rounds' ts.
    """
    from scipy.stats import multivariate_t, qmc  # Slow to import, and few runs need it.

    size = len(peak)
    if not size:
        only = np.array([log_density(peak)])
        return peak[None], only, only
    floor = log_density(peak) - 1e3
    hessian = curvature(lambda at: np.array([max(log_density(at[0]), floor)]), peak[None])[0]
    values, vectors = np.linalg.eigh(hessian)
    centre, spread = peak, vectors / values.clip(LEAST_CURVATURE) @ vectors.T
    sobol = qmc.Sobol(size + 1, seed=rng)
    proposals, points, densities = [], np.zeros((0, size)), np.zeros(0)
    for rounds in range(1, ROUNDS[1] + 1):
        uniform = sobol.random(POINTS_PER_ROUND).clip(1e-9, 1 - 1e-9)
        stretch = gammaincinv(DEGREES_OF_FREEDOM / 2, uniform[:, -1:]) * 2 / DEGREES_OF_FREEDOM
        new = centre + ndtri(uniform[:, :-1]) @ np.linalg.cholesky(spread).T / np.sqrt(stretch)
        proposals.append(multivariate_t(centre, spread, DEGREES_OF_FREEDOM))
        points = np.vstack([points, new])
        densities = np.append(densities, [log_density(point) for point in new])
        proposed = logsumexp([proposal.logpdf(points) for proposal in proposals], axis=0)
        log_weights = densities - proposed - np.log(POINTS_PER_ROUND)
        shares = softmax(log_weights)
        effective = effective_size(shares)
        if rounds >= ROUNDS[0] and effective >= WANTED_EFFECTIVE_POINTS:
            break
        trust = effective / (effective + WORTH_OF_GUESS)
        centre = centre + trust * (shares @ points - centre)
        spread = spread + trust * ((points - centre).T * shares @ (points - centre) - spread)
    # In order along their widest direction, which a systematic sample then covers evenly.
    order = np.argsort(points @ np.linalg.eigh(spread).eigenvectors[:, -1])
    return points[order], densities[order], log_weights[order]


def effective_size(shares: Floats) -> float:
    return float(1 / (shares**2).sum())


def resample(shares: Floats, n: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
    """The indices that a systematic sample of ``n`` picks, and how often it picks each."""
    picks = np.searchsorted(shares.cumsum(), (np.arange(n) + rng.uniform()) / n)
    return np.unique(picks.clip(max=len(shares) - 1), return_counts=True)
