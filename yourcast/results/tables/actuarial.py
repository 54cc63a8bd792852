"""Matrices of one-year death probabilities, and the values of annuities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, get_args

import numpy as np
import pandas as pd
from numpy.polynomial.legendre import leggauss

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.messages import Note, YourcastError
from yourcast.plots import Indicator
from yourcast.results.context import Context
from yourcast.results.evaluator import Rows, Statistic
from yourcast.results.intervals import TAILS
from yourcast.results.life.life_table import chances_of_dying, closed_groups
from yourcast.results.life.old_ages import LAST_AGE
from yourcast.results.life.survival import Survival
from yourcast.results.sampling import shared
from yourcast.results.tables.life_tables import FromLifeTables, listed_ages

Timing = Literal["advance", "arrears", "continuous"]

MOST_PAYMENTS = 366
QUADRATURE_POINTS = 12


@dataclass(frozen=True, kw_only=True)
class ChancesMatrix(FromLifeTables):
    """Ages down and years or cohorts across. Several populations add area and sex to the index."""

    quantile: float | None
    single_ages: bool = True

    MEANING = "The chance of dying within a year, with single ages down and years across"
    COMPARED = ("qx",)

    def rows(self, context: Context) -> Iterator[Rows]:
        tails = {}
        if self.quantile is not None:
            if not 0 < settings.number("quantile", self.quantile) < 1:
                raise YourcastError(f"quantile must be between 0 and 1, not {self.quantile!r}.")
            if not context.sampling.draws:
                raise YourcastError("A quantile needs draws.\nLeave out draws=0.")
            tails = {**TAILS, "quantile": self.quantile}
        for survival, notes in self.survivals(context, "A matrix of qx"):
            dying = partial(chances_of_dying, ages=survival.ages, sex=survival.schedule.grid.sex)
            qx = Statistic(partial(survival.measured, dying), tails=tails)
            yield self.rows_of(survival, {"qx": qx}, notes)

    def finished(self, frame: pd.DataFrame) -> pd.DataFrame:
        column = "qx" if self.quantile is None else "qx_quantile"
        if self.quantile is not None and frame[column].isna().all():
            raise YourcastError(
                "This model has no intervals, so it has no quantile.\nLeave it out."
            )
        several = len(frame[["area", "sex"]].drop_duplicates()) > 1
        index = ["area", "sex", "age"] if several else "age"
        return frame.pivot(index=index, columns="cohort" if self.cohort else "year", values=column)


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


@dataclass(frozen=True, kw_only=True)
class Annuities(FromLifeTables, Annuity):
    """A row for each population, year of purchase and ``age`` at purchase."""

    age: int | Sequence[int]
    single_ages: bool = True

    MEANING = "The present value of 1 a year for life, by default from age 65 at 3% interest"
    COMPARED = ("annuity",)

    def __post_init__(self) -> None:
        Annuity.__post_init__(self)
        FromLifeTables.__post_init__(self)

    def rows(self, context: Context) -> Iterator[Rows]:
        if not (ages := listed_ages(self.age)):
            raise YourcastError("An annuity needs the age at purchase.\nGive one, as in age=65.")
        found = [self._rows(ages, *each) for each in self.survivals(context, "An annuity")]
        years = int(min(LAST_AGE - ages[0], self.end))
        remedy = self.require_a_cohort(context, found, ages[0], years) if self.cohort else ""
        for rows in found:
            blank = rows.kept & np.isnan(rows.statistics["annuity"].draws(None)[0])
            if self.cohort and blank.any() and (rows.kept & ~blank).any():
                text = "Annuities are blank for cohorts that outlive the forecast"
                serious = bool((blank & (rows.columns["year"] <= context.fit.through)).any())
                note = Note(f"{text}. {remedy}" if remedy else text, serious=serious)
                rows = replace(rows, notes=[*rows.notes, note])
            yield rows

    def _rows(self, ages: list[int], survival: Survival, notes: list[Note]) -> Rows:
        sex, at = survival.schedule.grid.sex, survival.positions(ages)
        if ages[-1] + self.deferred > survival.ages[-1]:
            raise YourcastError(
                f"Payments would start at age {ages[-1] + self.deferred}, and the life table ends "
                f"at {survival.ages[-1]}.\nDefer them by fewer years."
            )
        known = survival.known[..., at + self.deferred] | survival.forecast_covers(at, self.end)

        def of_rates(rates: Floats) -> Floats:
            return np.stack([self.value(rates[..., a:], survival.ages[a:], sex) for a in at], -1)

        values = shared(lambda batch: np.where(known, survival.measured(of_rates, batch), np.nan))
        return self.rows_of(survival, {"annuity": Statistic(values)}, notes, at)

    def indicator(self) -> Indicator:
        return Indicator("Annuity", "Value of 1 a year, by year of purchase", "annuity")
