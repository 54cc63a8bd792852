"""What is learned about a cause's prior, and the hyperprior of each part."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from yourcast.arrays import Floats, Integers
from yourcast.models.auto import defaults

# The variances on which each population has its own multiplier. In a fit's table of sds, the
# overdispersion is called scatter.
MULTIPLIED = ("level", "slope", "walk", "shock", "scatter", "counting")


def multiplier_sds() -> Floats:
    """Of the logarithms of those multipliers."""
    return np.array([*[defaults.POPULATION_SPREAD] * 5, defaults.COUNTING_SPREAD])


@dataclass(frozen=True)
class Hyperparameters:
    """``common``, (p,), are those that a `Hyperprior` lists. ``own``, (C, 6), are log multipliers.

    ``scales`` has, for each process with Student's t innovations, the multiplier on the variance
    of each fitted year's innovation, (copies, years).
    """

    common: Floats
    own: Floats
    scales: Mapping[tuple[str, str], Floats]

    def multipliers(self, name: str) -> Floats:
        """(C, 1)."""
        return np.exp(self.own[:, [MULTIPLIED.index(name)]])


class Hyperprior:
    """Independent normal distributions, with ``means`` and ``sds``."""

    def __init__(self) -> None:
        self.means, self.sds = np.zeros(0), np.zeros(0)
        self._places: dict[Hashable, Integers] = {}

    def place(self, name: Hashable, means: ArrayLike, sd: float) -> Integers:
        """Where these hyperparameters are. They are added if the name is new."""
        if name not in self._places:
            new = np.atleast_1d(means)
            self._places[name] = len(self.means) + np.arange(len(new))
            self.means = np.append(self.means, new)
            self.sds = np.append(self.sds, np.full(len(new), sd))
        return self._places[name]

    def log_variances(self, name: Hashable, sds: ArrayLike, sd: float | None = None) -> Integers:
        return self.place(name, 2 * np.log(sds), sd or defaults.SPREAD)
