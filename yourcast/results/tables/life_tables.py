"""A fit's life tables and life expectancies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Integers
from yourcast.data.grid import chosen
from yourcast.data.labels import UNLABELLED, describe, is_total
from yourcast.messages import Note, YourcastError, listing, noted
from yourcast.plots import Indicator
from yourcast.results.beliefs.paths import UNMET, YearsLeft
from yourcast.results.context import Context
from yourcast.results.evaluator import Columns, DerivedTable, Rows, Statistic
from yourcast.results.intervals import TAILS
from yourcast.results.life.old_ages import LAST_AGE, LAWS
from yourcast.results.life.removal import Removal
from yourcast.results.life.survival import WIDEST_INTERVAL, Survival
from yourcast.results.schedules import Labels, Schedule, Selection


@dataclass(frozen=True, kw_only=True)
class FromLifeTables(DerivedTable):
    """A table that rests on the life tables of all deaths."""

    cohort: bool = False
    close: str | None = None
    single_ages: bool = False
    without: Labels = None

    def __post_init__(self) -> None:
        settings.flag("cohort", self.cohort), settings.flag("single_ages", self.single_ages)
        settings.choice("close", LAWS[0] if self.close is None else self.close, LAWS)

    def survivals(self, context: Context, purpose: str | None) -> list[tuple[Survival, list[Note]]]:
        """Each with its notes. A ``purpose`` needs all deaths, and not just one cause."""
        context.require_rates("A life table")
        purpose = purpose or (None if self.without is None else "A life table without a cause")
        if purpose and not context.has_all_deaths:
            raise YourcastError(
                f"{purpose} needs all deaths, and the fit has only {min(context.everything.cause)}."
                "\nForecast all causes or, if those are all deaths, pass sum_causes=True."
            )
        selection, removed = context.select(self.area, self.sex), self._removed(context)
        key = selection, self.cohort, self.close, self.single_ages, removed
        make = partial(self._survival, context, removed)
        return context.once(key, lambda: [*map(make, context.all_deaths(selection))])

    def rows_of(
        self, survival: Survival, columns: Columns, notes: list[Note], at: Integers | None = None
    ) -> Rows:
        """Of columns, (C, years or cohorts, ages), at the ages with those indices or at all."""
        grid, at = survival.schedule.grid, np.arange(len(survival.ages)) if at is None else at
        ages, kept = survival.ages[at], ~np.isnan(survival.columns["mx"][..., at])
        if not (cohorts := survival.cohorts):
            return Rows(grid, {"year": grid.years, "age": ages}, columns, notes, kept)
        years, axes = cohorts.born[:, None] + ages, {"cohort": cohorts.born, "age": ages}
        return Rows(grid, axes, {"year": years, **columns}, notes, kept & (years < cohorts.end))

    def require_a_cohort(self, context: Context, rows: Sequence[Rows], age: int, years: int) -> str:
        """Refuse values that are all blank. Otherwise say how to follow an age for some years."""
        fit, values = context.fit, (r.statistics[self.COMPARED[0]].draws(None) for r in rows)
        remedy = f"For those aged {age} in {fit.through}, fit with to={fit.through + years}"
        # In a forecast that is long enough, blanks have another cause and their own warning.
        if fit.to < fit.through + years and all(np.isnan(each).all() for each in values):
            raise YourcastError(
                f"Every cohort outlives the forecast, which ends in {fit.to}.\n{remedy}."
            )
        return remedy if fit.to < fit.through + years else ""

    def _survival(
        self, context: Context, removed: frozenset[str], schedule: Schedule
    ) -> tuple[Survival, list[Note]]:
        grid, removal, notes = schedule.grid, None, []
        if not context.has_all_deaths:
            text = (
                "Tx and ex are blank, since they need all deaths, and lx counts those who would "
                "survive if this cause acted alone"
            )
            notes += noted(text, [grid.cause])
        if removed:
            tried = removed & {
                c for _, s, c in (*context.populations, *context.failed) if s == grid.sex
            }
            parts = Selection(frozenset(grid.areas), frozenset([grid.sex]), tried, grid.ages[0])
            removal = Removal(schedule, causes := context.causes(parts), sorted(tried))
            notes += context.overlap_notes(causes)
            text = "These causes are removed, on the assumption that risks are independent"
            notes += noted(text, sorted(removed), serious=False)
            text = "There is no forecast of these causes, so nothing is removed for"
            notes += noted(
                text, (describe(UNLABELLED, grid.sex, c) for c in sorted(removed - tried))
            )
        options = self.cohort, self.close, context.has_all_deaths, self.single_ages, removal
        survival = Survival(schedule, context.fit.through, *options)
        return survival, notes + survival.notes

    def _removed(self, context: Context) -> frozenset[str]:
        """The causes to remove, with each death in just one of them."""
        if self.without is None:
            return frozenset()
        if not (named := chosen("cause", self.without, context.everything.cause)):
            raise YourcastError("without is empty.\nName a cause, or leave it out.")
        totals = context.fit.totals.get("cause", {})
        # With their parts, since of two totals that overlap only one is kept.
        with_parts = named.union(*(totals.get(cause, ()) for cause in named))
        if any(is_total(c, "cause") for c in named) or context.causes_of_all_deaths <= with_parts:
            raise YourcastError(
                f"Without {listing(sorted(named))} no deaths would be left.\nRemove fewer causes."
            )
        return context.counted_once(with_parts, "cause")


@dataclass(frozen=True, kw_only=True)
class LifeTable(FromLifeTables):
    MEANING = "The full life table of each year"
    COMPARED = ("ex", "gain")

    def rows(self, context: Context) -> Iterator[Rows]:
        for survival, notes in self.survivals(context, None):
            columns: Columns = dict(survival.columns)
            columns["Tx"] = np.where(survival.known, columns["Tx"], np.nan)
            columns["ex"] = Statistic(survival.expectancy, widest=WIDEST_INTERVAL)
            columns["observed_ex"] = survival.observed()
            rows = self.rows_of(survival, columns, notes + _unmet(context, survival))
            yield from _with_gain(rows, survival, "ex", slice(None))

    def finished(self, frame: pd.DataFrame) -> pd.DataFrame:
        frame.insert(list(frame).index("ex") + 1, "observed_ex", frame.pop("observed_ex"))
        return frame


@dataclass(frozen=True, kw_only=True)
class LifeExpectancy(FromLifeTables):
    age: int | Sequence[int] | None

    MEANING = "Life expectancy"
    COMPARED = ("life_expectancy", "gain")

    def rows(self, context: Context) -> Iterator[Rows]:
        tables = self.survivals(context, "Life expectancy")
        found = [self._rows(each, notes + _unmet(context, each)) for each, notes in tables]
        if self.cohort and found:
            youngest = min(np.asarray(rows[0].axes["age"])[0] for rows in found)
            self.require_a_cohort(
                context, [rows[0] for rows in found], youngest, LAST_AGE - youngest
            )
        return (each for rows in found for each in rows)

    def ages_of(self, survival: Survival) -> list[int]:
        return listed_ages(self.age)

    def _rows(self, survival: Survival, notes: list[Note]) -> list[Rows]:
        at = survival.positions(self.ages_of(survival))
        left = Statistic(lambda batch: survival.expectancy(batch)[..., at], widest=WIDEST_INTERVAL)
        columns = {"observed": survival.observed()[..., at], "life_expectancy": left}
        return _with_gain(
            self.rows_of(survival, columns, notes, at), survival, "life_expectancy", at
        )

    def indicator(self) -> Indicator:
        return Indicator("Life expectancy", "Years", "life_expectancy")


def no_life_table(area: str, sex: str) -> YourcastError:
    return YourcastError(
        f"There is no forecast of all deaths for {describe(area, sex, UNLABELLED)}, and so no life "
        "table.\nList the others with area=[...] or sex=[...]."
    )


def listed_ages(age: int | Sequence[int] | None) -> list[int]:
    wanted = [] if age is None else settings.listed(age)
    return sorted({settings.whole("age", each) for each in wanted})


def _unmet(context: Context, survival: Survival) -> list[Note]:
    """Of firm beliefs about a life expectancy that this table works out in another way."""
    grid, places = survival.schedule.grid, []
    for belief in context.beliefs if not (survival.cohort or survival.removal) else ():
        (area, sex, _), measure = belief.population, belief.measure
        if not isinstance(measure, YearsLeft) or sex != grid.sex or area not in grid.areas:
            continue
        if survival.close != measure.close or survival.single_ages or context.sum_causes:
            left = survival.columns["ex"][grid.areas.index(area), measure.year]
            places += belief.missed(np.interp(measure.age, survival.ages, left), grid.years)
    return noted(f"{UNMET} this table has another close, single_ages or sum_causes", places)


def _with_gain(rows: Rows, survival: Survival, name: str, at: Integers | slice) -> list[Rows]:
    """If a cause is removed, with what that adds to the column ``name``, draw by draw."""
    if not (removal := survival.removal):
        return [rows]
    full, grid = replace(survival, removal=None).expectancy, rows.grid
    gain = Statistic(lambda b: (survival.expectancy(b) - full(b))[..., at], signed=True)

    def without_endless(columns: Columns) -> tuple[Columns, Sequence[Note]]:
        for tail in TAILS:  # Such a bound is set by draws in which hardly anyone ever dies.
            endless = columns[f"gain_{tail}"] > LAST_AGE
            for end in (f"{name}_{tail}", f"gain_{tail}"):
                columns[end] = np.where(endless, np.nan, columns[end])
        return columns, ()

    def of_shares(columns: Columns) -> tuple[Columns, Sequence[Note]]:
        return {}, [*removal.notes(columns["left_lower_95"])]

    shares = {"left": Statistic(removal.unbounded, signed=True)}
    return [
        replace(rows, columns=rows.columns | {"gain": gain}, review=without_endless),
        Rows(grid, {"age": grid.ages, "year": grid.years}, shares, (), np.array(False), of_shares),
    ]
