"""Closing a life table with a law of mortality."""

from typing import Literal, get_args

import numpy as np
from scipy.special import expit, logit

from yourcast.arrays import Floats, Integers
from yourcast.errors import YourcastError
from yourcast.messages import listing

Law = Literal["kannisto", "gompertz"]

LAWS = get_args(Law)
LATEST_TAKEOVER, LAST_AGE = 95, 110
YEARS_FITTED, YOUNGEST_FITTED = 15, 40
HIGHEST_LOGISTIC_RATE = 0.99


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
