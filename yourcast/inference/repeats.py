"""Arrays that are the same in every area, or at every age."""

from yourcast.arrays import Floats


def without_repeats(values: Floats) -> Floats:
    """A copy of (C, A, ...) in which an axis of areas or ages that only repeats has length one."""
    if (values == values[:, :1]).all():
        values = values[:, :1]
    if (values == values[:1]).all():
        values = values[:1]
    return values.copy()
