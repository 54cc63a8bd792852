"""A fit with its joint draws, from which tables are derived."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Mask
from yourcast.data.grid import Grid, chosen
from yourcast.data.labels import LABELS, Population, is_total
from yourcast.data.totals import counted_once, parents_of
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing, merge, suggestion
from yourcast.results.draws.causes import Scaling
from yourcast.results.draws.coherence import Exposure, Reconciliation, own_exposure
from yourcast.results.draws.sampling import Sampling
from yourcast.results.draws.schedules import Latest, Schedule, has_only_counts, schedules_of
from yourcast.results.draws.selection import AgeRange, Labels, Selection
from yourcast.results.draws.statistics import Statistic, interval_cautions, with_intervals
from yourcast.results.fit_results import FitResults
from yourcast.results.surface import Table, stack

Causes: TypeAlias = bool | Sequence[str]


class JointForecast:
    """A fit, the draws to make of it, and the ``notes`` that the results give rise to.

    Work goes a *unit* at a time: schedules whose draws are needed together. That is a single
    surface or, with ``coherent``, all those that are scaled to add up to one total.

    Sums over areas and sexes are weighted by ``exposure``. A table that applies a population other
    than the data's own sets it before asking for units.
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
        labels, causes = self._asked(coherent)
        self.scaled_causes = self.parts(causes)
        if causes is not False and not (self.whole_cause and self.scaled_causes):
            raise YourcastError(
                "coherent needs a forecast of all causes together, and of each cause. The fit has "
                f"{listing(sorted(self.everything.cause))}.\n"
                "Include both in the data, with the deaths from all causes labelled 'all'."
            )
        self.exposure: Exposure = own_exposure
        self.parents = {label: self._parents_of(label) for label in labels}
        self._latest = Latest()
        if self.parents:
            sexes = len(self.parents.get("sex", ())) + 1
            self.sampling.held_together = sexes * (len(self.scaled_causes) + 1)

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

    def scaled_areas(self, grid: Grid) -> Mask:
        """The areas whose rates ``coherent`` changes, (C,)."""
        every = grid.cause in self.scaled_causes or grid.sex in self.parents.get("sex", ())
        return np.array([every or area in self.parents.get("area", ()) for area in grid.areas])

    def units(self, selection: Selection) -> Iterator[list[Schedule]]:
        for unit in self.whole_units(selection):
            if schedules := list(selection.apply(unit.values())):
                yield schedules

    def chosen(self, selection: Selection) -> list[Schedule]:
        return [schedule for unit in self.units(selection) for schedule in unit]

    def whole_units(self, selection: Selection) -> Iterator[dict[int, Schedule]]:
        """The units that a selection may touch, each by the indices of its surfaces."""
        if self.parents:
            yield from self._reconciled_units(selection)
            return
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
        return self.noted(stack(parts))

    def noted(self, table: pd.DataFrame) -> pd.DataFrame:
        """With what was assumed in sums over areas and sexes, since not all of it is a warning."""
        if self.parents:
            table.attrs["notes"] = [str(note) for note in merge(self.notes)]
        return table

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

    def _asked(self, coherent: Causes) -> tuple[list[str], Causes]:
        """Which of area and sex should add up, and which causes. A cause's name comes first."""
        if isinstance(coherent, bool) or coherent is None:
            return [], coherent
        names, known = settings.listed(coherent), self.everything.cause
        for name in (name for name in names if name not in (*known, *LABELS)):
            hint = suggestion(name, [*LABELS, *sorted(known)])
            raise YourcastError(f"No population has cause {name!r}. {hint}")
        words = [label for label in LABELS if label in names and label not in known]
        causes = [name for name in names if name in known]
        labels = [word for word in words if word != "cause"]
        return labels, causes if causes or not words else "cause" in words

    def _parents_of(self, label: str) -> dict[str, str]:
        names = getattr(self.everything, label)
        parents = parents_of(names, label, self.fit.totals)
        if not parents:
            raise YourcastError(
                f"coherent='{label}' needs a forecast of each {label} and of their total. The fit "
                f"has {listing(sorted(names))}.\n"
                'Read the data with totals="keep", or --totals keep, and fit again.'
            )
        if apart := sorted(names - {*parents, *parents.values()}):
            text = f"These are part of no total over {label}, and so are not scaled to one"
            self.notes.append(Note(text, tuple(apart), serious=True))
        return parents

    def _reconciled_units(self, selection: Selection) -> Iterator[dict[int, Schedule]]:
        if not self.has_counts and self.exposure is own_exposure:
            if self.has_rates:
                raise YourcastError(
                    "Sums over areas or sexes need the population, and the data have only rates.\n"
                    "Add it to the data, and fit again."
                )
            self.require_counts("A sum over areas or sexes")
        parents, causes = dict(self.parents), self.scaled_causes
        # Totals are settled before their parts, and so do not depend on the parts being scaled.
        if self.whole_cause and causes & selection.cause:
            parents["cause"] = dict.fromkeys(causes, self.whole_cause)

        def top(sex: str, cause: str) -> tuple[str, str]:
            while sex in parents.get("sex", ()):
                sex = parents["sex"][sex]
            return sex, parents.get("cause", {}).get(cause, cause)

        units: dict[tuple[str, str], dict[int, Schedule]] = {}
        for index, schedule in enumerate(self.schedules):
            units.setdefault(top(schedule.grid.sex, schedule.grid.cause), {})[index] = schedule
        wanted = {top(sex, cause) for sex in selection.sex for cause in selection.cause}
        for key in filter(wanted.__contains__, units):
            failed = [labels for labels in self.failed if top(*labels[1:]) == key]
            sums = Reconciliation(
                units[key], parents, failed, self.exposure, self.notes, self._latest
            )
            if self.has_rates:
                sums.check_population()
            if self.has_counts:
                sums.check_deaths()
            yield sums.schedules()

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
