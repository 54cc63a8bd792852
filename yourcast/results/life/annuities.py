"""The expected present value of payments that last as long as a life."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.polynomial.legendre import leggauss

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.errors import YourcastError
from yourcast.results.life.life_table import closed_groups

Timing = Literal["advance", "arrears", "continuous"]

MOST_PAYMENTS = 366
QUADRATURE_POINTS = 12


@dataclass(frozen=True)
class Annuity:
    """1 a year in ``frequency`` parts, after ``deferred`` years and for ``term`` years at most."""

    interest: float
    deferred: int = 0
    term: int | None = None
    timing: Timing = "advance"
    frequency: int = 1

    def __post_init__(self) -> None:
        settings.choice("timing", self.timing, get_args(Timing))
        settings.assign(
            self,
            interest=settings.number("interest", self.interest),
            deferred=settings.whole("deferred", self.deferred, least=0),
            term=None if self.term is None else settings.whole("term", self.term, least=1),
            frequency=settings.whole("frequency", self.frequency, least=1),
        )
        if not -1 < self.interest < 1:
            raise YourcastError(
                f"interest must be between -1 and 1, not {self.interest:g}.\n"
                "Write 0.03 for 3% a year."
            )
        if self.frequency > MOST_PAYMENTS:
            raise YourcastError(
                f'frequency can be at most {MOST_PAYMENTS}.\nFor more, use timing="continuous".'
            )
        if self.timing == "continuous" and self.frequency != 1:
            raise YourcastError("Continuous payment has no frequency.\nLeave it out.")

    @property
    def end(self) -> float:
        """The years from purchase to the end of the term."""
        return self.deferred + (self.term or np.inf)

    def value(self, rates: Floats, ages: Integers, sex: str) -> Floats:
        """For someone of the first of these single ages, from rates (..., ages).

        The last age is open, and its rate is a constant force.
        """
        force = np.log1p(self.interest)
        _, lived, surviving = closed_groups(rates, ages, sex)
        years = len(ages) - 1
        value = np.zeros(rates.shape[:-1])
        if self.end > years:
            rate = rates[..., -1]
            each = self._one_year(-np.expm1(-rate) / rate, np.exp(-rate))
            value = each * np.expm1(-(rate + force) * (self.end - years)) / np.expm1(-rate - force)
        paid = self._one_year(lived, surviving)
        for year in reversed(range(int(min(self.end, years)))):
            value = value * surviving[..., year] * np.exp(-force)
            if year >= self.deferred:
                value += paid[..., year]
        return value

    def _one_year(self, lived: Floats, surviving: Floats) -> Floats:
        """The value of a year's payments to someone who starts it.

        Deaths are spread evenly over the year. Where the table has them earlier, as in infancy,
        enough of them come just after its start to keep the years ``lived``.
        """
        if self.timing == "continuous":
            points, weights = leggauss(QUADRATURE_POINTS)
            times, amounts = (points + 1) / 2, weights / 2
        else:
            amounts = np.full(self.frequency, 1 / self.frequency)
            times = (np.arange(self.frequency) + (self.timing == "arrears")) / self.frequency
        discounted, later = amounts * (1 + self.interest) ** -times, times > 0
        to_the_dying = 2 * (lived - surviving) * (discounted @ (later * (1 - times)))
        return discounted @ ~later + surviving * (discounted @ later) + to_the_dying
