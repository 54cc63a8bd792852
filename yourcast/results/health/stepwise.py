"""Splitting a difference in life expectancy by stepwise replacement of death rates."""

import numpy as np

from yourcast.arrays import Floats, Integers
from yourcast.results.life.life_table import RADIX, life_expectancy, life_table

# Rates closer than this share of their size, plus this amount, leave a slope to rounding error.
CLOSE_SHARE, CLOSE_AMOUNT = 1e-5, 1e-9


def by_age(rates: Floats, ages: Integers, sexes: tuple[str, str]) -> Floats:
    """What each age adds, (..., A), from the first of ``rates``, (2, ..., A), to the second.

    It is the mean of going there and of coming back, so the order changes only the sign.
    """
    first, second = rates
    return (
        _replaced(first, second, ages, *sexes) - _replaced(second, first, ages, *sexes[::-1])
    ) / 2


def by_cause(rates: Floats, shares: Floats, ages: Integers, sexes: tuple[str, str]) -> Floats:
    """`by_age` for causes, (K, ..., A), whose ``shares`` of the rates, (2, K, ..., A), sum to 1.

    A cause gets the change in its own rate, times the slope of life expectancy on the rate of all
    causes. The slope is finite even where that rate stands still.
    """
    first, second = rates
    least = CLOSE_SHARE * first + CLOSE_AMOUNT
    apart = np.where(np.abs(second - first) < least, first + least, second)
    # The sexes have their own rules for infants' ax. What that adds is no effect of a rate.
    slopes = [by_age(np.stack([first, apart]), ages, (sex, sex)) for sex in sorted(set(sexes))]
    parts = np.mean(slopes, axis=0) / (apart - first) * (shares[1] * second - shares[0] * first)
    left_over = by_age(rates, ages, sexes) - parts.sum(axis=0)
    return parts + left_over * shares.mean(axis=0)


def _replaced(old: Floats, new: Floats, ages: Integers, old_sex: str, new_sex: str) -> Floats:
    """The gain from each age, as new rates replace the old from the youngest age up.

    This is Arriaga's formula, but the first age goes apart, since its rate also sets the ``ax`` of
    the next.
    """
    table = life_table(new, ages, new_sex)
    mixed = np.concatenate([new[..., :1], old[..., 1:]], axis=-1)
    from_here_on = table["lx"] / RADIX * (table["ex"] - life_expectancy(mixed, ages, new_sex))
    from_here_on[..., 0] = table["ex"][..., 0] - life_expectancy(old, ages, old_sex)[..., 0]
    return -np.diff(from_here_on, append=0)
