"""Discrete derivatives, and the roots of the matrices ``W`` built from them."""

from collections.abc import Mapping
from math import factorial

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.ages import group_widths

WALKS = {"rw1": 1, "rw2": 2, "drift": 1}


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
