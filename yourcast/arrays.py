"""Array types, a bound on their logarithms, and quick random arrays.

Shapes in docstrings use C for areas, A for ages, T for years and K for terms.
"""

import math
from typing import cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
# Logarithms are clipped to this, so that the products and inverses of absurd rates stay finite.
LARGEST_LOG = 100.0


def carried_forward(values: Floats) -> Floats:
    """Along the last axis, each NaN becomes the last value before it, if there is one."""
    latest = np.maximum.accumulate(~np.isnan(values) * np.arange(values.shape[-1]), axis=-1)
    return np.take_along_axis(values, latest, axis=-1)


def quick_normals(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Standard normals in single precision, by Box and Muller's method.

    On large arrays it is three times as fast as NumPy's. No value is beyond 5.8.
    """
    size = math.prod(shape)
    radius, angle = pairs = rng.random((2, -(-size // 2)), dtype=np.float32)
    radius = np.sqrt(-2 * np.log(1 - radius))
    angle *= 2 * math.pi
    np.cos(angle, out=pairs[0])
    np.sin(angle, out=angle)
    pairs *= radius
    return cast(Floats, pairs.ravel()[:size].reshape(shape))


def without_repeats(values: Floats) -> Floats:
    """A copy of (C, A, ...) in which an axis of areas or ages that only repeats has length one."""
    if (values == values[:, :1]).all():
        values = values[:, :1]
    if (values == values[:1]).all():
        values = values[:1]
    return values.copy()
