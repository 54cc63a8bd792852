"""The arithmetic of a life table (Preston, Heuveline and Guillot 2001, chapter 3)."""

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.data.separation import MOST_BY_THE_RULE, years_lived_by_the_dying

RADIX = 100_000


def life_expectancy(rates: Floats, ages: Integers, sex: str) -> Floats:
    """The years left at the start of each age group, from death rates (..., A).

    ``ages`` are the groups' lower bounds. The last group is open, and is closed by ``1/m``.
    """
    _, person_years, surviving = closed_groups(rates, ages, sex)
    left = np.empty_like(rates, dtype=float)
    left[..., -1] = 1 / rates[..., -1]
    for age in reversed(range(len(ages) - 1)):
        left[..., age] = person_years[..., age] + surviving[..., age] * left[..., age + 1]
    return left


def life_table(rates: Floats, ages: Integers, sex: str) -> dict[str, Floats]:
    """The usual columns, each (..., A). Survivors are counted from the first rate that is known."""
    lived, person_years, surviving = closed_groups(rates, ages, sex)
    last = rates[..., -1:]
    lived, person_years, dying = (
        np.concatenate(parts, axis=-1)
        for parts in [(lived, 1 / last), (person_years, 1 / last), (1 - surviving, last / last)]
    )
    started = np.logical_or.accumulate(~np.isnan(rates), axis=-1)
    alive = np.full(rates.shape, float(RADIX))
    alive[..., 1:] *= np.where(started[..., :-1], surviving, 1).cumprod(axis=-1)
    left = life_expectancy(rates, ages, sex)
    return {
        "mx": rates,
        "qx": dying,
        "ax": lived,
        "lx": alive,
        "dx": alive * dying,
        "Lx": alive * person_years,
        "Tx": alive * left,
        "ex": left,
    }


def chances_of_dying(rates: Floats, ages: Integers, sex: str) -> Floats:
    """The column ``qx`` alone."""
    last = rates[..., -1:]
    return np.concatenate([1 - closed_groups(rates, ages, sex)[2], last / last], axis=-1)


def closed_groups(rates: Floats, ages: Integers, sex: str) -> tuple[Floats, Floats, Floats]:
    """``ax``, and the years lived and the share surviving for each person who enters a group."""
    closed, widths = rates[..., :-1], np.diff(ages)
    lived = years_lived_by_the_dying(rates, ages, sex)
    usual = np.minimum(closed, MOST_BY_THE_RULE / lived)
    person_years = widths / (1 + (widths - lived) * usual)
    surviving = 1 - person_years * usual
    # At twice that rate the rule would leave no one alive, so the excess acts as a constant force.
    if (high := closed > usual).any():
        rate, width = closed[high], np.broadcast_to(widths, high.shape)[high]
        surviving[high] = left = surviving[high] * np.exp(width * (usual[high] - rate))
        person_years[high] = (1 - left) / rate
        lived[high] = 1 / rate - width * left / (1 - left)
    return lived, person_years, surviving
