"""Age-standardised rates."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.data.labels import UNLABELLED, describe
from yourcast.data.limits import OLDEST_AGE
from yourcast.errors import YourcastError
from yourcast.messages import Note, listing
from yourcast.results.draws.joint import JointForecast
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.selection import Selection
from yourcast.results.draws.statistics import Statistic
from yourcast.results.surface import Table

Standard: TypeAlias = str | Mapping[int, float]

PER = 100_000
OLDEST_LARGE_OPEN_GROUP, LARGER = 75, 1.1
# fmt: off
_WHO = [8860, 8690, 8600, 8470, 8220, 7930, 7610, 7150, 6590, 6040, 5370, 4550, 3720, 2960, 2210,
        1520, 910, 440, 150, 40, 5]
_SEGI = [2400, 9600, 10000, 9000, 9000, 8000, 8000, 6000, 6000, 6000, 6000, 5000, 4000, 4000, 3000,
         2000, 1000, 500, 500]
_EUROPEAN = [1000, 4000, 5500, 5500, 5500, 6000, 6000, 6500, 7000, 7000, 7000, 7000, 6500, 6000,
             5500, 5000, 4000, 2500, 1500, 800, 200]
# fmt: on
STANDARDS = {
    "who": dict(zip(range(0, 105, 5), _WHO, strict=True)),
    "segi": dict(zip([0, 1, *range(5, 90, 5)], _SEGI, strict=True)),
    "european": dict(zip([0, 1, *range(5, 100, 5)], _EUROPEAN, strict=True)),
}
STANDARD_NAMES = {
    "who": "the WHO world standard population",
    "segi": "Segi's world standard population",
    "european": "the European standard population of 2013",
}


class StandardPopulation:
    """People by the lower bounds of age groups, the last of which is open."""

    def __init__(self, standard: Standard) -> None:
        if isinstance(standard, str):
            self.name = STANDARD_NAMES[settings.choice("standard", standard, STANDARDS)]
            standard = STANDARDS[standard]
        else:
            self.name = "your standard population"
        people = settings.numbered("standard", standard, settings.non_negative)
        if not any(people.values()) or max(people) > OLDEST_AGE:
            raise YourcastError(
                f"The standard population is empty, or has an age over {OLDEST_AGE}.\n"
                "Give the people in each age group, by its lower bound."
            )
        self._ages, self._people = np.array([*people]), np.array([*people.values()])

    def weights(self, ages: Integers, last: int) -> Floats:
        """The shares, (A,), of groups that start at ``ages`` and end with the age ``last``.

        Where a group of the standard must be split, each year of age gets the same, but the open
        group thins out as the WHO's standard does, and by half with each year after 100.
        """
        single = np.arange(OLDEST_AGE + 1)
        thinning = np.array(_WHO)[single.clip(max=100) // 5] / np.where(single < 100, 5, 2)
        thinning *= 0.5 ** (single - 100).clip(0)
        group = np.searchsorted(self._ages, single, side="right") - 1
        shape = np.where(group == len(self._ages) - 1, thinning, 1.0)
        inside = group >= 0
        people = np.zeros(len(single))
        people[inside] = (self._people / np.bincount(group[inside], shape[inside]))[group[inside]]
        weights = np.add.reduceat((people * shape)[: last + 1], ages)
        if not weights.any():
            raise YourcastError(
                f"The standard population has no one in the age groups {listing(ages)}.\n"
                "Choose another, or other ages."
            )
        return weights / weights.sum()


def standardised_rates(
    joint: JointForecast, selection: Selection, standard: Standard
) -> pd.DataFrame:
    joint.require_rates("An age-standardised rate")
    population = StandardPopulation(standard)
    return joint.frame(
        [standardised(joint, schedule, population, selection.last) for schedule in unit]
        for unit in joint.units(selection)
    )


def standardised(
    joint: JointForecast, schedule: Schedule, standard: StandardPopulation, last: int = OLDEST_AGE
) -> Statistic:
    """Deaths per 100,000 of the standard population, at the schedule's ages up to ``last``."""
    grid = schedule.grid
    joint.notes += schedule.gap_notes("those years have no standardised rate")
    last = min(last, OLDEST_AGE if grid.last_age is None else grid.last_age)
    if last == OLDEST_AGE:
        joint.notes += _cautions_of_open_group(schedule)
    elif grid.last_age == last:
        place = describe(UNLABELLED, grid.sex, grid.cause)
        joint.notes.append(
            Note(f"The data end at age {last}, and so does the standard for", (place,))
        )
    weights = PER * standard.weights(grid.ages, last)
    counted = np.flatnonzero(weights)

    def weighted(rates: Floats) -> Floats:
        return weights[counted] @ (rates if weights.all() else rates[..., counted, :])

    # No one is at risk in many cells at the oldest ages. They take the rate of the age before.
    observed, empty = schedule.observed_rates(), schedule.observed().exposure == 0
    for age in range(1, len(grid.ages)):
        observed[:, age] = np.where(empty[:, age], observed[:, age - 1], observed[:, age])
    rate = weighted(schedule.rates())[0]
    columns = {
        "from_age": np.array(grid.ages[counted[0]]),
        "observed": weighted(observed),
        "standardised_rate": rate,
    }
    table = Table({"year": grid.years}, columns, ~np.isnan(rate))
    return Statistic(
        grid, table, "standardised_rate", lambda batch: weighted(schedule.rates(batch))
    )


def _cautions_of_open_group(schedule: Schedule) -> list[Note]:
    """An open group that starts young holds more people than the group before it."""
    grid = schedule.grid
    if len(grid.ages) < 2 or grid.ages[-1] > OLDEST_LARGE_OPEN_GROUP:
        return []
    people = np.nansum(schedule.observed().exposure[:, -2:], axis=(0, 2))
    if people[1] > LARGER * people[0]:
        return []
    text = (
        f"The standardised rate takes the last age group to be {grid.ages[-1]} and over, but it "
        "has few people for that, so give the first and last age as ages"
    )
    return [Note(text, (describe(UNLABELLED, grid.sex, grid.cause),), serious=True)]
