"""A fit with its joint draws, from which tables are derived."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TypeAlias

import pandas as pd

from yourcast.data.grid import Grid, chosen
from yourcast.data.labels import Population, is_total
from yourcast.data.totals import counted_once
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing
from yourcast.results.draws.causes import Scaling
from yourcast.results.draws.sampling import Sampling
from yourcast.results.draws.schedules import Schedule, has_only_counts, schedules_of
from yourcast.results.draws.selection import AgeRange, Labels, Selection
from yourcast.results.draws.statistics import Statistic, interval_cautions, with_intervals
from yourcast.results.fit_results import FitResults
from yourcast.results.surface import Table, stack

Causes: TypeAlias = bool | Sequence[str]


class JointForecast:
    """A fit, the draws to make of it, and the ``notes`` that the results give rise to.

    Work goes a *unit* at a time: schedules whose draws are needed together. With ``coherent``, that
    is a sex with its causes scaled to add up, and otherwise a single surface.
    """

    def __init__(
        self, fit: FitResults, draws: int | None = None, seed: int = 0, coherent: Causes = False
    ) -> None:
        self.fit, self.sampling = fit, Sampling(fit.surfaces, draws, seed)
        self.schedules = schedules_of(self.sampling)
        self.notes: list[Note] = []
        self.failed: list[Population] = [failure[:3] for failure in fit.failures]
        self.populations = [(a, g.sex, g.cause) for g in self.sampling.grids for a in g.areas]
        self.everything = self.select()
        self.all_causes = self.everything.total("cause")
        # What the other causes add up to, which need not be all deaths.
        tops = self.counted_once(self.everything.cause, "cause")
        self.whole_cause = self.all_causes or (
            min(tops) if len(tops) == 1 < len(self.everything.cause) else None
        )
        first = self.sampling.surface(0)
        self.has_counts = "deaths" in first.observed and not first.grid.nominal_counts
        self.has_rates = "deaths" in first.observed and not has_only_counts(first)
        self.scaled_causes = self.parts(coherent)
        if coherent is not False and not (self.whole_cause and self.scaled_causes):
            raise YourcastError(
                "coherent needs a forecast of all causes together, and of each cause. The fit has "
                f"{listing(sorted(self.everything.cause))}.\n"
                "Include both in the data, with the deaths from all causes labelled 'all'."
            )

    def select(
        self, area: Labels = None, sex: Labels = None, cause: Labels = None, ages: AgeRange = None
    ) -> Selection:
        return Selection.of([*self.populations, *self.failed], area, sex, cause, ages)

    def parts(self, causes: Causes) -> frozenset[str]:
        """The causes said to make up all deaths: those listed or, for True, every one."""
        if causes is False:
            return frozenset()
        named = chosen("cause", None if causes is True else causes, self.everything.cause)
        named = frozenset(cause for cause in named if not is_total(cause, "cause"))
        return self.counted_once(named - {self.whole_cause}, "cause")

    def counted_once(self, labels: Collection[str], name: str) -> frozenset[str]:
        return frozenset(counted_once(labels, name, self.fit.totals))

    def units(self, selection: Selection) -> Iterator[list[Schedule]]:
        for unit in self.whole_units(selection):
            if schedules := list(selection.apply(unit.values())):
                yield schedules

    def whole_units(self, selection: Selection) -> Iterator[dict[int, Schedule]]:
        """The units that a selection may touch, each by the indices of its surfaces."""
        if not self.scaled_causes & selection.cause:
            yield from ({index: schedule} for index, schedule in enumerate(self.schedules))
            return
        for sex in sorted(selection.sex):
            unit = {index: s for index, s in enumerate(self.schedules) if s.grid.sex == sex}
            parts = {index: s for index, s in unit.items() if s.grid.cause in self.scaled_causes}
            if parts:
                scaling = self._scaling(sex, list(unit.values()), list(parts.values()))
                unit |= {index: scaling.scaled(part) for index, part in parts.items()}
            yield unit

    def tables(self, statistics: Sequence[Statistic]) -> list[tuple[Grid, Table]]:
        tables = with_intervals(statistics, self.sampling.batches)
        self.notes += interval_cautions(statistics, tables, self.sampling.draws)
        return tables

    def frame(self, units: Iterable[Sequence[Statistic]]) -> pd.DataFrame:
        """One table of every unit's statistics, with their intervals."""
        parts = [part for unit in units for part in self.tables(unit)]
        if not parts:
            raise YourcastError(
                "Nothing was forecast for those populations and ages.\n"
                "See the fit's summary() and failures."
            )
        return stack(parts)

    def require_counts(self, purpose: str) -> None:
        if self.has_rates and not self.has_counts:
            raise YourcastError(
                f"{purpose} needs the population, and the data have only rates.\n"
                "Pass it as exposure, or add it to the data and fit again."
            )
        if not self.has_counts:
            raise YourcastError(
                f"{purpose} needs a model of deaths, and this is one of {self.fit.response}.\n"
                "Fit log(deaths / exposure), which is the default."
            )

    def require_rates(self, purpose: str) -> None:
        if not self.has_rates:
            self.require_counts(purpose)
            raise YourcastError(
                f"{purpose} needs rates, and this fit is of deaths with no exposure.\n"
                "Add exposure to the data and fit again, or use total_deaths()."
            )

    def _scaling(self, sex: str, unit: list[Schedule], parts: list[Schedule]) -> Scaling:
        whole = [schedule for schedule in unit if schedule.grid.cause == self.whole_cause]
        if not whole:
            raise YourcastError(
                f"coherent needs an all-cause forecast for the sex {sex}, and there is none.\n"
                "Add those deaths to the data, or choose another sex."
            )
        needed = {self.whole_cause, *self.scaled_causes}
        scaling = Scaling(whole, parts, [p for p in self.failed if p[1] == sex and p[2] in needed])
        self.notes += scaling.notes
        return scaling
