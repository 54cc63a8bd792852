"""Checking a nested Laplace approximation against short runs of the exact sampler.

The weights of the hyperparameters cannot show whether the effects are near normal, and a product
of effects may be far from it. So the check is of the predictor itself.
"""

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.effects.block_sampler import sample
from yourcast.inference.effects.nested import Integral
from yourcast.inference.effects.predictor import Predictor

LARGEST_GAP = 0.3  # Between means, in posterior sds.
LARGEST_RATIO = 1.3  # Of the widths of 80% intervals.
FEWEST_CHAINS, MOST_CHAINS = 2, 8
DRAWS, WARMUP = 250, 50


def is_confirmed(
    integral: Integral, effects: Floats, cells: Predictor, rng: np.random.Generator
) -> bool:
    """Whether the sampler agrees, in all ``cells``, with the approximation's draws of ``effects``.

    Chains are added while it does not, since their own error shrinks and a true one stays.
    """
    if len(effects) < MOST_CHAINS * DRAWS:  # Too few to judge by.
        effects = integral.draws(MOST_CHAINS * DRAWS, rng).effects[0]
    approximate, chains = cells.at(effects), []
    for stream in rng.spawn(MOST_CHAINS):
        chains.append(cells.at(sample(integral, DRAWS, WARMUP, stream).effects[0]))
        if len(chains) >= FEWEST_CHAINS and _agree(approximate, np.concatenate(chains)):
            return True
    return False


def _agree(approximate: Floats, exact: Floats) -> bool:
    gap = np.abs(approximate.mean(axis=0) - exact.mean(axis=0))
    widths = [np.ptp(np.quantile(x, [0.1, 0.9], axis=0), axis=0) for x in (approximate, exact)]
    return bool(
        (gap <= LARGEST_GAP * exact.std(axis=0)).all()
        and (np.maximum(*widths) <= LARGEST_RATIO * np.minimum(*widths)).all()
    )
