"""The population that a fit's deaths rest on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from yourcast.arrays import Floats
from yourcast.plots import Indicator
from yourcast.results.context import Context
from yourcast.results.evaluator import Rows, Statistic
from yourcast.results.population.people import own_people
from yourcast.results.sampling import Batch
from yourcast.results.schedules import Schedule, Selection
from yourcast.results.sums import Sum
from yourcast.results.tables.summed import SummedTable


@dataclass(frozen=True, kw_only=True)
class PopulationTable(SummedTable):
    MEANING = "The mean population of each year, projected by cohort where the data have none"
    COMPARED = ("population",)
    OVER = ("age", "area", "sex")

    def rows(self, context: Context) -> Iterator[Rows]:
        context.require_people("A table of the population")

        def source(selection: Selection) -> list[Schedule]:
            whole = context.all_deaths(selection)
            return [part for each in whole for part in each.between(selection.first, selection.end)]

        chosen = self.selection(context).only("cause", filter(None, [context.all_causes]))
        return (self._rows(context, summed) for summed in context.sums(chosen, self.over, source))

    def _rows(self, context: Context, summed: Sum) -> Rows:
        people = {part: context.people(part) for part in summed.parts}
        known = ~np.isnan(summed.add(lambda part: own_people(part).draws(None)))

        def mean(batch: Batch | None) -> Floats:
            return summed.add(lambda part: people[part].draws(batch)) / summed.grid.period

        column = Statistic(mean, counts=lambda batch: np.where(known, np.nan, mean(batch)))
        notes = [*summed.notes, *(note for each in people.values() for note in each.notes)]
        kept = ~np.isnan(mean(None)[0])
        return self.timeline(context).rows(summed, {"population": column}, notes, kept)

    def labelled(self, frame: pd.DataFrame) -> pd.DataFrame:
        return super().labelled(frame.drop(columns="cause"))

    def indicator(self) -> Indicator:
        return Indicator("Population", "People", "population")

    @classmethod
    def in_report(cls, flags: dict[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
        return {"over": "age", **flags, **own}
