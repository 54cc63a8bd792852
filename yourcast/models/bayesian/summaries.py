"""Columns that describe draws."""

from collections.abc import Iterable

import numpy as np

from yourcast.arrays import Floats


def summarised(name: str, draws: Floats) -> dict[str, Floats]:
    """The median, the sd and a 95% interval, over the first axis."""
    median, lower, upper = quantiles(draws, (0.5, 0.025, 0.975))
    sd = draws.std(axis=0)
    return {name: median, f"{name}_sd": sd, f"{name}_lower_95": lower, f"{name}_upper_95": upper}


def quantiles(draws: Floats, probabilities: Iterable[float]) -> list[Floats]:
    """Over the first axis. One sort is several times quicker than NumPy's partitions."""
    ordered = np.sort(np.moveaxis(draws, 0, -1).copy(), axis=-1)
    places = ((len(draws) - 1) * probability for probability in probabilities)
    return [
        ordered[..., int(place)] * (1 - place % 1) + ordered[..., int(np.ceil(place))] * (place % 1)
        for place in places
    ]
