"""The chance of dying between two exact ages, as the UN's indicator 3.4.1 defines it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from yourcast.arrays import Floats
from yourcast.data.limits import OLDEST_AGE
from yourcast.errors import YourcastError
from yourcast.messages import listing
from yourcast.results.draws.causes import Summed
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.schedules import Schedule, within_ages
from yourcast.results.draws.selection import Selection
from yourcast.results.draws.statistics import Statistic
from yourcast.results.surface import Table


def chance_of_dying(joint: JointForecast, selection: Selection) -> pd.DataFrame:
    """From the selected causes together, between its first age and the end of its last."""
    joint.require_rates("The chance of dying")
    if selection.last == OLDEST_AGE:
        raise YourcastError(
            "The chance of dying needs a last age.\n"
            "Write ages=(30, 69) for the chance between the 30th and the 70th birthday."
        )
    return joint.frame(
        [_statistic(joint, schedule, selection.last + 1) for schedule in summed.by_layout()]
        for summed in _sums(joint, selection)
    )


def _sums(joint: JointForecast, selection: Selection) -> Iterator[Summed]:
    causes = joint.counted_once(selection.cause, "cause")
    for sex in sorted(selection.sex):
        one = Selection(selection.area, frozenset([sex]), causes)
        if parts := [_between(part, selection) for unit in joint.units(one) for part in unit]:
            summed = Summed(parts, list(filter(one.has, joint.failed)))
            joint.notes += summed.notes
            yield summed


def _between(schedule: Schedule, selection: Selection) -> Schedule:
    grid = schedule.grid
    bounds = [*grid.ages.tolist(), *([] if grid.last_age is None else [grid.last_age + 1])]
    if selection.first not in bounds or selection.last + 1 not in bounds:
        raise YourcastError(
            f"The chance of dying needs age groups that start at {selection.first} and end with "
            f"{selection.last}, since ages are the first and the last age counted.\nThe groups of "
            f"{grid.describe(0)} are bounded by the birthdays {listing(bounds, most=30)}."
        )
    return within_ages(schedule, selection.first, selection.last)


def _statistic(joint: JointForecast, schedule: Schedule, end: int) -> Statistic:
    joint.notes += schedule.gap_notes("those years have no chance of dying")
    grid = schedule.grid
    widths = np.diff(grid.ages, append=end)[:, None]

    def chance(rates: Floats) -> Floats:
        dying = (widths * rates / (1 + widths / 2 * rates)).clip(max=1)
        return 1 - (1 - dying).prod(axis=-2)

    estimate = chance(schedule.rates())[0]
    columns = {"observed": chance(schedule.observed_rates()), "chance_of_dying": estimate}
    table = Table({"year": grid.years}, columns, ~np.isnan(estimate))
    return Statistic(grid, table, "chance_of_dying", lambda batch: chance(schedule.rates(batch)))
