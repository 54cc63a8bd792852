"""The measures that a belief can be about, as functions of one population's log rates.

Each takes draws, (n, A, T), of the age groups that the population has, and gives (n,).
"""

from dataclasses import dataclass

import numpy as np

from yourcast.arrays import LARGEST_LOG, Floats, Integers
from yourcast.data.ages import group_widths
from yourcast.data.grid import Grid
from yourcast.data.limits import OLDEST_AGE
from yourcast.errors import YourcastError
from yourcast.messages import listing
from yourcast.records import Record
from yourcast.results.beliefs.belief import Belief, years_of
from yourcast.results.draws.schedules import Schedule
from yourcast.results.draws.selection import Selection
from yourcast.results.life.life_table import life_expectancy
from yourcast.results.life.old_ages import Closure
from yourcast.results.life.open_group import limit_open_group
from yourcast.results.life.survival import Survival
from yourcast.results.tables.standardised_rates import PER, StandardPopulation


@dataclass(frozen=True)
class WeightedCells(Record, kind="belief-weighted-cells"):
    """A sum of the rates, or of their logarithms, with ``weights``, (A, T)."""

    weights: Floats
    of_logs: bool

    def __call__(self, log_rates: Floats) -> Floats:
        cells = log_rates[:, self.weights != 0]
        return (cells if self.of_logs else _rates(cells)) @ self.weights[self.weights != 0]


@dataclass(frozen=True)
class YearsLeft(Record, kind="belief-life-expectancy"):
    """As in `Survival`. ``year`` and ``jump_off`` are indices."""

    ages: Integers
    sex: str
    age: int
    year: int
    jump_off: int
    close: str | None

    def __call__(self, log_rates: Floats) -> Floats:
        rates, ages = _rates(log_rates[:, None][..., [self.jump_off, self.year]]), self.ages
        if self.close:
            closure = Closure(self.close, ages)
            rates, ages = closure(rates), closure.ages
        else:
            rates[:, :, -1] = limit_open_group(rates, ages, np.zeros(1, dtype=int))
        return life_expectancy(rates[:, 0, :, 1], ages, self.sex)[:, ages.tolist().index(self.age)]


def measure_of(
    belief: Belief, schedule: Schedule, selection: Selection, through: int
) -> tuple[WeightedCells | YearsLeft, int]:
    """The measure for a schedule of one area, and the index of its last year."""
    grid = schedule.grid
    *earlier, last = (_index(year, grid) for year in years_of(belief))
    if grid.years[last] <= through:
        raise YourcastError(
            f"A belief about {grid.years[last]} is about the fitted years, which stay as they are."
            f"\nGive a year after {through}."
        )
    if belief.measure == "life_expectancy":
        survival, age = Survival(schedule, through, close=belief.close), belief.age
        survival.expectancy(None if age is None else [age])  # Refuses an age that starts no group.
        start, age = int(survival.jump_off[0]), int(grid.ages[0]) if age is None else age
        return YearsLeft(grid.ages, grid.sex, age, last, start, belief.close), last
    chosen = (selection.first <= grid.ages) & (grid.ages <= selection.last)
    weights = np.zeros(grid.shape[1:])
    if earlier:
        shares = group_widths(grid.ages) * chosen / (grid.years[last] - grid.years[earlier[0]])
        weights[:, [*earlier, last]] = (
            np.outer(shares, [1, -1]) / group_widths(grid.ages)[chosen].sum()
        )
    else:
        end = min(selection.last, grid.last_age or OLDEST_AGE)
        standard = StandardPopulation(belief.standard or "who")
        weights[chosen, last] = PER * standard.weights(grid.ages[chosen], end)
    return WeightedCells(weights, of_logs=bool(earlier)), last


def _index(year: int, grid: Grid) -> int:
    if year not in (years := grid.years.tolist()):
        raise YourcastError(
            f"A belief is about {year}, and the fit has the years {listing(years[:2])} … "
            f"{years[-1]}.\nChoose one of those, or forecast further."
        )
    return years.index(year)


def _rates(log_rates: Floats) -> Floats:
    return np.exp(log_rates.clip(-LARGEST_LOG, LARGEST_LOG))
