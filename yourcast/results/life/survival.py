"""The life tables of a schedule, by period or by cohort."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.checks.results import impossible_lives, too_low_throughout
from yourcast.data.labels import UNLABELLED, describe
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing
from yourcast.results.draws.sampling import Batch
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.statistics import Statistic
from yourcast.results.life.cohorts import CohortRates
from yourcast.results.life.life_table import life_expectancy, life_table
from yourcast.results.life.old_ages import LATEST_TAKEOVER, Closure
from yourcast.results.life.open_group import limit_open_group
from yourcast.results.surface import Table

# The share of a cohort that may outlive the forecast, and still leave its life expectancy known.
MOST_OUTLIVING = 0.01
# It is implausible for people younger than the first age to die, on average, after the second.
OLDEST_CHECKED, LATEST_PLAUSIBLE_DEATH = 90, 105
# In a wider open group, 1/mx depends too much on how old its people happen to be.
YOUNGEST_SOUND_OPEN_AGE = 80
# No interval of life expectancy that is wider than this says anything.
WIDEST_INTERVAL = 40
NEGLIGIBLE_YEARS = 0.1
VALUES_IN_CACHE = 200_000


@dataclass(frozen=True)
class Survival:
    """Life tables of rates that were fitted ``through`` a year.

    ``close`` names a law for old ages. Without ``all_deaths``, there is no life expectancy.
    """

    schedule: Schedule
    through: int
    cohort: bool = False
    close: str | None = None
    all_deaths: bool = True

    @property
    def ages(self) -> Integers:
        return self._closure.ages if self._closure else self.schedule.grid.ages

    def table(self) -> Statistic:
        """The whole life table, with intervals for ``ex``."""
        rates = self._arranged(self._closed(self.schedule.rates()))
        columns = life_table(rates[0], self.ages, self._sex)
        known = self._known(columns["lx"])
        for name in ("Tx", "ex"):
            columns[name] = np.where(known, columns[name], np.nan)
        columns["observed_ex"] = self._observed(known)
        axes, kept = {"year": self.schedule.grid.years}, ~np.isnan(columns["mx"])
        years = {}
        if cohorts := self._cohorts:
            axes, kept = {"cohort": cohorts.born}, kept & (cohorts.end > cohorts.years.T)
            years = {"year": cohorts.years.T}
        table = Table(axes | {"age": self.ages}, {**years, **columns}, kept)
        return Statistic(
            self.schedule.grid,
            table,
            "ex",
            lambda batch: self._drawn(batch, known),
            widest=WIDEST_INTERVAL,
        )

    def expectancy(self, ages: list[int] | None) -> Statistic:
        """Life expectancy at some ages, or at the youngest."""
        if missing := sorted(set(ages or ()) - set(self.ages.tolist())):
            raise YourcastError(
                f"No age group of {self.schedule.grid.describe(0)} starts at {missing[0]}.\n"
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
        return replace(
            whole, table=table, name="life_expectancy", draw=lambda b: whole.draw(b)[..., at]
        )

    def notes(self) -> list[Note]:
        if not self.all_deaths:
            return []
        if self.close:
            return self._implausible_lives(last_group_fits=True)
        unfit = self._unfit_last_group()
        return [*unfit, *self._implausible_lives(not unfit), *self._limit_notes()]

    def _unfit_last_group(self) -> list[Note]:
        grid = self.schedule.grid
        places: tuple[str, ...] = (describe(UNLABELLED, grid.sex, grid.cause),)
        seen = ~np.isnan(self.schedule.observed().deaths[:, -1])
        last = np.where(seen, self.schedule.rates()[0, :, -1], np.nan)
        long_lived = (grid.ages[-1] + 1 / last > LATEST_PLAUSIBLE_DEATH).sum(axis=-1)
        doubtful = long_lived > (~np.isnan(last)).sum(axis=-1) / 2
        # No law for old ages mends rates that are too low at every age.
        doubtful &= (self._too_low & seen).sum(axis=-1) <= seen.sum(axis=-1) / 2
        if grid.last_age is not None and grid.last_age < LATEST_PLAUSIBLE_DEATH - 1:
            fault = f"open, but it ends at {grid.last_age}"
        elif grid.ages[-1] < OLDEST_CHECKED and doubtful.any():
            fault = f"{grid.ages[-1]} and over, but its rate is too low for that"
            if not doubtful.all() or len(doubtful) == 1:
                places = grid.places(doubtful)
        elif grid.ages[-1] < YOUNGEST_SOUND_OPEN_AGE:
            fault = f"{grid.ages[-1]} and over, and 1/mx can be years out for so wide a group"
        else:
            return []
        text = (
            f"Life expectancy takes the last age group to be {fault}, so close old ages with the "
            'law kannisto (close="kannisto", or --close kannisto)'
        )
        return [Note(text, places, serious=True)]

    def _implausible_lives(self, last_group_fits: bool) -> list[Note]:
        """By the rates of each year, since those make up the tables of cohorts too."""
        left = life_expectancy(self._closed(self.schedule.rates())[0].mT, self.ages, self._sex)
        forecast = np.arange(left.shape[1]) > self.jump_off[:, None]
        short, long = impossible_lives(int(self.ages[0]), left[..., 0])
        long &= ~forecast & (self._too_low | last_group_fits)
        late = (self.ages + left > LATEST_PLAUSIBLE_DEATH)[..., self.ages < OLDEST_CHECKED]
        late = late.any(axis=-1) & forecast & last_group_fits & ~long.any(axis=-1, keepdims=True)
        faults = {
            "impossibly high in fitted years, so look for zeros that should be blank, for exposure "
            "in a wrong unit, and for one cause that is labelled as all deaths": long,
            "impossibly low, so check that exposure is in person-years and not thousands or, if "
            "the fitted years are sound, compare with another model": short,
            f"implausibly high, with people under {OLDEST_CHECKED} dying on average after "
            f"{LATEST_PLAUSIBLE_DEATH}, so compare with another model or forecast fewer "
            "years": late,
        }
        return [
            Note(f"Life expectancy is {text}. It is first so for", places, serious=True)
            for text, marked in faults.items()
            if (places := self._first_years(marked))
        ]

    @cached_property
    def _too_low(self) -> Mask:
        return too_low_throughout(self.schedule.grid.ages, self.schedule.rates()[0])

    def _limit_notes(self) -> list[Note]:
        rates = self.schedule.rates()
        change = 1 / rates[0, :, -1] - 1 / self._closed(rates)[0, :, -1]
        text = (
            f"At {self.ages[-1]} and over, life tables depart from the forecast rate, to keep to "
            "what the mortality of the oldest ages allows. They first do so for"
        )
        places = self._first_years(np.abs(change) > NEGLIGIBLE_YEARS)
        return [Note(text, places)] if places else []

    def _first_years(self, marked: Mask) -> tuple[str, ...]:
        """Name each area's first year that is marked, (C, T)."""
        areas = np.flatnonzero(marked.any(axis=-1)).tolist()
        return tuple(self.schedule.grid.describe(c, None, int(marked[c].argmax())) for c in areas)

    @cached_property
    def jump_off(self) -> Integers:
        """The index of each area's last fitted year with deaths, or just its last fitted year."""
        fitted = self.schedule.grid.years <= self.through
        seen = fitted & ~np.isnan(self.schedule.observed().deaths).all(axis=1)
        seen[~seen.any(axis=-1)] = fitted
        return (seen * np.arange(len(fitted))).max(axis=-1)

    @property
    def _sex(self) -> str:
        return self.schedule.grid.sex

    @cached_property
    def _closure(self) -> Closure | None:
        return Closure(self.close, self.schedule.grid.ages) if self.close else None

    @cached_property
    def _cohorts(self) -> CohortRates | None:
        grid = self.schedule.grid
        return CohortRates(self.ages, grid.years, grid.step) if self.cohort else None

    def _closed(self, rates: Floats) -> Floats:
        """The model's rates, (..., C, A, T), with old ages as the life table takes them."""
        if self._closure:
            return self._closure(rates)
        if not self.all_deaths:
            return rates
        last = limit_open_group(rates, self.ages, self.jump_off)
        return np.concatenate([rates[..., :-1, :], last[..., None, :]], axis=-2)

    def _arranged(self, rates: Floats) -> Floats:
        """Rates (..., A, T) as rows of life tables: (..., years or cohorts, ages)."""
        return (self._cohorts(rates) if self._cohorts else rates).mT

    def _known(self, alive: Floats) -> Mask:
        if not self._cohorts or not self.all_deaths:
            return np.full(alive.shape, self.all_deaths)
        padded = np.concatenate([alive, np.zeros_like(alive[..., :1])], axis=-1)
        outliving = np.take_along_axis(padded, self._cohorts.unfinished[None, :, None], axis=-1)
        return outliving <= MOST_OUTLIVING * alive

    def _drawn(self, batch: Batch, known: Mask) -> Floats:
        left = np.full((batch.size, *known.shape), np.nan)
        if known.any():
            rates, step = self.schedule.rates(batch), max(VALUES_IN_CACHE // known.size, 1)
            for start in range(0, batch.size, step):
                some = self._arranged(self._closed(rates[start : start + step]))
                # With each age contiguous, the recursion over ages is several times faster.
                some = np.moveaxis(np.moveaxis(some, -1, 0).copy(), 0, -1)
                left[start : start + step] = life_expectancy(some, self.ages, self._sex)
            left[:, ~known] = np.nan
        return left

    def _observed(self, known: Mask) -> Floats:
        """From raw rates. The oldest ages are pooled, since many have no one in them."""
        observed = self.schedule.observed()
        rates, given = self.schedule.observed_rates(), self.schedule.grid.ages
        start = min(int(np.searchsorted(given, LATEST_TAKEOVER)), len(given) - 1)
        dead = observed.counted_deaths()[:, start:].sum(axis=1, keepdims=True)
        exposed = observed.exposure[:, start:].sum(axis=1, keepdims=True)
        rates[:, start:] = dead / np.where((dead > 0) & (exposed > 0), exposed, np.nan)
        rates = self._closure(rates) if self._closure else rates
        left = life_expectancy(self._arranged(rates), self.ages, self._sex)
        return np.where(known & (self.ages <= given[start]), left, np.nan)
