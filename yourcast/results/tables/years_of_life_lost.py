"""Years of life lost: deaths, each weighted by the years that it cuts short."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.data.grid import Grid
from yourcast.data.limits import OLDEST_AGE
from yourcast.messages import Note, YourcastError, listing
from yourcast.plots import Indicator
from yourcast.results.context import Context
from yourcast.results.evaluator import Rows, Statistic
from yourcast.results.life.survival import YOUNGEST_SOUND_OPEN_AGE, Survival
from yourcast.results.sampling import Batch, Draws, shared
from yourcast.results.sums import Sum
from yourcast.results.tables.life_tables import FromLifeTables, no_life_table
from yourcast.results.tables.standardised_rates import PER
from yourcast.results.tables.summed import SummedTable

# For a grid, the years lost by a death in each cell, which broadcast to (n, C, A, T), and notes.
Weighing: TypeAlias = Callable[[Grid], tuple[Draws, Sequence[Note]]]


@dataclass(frozen=True, kw_only=True)
class YearsOfLifeLost(SummedTable, FromLifeTables):
    limit: int | None
    standard: Mapping[int, float] | None

    MEANING = "Years of life lost, as a number and per 100,000 people"
    COMPARED = ("years_of_life_lost", "years_lost_per_100000")
    OVER = ("area", "sex", "age", "year")

    def __post_init__(self) -> None:
        SummedTable.__post_init__(self)
        FromLifeTables.__post_init__(self)
        if sum(x is not None for x in (self.limit, self.standard, self.close)) > 1:
            raise YourcastError(
                "Years of life lost are counted up to a limit, by a standard, or by the "
                "population's own life table, which close is for.\nChoose one of the three."
            )

    def rows(self, context: Context) -> Iterator[Rows]:
        context.require_people("Counting years of life lost")
        selection = self.selection(context)
        weigh: Weighing
        if self.limit is not None:
            limit = settings.whole("limit", self.limit, least=selection.first + 1)
            for grid in (part.grid for part in context.schedules(selection)):
                if limit < grid.bounds[-1] and limit not in grid.bounds[1:]:
                    raise YourcastError(
                        f"limit must be a birthday that ends an age group of {grid.describe(0)}, "
                        f"and {limit} is not.\nChoose from {listing(grid.ages[1:], most=30)}."
                    )
            selection = replace(selection, end=min(selection.end, limit))
            weigh = partial(_up_to, limit)
        elif self.standard is not None:
            weigh = partial(
                _by_standard, settings.numbered("standard", self.standard, settings.non_negative)
            )
        else:
            purpose = "Without a limit or a standard, counting years of life lost"
            weigh = partial(_by_own_tables, self.survivals(context, purpose))
        return (self._rows(context, each, weigh) for each in context.sums(selection, self.over))

    def _rows(self, context: Context, summed: Sum, weigh: Weighing) -> Rows:
        timeline, notes, weights, people = self.timeline(context), [*summed.notes], {}, {}
        for part in summed.parts:
            (weights[part], found), people[part] = weigh(part.grid), context.people(part).draws
            notes += [*found, *self.people_notes(context, part, "Years of life lost")]
            notes += part.gap_notes("those years have no years of life lost")

        def per_100000(number: Floats, exposure: Floats) -> Floats:
            exposure = timeline(exposure) * (1 if context.has_rates else np.nan)
            return PER * number / np.where(exposure > 0, exposure, np.nan)

        @shared
        def lost(batch: Batch | None) -> Floats:
            return timeline(
                summed.add(lambda p: p.rates(batch) * people[p](batch) * weights[p](batch))
            )

        def rate(batch: Batch | None) -> Floats:
            return per_100000(lost(batch), summed.add(lambda part: people[part](batch)))

        seen = timeline(summed.add(lambda p: p.observed_deaths()[None] * weights[p](None)))
        known = summed.add(lambda part: part.observed().exposure[None])
        columns = {
            "observed": seen[0],
            "years_of_life_lost": Statistic(lost),
            "observed_per_100000": per_100000(seen, known)[0],
            "years_lost_per_100000": Statistic(rate),
        }
        return timeline.rows(summed, columns, notes, ~np.isnan(lost(None)[0]))

    def indicator(self) -> Indicator:
        return Indicator("Years of life lost", "Years", "years_of_life_lost")

    @classmethod
    def in_report(cls, flags: dict[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
        """A report's standard is a population. With a limit or a life table, none is closed."""
        apart = {"standard", *["close"] * bool(own.keys() & {"limit", "standard"})}
        return {name: x for name, x in flags.items() if name not in apart} | dict(own)


def _ages_at_death(grid: Grid) -> Floats:
    """The middle of each age group, or the start of an open one."""
    end = grid.ages[-1] if grid.last_age is None else grid.last_age + 1
    return grid.ages + np.diff(grid.ages, append=end) / 2


def _interpolation(grid: Grid, ages: Integers, source: str) -> Floats:
    """The matrix from exact ``ages`` to those at death. An old last one holds for later ones."""
    wanted = _ages_at_death(grid)
    if (
        not len(ages)
        or ages[0] > wanted[0]
        or ages[-1] < min(grid.ages[-1], YOUNGEST_SOUND_OPEN_AGE)
    ):
        raise YourcastError(
            f"{source} does not span the ages at death of {grid.describe(0)}, from "
            f"{wanted[0]:g} to {wanted[-1]:g}.\nCount fewer ages, as in ages=(30, 69)."
        )
    return np.array([np.interp(wanted, ages, unit) for unit in np.eye(len(ages))]).T


def _up_to(limit: int, grid: Grid) -> tuple[Draws, Sequence[Note]]:
    return lambda _: limit - _ages_at_death(grid)[:, None], ()


def _by_standard(standard: Mapping[int, float], grid: Grid) -> tuple[Draws, Sequence[Note]]:
    if any(age + left > OLDEST_AGE for age, left in standard.items()):
        raise YourcastError(
            f"By the standard, people would live past {OLDEST_AGE}.\n"
            "Give the years left at each exact age, and not a population."
        )
    years = _interpolation(grid, np.array([*standard]), "The standard") @ [*standard.values()]
    last, notes = max(standard), []
    if _ages_at_death(grid)[-1] > last:
        text = (
            f"The standard ends at age {last}, and later deaths lose its {standard[last]:g} years"
        )
        notes.append(Note(text, serious=last < YOUNGEST_SOUND_OPEN_AGE))
    return lambda _: years[:, None], notes


def _by_own_tables(
    tables: Sequence[tuple[Survival, list[Note]]], grid: Grid
) -> tuple[Draws, Sequence[Note]]:
    pieces, notes, left = [], list[Note](), set(grid.areas)
    for survival, found in (each for each in tables if each[0].schedule.grid.sex == grid.sex):
        areas, own, theirs = np.intersect1d(
            grid.areas, survival.schedule.grid.areas, return_indices=True
        )
        if areas.size:
            pieces.append(
                (survival, own, theirs, _interpolation(grid, survival.ages, "The life table"))
            )
            notes, left = notes + found, left - set(areas)
    if left:
        raise no_life_table(min(left), grid.sex)

    def years(batch: Batch | None) -> Floats:
        lost = np.empty((batch.size if batch else 1, *grid.shape))
        for survival, own, theirs, matrix in pieces:
            used = matrix.any(axis=0)
            lost[:, own] = matrix[:, used] @ survival.expectancy(batch)[:, theirs][..., used].mT
        return lost

    return years, notes
