"""Taking some causes of death out of all deaths."""

from collections.abc import Iterator, Sequence

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.messages import Note, listing, noted
from yourcast.results.sampling import Batch, shared
from yourcast.results.schedules import Schedule
from yourcast.results.sums import Sum

# A share of deaths that is smaller than this is taken for rounding.
LEAST_SHARE = 1e-6
_REMEDY = "If the causes hold every death once, pass sum_causes=True. It is first so for"


class Removal:
    """The share of the rates of ``whole`` that is left without the ``parts`` of some causes."""

    def __init__(self, whole: Schedule, parts: Sequence[Schedule], causes: Sequence[str]) -> None:
        grid, self._whole, self._names = whole.grid, whole, listing(causes)
        needed = [(area, grid.sex, cause) for area in grid.areas for cause in causes]
        self._sum = Sum(parts, (), needed, onto=grid)
        self.unbounded = shared(
            lambda batch: 1 - self._sum.add(lambda part: part.rates(batch)) / whole.rates(batch)
        )

    def left(self, batch: Batch | None) -> Floats:
        """The shares, (n, C, A, T).

        Where the causes exceed the whole, an estimate is blank. A draw has next to no deaths left,
        so that it ranks among the longest lives.
        """
        left = self.unbounded(batch)
        return left.clip(LEAST_SHARE) if batch else np.where(_exceeded(left), np.nan, left.clip(0))

    def observed_left(self, pooled_from: int) -> Floats:
        """(C, A, T), with the age groups from an index on taken together."""
        observed = self._whole.observed()
        rates = self._sum.add(lambda part: part.observed_rates()[None])[0]
        deaths = np.stack([observed.counted_deaths(), rates * observed.exposure])
        deaths[:, observed.exposure == 0] = 0
        deaths[:, :, pooled_from:] = deaths[:, :, pooled_from:].sum(axis=2, keepdims=True)
        left = 1 - deaths[1] / np.where(deaths[0] == 0, 1, deaths[0])
        return np.where(_exceeded(left), np.nan, left.clip(0))

    def notes(self, lowest: Floats) -> Iterator[Note]:
        """``lowest``, (C, A, T), are the lower 95% bounds of the `unbounded` shares."""
        exceeded, often = (np.any(_exceeded(x), axis=1) for x in (self.unbounded(None)[0], lowest))
        fault = f"The rate of {self._names} is above that of all deaths at some age"
        yield from self._sum.notes
        for part in self._sum.parts:
            yield from part.gap_notes("life expectancy without it is blank at those ages or below")
        text = f"{fault}, so life expectancy without it is blank at that age and below. {_REMEDY}"
        yield from noted(text, self._whole.grid.first_years(exceeded))
        text = (
            f"{fault} in over 2.5% of draws. Those draws have no deaths left at that age, so the "
            f"upper bounds without it are doubtful or blank. {_REMEDY}"
        )
        yield from noted(text, self._whole.grid.first_years(often & ~exceeded))


def _exceeded(left: Floats) -> Mask:
    """A closed group may be left with no deaths, but in the open group life would never end."""
    exceeded = left < -LEAST_SHARE
    exceeded[..., -1, :] = left[..., -1, :] < LEAST_SHARE
    return exceeded
