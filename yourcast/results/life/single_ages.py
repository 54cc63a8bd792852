"""Splitting the age groups of a life table into single ages."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import log_expit, logit

from yourcast.arrays import LARGEST_LOG, Floats, Integers
from yourcast.data.separation import INFANTS_SHARE_OF_UNDER_FIVES, MOST_BY_THE_RULE, rates_of
from yourcast.messages import YourcastError
from yourcast.results.life.life_table import closed_groups, life_expectancy
from yourcast.results.life.old_ages import LAST_AGE, LOWEST_RATE, PLATEAU, YEARS_OF_ANCHOR

END_OF_CHILDHOOD = 10
# The yearly rise in log mortality that gives a group its shape where its neighbour is unknown.
TYPICAL_SLOPE = 0.1
REFINEMENTS = 3
# The open group departs from its curve over about so many years, so that it starts without a jump.
YEARS_OF_DEPARTURE = 3
TOLERANCE, MOST_STEPS = 1e-10, 100


class SingleAges:
    """Rates at single ages whose life table has the survivors of the ``given`` groups.

    With ``split_open``, the open group is split too, up to 110, and keeps its life expectancy.
    """

    def __init__(self, given: Integers, sex: str, split_open: bool) -> None:
        if len(given) < 2:
            raise YourcastError(
                f"Single ages cannot be made from the one age group {given[0]} and over.\n"
                "Fit data with more age groups."
            )
        self._given, self._sex, self._widths = given, sex, np.diff(given)
        self.ages: Integers = np.arange(given[0], max(given[-1], LAST_AGE * split_open) + 1)
        self._closed, self._open = np.split(self.ages, [given[-1] - given[0]])
        self._midpoints = given[:-1] + self._widths / 2
        self._groups = np.repeat(np.arange(len(self._widths)), self._widths)
        self._sums = np.eye(len(self._widths))[self._groups]
        centres = np.add(self._closed, 0.5, dtype=float)
        self._spline = _spline(self._midpoints, centres, level_start=given[0] == 0)
        self._childhood = _childhood(self._closed)

    def __call__(self, rates: Floats, like: Floats | None = None) -> Floats:
        """Rates (..., A) at the new ages. The open group may start from the curve of ``like``."""
        closed, own = self._split_closed(rates), rates[..., -1:]
        if len(self._open) > 1:
            first = len(self._closed)
            curve = self._curve(closed, own) if like is None else np.log(like[..., first:])
            own = self._split_open(curve, own)
        return np.concatenate([closed, own], axis=-1)

    def _split_closed(self, rates: Floats) -> Floats:
        """Each group's cumulative hazard is shared out along a spline of the log hazard."""
        if (self._widths == 1).all():
            return rates[..., :-1]
        surviving = closed_groups(rates, self._given, self._sex)[2]
        totals = -np.log(surviving.clip(np.finfo(float).tiny))
        mean = np.where(totals > 0, totals / (self._childhood @ self._sums), np.nan)
        # A table whose groups are all blank or without deaths needs no shape, so any will do.
        knots = np.nan_to_num(_filled(np.log(mean.clip(LOWEST_RATE)), self._midpoints))
        wanted = np.exp(knots) * (self._childhood @ self._sums)
        for _ in range(REFINEMENTS):
            shape = self._childhood * np.exp(knots @ self._spline)
            found = shape @ self._sums
            knots += np.log(wanted / found)
        single = self._rates_of(shape * (totals / found)[..., self._groups])
        return np.where(self._widths[self._groups] == 1, rates[..., self._groups], single)

    def _rates_of(self, hazards: Floats) -> Floats:
        """The rates for which our life tables have these one-year cumulative hazards."""
        usual = np.minimum(hazards, 2 * np.arctanh(MOST_BY_THE_RULE))
        rates = 2 * np.tanh(usual / 2) + (hazards - usual)
        if self.ages[0] == 0:
            dying = -np.expm1(-hazards[..., :2])
            rates[..., 0] = rates_of(dying, self.ages[:2], self._sex)[..., 0]
        return rates

    def _curve(self, closed: Floats, own: Floats) -> Floats:
        """Log rates whose logit follows a line, from the last closed ages to the plateau."""
        anchor = closed[..., -YEARS_OF_ANCHOR:].mean(axis=-1, keepdims=True)
        anchor = np.where(anchor > 0, anchor, own * np.exp(-TYPICAL_SLOPE * YEARS_OF_ANCHOR))
        start = logit(anchor.clip(LOWEST_RATE, PLATEAU))
        age = self._closed[-YEARS_OF_ANCHOR:].mean()
        return log_expit(start + (logit(PLATEAU) - start) * (self._open - age) / (LAST_AGE - age))

    def _split_open(self, curve: Floats, own: Floats) -> Floats:
        """Bend the curve, by the secant method, until life expectancy is ``1/own``."""
        ramp = -np.expm1(-(self._open - self._open[0] + 1) / YEARS_OF_DEPARTURE)
        bend, step, last = np.zeros((3, *own.shape))
        for _ in range(MOST_STEPS):
            rates = np.exp((curve + bend * ramp).clip(-LARGEST_LOG, LARGEST_LOG))
            excess = np.log(life_expectancy(rates, self._open, self._sex)[..., :1] * own)
            if not (np.abs(excess) > TOLERANCE).any():
                return np.where(np.isnan(excess), np.nan, rates)
            slope = np.divide(last - excess, step, out=np.full(own.shape, 0.5), where=step != 0)
            step, last = excess / slope.clip(ramp[0] / 4, 2), excess
            bend = bend + step
        raise YourcastError(
            f"The death rates at {self._open[0]} and over are too extreme to split into single "
            'ages.\nClose old ages with a law (close="kannisto").'
        )


def _childhood(ages: Integers) -> Floats:
    """The fall of the hazard after birth, which is too steep for a spline: as 1/age from age 1."""
    infants = INFANTS_SHARE_OF_UNDER_FIVES / (1 - INFANTS_SHARE_OF_UNDER_FIVES)
    infants *= (1 / np.arange(1, 5)).sum()
    return np.where(ages == 0, infants, 1 / ages.clip(1, END_OF_CHILDHOOD))


def _spline(knots: Floats, ages: Floats, level_start: bool) -> Floats:
    """The matrix, (knots, ages), of a natural cubic spline that goes on straight at its ends."""
    if len(knots) == 1:
        return np.ones((1, len(ages)))
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    ages = ages.clip(knots[0]) if level_start else ages
    inside = ages.clip(knots[0], knots[-1])
    return (spline(inside) + (ages - inside)[:, None] * spline(inside, 1)).T


def _filled(log_rates: Floats, ages: Floats) -> Floats:
    """Blanks follow on from the nearest older value or, failing that, the nearest younger one."""
    level = log_rates - TYPICAL_SLOPE * ages
    for order in (level[..., ::-1], level):
        for age in range(1, len(ages)):
            np.copyto(order[..., age], order[..., age - 1], where=np.isnan(order[..., age]))
    return level + TYPICAL_SLOPE * ages
