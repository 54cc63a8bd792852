"""Working out what a report shows, in one pass over the fit and its draws."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from yourcast.data.cells import LABELS
from yourcast.data.grid import Grid
from yourcast.errors import YourcastError
from yourcast.messages import Note
from yourcast.parallel import Workers
from yourcast.plots import trends
from yourcast.plots.cells import Cells
from yourcast.report.charts import age_charts, trend_chart
from yourcast.results.cell_tables import forecast_parts, scaled_log_rates
from yourcast.results.fit import Fit
from yourcast.results.life.longevity import Longevity
from yourcast.results.quantities import Quantity
from yourcast.results.request import Request
from yourcast.results.standards import Standard, StandardPopulation, standardised
from yourcast.results.strata import Stratum
from yourcast.results.sums import Population
from yourcast.results.surface import Table, stack
from yourcast.results.totals import Totals

LIFE_TABLE, LIFE_EXPECTANCY = "life_table", "life_expectancy"
RATES, DEATHS, COHERENT = "standardised_rates", "total_deaths", "coherent_forecast"
UNITS = {LIFE_EXPECTANCY: "Years", RATES: "Deaths per 100,000", DEATHS: "All ages together"}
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


class Contents:
    """A report's ``tables``, by the names of their files, and each population's ``charts``."""

    def __init__(self, fit: Fit, options: Options, progress: bool = False) -> None:
        self.fit, self.options = fit, options
        self.request = request = Request(fit, options.draws, options.seed, options.coherent)
        if options.draws is None:
            cells = sum(int(np.prod(grid.shape)) for grid in request.sampling.grids)
            affordable = max(MOST_DRAWN_VALUES // cells // 100 * 100, FEWEST_DRAWS)
            request.sampling.draws = min(request.sampling.draws, affordable)
        if options.standard is not None:
            request.require_rates("A standard population")
        if options.coherent:
            request.require_rates("A coherent forecast table")
        self.standard = StandardPopulation(options.standard or "who")
        self._longevity = self._life_tables()
        self._totals = Totals(request, "age") if request.has_counts else None
        self._parts: dict[str, list[tuple[Grid, Table]]] = defaultdict(list)
        self.charts: dict[Population, list[str]] = {}

        units = [partial(self._add, unit) for unit in request.whole_units(request.everything)]
        Workers(progress=progress).run(units, 0, "Drawing")
        self.tables = {name: stack(parts) for name, parts in self._parts.items() if parts}
        self._parts.clear()
        if self._longevity and len(self._longevity.causes) > 1:
            self.tables[LIFE_TABLE] = self._longevity.life_table(request.everything)
        if LIFE_TABLE in self.tables:
            self.tables = {LIFE_EXPECTANCY: _expectancies(self.tables[LIFE_TABLE]), **self.tables}
        self.tables |= {f"model_{name}": getattr(fit, name) for name in fit._extra_names()}
        self._add_trend_charts()

    @property
    def measures(self) -> dict[str, trends.Measure]:
        """The tables by year that the report has, and how to read each."""
        measures = {
            LIFE_EXPECTANCY: trends.LIFE_EXPECTANCY,
            RATES: trends.standardised(self.standard.name),
            DEATHS: trends.DEATHS,
        }
        return {name: measure for name, measure in measures.items() if name in self.tables}

    def _life_tables(self) -> Longevity | None:
        request, options = self.request, self.options
        if options.sum_causes or (request.all_causes and (request.has_rates or options.close)):
            return Longevity(request, False, options.close, options.sum_causes)
        text = "There are no life tables, since the fit has no forecast of all causes together"
        remedy = "If its causes make up all deaths, each counted once, add --sum-causes"
        if options.close:
            raise YourcastError(f"{text}, and so no old ages to close.\n{remedy}.")
        if request.has_rates:
            request.notes.append(Note(f"{text}. {remedy}"))
        return None

    def _add(self, unit: Mapping[int, Stratum]) -> None:
        request = self.request
        named = [pair for s in request.everything.apply(unit.values()) for pair in self._wanted(s)]
        scaled = scaled_log_rates(request, unit)
        tables = request.tables([*(quantity for _, quantity in named), *scaled])
        for (name, _), part in zip(named, tables, strict=False):
            self._parts[name].append(part)
        for grid, table in forecast_parts(request, unit, tables[len(named) :]):
            if self.options.coherent:
                self._parts[COHERENT].append((grid, table))
            for area, rows in stack([(grid, table)]).groupby("area"):
                cells = Cells.of(rows, "", self.fit._response, self.fit.through, grid.step)
                self.charts[area, grid.sex, grid.cause] = age_charts(cells)

    def _wanted(self, stratum: Stratum) -> list[tuple[str, Quantity]]:
        wanted = []
        if self._longevity and self._longevity.causes == {stratum.grid.cause}:
            wanted.append((LIFE_TABLE, self._longevity.of(stratum).table()))
        if self.request.has_rates:
            wanted.append((RATES, standardised(self.request, stratum, self.standard)))
        if self._totals:
            wanted.append((DEATHS, self._totals.of(stratum)))
        return wanted

    def _add_trend_charts(self) -> None:
        found: dict[Population, list[str]] = defaultdict(list)
        for name, measure in self.measures.items():
            measure = replace(measure, label=UNITS[name])
            by = [*LABELS, "age"] if name == LIFE_EXPECTANCY else list(LABELS)
            for key, rows in self.tables[name].groupby(by):
                title = heading(name, *key[len(LABELS) :])
                found[key[: len(LABELS)]].append(
                    trend_chart(rows, measure, title, self.fit.through)
                )
        for population, charts in found.items():
            self.charts[population] = [*charts, *self.charts.get(population, [])]


def heading(name: str, age: int | None = None) -> str:
    if name != LIFE_EXPECTANCY:
        return "Age-standardised rate" if name == RATES else "Deaths"
    return "Life expectancy" + ("" if age is None else f" at {age or 'birth'}")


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
