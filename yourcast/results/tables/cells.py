"""The tables with a row for each cell: the forecast, and its draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from yourcast.arrays import Mask
from yourcast.messages import Note, YourcastError, merge
from yourcast.results.context import Context
from yourcast.results.evaluator import Columns, DerivedTable, Result, Rows, Statistic
from yourcast.results.intervals import TAILS, forecast_table
from yourcast.results.population.people import own_people
from yourcast.results.sampling import Batch
from yourcast.results.schedules import Schedule
from yourcast.results.sums import Sum
from yourcast.results.surface import Table, draws_frame
from yourcast.results.tables.deaths import expected_deaths

MOST_DRAWN_VALUES = 500_000_000


@dataclass(frozen=True, kw_only=True)
class Forecast(DerivedTable):
    """As the model gives it, but from draws wherever the context changes its rates or people."""

    MEANING = "The forecast of every cell"
    COMPARED = ("rate",)
    uses_people = True

    def rows(self, context: Context) -> Iterator[Rows]:
        if context.parents:
            context.require_rates("A coherent forecast table")
        return (_rows(context, *each) for each in self._cells(context))

    def draws(self, context: Context) -> Result:
        """A column for each draw of the log rates."""
        sampling, chosen, parts = context.sampling, list(self._cells(context)), []
        cells = sum(int(np.prod(schedule.grid.shape)) for _, schedule, _ in chosen)
        if sampling.draws * cells > MOST_DRAWN_VALUES:
            raise YourcastError(
                f"{sampling.draws:,} draws of {cells:,} cells would not fit in memory.\n"
                "Ask for fewer at a time, with a new seed for each batch."
            )
        batch = Batch(0, sampling.draws)
        for index, schedule, kept in chosen:
            scaled = context.scaled_areas(schedule.grid).any()
            paths = np.log(schedule.rates(batch)) if scaled else sampling.log_rates(index, batch)
            parts.append((schedule.grid, Table(sampling.surface(index).cells, {}, kept), paths))
        frame, notes = draws_frame(parts), merge(n for _, each, _ in chosen for n in each.notes)
        frame.attrs["notes"] = [*map(str, notes)]
        return Result(frame, notes, ())

    def _cells(self, context: Context) -> Iterator[tuple[int, Schedule, Mask]]:
        """Each surface's index and schedule, and the cells that are chosen and forecast."""
        selection = self.selection(context)
        for index, schedule in context.wholes(selection):
            chosen = np.zeros(schedule.grid.shape, dtype=bool)
            for part in selection.apply([schedule]):
                chosen[schedule.grid.cells_of(part.grid)] = True
            scaled = context.scaled_areas(schedule.grid).any()
            covered = (
                ~np.isnan(schedule.estimate) if scaled else context.sampling.surface(index).covered
            )
            yield index, schedule, chosen & covered


def _rows(context: Context, index: int, schedule: Schedule, kept: Mask) -> Rows:
    grid, notes = schedule.grid, [*schedule.notes]
    scaled = context.scaled_areas(grid)[:, None, None]
    drawn = {"rate": Statistic(schedule.rates, tails={})} if context.has_rates else {}
    if scaled.any():
        drawn["log_rate"] = Statistic(lambda batch: np.log(schedule.rates(batch)))
    if context.exposure:
        drawn["expected_deaths"] = expected_deaths(context, Sum([schedule]))
        notes += context.people(schedule).notes

    def review(found: Columns) -> tuple[Columns, Sequence[Note]]:
        surface = replace(context.sampling.surface(index), covered=kept)
        columns = dict(forecast_table(surface, is_logarithm=context.fit.is_logarithm).columns)
        if scaled.any():
            ends = {tail: found[f"log_rate_{name}"] for name, tail in TAILS.items()}
            sd = (ends[0.9] - ends[0.1]) / (2 * ndtri(0.9))
            surface = replace(
                surface, log_rate=found["log_rate"], log_rate_sd=sd, quantiles=ends, columns={}
            )
            changed = forecast_table(surface, is_logarithm=True).columns
            columns = {n: np.where(scaled, changed.get(n, np.nan), x) for n, x in columns.items()}
        if context.exposure:
            people = context.people(schedule).draws(None)[0]
            new = people != own_people(schedule).draws(None)[0]
            for name in ("expected_deaths", *(f"deaths_{tail}" for tail in TAILS)):
                columns[name] = np.where(new, found[name], columns[name])
            columns["exposure"] = people
        return columns, ()

    return Rows(grid, {"age": grid.ages, "year": grid.years}, drawn, notes, kept, review)
