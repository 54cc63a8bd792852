"""A limit on the years lived in the open age group, in forecast years."""

from functools import cache

import numpy as np
from scipy.special import expit, logit

from yourcast.arrays import Floats, Integers
from yourcast.results.life.old_ages import LAST_AGE, YOUNGEST_FITTED

# The death rate from LAST_AGE on, which has not been seen to fall.
PLATEAU = 0.7
YEARS_OF_ANCHOR = 5
# Years that 1/m may pass the curve by, so that ordinary ups and downs are left alone.
LEEWAY = 0.5
# The higher this power, the sooner an excess over the curve at the jump-off fades with progress.
FADING = 4
# The rate that Kannisto's law tends to.
HIGHEST_RATE = 1.0
LOWEST_RATE, AGE_STEP = 1e-6, 0.25


def limit_open_group(rates: Floats, ages: Integers, jump_off: Integers) -> Floats:
    """The open group's rates, (..., C, T), given those of all ages, (..., C, A, T).

    The people in an open group grow older as mortality falls, so its rate cannot keep falling as
    that of an age does. After each area's ``jump_off``, (C,), an index of years, the rate is raised
    where ``1/m`` would outgrow the expectation of life on a curve that ends at a fixed plateau.
    Nor may it rise past both ``HIGHEST_RATE`` and its value at the jump-off.
    """
    own = rates[..., -1, :]
    first = int(np.searchsorted(ages, ages[-1] - YEARS_OF_ANCHOR, side="right")) - 1
    bounds = ages[max(first, 0) :]
    midpoint = float(bounds[0] + bounds[-1]) / 2
    if len(bounds) < 2 or midpoint < YOUNGEST_FITTED:
        return own
    anchor = np.diff(bounds) / np.ptp(bounds) @ rates[..., -len(bounds) : -1, :]
    curve = np.interp(np.log(anchor.clip(LOWEST_RATE)), *_curve(midpoint, int(ages[-1]))) ** FADING
    start = (..., np.arange(len(jump_off))[:, None], jump_off[:, None])
    excess = np.fmax(own[start] ** -FADING - curve[start], 0)
    lowest = 1 / ((curve + excess) ** (1 / FADING) + LEEWAY)
    forecast = np.arange(own.shape[-1]) > jump_off[:, None]
    limited = np.where(own < lowest, lowest, own).clip(max=np.fmax(own[start], HIGHEST_RATE))
    return np.where(forecast, limited, own)


@cache
def _curve(midpoint: float, open_age: int) -> tuple[Floats, Floats]:
    """Log rates at the age ``midpoint``, and the years left at ``open_age`` that each implies.

    The logit of the rate follows a line from there to the plateau.
    """
    log_rates = np.linspace(np.log(LOWEST_RATE), np.log(PLATEAU), 500)
    start = logit(np.exp(log_rates))
    left = np.full(start.shape, 1 / PLATEAU)
    for age in np.arange(open_age + AGE_STEP / 2, LAST_AGE, AGE_STEP)[::-1]:
        rate = expit(start + (logit(PLATEAU) - start) * (age - midpoint) / (LAST_AGE - midpoint))
        dying = -np.expm1(-AGE_STEP * rate)
        left = dying / rate + (1 - dying) * left
    return log_rates, left
