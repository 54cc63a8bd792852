"""Random-walk priors for a vector of effects, as roots with one row for each innovation."""

import numpy as np

from yourcast.arrays import Floats
from yourcast.priors.derivatives import derivative

WALKS = {"rw1": 1, "rw2": 2, "drift": 1}


def walk_root(kind: str, points: Floats) -> Floats:
    """``"drift"`` is a first-order walk whose steps have an unknown mean."""
    order = WALKS[kind]
    first = (order + 1) // 2  # The rows before and after repeat their neighbours.
    root = derivative(order, points)[first : first + max(len(points) - order, 0)]
    return around_mean(len(root)) @ root if kind == "drift" else root


def around_mean(size: int) -> Floats:
    """Independent values with an unknown mean: orthonormal rows that ignore a constant."""
    return np.linalg.qr(np.ones((size, 1)), mode="complete").Q[:, 1:].T


def typical_sd(root: Floats) -> float:
    """The geometric mean of the effects' sds, where the prior holds them (Sørbye and Rue 2014)."""
    sds = np.linalg.norm(np.linalg.pinv(root), axis=1)
    return float(np.exp(np.log(sds[sds > 1e-9]).mean())) if root.size else 1.0
