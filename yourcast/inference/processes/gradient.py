"""Derivatives of a `PooledProcess`'s log marginal likelihood, whose batches must all be exact.

With ``P = Cov(y)⁻¹`` and ``α = P y``, the gradient by any covariance within ``Cov(y)`` is half of
that block of ``αα' − P``.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.processes.pooling import PooledProcess
from yourcast.inference.processes.populations import Exact, PopulationBatch

LEAST_DAMPING = 0.2
LONGEST_COMMON, LONGEST_OWN = 1.5, 1.0
MOST_DAMPINGS = 8


class Information(NamedTuple):
    """Of ``p`` parameters that are common to all populations, and ``g`` of each one's own.

    ``common`` is (p, p), ``cross`` is (C, g, p) and ``own`` is (C, g, g).
    """

    common: Floats
    cross: Floats
    own: Floats


class Gradients:
    """``solved`` is ``α``, (C, n). Each block is twice the gradient."""

    def __init__(self, system: PooledProcess, solved: Floats) -> None:
        self._system, self._solved = system, solved
        self._top = system.covariances

    def own(self, batch: PopulationBatch, inverses: Exact) -> Floats:
        """(B, n, n)."""
        layout, rows = self._system.layout, batch.rows
        sex, area, on_features = layout.sex[rows[0]], layout.area[rows], self._system.on_features
        on_features, solved = on_features[rows], self._solved[rows, :, None]
        half = inverses.solve(self._top.cross[area, sex]) + on_features @ self._top.local[area] / 2
        left = np.concatenate([solved, half, on_features], axis=-1)
        block = left @ np.concatenate([solved, on_features, half], axis=-1).mT
        # These are the gradient's largest products. It only steers, so single precision will do.
        rooted = inverses.matrices.astype(np.float32) @ self._top.shared_roots[sex]
        block += rooted @ rooted.mT
        block -= inverses.matrices
        return block

    def all_sexes(self) -> Floats:
        """(n, n)."""
        return len(self._by_sex_mode) * self._by_sex_mode[0]

    def each_sex(self) -> Floats:
        """(n, n)."""
        return self._by_sex_mode.sum(axis=0)

    def local(self) -> Floats:
        """By each variance of the local coefficients, (m, q)."""
        system, prior = self._system, self._system.local_variances
        posterior = system.top_covariance.diagonal()[system.split :].reshape(prior.shape)
        return system.layout.on_local(self._solved) ** 2 - (1 - posterior / prior) / prior

    @cached_property
    def _by_sex_mode(self) -> Floats:
        system, precisions, blocks = self._system, self._system.shared_precisions, []
        gathered = system.layout.sex_modes.T @ system.layout.by_sex(self._solved)
        for k, (precision, total) in enumerate(zip(precisions, gathered, strict=True)):
            mode = slice(k * len(total), (k + 1) * len(total))
            remaining = precision @ system.top_covariance[mode, mode] @ precision
            blocks.append(np.outer(total, total) - precision + remaining)
        return np.array(blocks)


def average_information(system: PooledProcess, common: Floats, own: Floats) -> Information:
    """``u' P u / 2`` (Gilmour, Thompson and Cullis's), where each ``u`` is ``∂Cov(y) α``.

    ``common`` is (C, p, n) and ``own`` is (C, g, n). Among the own parameters, what populations
    share is taken as known. That overstates their information, and so only shortens their steps.
    """
    layout, (count, size, _) = system.layout, common.shape
    cross, within = np.empty((count, own.shape[1], size)), np.empty((count, *[own.shape[1]] * 2))
    weighted_own, on_local = np.empty_like(own), np.empty((count, layout.features.shape[2], size))

    def weigh(batch: PopulationBatch, inverses: Exact) -> tuple[int, Floats, Floats]:
        rows = batch.rows
        weighted, weighted_own[rows] = (u[rows] @ inverses.matrices for u in (common, own))
        cross[rows], within[rows] = own[rows] @ weighted.mT, own[rows] @ weighted_own[rows].mT
        on_local[rows] = (weighted @ layout.features[rows]).mT
        return layout.sex[rows[0]], weighted.sum(axis=0).T, (weighted @ common[rows].mT).sum(axis=0)

    total, on_shared = np.zeros((size, size)), np.zeros((len(layout.sex_modes), own.shape[2], size))
    for sex, summed, products in system.each_batch(weigh):
        on_shared[sex] += summed
        total += products
    gathered = system.gather(on_shared, on_local)
    top = system.top_covariance @ gathered
    shared, local = system.spread(top)
    for sex, columns in enumerate(shared):
        cross[layout.sex == sex] -= weighted_own[layout.sex == sex] @ columns
    cross -= weighted_own @ layout.features @ local[layout.area]
    return Information((total - gathered.T @ top) / 2, cross / 2, within / 2)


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
