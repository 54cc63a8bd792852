"""Several priors taken together, as one improper normal (Girosi and King 2008, appendix C)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.matrices.block_matrix import BlockMatrix
from yourcast.inference.regressions.pseudo_inverse import PseudoInverse
from yourcast.priors.bound import VANISHED, BoundPrior


class JointPrior:
    """The part of ``μ`` that the priors speak of: nothing is drawn in their common null space.

    That part is ``terms' b``, for ``terms`` (C, A, R, T) and coefficients with covariance ``D⁺``.
    ``parts`` are the matrices ``θ_k D_k`` that make up ``D``. Methods take an sd for each prior.
    """

    def __init__(self, priors: Sequence[BoundPrior]) -> None:
        # Bring all derivatives to one scale, and find the combinations of terms that any sees.
        scales = [_middle(prior.differenced.lengths) for prior in priors]
        loadings = [p.differenced.loadings / scale for p, scale in zip(priors, scales, strict=True)]
        joined = np.concatenate(loadings, axis=-1)
        directions, lengths, shares = np.linalg.svd(joined, full_matrices=False)
        seen = lengths > VANISHED * lengths.max()
        stops = np.cumsum([part.shape[-1] for part in loadings])[:-1]
        by_prior = np.split(shares * seen[..., None], stops, axis=-1)
        units = [
            replace(prior.penalty, differenced=share @ prior.differenced.shapes)
            for prior, share in zip(priors, by_prior, strict=True)
        ]
        self.terms = directions.mT * seen[..., None] @ priors[0].differenced.design.standardised
        self.parts = [
            unit.matrix(prior.theta * scale**2)
            for unit, prior, scale in zip(units, priors, scales, strict=True)
        ]
        self._inverse = PseudoInverse(units, lengths * seen)
        self._own_sds = [prior.sds for prior in priors]

    def pins(self) -> Floats:
        return self._inverse.pins(self._matrix(None))

    def covariance(self, sds: Floats | None = None) -> BlockMatrix:
        return self._inverse.covariance(self._matrix(sds))

    def draws(self, n: int, rng: np.random.Generator, sds: Floats | None = None) -> Floats:
        """``μ`` less the mean profile, (n, C, A, T)."""
        areas, ages, size, _ = self.terms.shape
        drawn = self._inverse.correlate(self._matrix(sds), rng.normal(size=(areas, ages * size, n)))
        return np.moveaxis(drawn.reshape(areas, ages, size, n).mT @ self.terms, 2, 0)

    def _matrix(self, sds: Floats | None) -> BlockMatrix:
        if sds is None:
            return BlockMatrix.total(self.parts)
        changes = zip(self.parts, self._own_sds, sds, strict=True)
        return BlockMatrix.total([part.scaled((own / sd) ** 2) for part, own, sd in changes])


def _middle(lengths: Floats) -> float:
    positive = lengths[lengths > 0]
    return float(np.sqrt(positive.min() * positive.max())) if len(positive) else 1.0
