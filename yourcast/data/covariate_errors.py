"""The errors of an extended covariate, as its own past changes suggest them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.records import Record

FEWEST_CHANGES = 5
MOST_PERSISTENCE = 0.95


@dataclass(frozen=True)
class CovariateErrors(Record, kind="covariate-errors"):
    """Errors, in ``logs`` or not, that add up yearly changes which follow an autoregression.

    The changes have the ``persistence``, (C, A, 1), and shocks with the sds ``shock``, (C, A, T).
    One more normal, times ``drift``, lasts through all years. The sum is multiplied by ``scale``,
    and no value goes below ``floor``. Areas with the same one of ``streams`` err together.
    """

    logs: bool
    floor: float
    streams: Integers
    persistence: Floats
    shock: Floats
    drift: Floats
    scale: Floats

    @classmethod
    def of(
        cls, values: Floats, extended: Mask, logs: bool, floor: float, streams: Integers
    ) -> "CovariateErrors":
        """From ``values``, (C, A, T), of which those not ``extended`` are known."""
        series = np.log(values) if logs else values
        extended = extended & ~np.isnan(series)
        changes = np.diff(np.where(extended, np.nan, series), prepend=np.nan)
        n = np.maximum((~np.isnan(changes)).sum(axis=-1, keepdims=True), FEWEST_CHANGES)
        mean = np.nansum(changes, axis=-1, keepdims=True) / n
        centred = np.nan_to_num(changes - mean)
        squares = (centred**2).sum(axis=-1, keepdims=True)
        lagged = (centred[..., 1:] * centred[..., :-1]).sum(axis=-1, keepdims=True)
        sample = lagged / np.where(squares > 0, squares, np.inf)
        # A short series understates its autocorrelation, by about (1 + 4ρ) / n.
        persistence = (sample + (1 + 4 * sample) / n).clip(-MOST_PERSISTENCE, MOST_PERSISTENCE)
        variance = squares * (1 - sample**2) / (n - 2)

        # What the autoregression expects. The extension's distance from that counts as an error.
        steps, last = extended.cumsum(axis=-1), np.argmax(extended, axis=-1, keepdims=True) - 1
        start, excess = (np.take_along_axis(x, last, axis=-1) for x in (series, centred))
        fading = persistence * (1 - persistence**steps) / (1 - persistence)
        distance = np.nan_to_num(start + mean * steps + excess * fading - series)
        of_mean = variance / np.maximum(n * (1 - persistence) ** 2, 1 - persistence**2)
        drift = np.sqrt(distance**2 + of_mean * (steps - fading) ** 2) * extended
        shock = np.sqrt(variance) * extended
        return cls(logs, floor, streams, persistence, shock, drift, np.ones(values.shape))

    def take(self, areas: Sequence[int], ages: Sequence[int]) -> "CovariateErrors":
        names = ("persistence", "shock", "drift", "scale")
        taken = {name: getattr(self, name)[np.ix_(areas, ages)] for name in names}
        return replace(self, streams=self.streams[list(areas)], **taken)

    def draws(self, values: Floats, n: int, seed: int) -> Floats:
        """Of the covariate, (n, C, A, T), about its ``values``."""
        streams = [np.random.default_rng([seed, stream]) for stream in self.streams.tolist()]
        uncertain = (self.shock + self.drift).sum(axis=(0, 1)) > 0
        # From the last year back, so that a year gets the same numbers in every grid.
        shape = 1 + len(uncertain) - int(np.argmax(uncertain)), n
        normals = np.stack([rng.standard_normal(shape) for rng in streams], axis=-1)[..., None]
        drawn, change, total = np.tile(values, (n, 1, 1, 1)), np.zeros(()), np.zeros(())
        for year in range(1 - len(normals), 0):
            change = self.persistence[..., 0] * change + self.shock[..., year] * normals[-year]
            total = total + change
            error = (total + self.drift[..., year] * normals[0]) * self.scale[..., year]
            own = values[..., year]
            drawn[..., year] = (
                own * np.exp(error) if self.logs else (own + error).clip(own.clip(max=self.floor))
            )
        return drawn
