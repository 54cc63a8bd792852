"""The random walk with drift."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats
from yourcast.messages import YourcastError, listing
from yourcast.models.baselines.extrapolation import Extrapolation
from yourcast.models.baselines.overdispersion import counting_variance
from yourcast.models.baselines.walk import FEWEST_YEARS, Walks
from yourcast.models.blocks import Block
from yourcast.records import Record
from yourcast.results.surface import Surface, Table


class RandomWalk(Extrapolation):
    """Each log rate goes on along the line through its first and last observations.

    This is the random walk with drift of Girosi and King (2008, section 2.6.4). Intervals allow
    for future shocks, the error in the drift, and the noise of counting in those two years.

    A fit has the extra table ``drift``, with the mean and sd of a year's change.

    Examples:
        >>> fit = yc.RandomWalk().fit(yc.denmark(age_width=10), to=2030)
        >>> list(fit.drift)[3:]
        ['age', 'drift', 'sd']
    """

    def _extend(self, block: Block) -> Surface:
        grid = block.grid
        if short := grid.places(block.response.observed.sum(axis=-1) < FEWEST_YEARS):
            raise YourcastError(
                f"A random walk needs {FEWEST_YEARS} observed years, and there are fewer for "
                f"{listing(short, '; ', most=3)}.\nRemove those rows, merge the oldest ages, or "
                "use a model that borrows from other ages and areas.",
                kind="too few years",
                places=short,
            )
        walks = Walks(block.response.values)
        sd = np.linalg.norm(walks.root, axis=-1)
        yearly = {"drift": walks.drift[..., 0] / grid.step, "sd": sd / np.sqrt(grid.step)}
        walks = walks.with_noise(counting_variance(block.response))
        shocks = (walks.root**2).sum(axis=-1, keepdims=True)
        return Surface(
            grid,
            np.arange(len(grid.years)) >= block.first[:, None, None],
            log_rate=walks.mean,
            log_rate_sd=np.sqrt(shocks * walks.spread + walks.noise_spread),
            extra_sd=np.zeros(()),
            observed=block.observed(self._formula()),
            paths=WalkPaths(walks.values, walks.noise, walks.lasting),
            extras={"drift": Table({"age": grid.ages}, yearly)},
        )

    def _facts(self, surfaces: Sequence[Surface]) -> dict[str, str]:
        return {"Model": "Random walk with drift"}


@dataclass(frozen=True)
class WalkPaths(Record, kind="random-walk"):
    """`Walks` through ``values``, (C, A, T), which are NaN where nothing was observed."""

    values: Floats
    noise: Floats | None = None
    lasting: Floats | float = 1.0

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        walks = Walks(self.values, self.noise, self.lasting)
        return walks.mean + walks.deviations(n, rng)
