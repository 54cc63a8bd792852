"""Working out what a report shows, in one pass over the fit and its draws."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from yourcast.data.grid import Grid
from yourcast.data.labels import LABELS, Population
from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.parallel import Workers
from yourcast.plots import trends
from yourcast.plots.cells import Cells
from yourcast.report.charts import age_charts, trend_chart
from yourcast.report.yearly import LIFE_EXPECTANCY, yearly_tables
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.statistics import Statistic
from yourcast.results.fit_results import FitResults
from yourcast.results.surface import Table, stack
from yourcast.results.tables.cells import forecast_parts, scaled_log_rates
from yourcast.results.tables.life_tables import LifeTables
from yourcast.results.tables.standardised_rates import Standard, StandardPopulation

LIFE_TABLE, COHERENT = "life_table", "coherent_forecast"
PENSION_AGE = 65
# By default a large fit gets fewer draws, so that its report takes minutes at most.
MOST_DRAWN_VALUES, FEWEST_DRAWS = 30_000_000, 200


@dataclass(frozen=True)
class Options:
    """The flags of ``yourcast report``, which mean what the arguments of `Fit`'s methods do."""

    close: str | None = None
    standard: Standard | None = None
    coherent: bool = False
    sum_causes: bool = False
    draws: int | None = None
    seed: int = 0


class Report:
    """A report's ``tables``, by the names of their files, and each population's ``charts``."""

    def __init__(self, fit: FitResults, options: Options, progress: bool = False) -> None:
        self.fit, self.options = fit, options
        self.joint = joint = JointForecast(fit, options.draws, options.seed, options.coherent)
        if options.draws is None:
            cells = sum(int(np.prod(grid.shape)) for grid in joint.sampling.grids)
            affordable = max(MOST_DRAWN_VALUES // cells // 100 * 100, FEWEST_DRAWS)
            joint.sampling.draws = min(joint.sampling.draws, affordable)
        if options.standard is not None:
            joint.require_rates("A standard population")
        if options.coherent:
            joint.require_rates("A coherent forecast table")
        self.standard = StandardPopulation(options.standard or "who")
        self._life_tables = self._choose_life_tables()
        self.yearly = yearly_tables(joint, self.standard)
        self._parts: dict[str, list[tuple[Grid, Table]]] = defaultdict(list)
        self.charts: dict[Population, list[str]] = {}

        units = [partial(self._add, unit) for unit in joint.whole_units(joint.everything)]
        Workers(progress=progress).run(units, 0, "Drawing")
        self.tables = {name: stack(parts) for name, parts in self._parts.items() if parts}
        self._parts.clear()
        if self._life_tables and len(self._life_tables.causes) > 1:
            self.tables[LIFE_TABLE] = self._life_tables.life_table(joint.everything)
        if LIFE_TABLE in self.tables:
            self.tables = {LIFE_EXPECTANCY: _expectancies(self.tables[LIFE_TABLE]), **self.tables}
        self.tables |= {f"model_{name}": fit.extra(name) for name in fit.extra_names}
        self.yearly = {name: table for name, table in self.yearly.items() if name in self.tables}
        self._add_trend_charts()

    def _choose_life_tables(self) -> LifeTables | None:
        joint, options = self.joint, self.options
        if options.sum_causes or (joint.all_causes and (joint.has_rates or options.close)):
            return LifeTables(joint, False, options.close, options.sum_causes)
        text = "There are no life tables, since the fit has no forecast of all causes together"
        remedy = "If its causes make up all deaths, each counted once, add --sum-causes"
        if options.close:
            raise YourcastError(f"{text}, and so no old ages to close.\n{remedy}.")
        if joint.has_rates:
            joint.notes.append(Note(f"{text}. {remedy}"))
        return None

    def _add(self, unit: Mapping[int, Schedule]) -> None:
        joint = self.joint
        named = [pair for s in joint.everything.apply(unit.values()) for pair in self._wanted(s)]
        scaled = scaled_log_rates(joint, unit)
        tables = joint.tables([*(statistic for _, statistic in named), *scaled])
        for (name, _), part in zip(named, tables, strict=False):
            self._parts[name].append(part)
        for grid, table in forecast_parts(joint, unit, tables[len(named) :]):
            if self.options.coherent:
                self._parts[COHERENT].append((grid, table))
            for area, rows in stack([(grid, table)]).groupby("area"):
                cells = Cells.of(rows, "", self.fit.response, self.fit.through, grid.step)
                self.charts[area, grid.sex, grid.cause] = age_charts(cells)

    def _wanted(self, schedule: Schedule) -> list[tuple[str, Statistic]]:
        wanted = []
        if self._life_tables and self._life_tables.causes == {schedule.grid.cause}:
            wanted.append((LIFE_TABLE, self._life_tables.of(schedule).table()))
        wanted += [(name, t.statistic(schedule)) for name, t in self.yearly.items() if t.statistic]
        return wanted

    def _add_trend_charts(self) -> None:
        found: dict[Population, list[str]] = defaultdict(list)
        for name, table in self.yearly.items():
            measure = replace(table.indicator, label=table.unit)
            by = [*LABELS, "age"] if name == LIFE_EXPECTANCY else list(LABELS)
            for key, rows in self.tables[name].groupby(by):
                title = table.title(*key[len(LABELS) :])
                found[key[: len(LABELS)]].append(
                    trend_chart(rows, measure, title, self.fit.through)
                )
        for population, charts in found.items():
            self.charts[population] = [*charts, *self.charts.get(population, [])]


def _expectancies(life_table: pd.DataFrame) -> pd.DataFrame:
    """As `Fit.life_expectancy` gives them, at each population's youngest age and at 65."""
    age, measure = life_table["age"], trends.LIFE_EXPECTANCY
    youngest = life_table.groupby(list(LABELS))["age"].transform("min")
    names = {"observed_ex": measure.observed, "ex": measure.expected}
    names |= {end.replace(measure.intervals, "ex"): end for end in measure.bounds}
    rows = life_table.loc[
        (age == youngest) | (age == PENSION_AGE), [*LABELS, "year", "age", *names]
    ]
    return rows.rename(columns=names).reset_index(drop=True)
