"""Working out what a report shows, in one pass over the fit and its draws."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from yourcast.data.grid import Grid
from yourcast.data.labels import LABELS, Population
from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.parallel import Workers
from yourcast.plots import trends
from yourcast.report.answers import answers
from yourcast.report.catalogue import LIFE_TABLE
from yourcast.report.charts import age_charts, trend_charts
from yourcast.report.drawing import Named, Parts, Unit, drawn_units
from yourcast.report.future_population import future_population
from yourcast.report.options import Options
from yourcast.report.requests import requests
from yourcast.report.yearly import LIFE_EXPECTANCY, yearly_tables
from yourcast.results.draws.joint import JointForecast
from yourcast.results.fit_results import FitResults
from yourcast.results.intervals import forecast_table
from yourcast.results.surface import Table, stack
from yourcast.results.tables.cells import forecast_parts, scaled_log_rates
from yourcast.results.tables.life_tables import LifeTables
from yourcast.results.tables.standardised_rates import StandardPopulation
from yourcast.results.tables.total_deaths import TotalDeaths

__all__ = ["LIFE_TABLE", "Options", "Report"]

COHERENT = "coherent_forecast"
PENSION_AGE = 65
# By default a large fit gets fewer draws, so that its report takes minutes at most.
MOST_DRAWN_VALUES, FEWEST_DRAWS = 30_000_000, 200
# Each thread holds a batch of draws, which may take a gigabyte.
MOST_THREADS_BY_DEFAULT = 4


class Report:
    """A report's ``tables``, by the names of their files, and each population's ``charts``.

    ``yearly`` describes the usual tables by year, and ``meanings`` those that were asked for.
    ``claim`` is given the names of all the tables before their draws are made, and may refuse them.
    """

    def __init__(
        self,
        fit: FitResults,
        options: Options,
        progress: bool = False,
        claim: Callable[[Collection[str]], None] = lambda _: None,
    ) -> None:
        self.fit, self.options, asked = fit, options, requests(options.tables)
        threads = Workers(options.jobs).threads
        threads = threads if options.jobs else min(threads, MOST_THREADS_BY_DEFAULT)
        self.joint = joint = _joint_forecast(fit, options)
        self.standard = StandardPopulation(options.standard or "who")
        self._life_tables = self._choose_life_tables()
        exposure = future_population(joint, options)
        has_deaths = joint.has_counts or exposure is not None
        deaths = TotalDeaths(joint, "age", exposure) if has_deaths else None
        self.yearly = yearly_tables(joint, self.standard, deaths)
        usual = self._usual_names()
        shared = {**vars(options), "coherent": options.adding_up, "exposure": exposure}
        extra = answers(asked, joint, shared, usual)
        claim([*usual, *extra])

        self.charts: dict[Population, list[str]] = {}
        # Sums over areas and sexes make notes as they are drawn, whose order must not vary.
        self.tables, by_age = self._drawn(1 if options.coherent_over else threads, progress)
        self.yearly = {name: table for name, table in self.yearly.items() if name in self.tables}
        for name, shown in self.yearly.items():
            self._add_charts(trend_charts(self.tables[name], shown, fit.through))
        self.meanings = {name: answer.meaning for name, answer in extra.items()}
        for name, answer in extra.items():
            self.tables[name], notes = answer.table(joint.sampling.draws)
            joint.notes += notes
            self._add_charts(answer.charts(self.tables[name]))
        self._add_charts(by_age)
        self.tables |= {f"model_{name}": fit.extra(name) for name in fit.extra_names}
        if options.sum_causes:
            joint.notes[:] = map(_with_causes_declared, joint.notes)

    def _choose_life_tables(self) -> LifeTables | None:
        joint, options = self.joint, self.options
        if options.sum_causes or (joint.all_causes and (joint.has_rates or options.close)):
            return LifeTables(joint, False, options.close, options.sum_causes)
        text = "There are no life tables, since the fit has no forecast of all causes together"
        remedy = "If its causes make up all deaths, each counted once, add --sum-causes"
        if len(joint.everything.cause) == 1:
            remedy = "If its one cause is all deaths, add --sum-causes"
        if options.close:
            raise YourcastError(f"{text}, and so no old ages to close.\n{remedy}.")
        if joint.has_rates:
            joint.notes.append(Note(f"{text}. {remedy}"))
        return None

    def _usual_names(self) -> list[str]:
        names = [LIFE_EXPECTANCY, LIFE_TABLE] if self._life_tables else []
        names += [name for name, table in self.yearly.items() if table.statistic]
        names += [COHERENT] if self.options.adding_up else []
        return names + [f"model_{name}" for name in self.fit.extra_names]

    def _drawn(
        self, threads: int, progress: bool
    ) -> tuple[dict[str, pd.DataFrame], list[tuple[Population, str]]]:
        """The usual tables, and the charts by age."""
        fit, charts = self.fit, list[tuple[Population, str]]()
        parts: dict[str, list[tuple[Grid, Table]]] = defaultdict(list)
        for unit, drawn in drawn_units(self.joint, self._wanted, threads, progress):
            forecast = list(self._forecast(unit, drawn))
            coherent = forecast if self.options.adding_up else []
            for name, found in {**drawn, COHERENT: coherent}.items():
                parts[name] += found
            charts += [c for part in forecast for c in age_charts(*part, fit.response, fit.through)]
        tables = {name: stack(found) for name, found in parts.items() if found}
        if self._life_tables and LIFE_TABLE not in tables:
            tables[LIFE_TABLE] = self._life_tables.life_table(self.joint.everything)
        if LIFE_TABLE in tables:
            tables[LIFE_EXPECTANCY] = _expectancies(tables[LIFE_TABLE])
        return {name: tables[name] for name in self._usual_names() if name in tables}, charts

    def _wanted(self, unit: Unit) -> Named:
        life_tables, wanted = self._life_tables, []
        for part in self.joint.everything.apply(unit.values()):
            if life_tables and life_tables.causes == {part.grid.cause}:
                wanted.append((LIFE_TABLE, life_tables.of(part).table()))
            wanted += [(name, t.statistic(part)) for name, t in self.yearly.items() if t.statistic]
        return wanted + [(COHERENT, scaled) for scaled in scaled_log_rates(self.joint, unit)]

    def _forecast(self, unit: Unit, drawn: Parts) -> Iterator[tuple[Grid, Table]]:
        """A unit's rows of the forecast table, or as much of them as the charts need."""
        if self.options.adding_up:
            yield from forecast_parts(self.joint, unit, drawn.get(COHERENT, ()))
            return
        for index, schedule in unit.items():
            surface = self.joint.sampling.surface(index)
            # The intervals of deaths take most of the time, and are made only where covered.
            bare = replace(surface, covered=np.zeros((), dtype=bool))
            table = forecast_table(bare, is_logarithm=self.fit.is_logarithm)
            yield schedule.grid, replace(table, kept=surface.covered)

    def _add_charts(self, charts: Iterable[tuple[Population, str]]) -> None:
        for population, chart in charts:
            self.charts.setdefault(population, []).append(chart)


def _joint_forecast(fit: FitResults, options: Options) -> JointForecast:
    joint = JointForecast(fit, options.draws, options.seed, options.adding_up)
    if options.draws is None:
        cells = sum(int(np.prod(grid.shape)) for grid in joint.sampling.grids)
        affordable = max(MOST_DRAWN_VALUES // cells // 100 * 100, FEWEST_DRAWS)
        joint.sampling.draws = min(joint.sampling.draws, affordable)
    if options.standard is not None:
        joint.require_rates("A standard population")
    if options.adding_up:
        joint.require_rates("A coherent forecast table")
    if labels := " and ".join(options.coherent_over):
        joint.notes.append(Note(f"Rates are scaled so that deaths add up over {labels}"))
    return joint


def _with_causes_declared(note: Note) -> Note:
    """That the causes make up all deaths is no warning to someone who has said so."""
    assumed = note.text.startswith("With no all-cause forecast")
    return replace(note, serious=False) if assumed else note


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
