"""The cohort-component projection of some areas of one sex."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat

import numpy as np

from yourcast.arrays import Floats, Mask
from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.results.draws.sampling import Batch, Sampling
from yourcast.results.draws.schedules import Schedule
from yourcast.results.population.flows import GivenFlow
from yourcast.results.population.recent_years import (
    ONE_PERSON,
    SUDDEN_CHANGE,
    YEARS_OF_HISTORY,
    RecentEntrants,
    RecentMigration,
    steps_in,
)
from yourcast.results.population.ungrouping import Ungrouping

# Beside the age before it. Beyond this, a larger open group draws no more migrants.
MOST_GROWTH_OF_OPEN_GROUP = 2
REMEDY = "give the net migrants a year (migration= in Python), or a future population of your own"


class CohortComponent:
    """Carries the areas of an all-cause ``schedule`` on from the year at the index ``jump_off``.

    The population of a year is its exposure, and that of a period its exposure per year.
    """

    def __init__(
        self,
        schedule: Schedule,
        jump_off: int,
        sampling: Sampling,
        births: GivenFlow | None,
        migration: GivenFlow | None,
    ) -> None:
        self.grid = grid = schedule.grid
        self.jump_off, self._schedule, self._sampling = jump_off, schedule, sampling
        self._single = single = Ungrouping(grid)
        self._refuse_unfit_ages(births is not None)
        self.known = schedule.observed().exposure
        fitted, observed = schedule.rates()[0], schedule.observed_rates()
        self._unforecast = np.isnan(fitted[..., jump_off + 1 :]).any(axis=-1)
        smooth = _carried_forward(np.where(np.isnan(fitted), observed, fitted))
        smooth = _carried_forward(smooth.mT).mT  # For ages that no one has yet reached.
        self._last_rates = smooth[..., jump_off]

        # Years before the data stay blank, so that every area mixes the same past years.
        past = jump_off + np.arange(-steps_in(YEARS_OF_HISTORY, grid.step), 1)
        groups = np.where(past < 0, np.nan, self.known[..., past.clip(0)]).mT / grid.period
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
        years = grid.years[jump_off] + grid.period / 2 + ahead
        self._births = births.yearly(grid, years) if births else None
        self._migrants = migration.by_age(grid, years, single, self._people) if migration else None

    def exposure(self, batch: Batch | None) -> Floats:
        """(n, C, A, T), with the data's own wherever they have one."""
        grid, single, drawn = self.grid, self._single, self._schedule.rates(batch)
        exposure = np.repeat(self.known[None], len(drawn), axis=0)
        rates = _filled(drawn[..., self.jump_off], self._last_rates)
        people, before = self._people, rates[..., single.group] * self._risks
        ratios, entrants = self._recent(batch)
        for done, year in enumerate(range(self.jump_off + 1, len(grid.years))):
            rates = _filled(drawn[..., year], rates)
            after = rates[..., single.group] * self._risks
            span = slice(done * grid.step, (done + 1) * grid.step)
            flows = (None if x is None else x[span] for x in (self._births, self._migrants))
            people, before = single.older(people, before, after, *flows), after
            if self._births is None:
                people[..., : grid.step] += next(entrants)
            if self._migrants is None:
                people[..., grid.step :] += self._net_migrants(people, next(ratios))
            if not np.isnan(known := self.known[..., year]).all():
                people = single.scaled_to(people, known / grid.period)
            exposure[..., year] = _filled(known, single.grouped(people) * grid.period)
        return exposure

    def cautions(self) -> list[Note]:
        faults: dict[str, Mask] = {
            "The model has no forecast for some ages in some years, so the population is "
            "projected with the last rate that they had": self._unforecast
        }
        if self._migrants is None:
            text = (
                "The data have too few successive years of population to judge migration and its "
                f"uncertainty, so {REMEDY}"
            )
            faults[text] = self._migration.too_short
            text = (
                f"The population changed by over {SUDDEN_CHANGE:.0%} in a recent year, which is "
                f"taken for a new census or border and not carried on. If it will go on, {REMEDY}"
            )
            faults[text] = self._migration.had_sudden_change
        elif (self._migrants < 0).any():
            emptied = (self.exposure(None)[0] == 0) & np.isnan(self.known)
            text = "The migration given takes away more people than there are, and leaves none"
            faults[text] = emptied.any(axis=-1) & (self.known[..., self.jump_off] > 0)
        return [
            Note(text, self.grid.places(marked), serious=True)
            for text, marked in faults.items()
            if marked.any()
        ]

    def _net_migrants(self, people: Floats, ratios: Floats) -> Floats:
        """An open group keeps its migrants, so gains in proportion to it could grow without end."""
        base = people[..., self.grid.step :].copy()
        if self._single.is_open and self.grid.step + 1 < people.shape[-1]:
            last = self._people + ONE_PERSON
            usual = (people[..., -2] + ONE_PERSON) * last[..., -1] / last[..., -2]
            most = np.where(ratios[..., -1] > 1, MOST_GROWTH_OF_OPEN_GROUP * usual, np.inf)
            base[..., -1] = np.minimum(base[..., -1], most)
        return base * (ratios - 1)

    def _recent(self, batch: Batch | None) -> tuple[Iterator[Floats], Iterator[Floats]]:
        if batch is None:
            return repeat(self._migration.ratio), repeat(self._entrants.people)
        # One stream for all populations, so that they stray together as they did in the past.
        everyone = replace(self.grid, areas=("population",), sex="", cause="")
        first, second = self._sampling.noise(everyone, batch).spawn(2)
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


def _filled(values: Floats, others: Floats) -> Floats:
    return np.where(np.isnan(values), others, values)


def _carried_forward(rates: Floats) -> Floats:
    latest = np.maximum.accumulate(~np.isnan(rates) * np.arange(rates.shape[-1]), axis=-1)
    return np.take_along_axis(rates, latest, axis=-1)
