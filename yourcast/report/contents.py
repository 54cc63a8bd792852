"""Working out what a report shows, in one pass over the fit and its draws."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from yourcast.data.grid import Grid
from yourcast.data.labels import LABELS, Population
from yourcast.fit.tables import parameters, read_inputs, request
from yourcast.messages import Note, YourcastError, one_line
from yourcast.parallel import Workers
from yourcast.plots import Indicator
from yourcast.report.charts import age_charts, trend_charts
from yourcast.report.requests import DEATHS, LIFE_EXPECTANCY, LIFE_TABLE, RATES, Options, requests
from yourcast.results.catalogue import TABLES
from yourcast.results.context import Context
from yourcast.results.evaluator import Evaluation, evaluate
from yourcast.results.fit_results import FitResults
from yourcast.results.intervals import forecast_table
from yourcast.results.life.survival import Survival
from yourcast.results.population.people import PROJECTED, own_people
from yourcast.results.sums import SUM_OF_CAUSES
from yourcast.results.surface import Table
from yourcast.results.tables.life_tables import LifeExpectancy

COHERENT = "coherent_forecast"
PENSION_AGE, MOST_AGES_CHARTED = 65, 4
# By default a large fit gets fewer draws, so that its report takes minutes at most.
MOST_DRAWN_VALUES, FEWEST_DRAWS = 30_000_000, 200
# Each thread holds a batch of draws, which may take a gigabyte.
MOST_THREADS_BY_DEFAULT = 4


@dataclass(frozen=True, kw_only=True)
class _UsualExpectancy(LifeExpectancy):
    MEANING = "Period life expectancy at the youngest age and at 65"

    def ages_of(self, survival: Survival) -> list[int]:
        return sorted({survival.ages[0], *{PENSION_AGE} & {*survival.ages}})


class Report:
    """A report's ``tables``, by the names of their files, and each population's ``charts``.

    Each table is the one that the `Fit` method of its name gives, with the flags as arguments.
    ``yearly`` says how the usual ones are charted. ``claim`` is given the names of all the tables
    before their draws are made, and may refuse them.
    """

    def __init__(
        self,
        fit: FitResults,
        options: Options,
        progress: bool = False,
        claim: Callable[[Collection[str]], None] = lambda _: None,
    ) -> None:
        self.fit, self.options, self.notes = fit, options, list[Note]()
        self.context, self._flags = _context(fit, options), read_inputs(options.arguments)
        self._for_deaths: dict[str, Any] = {}
        wanted = dict(self._usual())
        self.yearly = {
            name: x.worded(fit.worded)
            for name, each in wanted.items()
            if (x := each.table.indicator())
        }
        details = self._add_asked(wanted)
        extras = {f"model_{name}": fit.extra(name) for name in fit.extra_names}
        claim([*wanted, *extras])

        threads = Workers(options.jobs).threads
        threads = threads if options.jobs else min(threads, MOST_THREADS_BY_DEFAULT)
        results = dict(zip(wanted, evaluate([*wanted.values()], threads, progress), strict=True))
        self.tables: dict[str, pd.DataFrame] = {}
        self.meanings = dict.fromkeys(extras, "One of the model's own tables")
        self.charts: dict[Population, list[str]] = {}
        charts = []
        for name, (frame, notes, _) in results.items():
            table, detail = wanted[name].table, details.get(name)
            self.tables[name] = frame.reset_index() if any(frame.index.names) else frame
            self.meanings[name] = fit.worded(table.MEANING) + (
                f". Asked for with {detail}" if detail else ""
            )
            self.notes += notes
            if shown := table.indicator():
                charts += self._trends(frame, shown.worded(fit.worded), detail, bool(table.cause))
        for part in results[COHERENT].parts if COHERENT in results else self._forecast():
            charts += age_charts(*part, fit)
        for population, chart in charts:
            self.charts.setdefault(population, []).append(chart)
        self.tables |= extras

    def _prepared(self, name: str, own: Mapping[str, Any] = {}) -> Evaluation:
        flags = {**self._for_deaths, **self._flags} if TABLES[name].NEEDS_PEOPLE else self._flags
        flags = {key: value for key, value in flags.items() if key in parameters(name)}
        return Evaluation(*request(self.context, name, TABLES[name].in_report(flags, own)))

    def _usual(self) -> Iterator[tuple[str, Evaluation]]:
        context, options = self.context, self.options
        if options.sum_causes or (context.all_causes and (context.has_rates or options.close)):
            tables = self._prepared(LIFE_TABLE)
            expectancy = _UsualExpectancy(age=None, close=options.close)
            yield LIFE_EXPECTANCY, Evaluation(expectancy, tables.context)
            yield LIFE_TABLE, tables
        else:
            text = "There are no life tables, since the fit has no forecast of all causes together"
            remedy = "If its causes make up all deaths, each counted once, add --sum-causes"
            if len(context.everything.cause) == 1:
                remedy = "If its one cause is all deaths, add --sum-causes"
            if options.close:
                raise YourcastError(f"{text}, and so no old ages to close.\n{remedy}.")
            self.notes += [Note(f"{text}. {remedy}")] * context.has_rates
        if context.has_rates or options.standard is not None:
            yield RATES, self._prepared(RATES)
        if deaths := self._projected_deaths():
            yield DEATHS, deaths
        elif context.has_counts or "exposure" in self._flags:
            yield DEATHS, self._prepared(DEATHS)
        if "coherent" in self._flags:
            yield COHERENT, self._prepared("forecast")
        if labels := " and ".join(options.coherent_over):
            self.notes.append(Note(f"Rates are scaled so that deaths add up over {labels}"))

    def _projected_deaths(self) -> Evaluation | None:
        """If the data lack a future population, none is given, and one can be projected."""
        context, remedy = self.context, "give the future population with --exposure FILE"
        ahead = context.sampling.grids[0].years > self.fit.through
        people = (own_people(part).draws(None) for part in context.schedules(context.everything))
        if (
            "exposure" in self._flags
            or not context.has_rates
            or not any(np.isnan(each[..., ahead]).any() for each in people)
        ):
            return None
        try:
            deaths = self._prepared(DEATHS, {"exposure": PROJECTED})
        except YourcastError as error:
            text = "Future deaths are left out where the data have no population"
            self.notes.append(Note(f"{text}. {one_line(error)}"))
            return None
        text = "The data lack a future population, so future deaths use a projected one"
        self.notes.append(Note(f"{text}. To use your own, {remedy}"))
        self._for_deaths = {"exposure": PROJECTED}
        return deaths

    def _add_asked(self, wanted: dict[str, Evaluation]) -> dict[str, str]:
        """Add the tables of ``--table``, and give the arguments of each as they were typed."""
        labels, details = {label for each in self.context.populations for label in each}, {}
        for asked in requests(self.options.tables):
            if asked.name in wanted and not asked.arguments:
                continue
            try:
                prepared = self._prepared(asked.name, asked.values(labels))
            except YourcastError as error:
                if not asked.optional:
                    raise YourcastError(f"--table {asked.name}: {error}") from None
                self.notes.append(Note(f"There is no {asked.name}.csv. {one_line(error)}"))
                continue
            # The first name for a forecast is that of the run's own table.
            names = (asked.name + f"_{number}" * (number > 1) for number in count(1))
            name = next(name for name in names if name not in (*wanted, "forecast"))
            wanted[name], details[name] = prepared, asked.detail
        return details

    def _trends(
        self, table: pd.DataFrame, shown: Indicator, detail: str | None, some_causes: bool
    ) -> list[tuple[Population, str]]:
        """A sum over areas or sexes has none, since it has no row on the page."""
        ages = table["age"].nunique() if "age" in table and detail is not None else 1
        if ages > MOST_AGES_CHARTED or not {"area", "sex"} <= set(table) or "from_year" in table:
            return []
        if "cause" not in table:
            table = table.assign(
                cause=(not some_causes and self.context.all_causes) or SUM_OF_CAUSES
            )
        known = table.groupby(list(LABELS))[shown.expected].transform("count") > 0
        return trend_charts(
            table if detail is None else table[known], shown, self.fit.through, detail
        )

    def _forecast(self) -> Iterator[tuple[Grid, Table]]:
        """The forecast table without the intervals of deaths, which would take most of the time."""
        for surface in self.fit.surfaces:
            bare = replace(surface, covered=np.zeros((), dtype=bool))
            table = forecast_table(bare, is_logarithm=self.fit.is_logarithm)
            yield surface.grid, replace(table, kept=surface.covered)


def _context(fit: FitResults, options: Options) -> Context:
    context = Context.of(fit, options.draws, options.seed)
    cells = sum(int(np.prod(grid.shape)) for grid in context.sampling.grids)
    affordable = max(MOST_DRAWN_VALUES // cells // 100 * 100, FEWEST_DRAWS)
    fewer = options.draws is None and affordable < context.sampling.draws
    return Context.of(fit, affordable, options.seed) if fewer else context
