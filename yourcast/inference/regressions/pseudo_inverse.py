"""Null spaces and pseudo-inverses of improper priors (Girosi and King 2008, appendix C).

Forming ``Z' W Z`` and reading its rank from its eigenvalues fails: they mix the scales of the
terms, of ``W_time`` and of ``W_age``, until rounding passes for a small eigenvalue. So each
cross section's differenced terms are first made orthonormal. What is left to judge is the angles
between cross sections, on a scale of one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.inference.matrices.block_matrix import BlockMatrix, section_blocks
from yourcast.inference.matrices.cholesky import Cholesky, factorise, factorise_singular
from yourcast.inference.regressions.penalty import Penalty

# The root of machine precision: a pivot any smaller would spoil the judgement of later ones.
ZERO_SQUARED_ANGLE = 1e-8


@dataclass(frozen=True)
class PseudoInverse:
    """``D⁺`` for sums ``D = Σ θ_k D_k``, whose null space is the same for all positive θ.

    ``units`` are the penalties on coefficients ``u = lengths · b``, (C, A, R), for which each cross
    section's differenced terms are orthonormal. The pseudo-inverse is the one for ``b``. A length
    of zero marks a term that no penalty sees. Unlinked areas are separate groups, and linked ones
    are one group. Methods take the sum as a ``matrix`` on ``u``.
    """

    units: Sequence[Penalty]
    lengths: Floats

    def pins(self, matrix: BlockMatrix) -> Floats:
        """Diagonal entries that make the matrix definite, with a generalised inverse as inverse."""
        largest = matrix.entries.max(axis=1, keepdims=True)
        return np.where(self._structure[1], np.where(largest > 0, largest, 1), 0.0)

    def covariance(self, matrix: BlockMatrix) -> BlockMatrix:
        """Blocks of ``D⁺ = P G P``, where ``G`` is any generalised inverse and ``P = I − N N'``."""
        factor = self._factor(matrix)
        inverse = factor.inverse_blocks()
        scale = self._inverse_lengths.reshape(len(self.lengths), -1, 1)
        first, second = inverse.edges.T
        diagonal = scale * inverse.diagonal * scale.mT
        links = scale[first] * inverse.links[:, 0] * scale[second].mT
        if self.null_space.size:
            null, half = (x.reshape(*scale.shape[:2], -1) for x in self._projection(factor))
            diagonal -= null @ half.mT + half @ null.mT
            for link, one, other in zip(links, first, second, strict=True):
                link -= null[one] @ half[other].T + half[one] @ null[other].T
        return BlockMatrix(diagonal, inverse.edges, links[:, None])

    def correlate(self, matrix: BlockMatrix, noise: Floats) -> Floats:
        """Turn standard normal noise, (C, A R, n), into draws with covariance ``D⁺`` (eq. C.13)."""
        draws = self._factor(matrix).correlate(noise)
        draws *= self._inverse_lengths.reshape(len(noise), -1, 1)
        grouped = draws.reshape(self._groups, -1, noise.shape[-1])
        return (grouped - self.null_space @ (self.null_space.mT @ grouped)).reshape(noise.shape)

    def trace(self, gram: Floats) -> Floats:
        """Each group's ``tr(D⁺ M)`` at θ = 1, where ``M`` has the blocks ``gram``, (C, A, R, R)."""
        factor = self._factor(BlockMatrix.total(unit.matrix() for unit in self.units))
        scale = self._inverse_lengths[..., None]
        blocks = scale * section_blocks(factor.inverse_diagonal(), gram.shape[1]) * scale.mT
        if self.null_space.size:
            null, half = (x.reshape(*self.lengths.shape, -1) for x in self._projection(factor))
            blocks -= 2 * null @ half.mT
        return (blocks * gram).reshape(self._groups, -1).sum(axis=1)

    @cached_property
    def rank(self) -> Integers:
        """Of each group."""
        return (~self._structure[1]).reshape(self._groups, -1).sum(axis=1)

    @cached_property
    def null_space(self) -> Floats:
        """Orthonormal columns, padded with zero ones, that span each group's null space.

        The shape is (groups, coefficients, columns). Terms of zero length are not included.
        """
        factor, pinned = self._structure
        chosen = pinned.reshape(self._groups, -1) & (self.lengths > 0).reshape(self._groups, -1)
        nullity = chosen.sum(axis=1)
        units = np.zeros((*chosen.shape, nullity.max()))
        if not units.size:
            return units
        group, coefficient = np.nonzero(chosen)
        units[group, coefficient, chosen.cumsum(axis=1)[chosen] - 1] = 1
        directions = factor.solve(units.reshape(*pinned.shape, -1)).reshape(units.shape)
        directions *= self._inverse_lengths.reshape(self._groups, -1, 1)
        return np.linalg.qr(directions)[0] * (np.arange(nullity.max()) < nullity[:, None, None])

    def _factor(self, matrix: BlockMatrix) -> Cholesky:
        return factorise(matrix.plus_entries(self.pins(matrix)))

    def _projection(self, factor: Cholesky) -> tuple[Floats, Floats]:
        """``N`` and the ``X`` for which ``P G P = G − N X' − X N'``, shaped as `null_space`."""
        null, scale = self.null_space, self._inverse_lengths.reshape(self._groups, -1, 1)
        by_area = (scale * null).reshape(len(self.lengths), -1, null.shape[-1])
        solved = scale * factor.solve(by_area).reshape(null.shape)
        return null, solved - null @ (null.mT @ solved) / 2

    @property
    def _groups(self) -> int:
        return len(self.lengths) if all(unit.edges is None for unit in self.units) else 1

    @cached_property
    def _inverse_lengths(self) -> Floats:
        return np.divide(1, self.lengths, out=np.zeros_like(self.lengths), where=self.lengths > 0)

    @cached_property
    def _structure(self) -> tuple[Cholesky, Mask]:
        balanced = BlockMatrix.total(unit.balanced().matrix() for unit in self.units)
        return factorise_singular(balanced, ZERO_SQUARED_ANGLE)


def prior_variance(unit: Penalty, lengths: Floats, gram: Floats) -> tuple[Floats, Floats]:
    """``tr(Z D⁺ Z')`` and the rank of ``D``, each shared out evenly over the cross sections.

    The arguments are as in `PseudoInverse`, and the results are (C, A). Summed over the cross
    sections that the penalty couples, they give the totals.
    """
    areas, ages, _ = lengths.shape
    trace, rank = np.zeros((areas, ages)), np.zeros((areas, ages))
    if not lengths.size:
        return trace, rank

    def of_one_age(age: int) -> tuple[Floats, Floats]:
        length, blocks = lengths[:, [age]], gram[:, [age]]
        if unit.edges is None:
            seen = length > 0
            variances = np.einsum("cakk->cak", blocks) * seen / np.where(seen, length, 1) ** 2
            return variances.sum(axis=(1, 2)), seen.sum(axis=(1, 2)).astype(float)
        alone = replace(unit, differenced=unit.differenced[:, [age]], age_root=np.ones((1, 1)))
        inverse = PseudoInverse([alone], length)
        return inverse.trace(blocks) / areas, inverse.rank / areas

    same_at_all_ages = all((x == x[:, :1]).all() for x in (lengths, gram, unit.differenced))
    if not unit.couples_ages:
        shared = of_one_age(0) if same_at_all_ages else None
        for age in np.flatnonzero(unit.age_matrix.diagonal()):
            trace[:, age], rank[:, age] = shared or of_one_age(int(age))
            trace[:, age] /= unit.age_matrix[age, age]
    elif same_at_all_ages:
        # D is then a Kronecker product with W_age, and so is its pseudo-inverse.
        age_rank = len(unit.balanced().age_root)
        age_trace = (np.linalg.svd(unit.age_root, compute_uv=False)[:age_rank] ** -2.0).sum()
        one_trace, one_rank = of_one_age(0)
        trace[:] = one_trace[:, None] * age_trace / ages
        rank[:] = one_rank[:, None] * age_rank / ages
    else:
        inverse = PseudoInverse([unit], lengths)
        sections = areas * ages / len(inverse.rank)
        trace[:] = inverse.trace(gram)[:, None] / sections
        rank[:] = inverse.rank[:, None] / sections
    return np.where(rank > 0, trace, 0), rank
