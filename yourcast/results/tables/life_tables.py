"""A fit's life tables and life expectancies, and which deaths they count."""

from collections.abc import Iterable, Iterator, Sequence

import pandas as pd

from yourcast import settings
from yourcast.errors import YourcastError
from yourcast.messages import Note, merge
from yourcast.results.draws.causes import SUM_OF_CAUSES, Summed
from yourcast.results.draws.joint import Causes, JointForecast
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.selection import Selection
from yourcast.results.draws.statistics import Statistic
from yourcast.results.life.old_ages import LAST_AGE, LAWS
from yourcast.results.life.survival import Survival


class LifeTables:
    """Life tables of the all-cause forecast or, failing that or on request, of summed causes."""

    def __init__(
        self, joint: JointForecast, cohort: bool, close: str | None, sum_causes: Causes
    ) -> None:
        joint.require_rates("A life table")
        self._joint, self._cohort = joint, settings.flag("cohort", cohort)
        self._close = None if close is None else settings.choice("close", close, LAWS)
        declared = joint.parts(sum_causes) or frozenset(filter(None, [joint.all_causes]))
        self.causes = declared or joint.everything.cause
        self._all_deaths = bool(declared) or len(self.causes) > 1
        if not declared:
            text = (
                f"With no all-cause forecast, life tables are of the {SUM_OF_CAUSES}. They hold "
                "only if each death is in just one of these (if so, pass sum_causes=True)"
                if self._all_deaths
                else "Tx and ex are blank, since they need all deaths, and lx counts those who "
                "would survive if this cause acted alone"
            )
            joint.notes.append(Note(text, tuple(sorted(self.causes)), serious=True))

    def life_table(self, selection: Selection) -> pd.DataFrame:
        units = self._units(selection)
        return self._frame([self.of(schedule).table() for schedule in unit] for unit in units)

    def life_expectancy(
        self, selection: Selection, age: int | Sequence[int] | None
    ) -> pd.DataFrame:
        if not self._all_deaths:
            raise YourcastError(
                f"Life expectancy needs all deaths, and the fit has only {min(self.causes)}.\n"
                "Forecast all causes or, if those are all deaths, pass sum_causes=True."
            )
        wanted = [] if age is None else settings.listed(age)
        ages = sorted({settings.whole("age", each) for each in wanted})
        table = self._frame(
            [self.of(schedule).expectancy(ages) for schedule in unit]
            for unit in self._units(selection)
        )
        if self._cohort and len(table) and table["life_expectancy"].isna().all():
            fit, youngest = self._joint.fit, int(table["age"].min())
            raise YourcastError(
                f"Every cohort outlives the forecast, which ends in {fit.to}.\nFor those aged "
                f"{youngest} in {fit.through}, fit with to={fit.through + LAST_AGE - youngest}."
            )
        return table

    def of(self, schedule: Schedule) -> Survival:
        through = self._joint.fit.through
        survival = Survival(schedule, through, self._cohort, self._close, self._all_deaths)
        self._joint.notes += survival.notes()
        self._joint.notes += schedule.gap_notes("life expectancy at those ages or below is blank")
        return survival

    def _frame(self, units: Iterable[Sequence[Statistic]]) -> pd.DataFrame:
        """With its notes, since those that are not warnings have no other way to the reader."""
        table = self._joint.frame(units)
        table.attrs["notes"] = [str(note) for note in merge(self._joint.notes)]
        return table

    def _units(self, selection: Selection) -> Iterator[list[Schedule]]:
        joint, selection = self._joint, selection.only("cause", self.causes)
        if len(self.causes) == 1:
            yield from ([part] for part in selection.apply(joint.schedules))
            return
        for sex in sorted(selection.sex):
            one = selection.only("sex", [sex])
            if parts := list(one.apply(joint.schedules)):
                summed = Summed(parts, list(filter(one.has, joint.failed)))
                joint.notes += summed.notes
                yield list(summed.by_layout())
