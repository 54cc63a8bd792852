"""The life tables of a schedule, by period or by cohort."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.checks.demography import survive_the_top
from yourcast.checks.results import impossible_lives, too_low_throughout
from yourcast.data.labels import UNLABELLED, describe
from yourcast.messages import Note, YourcastError, listing, noted
from yourcast.results.life.life_table import CohortRates, life_expectancy, life_table
from yourcast.results.life.old_ages import LAST_AGE, LATEST_TAKEOVER, Closure, limit_open_group
from yourcast.results.life.removal import Removal
from yourcast.results.life.single_ages import SingleAges
from yourcast.results.sampling import Batch, Draws, shared
from yourcast.results.schedules import Schedule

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
CLOSE_BY_LAW = 'close old ages with the law kannisto (close="kannisto", or --close kannisto)'


@dataclass(frozen=True, eq=False)
class Survival:
    """Life tables of rates that were fitted ``through`` a year.

    ``close`` names a law for old ages. Without ``all_deaths``, there is no life expectancy.
    Rates are closed, lose the causes of any ``removal``, are arranged by period or cohort, and are
    then split into ``single_ages``, in that order.
    """

    schedule: Schedule
    through: int
    cohort: bool = False
    close: str | None = None
    all_deaths: bool = True
    single_ages: bool = False
    removal: Removal | None = None

    @property
    def ages(self) -> Integers:
        return self._splitting.ages if self._splitting else self._groups

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """Those of the point forecast's life tables, (C, years or cohorts, ages)."""
        left = self.removal.left(None)[0] if self.removal else None
        return life_table(
            self._rows(self._closed(self.schedule.estimate), left), self.ages, self._sex
        )

    @cached_property
    def expectancy(self) -> Draws:
        """The column ``ex``, which is blank unless `known`."""

        def drawn(batch: Batch | None) -> Floats:
            if not self.known.any():
                return np.full((batch.size if batch else 1, *self.known.shape), np.nan)
            left = self.measured(partial(life_expectancy, ages=self.ages, sex=self._sex), batch)
            left[:, ~self.known] = np.nan
            return left

        return shared(drawn)

    def positions(self, ages: list[int] | None) -> Integers:
        """The indices of some ages, or of the youngest."""
        if missing := sorted(set(ages or ()) - set(self.ages.tolist())):
            remedy = f"Choose from {listing(self.ages, most=30)}"
            if self.single_ages:
                remedy = f"Choose an age from {self.ages[0]} to {self.ages[-1]}"
            elif self.ages[0] < missing[0] <= LAST_AGE:
                remedy += ", or split the groups with life_expectancy(single_ages=True)"
            place = self.schedule.grid.describe(0)
            raise YourcastError(f"No age group of {place} starts at {missing[0]}.\n{remedy}.")
        return np.searchsorted(self.ages, ages or self.ages[:1])

    def measured(self, measure: Callable[[Floats], Floats], batch: Batch | None) -> Floats:
        """A function of the tables' rates, (n, C, years or cohorts, ages), for each draw."""
        left = self.removal.left(batch) if self.removal else None
        rates = self.schedule.rates(batch)
        columns = len(self.cohorts.born) if self.cohorts else rates.shape[-1]
        step = max(VALUES_IN_CACHE // (rates.shape[1] * columns * len(self.ages)), 1)
        found = np.empty(0)
        for start in range(0, len(rates), step):
            some = slice(start, start + step)
            rows = self._rows(self._closed(rates[some]), None if left is None else left[some])
            # With each age contiguous, the recursion over ages is several times faster.
            values = measure(np.moveaxis(np.moveaxis(rows, -1, 0).copy(), 0, -1))
            if not start:
                found = np.empty((len(rates), *values.shape[1:]))
            found[some] = values
        return found

    @cached_property
    def known(self) -> Mask:
        """Where the forecast is long enough for a life expectancy: (C, years or cohorts, ages)."""
        alive = self.columns["lx"]
        if not self.cohorts or not self.all_deaths:
            return np.full(alive.shape, self.all_deaths)
        padded = np.concatenate([alive, np.zeros_like(alive[..., :1])], axis=-1)
        starts = np.append(np.searchsorted(self.ages, self._groups), len(self.ages))
        unfinished = starts[self.cohorts.unfinished][None, :, None]
        return np.take_along_axis(padded, unfinished, axis=-1) <= MOST_OUTLIVING * alive

    def forecast_covers(self, at: Integers, years: float) -> Mask:
        """Whether it lasts for so many years from the ages with those indices: (cohorts, ages)."""
        if not (cohorts := self.cohorts):
            return np.ones((), dtype=bool)
        return cohorts.born[:, None] + self.ages[at] + years <= cohorts.end

    @cached_property
    def notes(self) -> list[Note]:
        notes = [*self.schedule.notes]
        if self.all_deaths:
            unfit = [] if self.close else self._unfit_last_group()
            notes += [*unfit, *self._implausible_lives(last_group_fits=not unfit)]
            notes += [] if self.close else self._limit_notes()
        # Ages that have no forecast do not matter if a law has replaced them.
        ages = self.schedule.grid.ages
        lacking = ages[self.schedule.gaps.any(axis=(0, 2))]
        lacking = lacking[lacking < (self._closure.takeover if self._closure else np.inf)]
        consequence = "life expectancy at those ages or below is blank"
        consequence += f" unless you {CLOSE_BY_LAW}" * bool((lacking >= LATEST_TAKEOVER).all())
        return notes + (self.schedule.gap_notes(consequence) if lacking.size else [])

    def _unfit_last_group(self) -> list[Note]:
        grid = self.schedule.grid
        places: tuple[str, ...] = (describe(UNLABELLED, grid.sex, grid.cause),)
        seen = ~np.isnan(self.schedule.observed().deaths[:, -1])
        last = np.where(seen, self.schedule.estimate[:, -1], np.nan)
        long_lived = (grid.ages[-1] + 1 / last > LATEST_PLAUSIBLE_DEATH).sum(axis=-1)
        doubtful = long_lived > (~np.isnan(last)).sum(axis=-1) / 2
        doubtful |= survive_the_top(grid, *self.schedule.observed()[:2])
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
        text = f"Life expectancy takes the last age group to be {fault}, so {CLOSE_BY_LAW}"
        return [Note(text, places, serious=True)]

    def _implausible_lives(self, last_group_fits: bool) -> list[Note]:
        """By the rates of each year, since those make up the tables of cohorts too."""
        rates, ages = self._closed(self.schedule.rates(None)), self._groups
        left = life_expectancy(rates[0].mT, ages, self._sex)
        forecast = np.arange(left.shape[1]) > self.jump_off[:, None]
        short, long = impossible_lives(int(ages[0]), left[..., 0])
        long &= ~forecast & (self._too_low | last_group_fits)
        late = _dying_late(ages, left) & forecast & last_group_fits
        late &= ~long.any(axis=-1, keepdims=True)
        faults = {
            "impossibly high in fitted years, so look for zeros that should be blank, for exposure "
            "in a wrong unit, and for one cause that is labelled as all deaths": long,
            "impossibly low, so check that exposure is in person-years and not thousands or, if "
            "the fitted years are sound, compare with another model": short,
            f"implausibly high, with people under {OLDEST_CHECKED} dying on average after "
            f"{LATEST_PLAUSIBLE_DEATH}, so compare with another model or forecast fewer "
            "years": late,
        }
        if self.removal:
            reduced = life_expectancy(
                self._less(rates, self.removal.left(None))[0].mT, ages, self._sex
            )
            text = "implausibly high without those causes, since so few deaths are left at the"
            faults[f"{text} oldest ages"] = _dying_late(ages, reduced) & ~_dying_late(ages, left)
        grid, text = self.schedule.grid, "Life expectancy is {}. It is first so for"
        return [n for f, at in faults.items() for n in noted(text.format(f), grid.first_years(at))]

    @cached_property
    def _too_low(self) -> Mask:
        return too_low_throughout(self.schedule.grid.ages, self.schedule.estimate)

    def _limit_notes(self) -> list[Note]:
        rates = self.schedule.rates(None)
        change = 1 / rates[0, :, -1] - 1 / self._closed(rates)[0, :, -1]
        text = (
            f"At {self._groups[-1]} and over, life tables depart from the forecast rate, since the "
            "people in an open group grow older as mortality falls. Their rate is the safer one "
            "for that group. They first do so for"
        )
        return noted(text, self.schedule.grid.first_years(np.abs(change) > NEGLIGIBLE_YEARS), False)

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

    @property
    def _groups(self) -> Integers:
        return self._closure.ages if self._closure else self.schedule.grid.ages

    @cached_property
    def _splitting(self) -> SingleAges | None:
        return SingleAges(self._groups, self._sex, self.all_deaths) if self.single_ages else None

    @cached_property
    def cohorts(self) -> CohortRates | None:
        grid = self.schedule.grid
        return CohortRates(self._groups, grid.years, grid.step) if self.cohort else None

    def _closed(self, rates: Floats) -> Floats:
        """The model's rates, (..., C, A, T), with old ages as the life table takes them."""
        if self._closure:
            return self._closure(rates)
        if not self.all_deaths:
            return rates
        last = limit_open_group(rates, self._groups, self.jump_off)
        return np.concatenate([rates[..., :-1, :], last[..., None, :]], axis=-2)

    def _arranged(self, rates: Floats) -> Floats:
        """Rates (..., A, T) as rows of life tables: (..., years or cohorts, ages)."""
        return (self.cohorts(rates) if self.cohorts else rates).mT

    def _less(self, rates: Floats, left: Floats) -> Floats:
        """Each age that a law has added keeps the share ``left`` of the group that held it."""
        given = np.searchsorted(self.schedule.grid.ages, self._groups, side="right") - 1
        return rates * left[..., given, :]

    def _rows(self, closed: Floats, left: Floats | None) -> Floats:
        """The rates of the finished tables, (..., years or cohorts, ages)."""
        split = self._splitting
        if left is None:
            return split(self._arranged(closed)) if split else self._arranged(closed)
        reduced = self._arranged(self._less(closed, left))
        # From the full table's curve, no age of the open group can lose by the removal.
        return split(reduced, like=self._rows(closed, None)) if split else reduced

    def observed(self) -> Floats:
        """From raw rates. The oldest ages are pooled, since many have no one in them."""
        observed = self.schedule.observed()
        rates, given = self.schedule.observed_rates(), self.schedule.grid.ages
        start = min(int(np.searchsorted(given, LATEST_TAKEOVER)), len(given) - 1)
        dead = observed.counted_deaths()[:, start:].sum(axis=1, keepdims=True)
        exposed = observed.exposure[:, start:].sum(axis=1, keepdims=True)
        rates[:, start:] = dead / np.where((dead > 0) & (exposed > 0), exposed, np.nan)
        rates = self._closure(rates) if self._closure else rates
        rows = self._rows(rates, self.removal.observed_left(start) if self.removal else None)
        left = life_expectancy(rows, self.ages, self._sex)
        return np.where(self.known & (self.ages <= given[start]), left, np.nan)


def _dying_late(ages: Integers, left: Floats) -> Mask:
    late = (ages + left > LATEST_PLAUSIBLE_DEATH)[..., ages < OLDEST_CHECKED]
    return np.asarray(late.any(axis=-1))
