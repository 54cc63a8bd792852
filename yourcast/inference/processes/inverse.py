"""Inverses of stacks of positive definite matrices.

Halving each matrix turns nearly all the work into matrix products. They take a whole stack at once,
and let other threads run meanwhile.
"""

import numpy as np
from scipy.linalg import lapack

from yourcast.arrays import Floats

LARGEST_WHOLE = 40


def inverse_roots(matrices: Floats) -> Floats:
    """``L⁻¹`` for each ``L L'`` of a stack, (B, n, n)."""
    roots = np.zeros(matrices.shape)
    _fill(matrices, roots)
    return roots


def inverses(matrices: Floats) -> Floats:
    products = np.empty(matrices.shape)
    _square(inverse_roots(matrices), products)
    return products


def _fill(matrices: Floats, roots: Floats) -> None:
    if (size := matrices.shape[-1]) <= LARGEST_WHOLE:
        factors = np.linalg.cholesky(matrices)
        for factor in factors:
            lapack.dtrtri(factor.T, overwrite_c=True)
        roots[:] = factors
        return
    top, bottom = slice(size // 2), slice(size // 2, None)
    _fill(matrices[:, top, top], roots[:, top, top])
    below = matrices[:, bottom, top] @ roots[:, top, top].mT
    _fill(matrices[:, bottom, bottom] - below @ below.mT, roots[:, bottom, bottom])
    np.matmul(roots[:, bottom, bottom], -below @ roots[:, top, top], out=roots[:, bottom, top])


def _square(roots: Floats, products: Floats) -> None:
    """``roots' roots``, without multiplying by the zeros above the diagonal."""
    if (size := roots.shape[-1]) <= 4 * LARGEST_WHOLE:
        np.matmul(roots.mT, roots, out=products)
        return
    top, bottom = slice(size // 2), slice(size // 2, None)
    np.matmul(roots[:, :, top].mT, roots[:, :, top], out=products[:, top, top])
    np.matmul(roots[:, bottom, bottom].mT, roots[:, bottom], out=products[:, bottom])
    products[:, top, bottom] = products[:, bottom, top].mT
