"""The unknown variances of a cause, and their hyperprior."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np

from yourcast.arrays import Floats
from yourcast.models.auto import defaults

# The columns of a population's own multipliers.
LEVELS, TRENDS, WAVES, SHOCKS, CELLS, COUNTING = range(6)
GROUPS = {"level": LEVELS, "walk": WAVES, "wave": WAVES}
WALL = 8  # The power of the penalty on restless populations.


@dataclass(frozen=True)
class Variances:
    """Logarithms of multipliers on the default variances, or anything else of that shape.

    ``own``, ``shared`` and ``local`` have a row for each process. ``noises``, (3,), are those of
    shocks, of the cells' scatter and of counting. ``populations``, (C, 6), adapt all these to each
    population. ``shared_shocks`` are (3,). ``shocks``, (C, bins), and ``years``, (3, bins), let
    single years be extreme, in one population or in all.
    """

    own: Floats
    shared: Floats
    local: Floats
    noises: Floats
    populations: Floats
    shocks: Floats
    shared_shocks: Floats
    years: Floats

    def __iter__(self) -> Iterator[Floats]:
        return (getattr(self, field.name) for field in fields(self))

    def flat(self) -> Floats:
        return np.concatenate([part.ravel() for part in self])

    def like(self, flat: Floats | float) -> "Variances":
        stops = np.cumsum([part.size for part in self])
        parts = np.split(np.broadcast_to(flat, stops[-1]).astype(float), stops[:-1])
        return Variances(*(new.reshape(old.shape) for new, old in zip(parts, self, strict=True)))

    def log_hyperprior(self) -> tuple[float, Floats]:
        """And its gradient. Years' multipliers are inverse gamma, so shocks are Student's t."""
        spread, is_year = self.like(defaults.SPREAD), self.like(0)
        spread.populations[:] = defaults.POPULATION_SPREAD
        spread.populations[:, COUNTING] = spread.noises[-1] = defaults.COUNTING_SPREAD
        is_year.shocks[:] = is_year.years[:] = 1
        x, heavy, precision = self.flat(), is_year.flat() > 0, spread.flat() ** -2
        shape = defaults.SHOCK_DEGREES_OF_FREEDOM / 2
        value = np.where(heavy, shape * (x + np.expm1(-x)), precision * x**2 / 2).sum()
        slope = np.where(heavy, shape * np.expm1(-x), -precision * x)
        # Else one jump in a small population's coding makes all its ages wildly uncertain.
        steepness = self.like(0)
        steepness.populations[:, [TRENDS, WAVES]] = 1 / np.log(defaults.MOST_RESTLESS**2)
        excess = (steepness.flat() * x).clip(0)
        slope -= WALL * excess ** (WALL - 1) * steepness.flat()
        return -value - (excess**WALL).sum(), slope

    def rough_information(self, observations: Floats) -> Floats:
        """About how sharply each is determined, given each population's number of bins.

        It only scales the search, which then needs a few tens of steps.
        """
        count, information = len(observations), self.like(2)
        information.years[0] = information.shared_shocks[0] = 2 + 0.2 * count
        information.own[:] = 0.3 + 0.7 * count
        information.local[:] = 0.3 + 0.2 * count
        information.populations[:] = 2 + defaults.POPULATION_SPREAD**-2
        information.populations[:, COUNTING] = defaults.COUNTING_SPREAD**-2 + observations / 4
        information.noises[:] = count, 2 * count, information.populations[:, COUNTING].sum()
        return information.flat()
