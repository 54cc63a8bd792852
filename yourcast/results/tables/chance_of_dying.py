"""The chance of dying between two exact ages, as the UN's indicator 3.4.1 defines it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats
from yourcast.data.ages import OPEN
from yourcast.messages import YourcastError, listing
from yourcast.plots import Indicator
from yourcast.results.context import Context
from yourcast.results.evaluator import DerivedTable, Rows, Statistic
from yourcast.results.schedules import Schedule, Selection


@dataclass(frozen=True, kw_only=True)
class ChanceOfDying(DerivedTable):
    """From the chosen causes together."""

    MEANING = "The chance of dying between two ages, by default the 30th and the 70th birthday"
    COMPARED = ("chance_of_dying",)

    def rows(self, context: Context) -> Iterator[Rows]:
        context.require_rates("The chance of dying")
        context = context if context.all_causes else context.with_new_causes()
        if (selection := self.selection(context)).end == OPEN:
            raise YourcastError(
                "The chance of dying needs a last age.\n"
                "Write ages=(30, 69) for the chance between the 30th and the 70th birthday."
            )
        for summed in context.sums(selection, ["cause"]):
            for part in summed.parts:
                _require_span(part, selection)
            together = summed.of_causes(context.overlap_notes(summed.parts))
            yield from (_rows(each, selection.end) for each in together.by_layout())

    def indicator(self) -> Indicator:
        unit = "Probability, by default from 30 to 70"
        return Indicator("Chance of dying", unit, "chance_of_dying")


def _require_span(part: Schedule, selection: Selection) -> None:
    bounds = part.grid.bounds
    if (bounds[0], bounds[-1]) != (selection.first, selection.end):
        raise YourcastError(
            f"The chance of dying needs age groups that start at {selection.first} and end with "
            f"{selection.end - 1}, since ages are the first and the last age counted.\nThe groups "
            f"of {part.grid.describe(0)} start at {listing(part.grid.ages, most=30)}."
        )


def _rows(schedule: Schedule, end: int) -> Rows:
    widths = np.diff(schedule.grid.ages, append=end)[:, None]

    def chance(rates: Floats) -> Floats:
        dying = (widths * rates / (1 + widths / 2 * rates)).clip(max=1)
        return 1 - (1 - dying).prod(axis=-2)

    columns = {
        "observed": chance(schedule.observed_rates()),
        "chance_of_dying": Statistic(lambda batch: chance(schedule.rates(batch))),
    }
    notes = [*schedule.notes, *schedule.gap_notes("those years have no chance of dying")]
    return Rows(schedule.grid, {"year": schedule.grid.years}, columns, notes)
