"""Discrete derivatives, and the roots of the matrices ``W`` built from them."""

from collections.abc import Mapping
from math import factorial

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.ages import group_widths


def derivative(order: int, points: Floats, stencil: int | None = None) -> Floats:
    """The square matrix that estimates a derivative at each of ``points``.

    Each row differentiates the polynomial through the ``stencil`` nearest points (Girosi and King
    2008, appendix D). The default of ``order + 1`` points, on a unit grid, is the plain difference
    matrix with its first and last rows repeated. With too few points, the matrix is zero.
    """
    size = len(points)
    if order == 0:
        return np.eye(size)
    matrix = np.zeros((size, size))
    if order >= size:
        return matrix
    width = min(max(stencil or 0, order + 1), size)
    rows = np.arange(size)[:, None]
    columns = np.clip(rows - width // 2, 0, size - width) + np.arange(width)
    offsets = points[columns] - points[rows]

    # Expand each Lagrange polynomial, which is exact on whole numbers as a linear solve is not.
    for j in range(width):
        others = np.delete(offsets, j, axis=1)
        coefficients = np.eye(1, width).repeat(size, axis=0)
        for root in others.T:
            coefficients = np.roll(coefficients, 1, axis=1) - root[:, None] * coefficients
        scale = (offsets[:, [j]] - others).prod(axis=1)
        matrix[rows[:, 0], columns[:, j]] = factorial(order) * coefficients[:, order] / scale
    return matrix


def smoothness_root(
    orders: Mapping[int, float],
    points: Floats,
    weights: Floats,
    stencil: int | None = None,
    pieces: Integers | None = None,
) -> Floats:
    """A square ``R`` with ``R'R = Σ_n c_n D_n' diag(w) D_n`` (Girosi and King 2008, eq. 7.17).

    ``pieces`` numbers the stretches between breaks, and no derivative spans two (eq. 8.14).
    """
    parts = []
    for order, share in orders.items():
        matrix = derivative(order, points, stencil)
        if pieces is not None:
            matrix[((matrix != 0) & (pieces != pieces[:, None])).any(axis=1)] = 0
        parts.append(np.sqrt(share * weights)[:, None] * matrix)
    return parts[0] if len(parts) == 1 else np.linalg.qr(np.vstack(parts)).R


def midpoints(ages: Integers) -> Floats:
    """The middles of age groups, in median widths."""
    widths = group_widths(ages)
    return (ages + widths / 2) / np.median(widths)
