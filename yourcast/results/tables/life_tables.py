"""A fit's life tables and life expectancies, and which deaths they count."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.data.grid import Grid, chosen
from yourcast.data.labels import is_total
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing, merge
from yourcast.results.draws.causes import SUM_OF_CAUSES, Summed
from yourcast.results.draws.joint import Causes, JointForecast
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.selection import Labels, Selection
from yourcast.results.draws.statistics import Statistic, interval_cautions, with_intervals
from yourcast.results.intervals import TAILS
from yourcast.results.life.old_ages import LAST_AGE, LAWS
from yourcast.results.life.removal import Removal
from yourcast.results.life.survival import Survival
from yourcast.results.surface import Table, stack

NO_GAIN = 1e-6


class LifeTables:
    """Life tables of the all-cause forecast or, failing that or on request, of summed causes."""

    def __init__(
        self,
        joint: JointForecast,
        cohort: bool,
        close: str | None,
        sum_causes: Causes,
        single_ages: bool = False,
        without: Labels = None,
    ) -> None:
        joint.require_rates("A life table")
        self._joint, self._cohort = joint, settings.flag("cohort", cohort)
        self._close = None if close is None else settings.choice("close", close, LAWS)
        self._single_ages = settings.flag("single_ages", single_ages)
        declared = joint.parts(sum_causes) or frozenset(filter(None, [joint.all_causes]))
        self.causes = declared or joint.counted_once(joint.everything.cause, "cause")
        self._all_deaths = bool(declared) or len(joint.everything.cause) > 1
        if not declared:
            text = (
                f"With no all-cause forecast, life tables are of the {SUM_OF_CAUSES}. They hold "
                "only if each death is in just one of these (if so, pass sum_causes=True)"
                if self._all_deaths
                else "Tx and ex are blank, since they need all deaths, and lx counts those who "
                "would survive if this cause acted alone"
            )
            joint.notes.append(Note(text, tuple(sorted(self.causes)), serious=True))
        self._without = frozenset[str]() if without is None else self._removable(without)

    def life_table(self, selection: Selection) -> pd.DataFrame:
        return self._table(selection, Survival.table)

    def life_expectancy(
        self, selection: Selection, age: int | Sequence[int] | None
    ) -> pd.DataFrame:
        self.require_all_deaths("Life expectancy")
        ages = listed_ages(age)
        table = self._table(selection, lambda survival: survival.expectancy(ages))
        if self._cohort and len(table):
            youngest = int(table["age"].min())
            self.require_a_cohort(table["life_expectancy"], youngest, LAST_AGE - youngest)
        return table

    def of(self, schedule: Schedule) -> Survival:
        joint = self._joint
        removal = Removal(joint, schedule, self._without) if self._without else None
        options = self._cohort, self._close, self._all_deaths, self._single_ages, removal
        survival = Survival(schedule, joint.fit.through, *options)
        joint.notes += survival.notes()
        joint.notes += survival.gap_notes()
        return survival

    def survivals(self, selection: Selection) -> Iterator[list[Survival]]:
        """Those whose draws are made together come in one list."""
        return ([*map(self.of, unit)] for unit in self._units(selection))

    def frame(self, tables: Iterable[tuple[Grid, Table]]) -> pd.DataFrame:
        """With its notes, since those that are not warnings have no other way to the reader."""
        parts = list(tables)
        table = stack(parts) if parts else self._joint.frame([])  # Which says that none was made.
        table.attrs["notes"] = [str(note) for note in merge(self._joint.notes)]
        return table

    def require_all_deaths(self, purpose: str) -> None:
        if not self._all_deaths:
            raise YourcastError(
                f"{purpose} needs all deaths, and the fit has only {min(self.causes)}.\n"
                "Forecast all causes or, if those are all deaths, pass sum_causes=True."
            )

    def require_a_cohort(self, values: pd.Series, age: int, years: int) -> str:
        """Refuse values that are all blank. Otherwise say how to follow an age for some years."""
        fit = self._joint.fit
        remedy = f"For those aged {age} in {fit.through}, fit with to={fit.through + years}."
        # In a forecast that is long enough, blanks have another cause and their own warning.
        if values.isna().all() and fit.to < fit.through + years:
            raise YourcastError(
                f"Every cohort outlives the forecast, which ends in {fit.to}.\n{remedy}"
            )
        return remedy

    def _removable(self, without: Labels) -> frozenset[str]:
        """The causes to remove, with each death in just one of them."""
        self.require_all_deaths("A life table without a cause")
        joint = self._joint
        if not (named := chosen("cause", without, joint.everything.cause)):
            raise YourcastError("without is empty.\nName a cause, or leave it out.")
        totals = joint.fit.totals.get("cause", {})
        # With their parts, since of two totals that overlap only one is kept.
        named_or_parts = named.union(*(totals.get(cause, ()) for cause in named))
        if any(is_total(cause, "cause") for cause in named) or self.causes <= named_or_parts:
            raise YourcastError(
                f"Without {listing(sorted(named))} no deaths would be left.\nRemove fewer causes."
            )
        causes = joint.counted_once(named_or_parts, "cause")
        text = "These causes are removed, on the assumption that risks are independent"
        joint.notes.append(Note(text, tuple(sorted(causes))))
        return causes

    def _table(
        self, selection: Selection, statistic: Callable[[Survival], Statistic]
    ) -> pd.DataFrame:
        units = self.survivals(selection)
        if self._without:
            return self.frame(self._with_gain(each, statistic) for unit in units for each in unit)
        return self.frame(
            part for unit in units for part in self._joint.tables([*map(statistic, unit)])
        )

    def _with_gain(
        self, survival: Survival, statistic: Callable[[Survival], Statistic]
    ) -> tuple[Grid, Table]:
        joint, pair = self._joint, survival.with_gain(statistic)
        (grid, table), (_, gain) = with_intervals(pair, joint.sampling.batches)
        # Where there is nothing to remove, an interval of no width is right.
        judged = replace(gain, kept=gain.kept & (gain.columns["gain"] > NO_GAIN))
        joint.notes += interval_cautions(
            pair, [(grid, table), (grid, judged)], joint.sampling.draws
        )
        joint.notes += survival.removal.notes() if survival.removal else []
        columns = {**table.columns, **gain.columns}
        for tail in TAILS:  # Such a bound is set by draws in which hardly anyone ever dies.
            endless = columns[f"gain_{tail}"] > LAST_AGE
            for name in (f"{each.name}_{tail}" for each in pair):
                columns[name] = np.where(endless, np.nan, columns[name])
        return grid, replace(table, columns=columns)

    def _units(self, selection: Selection) -> Iterator[list[Schedule]]:
        joint, selection = self._joint, selection.only("cause", self.causes)
        if len(self.causes) == 1:
            yield from joint.units(selection)
            return
        for sex in sorted(selection.sex):
            one = selection.only("sex", [sex])
            if parts := joint.chosen(one):
                summed = Summed(parts, list(filter(one.has, joint.failed)))
                joint.notes += summed.notes
                yield list(summed.by_layout())


def listed_ages(age: int | Sequence[int] | None) -> list[int]:
    wanted = [] if age is None else settings.listed(age)
    return sorted({settings.whole("age", each) for each in wanted})
