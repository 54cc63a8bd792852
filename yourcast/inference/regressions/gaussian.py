"""The posterior of the coefficients, given the noise and the weights of the priors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.inference.matrices.block_matrix import BlockMatrix, section_blocks
from yourcast.inference.matrices.cholesky import Cholesky, factorise, factorise_singular
from yourcast.inference.regressions.penalty import Penalty
from yourcast.inference.regressions.regression import Regression

# A coefficient's variance times its diagonal precision measures the digits that were lost.
SUSPECT_INFLATION = 1e8
HOPELESS_INFLATION = 1e14
ZERO_PIVOT = 1e-12
TOLERANCE = 1e-10
MOST_REFINEMENTS = 30


class Improper(Exception):
    """Neither data nor priors determine the coefficients of this cross section."""

    def __init__(self, area: int, age: int) -> None:
        self.area, self.age = area, age


class IllConditioned(Exception):
    """The posterior is proper, but priors and data are too far apart in strength to solve."""


@dataclass(frozen=True)
class CoefficientPosterior:
    """``mean`` is (C, A, K), and ``covariance``, (C, A, K, K), is each cross section's own."""

    mean: Floats
    covariance: Floats
    ill_conditioned: bool


@dataclass(frozen=True)
class LinearModel:
    """Regressions tied together by penalties.

    The posterior mean minimises ``Σ_i SSE_i(β) / σ_i² + Σ_k θ_k β' D_k β`` (Girosi and King 2008,
    eq. 10.4). ``sigma`` and each of ``thetas`` have shape (C, A).
    """

    regression: Regression
    penalties: Sequence[Penalty]
    sigma: Floats
    thetas: Sequence[Floats]

    def precision(self) -> BlockMatrix:
        priors = map(Penalty.matrix, self.penalties, self.thetas)
        return BlockMatrix.total(chain([self.regression.precision(self.sigma)], priors))

    def mean(self, factor: Cholesky, *, refine: bool = True) -> Floats:
        """Solve, then refine: strong priors swamp the data's digits in the matrix itself."""
        regression, variance = self.regression, self.sigma[..., None] ** 2

        def solve(vector: Floats) -> Floats:
            return factor.solve(vector.reshape(len(vector), -1, 1)).reshape(vector.shape)

        mean = solve(regression.project(regression.response) / variance)
        if not refine:
            return mean
        for _ in range(MOST_REFINEMENTS):
            residual = regression.project(regression.response - regression.predict(mean)) / variance
            for penalty, theta in zip(self.penalties, self.thetas, strict=True):
                residual -= theta[..., None] * penalty.times(mean)
            mean += (step := solve(residual))
            if np.abs(step).max() <= TOLERANCE * max(np.abs(mean).max(), 1):
                return mean
        raise IllConditioned

    def posterior(self) -> CoefficientPosterior:
        precision = self.precision()
        try:
            factor = factorise(precision)
        except np.linalg.LinAlgError:
            self._require_proper()
            raise IllConditioned from None
        inverse = factor.inverse_diagonal()
        inflation = (np.einsum("cii->ci", inverse) * precision.entries).max()
        if not inflation < SUSPECT_INFLATION or _is_blind(self.regression):
            self._require_proper()
        if not inflation < HOPELESS_INFLATION:
            raise IllConditioned
        covariance = section_blocks(inverse, self.sigma.shape[1])
        return CoefficientPosterior(self.mean(factor), covariance, inflation > SUSPECT_INFLATION)

    def undetermined(self) -> Mask:
        """The cross sections, (C, A), whose coefficients neither data nor priors hold."""
        factor, pinned = self._null_space()
        # Unequal shares, so that null directions do not cancel.
        shares = np.where(pinned, np.sqrt(np.arange(2, pinned.size + 2)).reshape(pinned.shape), 0)
        direction = factor.solve(shares[..., None]).reshape(self.regression.active.shape)
        size = np.linalg.norm(direction, axis=-1)
        return size > np.sqrt(ZERO_PIVOT) * size.max()

    def _null_space(self) -> tuple[Cholesky, Mask]:
        """Look for null directions with every term at unit strength, which no sd can hide."""
        regression = self.regression
        seen = replace(regression, weights=np.sign(regression.weights))
        terms = [seen.precision(np.ones_like(self.sigma))]
        for penalty in self.penalties:
            largest = np.abs(penalty.differenced).max() ** 2 * penalty.differenced.shape[-1]
            if largest > 0:
                terms.append(penalty.balanced().matrix(1 / largest))
        return factorise_singular(BlockMatrix.total(terms), ZERO_PIVOT)

    def _require_proper(self) -> None:
        factor, pinned = self._null_space()
        if pinned.any():
            unit = np.zeros((*pinned.shape, 1))
            unit.flat[np.argmax(pinned)] = 1
            direction = factor.solve(unit).reshape(self.regression.active.shape)
            size = np.linalg.norm(direction, axis=-1)
            area, age = np.argwhere(size > 0.5 * size.max())[0]
            raise Improper(int(area), int(age))


def _is_blind(regression: Regression) -> bool:
    """Whether a term's whole diagonal entry may be rounding, which inflation cannot reveal."""
    seen = np.einsum("cakk->cak", regression.gram)
    return bool((regression.active & (seen <= ZERO_PIVOT * seen.max(axis=-1)[..., None])).any())
