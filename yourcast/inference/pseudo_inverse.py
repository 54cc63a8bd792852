"""Null spaces and pseudo-inverses of improper priors (Girosi and King 2008, appendix C).

Forming ``Z' W Z`` and reading its rank from its eigenvalues fails: they mix the scales of the
terms, of ``W_time`` and of ``W_age``, until rounding passes for a small eigenvalue. So each
cross section's differenced terms are first made orthonormal. What is left to judge is the angles
between cross sections, on a scale of one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.inference.block_matrix import BlockMatrix, section_blocks
from yourcast.inference.cholesky import Cholesky, factorise, factorise_singular
from yourcast.inference.penalty import Penalty

# The root of machine precision: a pivot any smaller would spoil the judgement of later ones.
ZERO_SQUARED_ANGLE = 1e-8


@dataclass(frozen=True)
class PseudoInverse:
    """``D⁺``, for a penalty on coefficients ``b`` whose differenced terms are orthogonal.

    ``unit`` is the penalty with those terms scaled to unit length, and ``lengths``, (C, A, R), are
    their true lengths, zero for terms that the penalty cannot see. Unlinked areas are separate
    groups, and linked ones are one group.
    """

    unit: Penalty
    lengths: Floats

    def trace(self, gram: Floats) -> Floats:
        """``tr(D⁺ M)`` of each group, where ``M`` has the blocks ``gram``, (C, A, R, R)."""
        factor = factorise(self._pinned_matrix())
        scale = self._inverse_lengths
        blocks = section_blocks(factor.inverse_diagonal(), scale.shape[1])
        total = np.einsum("cak,cakl,cal,cakl->c", scale, blocks, scale, gram)
        total = total.reshape(self._groups, -1).sum(axis=1)
        null = self.null_space
        if not null.size:
            return total
        # D⁺ = P G P, for any generalised inverse G and the projection P = I - N N'.
        columns = null.reshape(*scale.shape, -1)
        stacked = (columns * scale[..., None]).reshape(len(scale), -1, null.shape[-1])
        solved = factor.solve(stacked).reshape(columns.shape) * scale[..., None]
        inverse_null, gram_null = solved.reshape(null.shape), (gram @ columns).reshape(null.shape)
        inner = (null.mT @ inverse_null) * (null.mT @ gram_null)
        return total - 2 * (inverse_null * gram_null).sum(axis=(1, 2)) + inner.sum(axis=(1, 2))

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

    @property
    def _groups(self) -> int:
        return len(self.lengths) if self.unit.edges is None else 1

    @cached_property
    def _inverse_lengths(self) -> Floats:
        return np.divide(1, self.lengths, out=np.zeros_like(self.lengths), where=self.lengths > 0)

    @cached_property
    def _structure(self) -> tuple[Cholesky, Mask]:
        return factorise_singular(self.unit.balanced().matrix(), ZERO_SQUARED_ANGLE)

    def _pinned_matrix(self) -> BlockMatrix:
        matrix = self.unit.matrix()
        return matrix.plus_entries(self._structure[1] * (matrix.entries.max() or 1.0))


def prior_variance(unit: Penalty, lengths: Floats, gram: Floats) -> tuple[Floats, Floats]:
    """``tr(Z D⁺ Z')`` and the rank of ``D``, each shared out evenly over the cross sections.

    The arguments are those of `PseudoInverse`, and the results are (C, A). Summed over cross
    sections that the penalty couples, they give the totals of these.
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
        inverse = PseudoInverse(alone, length)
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
        inverse = PseudoInverse(unit, lengths)
        sections = areas * ages / len(inverse.rank)
        trace[:] = inverse.trace(gram)[:, None] / sections
        rank[:] = inverse.rank[:, None] / sections
    return np.where(rank > 0, trace, 0), rank
