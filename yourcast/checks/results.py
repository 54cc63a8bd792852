"""Checks of what a model or a derived table gives, in fitted and forecast years alike."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.checks.bounds import lowest_rates, widths
from yourcast.data.grid import Grid
from yourcast.data.limits import OLD_AGE
from yourcast.messages import Note, noted

# At this rate, people under OLD_AGE would have half a year to live.
HIGHEST_RATE = 2.0
# An interval is absurd if it reaches so many times its estimate.
WIDEST_RATIO = 100
# Draws are kept in single precision.
ROUNDING = 1e-6
# No population that was counted from this age or below has died, on average, after the second.
OLDEST_START, LATEST_RECORDED_DEATH = 65, 95
# Only the worst famines have left a life expectancy at birth below this.
SHORTEST_LIFE = 12

_COMPARE = "so look at the data's other warnings, and compare with another model"


def rate_notes(
    grid: Grid,
    covered: Mask,
    values: tuple[Floats, Floats, Floats],
    through: int,
    is_mortality: bool,
) -> list[Note]:
    """``values`` are the log rates and their 95% intervals, (C, A, T)."""
    log_rate, lower, upper = values
    # Some models take the rates of fitted years as given.
    empty = (lower == upper) & (grid.years > through)
    young = (grid.ages < OLD_AGE)[:, None] & is_mortality
    impossible = young & (log_rate > np.log(HIGHEST_RATE))
    wide = young & (upper > np.log(HIGHEST_RATE)) & (upper > log_rate + np.log(WIDEST_RATIO))
    faults = {
        f"Some forecasts are not finite, {_COMPARE}": ~np.isfinite(log_rate),
        f"Some death rates under age {OLD_AGE} are above {HIGHEST_RATE:g} a year, which is "
        "impossible, so check the units, or forecast fewer years or with fewer terms": impossible,
        **_interval_faults("the rate", empty, (log_rate < lower) | (log_rate > upper), wide),
    }
    return [*_notes(grid, {text: marked & covered for text, marked in faults.items()})]


def interval_notes(
    grid: Grid,
    axes: Mapping[str, Any],
    column: str,
    values: Sequence[Floats],
    widest: float | None,
    is_count: bool,
) -> list[Note]:
    """``values`` are the estimates and their 95% intervals, (C, axes), and NaN where unknown.

    An interval may be ``widest`` across or, by default, reach a multiple of its estimate.
    """
    estimate, lower, upper = np.exp(values) if column == "log_rate" else values
    name = "life expectancy" if column == "ex" else column.replace("_", " ")
    slack = ROUNDING * np.abs(estimate) + is_count
    faults = _interval_faults(
        name,
        (upper - lower <= slack) & (not is_count),
        (estimate < lower - slack) | (estimate > upper + slack),
        upper - lower > widest if widest else upper > WIDEST_RATIO * (estimate + is_count),
    )
    if "age" in axes:
        # At the oldest ages, the rules that close a life table fix some values.
        young = np.expand_dims(axes["age"] < OLD_AGE, _other_axes(axes, "age"))
        faults = {text: marked & young for text, marked in faults.items()}
    time = _time(axes)
    others = tuple(axis + 1 for axis in _other_axes(axes, time))
    by_time = {text: np.any(marked, axis=others)[:, None] for text, marked in faults.items()}
    return [*_notes(grid, by_time, axes[time], "born " * (time == "cohort"))]


def taken_as_given(axes: Collection[str], lower: Floats, upper: Floats) -> Mask:
    """The intervals, (C, axes), that have no width although later ones do.

    They are of years whose rates the model takes as they were observed.
    """
    time = [*axes].index(_time(axes)) + 1
    width = upper - lower > ROUNDING * np.abs(upper)
    return ~width & np.flip(np.logical_or.accumulate(np.flip(width, time), time), time)


def too_low_throughout(ages: Integers, rates: Floats) -> Mask:
    """Whether the rates, (C, A, T), below the last age group are too low for all deaths: (C, T)."""
    years = widths(ages)[:-1] * (ages[:-1] < OLD_AGE)
    return years @ rates[:, :-1] < years @ lowest_rates(ages)[:-1]


def impossible_lives(first_age: int, left: Floats) -> tuple[Mask, Mask]:
    """Which life expectancies are too low for any year, and which are too high for a past one."""
    latest = LATEST_RECORDED_DEATH + max(first_age - OLDEST_START, 0)
    return left < SHORTEST_LIFE * (1 - first_age / OLD_AGE), first_age + left > latest


def _interval_faults(name: str, empty: Mask, outside: Mask, wide: Mask) -> dict[str, Mask]:
    return {
        f"Intervals of {name} have no width, so they do not show its uncertainty (take them from "
        "a model that estimates it, such as auto)": empty,
        f"Estimates of {name} lie outside their own 95% intervals, {_COMPARE}": outside & ~empty,
        f"Intervals of {name} are absurdly wide, since the data barely determine it (pool small "
        "populations or ages, forecast fewer years, or compare with another model)": wide,
    }


def _time(axes: Collection[str]) -> str:
    return "year" if "year" in axes else "cohort"


def _other_axes(axes: Mapping[str, object], name: str) -> tuple[int, ...]:
    return tuple(index for index, other in enumerate(axes) if other != name)


def _notes(
    grid: Grid, faults: Mapping[str, Mask], years: Integers | None = None, prefix: str = ""
) -> Iterator[Note]:
    """Name each area's first year with a fault, (C, A, T)."""
    years = grid.years if years is None else years
    for text, cells in faults.items():
        marked = np.any(cells, axis=1)
        places = tuple(
            f"{grid.describe(area)}, {prefix}{years[marked[area].argmax()]}"
            for area in np.flatnonzero(marked.any(axis=1)).tolist()
        )
        yield from noted(f"{text}. It is first so for", places)
