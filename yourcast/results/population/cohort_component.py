"""The cohort-component projection of some areas of one sex, in single years of age."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from yourcast.arrays import Floats, Integers, carried_forward
from yourcast.data.ages import OPEN
from yourcast.data.alignment import Alignment
from yourcast.data.grid import Grid
from yourcast.data.labels import UNLABELLED
from yourcast.messages import Note, YourcastError, noted
from yourcast.results.life.old_ages import LOWEST_RATE
from yourcast.results.population.recent_years import (
    ONE_PERSON,
    SUDDEN_CHANGE,
    YEARS_OF_HISTORY,
    RecentEntrants,
    RecentMigration,
    steps_in,
)
from yourcast.results.sampling import Batch, Sampling, shared
from yourcast.results.schedules import Schedule

# Beside the age before it. Beyond this, a larger open group draws no more migrants.
MOST_GROWTH_OF_OPEN_GROUP = 2
# Given births are doubted at this factor from recent ones, and migrants at this much below them.
JUMP_IN_BIRTHS, FALL_IN_MIGRANTS = 1.6, 100
# Chance in migration leaves at least this share of the people, since coherence needs some.
FEWEST_LEFT = 0.01
REMEDY = "give the net migrants a year (migration=, or --migration), or a future population"


class CohortComponent:
    """Carries the areas of an all-cause ``schedule`` on from the year at the index ``jump_off``.

    The population of a year is its exposure, and that of a period its exposure per year.
    """

    def __init__(
        self,
        schedule: Schedule,
        jump_off: int,
        sampling: Sampling,
        births: Alignment | None,
        migration: Alignment | None,
    ) -> None:
        self.grid = grid = replace(schedule.grid, cause=UNLABELLED)
        self._jump_off, self._schedule, self._sampling = jump_off, schedule, sampling
        self._single = single = Ungrouping(grid)
        self._refuse_unfit_ages(births is not None)
        self._known = schedule.observed().exposure
        fitted, observed = schedule.estimate, schedule.observed_rates()
        self._unforecast = np.isnan(fitted[..., jump_off + 1 :]).any(axis=-1)
        smooth = carried_forward(np.where(np.isnan(fitted), observed, fitted))
        smooth = carried_forward(smooth.mT).mT  # For ages that no one has yet reached.
        self._last_rates = smooth[..., jump_off]

        # Years before the data stay blank, so that every area mixes the same past years.
        past = jump_off + np.arange(-steps_in(YEARS_OF_HISTORY, grid.step), 1)
        groups = np.where(past < 0, np.nan, self._known[..., past.clip(0)]).mT / grid.period
        people = single.ungrouped(np.nan_to_num(groups))
        risks = single.relative_risks(smooth[..., past.clip(0)].mT, people)
        people[np.isnan(groups).any(axis=-1)] = np.nan
        self._people, self._risks = people[:, -1], risks[:, -1]

        # With fitted rates, the deaths of a bad year would pass for emigration.
        rates = np.where(np.isnan(observed), smooth, observed)[..., past.clip(0)].mT
        rates = rates[..., single.group] * risks
        survivors = single.older(people[:, :-1], rates[:, :-1], rates[:, 1:])
        self._migration = RecentMigration(
            people[:, 1:, grid.step :], survivors[..., grid.step :], grid.step
        )
        self._entrants = RecentEntrants(people[..., : grid.step], grid.step)

        # A flow arrives between the middles of two years, and so is the mean of both.
        ahead = np.arange((len(grid.years) - 1 - jump_off) * grid.step)
        yearly = replace(grid, years=grid.years[jump_off] + grid.period / 2 + ahead, period=1)
        self._births = self._migrants = None
        if births:
            mothers = replace(yearly, ages=np.zeros(1, dtype=int), last_age=None)
            self._births = births.on(mothers, "births")[:, 0].T
        if migration:
            by_age = migration.on(replace(yearly, ages=single.ages), "migration", self._movers())
            self._migrants = np.moveaxis(by_age, -1, 0)
        self.exposure = shared(self._exposure)
        self.notes = [*self._notes()] if len(ahead) else []

    def _exposure(self, batch: Batch | None) -> Floats:
        """(n, C, A, T), with the data's own wherever they have one."""
        grid, single, drawn = self.grid, self._single, self._schedule.rates(None)
        # The point forecast goes first, since chance in migration is in proportion to its people.
        drawn = np.concatenate([drawn, self._schedule.rates(batch)]) if batch else drawn
        exposure = np.repeat(self._known[None], len(drawn), axis=0)
        rates = _filled(drawn[..., self._jump_off], self._last_rates)
        people, before = self._people, rates[..., single.group] * self._risks
        straying, entrants = self._recent(batch)
        for done, year in enumerate(range(self._jump_off + 1, len(grid.years))):
            rates = _filled(drawn[..., year], rates)
            after = rates[..., single.group] * self._risks
            span = slice(done * grid.step, (done + 1) * grid.step)
            flows = (None if x is None else x[span] for x in (self._births, self._migrants))
            people, before = single.older(people, before, after, *flows), after
            if self._births is None:
                people[:1, :, : grid.step] += self._entrants.people
                people[1:, :, : grid.step] += next(entrants)
            if self._migrants is None:
                base = self._base_of_migration(people)
                people[..., grid.step :] += base * (self._migration.ratio - 1)
                people[1:, :, grid.step :] += base[0] * next(straying)
                people = people.clip(FEWEST_LEFT * people[0].clip(0))
            if not np.isnan(known := self._known[..., year]).all():
                people = single.scaled_to(people, known / grid.period)
            exposure[..., year] = _filled(known, single.grouped(people) * grid.period)
        return exposure[bool(batch) :]

    def _notes(self) -> Iterator[Note]:
        grid, births, migrants = self.grid, self._births, self._migrants
        sources = ["as in recent years" if x is None else "as given" for x in (births, migrants)]
        entrants = f"the number who reach age {grid.ages[0]}" if grid.ages[0] else "births"
        yield Note(
            "After its last known year, the population is projected by cohort under the forecast "
            f"of mortality, with {entrants} {sources[0]} and net migration {sources[1]}"
        )
        faults: dict[str, Any] = {
            "The model has no forecast for some ages in some years, so the population is "
            "projected with the last rate that they had": self._unforecast
        }
        check = "far from those of recent years, so check their unit, and whom they are for"
        if births is not None:
            recent = self._entrants.people.mean(axis=-1) + ONE_PERSON
            jump = np.abs(np.log((births[0] + ONE_PERSON) / recent)) - 2 / np.sqrt(recent)
            faults[f"The births given are {check}"] = (jump > np.log(JUMP_IN_BIRTHS)) & (
                births[0] > 0
            )
        if migrants is None:
            text = "The data have too few successive years of population to judge migration"
            faults[f"{text} and its uncertainty, so {REMEDY}"] = self._migration.too_short
            text = (
                f"The population changed by over {SUDDEN_CHANGE:.0%} in a recent year, which is "
                f"taken for a new census or border and not carried on. If it will go on, {REMEDY}"
            )
            faults[text] = self._migration.had_sudden_change
        else:
            gained = (self._people[:, grid.step :] * (self._migration.ratio - 1)).sum(axis=-1)
            most, people = np.abs(migrants.sum(axis=-1)).max(axis=0), self._people.sum(axis=-1)
            few = (most > 0) & (FALL_IN_MIGRANTS * most * grid.step < np.abs(gained))
            faults[f"The migrants given are {check}"] = few | (most > SUDDEN_CHANGE * people)
            emptied = (self.exposure(None)[0] == 0) & np.isnan(self._known) & (migrants < 0).any()
            text = "The migration given takes away more people than there are, and leaves none"
            faults[text] = emptied.any(axis=-1) & (self._known[..., self._jump_off] > 0)
        for text, marked in faults.items():
            yield from noted(text, grid.places(marked))

    def _movers(self) -> Floats:
        """How a group's migrants are spread over single ages, (C, `OPEN`): NaN below the first.

        It is the people times Rogers and Castro's model schedule, which has children, a peak just
        past age 20, and a constant.
        """
        ages, movers = self._single.ages, np.zeros((len(self._people), OPEN))
        adult = np.exp(-0.1 * (ages - 20) - np.exp(-0.4 * (ages - 20)))
        tendency = 0.02 * np.exp(-0.1 * ages) + 0.06 * adult + 0.003
        movers[:, : ages[0]], movers[:, ages] = np.nan, (self._people + 1e-9) * tendency
        return movers

    def _base_of_migration(self, people: Floats) -> Floats:
        """An open group keeps its migrants, so gains in proportion to it could grow without end."""
        base, gains = people[..., self.grid.step :].copy(), self._migration.ratio[..., -1] > 1
        if self._single.is_open and self.grid.step + 1 < people.shape[-1]:
            last = self._people + ONE_PERSON
            usual = (people[..., -2] + ONE_PERSON) * last[..., -1] / last[..., -2]
            most = np.where(gains, MOST_GROWTH_OF_OPEN_GROUP * usual, np.inf)
            base[..., -1] = np.minimum(base[..., -1], most)
        return base

    def _recent(self, batch: Batch | None) -> tuple[Iterator[Floats], Iterator[Floats]]:
        if batch is None:
            return repeat(np.zeros(())), repeat(np.zeros(()))
        # One stream for all populations, so that they stray together as they did in the past.
        first, second = self._sampling.noise(["population"], batch).spawn(2)
        return self._migration.draws(batch.size, first), self._entrants.draws(batch.size, second)

    def _refuse_unfit_ages(self, has_births: bool) -> None:
        grid = self.grid
        if len(self._single.ages) <= grid.step:
            raise YourcastError(
                f"The population of {grid.describe(0)} has too few ages to be projected by "
                "cohort.\nFit more age groups, or pass a table of future population as exposure."
            )
        if has_births and grid.ages[0] > 0:
            raise YourcastError(
                f"births cannot be used, since the data of {grid.describe(0)} start at age "
                f"{grid.ages[0]}.\nLeave it out, and as many will enter as in recent years."
            )


class Ungrouping:
    """The single ``ages`` within a grid's groups. An open group stays whole, as the last of them.

    Age is the last axis of every array here.
    """

    def __init__(self, grid: Grid) -> None:
        self.is_open, self._step = grid.last_age is None, grid.step
        last = grid.ages[-1] if grid.last_age is None else grid.last_age
        self.ages: Integers = np.arange(grid.ages[0], last + 1)
        self._bounds = np.append(grid.ages, last + 1) - grid.ages[0]
        self.group: Integers = np.searchsorted(grid.ages, self.ages, side="right") - 1

    def grouped(self, people: Floats) -> Floats:
        return np.add.reduceat(people, self._bounds[:-1], axis=-1)

    def ungrouped(self, people: Floats) -> Floats:
        """A monotone cubic through the running total keeps each group's total, and its sign."""
        from scipy.interpolate import PchipInterpolator

        bounds = self._bounds[: len(self._bounds) - self.is_open]
        closed, rest = np.split(people, [len(bounds) - 1], axis=-1)
        below = np.insert(closed.cumsum(axis=-1), 0, 0, axis=-1)
        curve = PchipInterpolator(bounds, below, axis=-1)(np.arange(bounds[-1] + 1))
        return np.concatenate([np.diff(curve).clip(0), rest], axis=-1)

    def scaled_to(self, people: Floats, totals: Floats) -> Floats:
        """The same people within each group, but with these totals where they are known."""
        held = self.grouped(people)[..., self.group]
        even = np.broadcast_to(1 / np.diff(self._bounds)[self.group], held.shape)
        shares = np.divide(people, held, out=even.copy(), where=held > 0)
        return np.where(np.isnan(totals[..., self.group]), people, shares * totals[..., self.group])

    def relative_risks(self, rates: Floats, people: Floats) -> Floats:
        """Each age's rate over its group's: log-linear between midpoints, with the same deaths."""
        middles = (self._bounds[:-1] + self._bounds[1:] - 1) / 2
        at = np.arange(len(self.ages))
        weights = np.array([np.interp(at, middles, unit) for unit in np.eye(len(middles))])
        smooth = np.exp(np.log(np.fmax(rates, LOWEST_RATE)) @ weights)
        people = people + np.finfo(float).eps
        return smooth * (self.grouped(people) / self.grouped(smooth * people))[..., self.group]

    def older(
        self,
        people: Floats,
        before: Floats,
        after: Floats,
        births: Floats | None = None,
        migrants: Floats | None = None,
    ) -> Floats:
        """The population one step of the grid later, as rates move from ``before`` to ``after``.

        From the middle of one year to that of the next, a cohort spends half a year at each of two
        ages. ``births``, (step, C), and ``migrants``, (step, C, X), arrive in each such year.
        """
        surviving = np.exp(-before / 2)
        for year in range(self._step):
            left = people * surviving
            people = np.roll(left, 1, axis=-1)
            people[..., 0] = 0 if births is None else births[year]
            people[..., -1] += left[..., -1] * self.is_open
            surviving = np.exp(-(before + (after - before) * ((year + 1) / self._step)) / 2)
            people *= surviving
            if migrants is not None:
                people = (people + migrants[year]).clip(0)
        return people


def _filled(values: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(values), others, values)
