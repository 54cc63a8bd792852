"""The life tables of a stratum, by period or by cohort."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.cells import UNLABELLED, describe
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing
from yourcast.results.life.cohorts import Cohorts
from yourcast.results.life.life_table import life_expectancy, life_table
from yourcast.results.life.old_ages import LATEST_TAKEOVER, Closure
from yourcast.results.quantities import Quantity
from yourcast.results.sampling import Batch
from yourcast.results.strata import Stratum
from yourcast.results.surface import Table

# The share of a cohort that may outlive the forecast, and still leave its life expectancy known.
MOST_OUTLIVING = 0.01
# An open group whose members die later than this, on average, is probably not open.
LATEST_PLAUSIBLE_DEATH = 105
VALUES_IN_CACHE = 200_000


@dataclass(frozen=True)
class Survival:
    """``close`` names a law for old ages. Without ``all_deaths``, there is no life expectancy."""

    stratum: Stratum
    cohort: bool = False
    close: str | None = None
    all_deaths: bool = True

    @property
    def ages(self) -> Integers:
        return self._closure.ages if self._closure else self.stratum.grid.ages

    def table(self) -> Quantity:
        """The whole life table, with intervals for ``ex``."""
        columns = life_table(self._arranged(self.stratum.rates())[0], self.ages, self._sex)
        known = self._known(columns["lx"])
        for name in ("Tx", "ex"):
            columns[name] = np.where(known, columns[name], np.nan)
        columns["observed_ex"] = self._observed(known)
        axes, kept = {"year": self.stratum.grid.years}, ~np.isnan(columns["mx"])
        years = {}
        if cohorts := self._cohorts:
            axes, kept = {"cohort": cohorts.born}, kept & (cohorts.end > cohorts.years.T)
            years = {"year": cohorts.years.T}
        table = Table(axes | {"age": self.ages}, {**years, **columns}, kept)
        return Quantity(self.stratum.grid, table, "ex", lambda batch: self._drawn(batch, known))

    def expectancy(self, ages: list[int] | None) -> Quantity:
        """Life expectancy at some ages, or at the youngest."""
        if missing := sorted(set(ages or ()) - set(self.ages.tolist())):
            raise YourcastError(
                f"No age group of {self.stratum.grid.describe(0)} starts at {missing[0]}.\n"
                f"Choose from {listing(self.ages, most=30)}."
            )
        whole, at = self.table(), np.searchsorted(self.ages, ages or self.ages[:1])
        names = {"year": "year", "observed_ex": "observed", "ex": "life_expectancy"}
        columns = {
            new: whole.table.columns[old][..., at]
            for old, new in names.items()
            if old in whole.table.columns
        }
        table = Table(
            {**whole.table.axes, "age": self.ages[at]}, columns, whole.table.kept[..., at]
        )
        return Quantity(whole.grid, table, "life_expectancy", lambda b: whole.draw(b)[..., at])

    def notes(self) -> list[Note]:
        grid = self.stratum.grid
        everywhere = (describe(UNLABELLED, grid.sex, grid.cause),)
        if self.close or not self.all_deaths:
            return []
        if grid.last_age is not None and grid.last_age < LATEST_PLAUSIBLE_DEATH - 1:
            text = (
                f"Life expectancy takes the last age group to be open, but it ends at "
                f"{grid.last_age}, so close old ages with the law kannisto"
            )
            return [Note(text, everywhere, serious=True)]
        seen = ~np.isnan(self.stratum.observed().deaths[:, -1])
        last = np.where(seen, self.stratum.rates()[0, :, -1], np.nan)
        long_lived = (grid.ages[-1] + 1 / last > LATEST_PLAUSIBLE_DEATH).sum(axis=-1)
        doubtful = long_lived > (~np.isnan(last)).sum(axis=-1) / 2
        if grid.ages[-1] >= 90 or not doubtful.any():
            return []
        text = (
            f"Life expectancy takes the last age group to be {grid.ages[-1]} and over, but its "
            "rate is too low for that, so close old ages with the law kannisto"
        )
        many = doubtful.all() and len(doubtful) > 1
        return [Note(text, everywhere if many else grid.places(doubtful), serious=True)]

    @property
    def _sex(self) -> str:
        return self.stratum.grid.sex

    @cached_property
    def _closure(self) -> Closure | None:
        return Closure(self.close, self.stratum.grid.ages) if self.close else None

    @cached_property
    def _cohorts(self) -> Cohorts | None:
        grid = self.stratum.grid
        return Cohorts(self.ages, grid.years, grid.step) if self.cohort else None

    def _arranged(self, rates: Floats) -> Floats:
        """Rates (..., A, T) as rows of life tables: (..., years or cohorts, ages)."""
        for step in (self._closure, self._cohorts):
            rates = step(rates) if step else rates
        return rates.mT

    def _known(self, alive: Floats) -> Mask:
        if not self._cohorts or not self.all_deaths:
            return np.full(alive.shape, self.all_deaths)
        padded = np.concatenate([alive, np.zeros_like(alive[..., :1])], axis=-1)
        outliving = np.take_along_axis(padded, self._cohorts.unfinished[None, :, None], axis=-1)
        return outliving <= MOST_OUTLIVING * alive

    def _drawn(self, batch: Batch, known: Mask) -> Floats:
        left = np.full((batch.size, *known.shape), np.nan)
        if known.any():
            rates, step = self.stratum.rates(batch), max(VALUES_IN_CACHE // known.size, 1)
            for start in range(0, batch.size, step):
                some = self._arranged(rates[start : start + step])
                # With each age contiguous, the recursion over ages is several times faster.
                some = np.moveaxis(np.moveaxis(some, -1, 0).copy(), 0, -1)
                left[start : start + step] = life_expectancy(some, self.ages, self._sex)
            left[:, ~known] = np.nan
        return left

    def _observed(self, known: Mask) -> Floats:
        """From raw rates. The oldest ages are pooled, since many have no one in them."""
        observed = self.stratum.observed()
        rates, given = self.stratum.observed_rates(), self.stratum.grid.ages
        start = min(int(np.searchsorted(given, LATEST_TAKEOVER)), len(given) - 1)
        dead = observed.counted_deaths()[:, start:].sum(axis=1, keepdims=True)
        exposed = observed.exposure[:, start:].sum(axis=1, keepdims=True)
        rates[:, start:] = dead / np.where((dead > 0) & (exposed > 0), exposed, np.nan)
        left = life_expectancy(self._arranged(rates), self.ages, self._sex)
        return np.where(known & (self.ages <= given[start]), left, np.nan)
