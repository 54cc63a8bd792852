"""Age-standardised rates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.data.ages import OPEN, age_label, regrouping
from yourcast.data.labels import UNLABELLED, describe
from yourcast.data.limits import OLDEST_AGE
from yourcast.messages import YourcastError, listing, noted
from yourcast.plots import Indicator
from yourcast.results.context import Context
from yourcast.results.evaluator import DerivedTable, Rows, Statistic
from yourcast.results.schedules import AgeRange, Schedule

Standard: TypeAlias = str | Mapping[int, float]

PER = 100_000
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
        filled = np.flatnonzero(self._people)
        self.span = self._ages[filled[0]], np.append(self._ages, OPEN)[filled[-1] + 1]

    def weights(self, bounds: Integers) -> Floats:
        """The shares, (A,), of the age groups between some birthdays.

        Where a group of the standard must be split, each year of age gets the same, but the open
        group thins out as the WHO's standard does, and by half with each year after 100.
        """
        single = np.arange(OPEN)
        thinning = np.array(_WHO)[single.clip(max=100) // 5] / np.where(single < 100, 5, 2)
        shape = np.where(single >= self._ages[-1], thinning * 0.5 ** (single - 100).clip(0), 1)
        weights = (
            regrouping(self._ages, np.append(self._ages[1:], OPEN), bounds, shape) @ self._people
        )
        if not weights.any():
            raise YourcastError(
                f"The standard population has no one in the age groups {listing(bounds[:-1])}.\n"
                "Choose another, or other ages."
            )
        return weights / weights.sum()


@dataclass(frozen=True, kw_only=True)
class StandardisedRates(DerivedTable):
    standard: Standard

    MEANING = "Age-standardised deaths per 100,000, over the ages in the data"
    COMPARED = ("standardised_rate",)

    def rows(self, context: Context) -> Iterator[Rows]:
        context.require_rates("An age-standardised rate")
        selection, standard = self.selection(context), StandardPopulation(self.standard)
        return (
            _rows(each, standard, selection.end, self.ages) for each in context.schedules(selection)
        )

    def indicator(self) -> Indicator:
        label = f"Deaths per 100,000 of {StandardPopulation(self.standard).name}"
        return Indicator(
            "Age-standardised rate", "Deaths per 100,000", "standardised_rate", label=label
        )


def _rows(schedule: Schedule, standard: StandardPopulation, end: int, asked: AgeRange) -> Rows:
    grid = schedule.grid
    place = [describe(UNLABELLED, grid.sex, grid.cause)]
    notes = [*schedule.notes, *schedule.gap_notes("those years have no standardised rate")]
    text = f"The data end at age {grid.last_age}, and so does the standard for"
    notes += noted(text, place * int(grid.bounds[-1] < end), serious=False)
    text = (
        f"The standardised rate takes the last age group to be {grid.ages[-1]} and over, but it "
        "has few people for that, so give the first and last age as ages"
    )
    notes += noted(text, place * schedule.seems_closed())
    weights = PER * standard.weights(grid.bounds)
    counted = np.flatnonzero(weights)
    text = f"The standard ends before age {grid.bounds[counted[-1] + 1]}, and so do the rates of"
    notes += noted(text, place * int(counted[-1] + 1 < len(weights)), serious=False)
    inside = [age for age in standard.span if grid.bounds[0] < age < min(grid.bounds[-1], 100)]
    text = (
        f"The standard covers only ages {age_label(*standard.span)}, which splits an age group or "
        "leaves out ages that were asked for, so give one for all the ages of"
    )
    notes += noted(text, place * any(asked or age not in grid.bounds for age in inside))

    def weighted(rates: Floats) -> Floats:
        return weights[counted] @ (rates if weights.all() else rates[..., counted, :])

    # No one is at risk in many cells at the oldest ages. They take the rate of the age before.
    observed, empty = schedule.observed_rates(), schedule.observed().exposure == 0
    for age in range(1, len(grid.ages)):
        observed[:, age] = np.where(empty[:, age], observed[:, age - 1], observed[:, age])
    columns = {
        "from_age": grid.ages[counted[0]],
        "observed": weighted(observed),
        "standardised_rate": Statistic(lambda batch: weighted(schedule.rates(batch))),
    }
    return Rows(grid, {"year": grid.years}, columns, notes)
