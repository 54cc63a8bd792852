"""Newton's step for hyperparameters that are common to all populations, and for each one's own."""

from typing import NamedTuple

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.processes.gradient import Information

LEAST_DAMPING = 0.2
LONGEST_COMMON, LONGEST_OWN = 1.5, 1.0
MOST_DAMPINGS = 8


class Step(NamedTuple):
    """``gains`` are the rises in log posterior that it expects: in all, and for each population.

    ``gradient`` is by the common parameters, with the own ones following them.
    """

    common: Floats
    own: Floats
    gains: tuple[float, float]
    gradient: Floats


def newton_step(common: Floats, own: Floats, information: Information, scales: Floats) -> Step:
    """From the gradients, (p,) and (C, g). A common parameter moves at most about one scale.

    One that would go farther is damped, not cut short, so that the others allow for it.
    """
    inverse = np.linalg.inv(information.own)
    following = inverse @ information.cross
    curvature = information.common - np.tensordot(information.cross, following, ((0, 1), (0, 1)))
    gradient = common - np.tensordot(own, following, 2)
    damping, longest = LEAST_DAMPING / scales**2, LONGEST_COMMON * scales
    for _ in range(MOST_DAMPINGS):
        covariance = np.linalg.inv(curvature + np.diag(damping))
        excess = np.abs(step := covariance @ gradient) / longest
        if (excess < 1.2).all():
            break
        damping = np.where(excess > 1, (damping + 1 / covariance.diagonal()) * excess, damping)
    step /= max(excess.max() / 1.2, 1)
    alone = (inverse @ own[..., None])[..., 0]
    return Step(
        step,
        (alone - following @ step).clip(-LONGEST_OWN, LONGEST_OWN),
        (float(step @ gradient) / 2, float(np.vdot(alone, own)) / 2 / len(own)),
        gradient,
    )
