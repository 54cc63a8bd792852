"""Closing a life table: by a law of mortality, or by a limit on the life of the open group."""

from functools import cache
from typing import Literal, get_args

import numpy as np
from scipy.special import expit, logit

from yourcast.arrays import Floats, Integers
from yourcast.messages import YourcastError, listing

Law = Literal["kannisto", "gompertz"]

LAWS = get_args(Law)
LATEST_TAKEOVER, LAST_AGE = 95, 110
YEARS_FITTED, YOUNGEST_FITTED = 15, 40
HIGHEST_LOGISTIC_RATE = 0.99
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


class Closure:
    """Replaces the last of the ``given`` age groups, and any from 95, by single ages up to 110.

    The logit of the rate (Kannisto) or its logarithm (Gompertz) follows a line, which is fitted by
    least squares at the midpoints of the groups in the 15 years before, and may not fall. The last
    group takes no part, so it does not matter whether it was open.
    """

    def __init__(self, law: str, given: Integers) -> None:
        self._is_logistic = law == "kannisto"
        self._kept = int(np.searchsorted(given[1:], LATEST_TAKEOVER, side="right"))
        self.takeover = takeover = given[self._kept]
        first = min(int(np.searchsorted(given, takeover - YEARS_FITTED)), self._kept - 2)
        if first < 0 or given[first] < YOUNGEST_FITTED:
            raise YourcastError(
                f"Old ages cannot be closed from groups that start at {listing(given[-4:])}.\n"
                f"The law needs two groups from age {YOUNGEST_FITTED} on, besides the last."
            )
        self._fitted = slice(first, self._kept)
        midpoints = ((given[:-1] + given[1:]) / 2)[self._fitted]
        self._offsets = midpoints - midpoints.mean()
        older = np.arange(takeover, LAST_AGE + 1)
        self._beyond = older + 0.5 - midpoints.mean()
        self.ages: Integers = np.concatenate([given[: self._kept], older])

    def __call__(self, rates: Floats) -> Floats:
        """Rates (..., A, T) at the new ages."""
        fitted = rates[..., self._fitted, :]
        fitted = np.where(fitted > 0, fitted, np.nan)
        line = (
            logit(fitted.clip(max=HIGHEST_LOGISTIC_RATE)) if self._is_logistic else np.log(fitted)
        )
        slope = (self._offsets @ line / (self._offsets @ self._offsets)).clip(0, 1)
        older = line.mean(axis=-2, keepdims=True) + self._beyond[:, None] * slope[..., None, :]
        older = expit(older) if self._is_logistic else np.exp(older)
        return np.concatenate([rates[..., : self._kept, :], older], axis=-2)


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
