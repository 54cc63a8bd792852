"""The age-period-cohort regression on the fifth root of the rate, and its forecast."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, kl_div

from yourcast.arrays import Floats, Integers, Mask
from yourcast.design.lexis import SCALES
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.laplace import MOST_STEPS, TOLERANCE
from yourcast.messages import Note, YourcastError
from yourcast.models.classical.apc.form import REMEDY, ApcDesign, Form, deviance
from yourcast.models.classical.population import PopulationCounts

POWER, CURVATURE_LEVEL = 5, 0.05
# The share of the slope that is cut in each period ahead. The last holds for all later ones.
CUTS = np.array([0, 0.25, 0.5, 0.75])


@dataclass(frozen=True)
class PowerRegression:
    """The fit to the periods ``used``, from the age group ``first``. Its arrays are (A, Q).

    It forecasts from the age group ``forecast``, and younger ones keep their recent rates.
    """

    periods: PopulationCounts
    used: Integers
    first: int
    forecast: int

    @property
    def p_value(self) -> float:
        return float(chdtrc(self._freedom, self._dispersion * self._freedom))

    @cached_property
    def curvature(self) -> float:
        """The p-value of a quadratic in period, added to the log-linear age-cohort model."""
        counts = replace(
            self.periods.counts, deaths=self._deaths, weights=self._cells.astype(float)
        )
        line, parabola = (
            deviance(ApcDesign(form, replace(self.periods, counts=counts)))[0]
            for form in (Form(("age", "cohort")), Form(SCALES, quadratic="period"))
        )
        return float(chdtrc(1, max(line - parabola, 0)))

    @property
    def slope(self) -> str:
        return "recent" if self.curvature < CURVATURE_LEVEL else "average"

    @cached_property
    def known(self) -> Mask:
        """The ages, (A,), that can be forecast."""
        recent = self.periods.observed[:, self.used[-2:]].any(axis=1)
        return recent | self._modelled[:, -1]

    @cached_property
    def rate(self) -> Floats:
        counts, recent = self.periods.counts, self.used[-2:]
        seen, rates = self.periods.observed, counts.deaths / counts.exposure
        held = rates[:, recent].sum(axis=1) / seen[:, recent].sum(axis=1).clip(1)
        return np.where(self._modelled, self._root**POWER, np.where(seen, rates, held[:, None]))

    @cached_property
    def log_rate(self) -> Floats:
        return np.log(np.where(self.rate > 0, self.rate, self._least_rate))

    @cached_property
    def errors(self) -> Floats:
        """A root, (A, Q, R), of the covariance of the log rates. The method itself gives none.

        Besides the errors of estimation, the cuts may be needless, the effects of new cohorts are
        a random walk, and the slope goes on changing as it has.
        """
        counts, effects = self.periods.counts, self._effects
        values, vectors = np.linalg.eigh(self._derivatives(effects)[1])
        estimation = self._cut_design @ vectors * np.sqrt(max(self._dispersion, 1) / values)
        cuts = (self._design(self._ahead) - self._cut_design) @ effects
        on_root = np.dstack([estimation, cuts, self._cohort_walk])
        modelled = on_root * (POWER * self._modelled / self._root)[..., None]

        recent = counts.deaths[:, self.used[-2:]].sum(axis=1) + FEWEST_DEATHS
        held = np.diag(recent**-0.5)[:, None] * ~self._modelled[..., None]
        exposure = (counts.exposure * self._cells)[self.first :, self.used]
        deaths = self._deaths[self.first :, self.used]
        ratios = deaths.sum(axis=0) / (deaths.sum(axis=1) / exposure.sum(axis=1) @ exposure)
        second = np.diff(np.eye(len(ratios)), 2)
        squares = (np.log(ratios) @ second) ** 2 - 1 / deaths.sum(axis=0) @ second**2
        bend = np.sqrt(max(squares.mean(), 0))
        turns = bend * (self._ahead[:, None] - np.arange(self._ahead.max())).clip(0)
        return np.dstack([modelled, held, np.broadcast_to(turns, (len(held), *turns.shape))])

    @property
    def extra_sd(self) -> float:
        """The misfit beyond that of counting, in a cell of the mean size."""
        return np.sqrt(np.log1p(max(self._dispersion - 1, 0) / self._deaths[self._cells].mean()))

    @property
    def notes(self) -> list[Note]:
        fallen = self._modelled & (self._cut_design @ self._effects < self._root)
        padded = self._deaths > self.periods.counts.deaths
        ages = {
            "Ages that were not observed in the last two periods are not forecast": ~self.known,
            "Ages or cohorts with no cases are given half a case in each period": padded.any(
                axis=1
            ),
            "Rates fall to nothing, and are held at half a case over all periods": fallen.any(
                axis=1
            ),
        }
        return [
            note
            for text, at in ages.items()
            for note in self.periods.note(text, "age", np.asarray(at))
        ]

    @cached_property
    def _cells(self) -> Mask:
        return self.periods.observed & self._modelled

    @cached_property
    def _modelled(self) -> Mask:
        age, period = self.periods.index("age"), self.periods.index("period")
        ahead = (age >= self.forecast) & (period > self.used[-1])
        return ahead | (age >= self.first) & np.isin(period, self.used)

    @cached_property
    def _deaths(self) -> Floats:
        """A level with none would have no estimate."""
        some = self.periods.with_deaths(SCALES, self._cells)
        return np.where(some, self.periods.counts.deaths, FEWEST_DEATHS) * self._cells

    @cached_property
    def _ahead(self) -> Integers:
        return (np.arange(len(self.periods.grid.years)) - self.used[-1]).clip(0)

    @cached_property
    def _kept(self) -> Floats:
        """How many periods' worth of the slope each period ahead has."""
        return np.cumsum((1 - CUTS.take(self._ahead - 1, mode="clip")) * (self._ahead > 0))

    @cached_property
    def _cohorts(self) -> Integers:
        """Each cell's. In the future, new ones stand for the last that is trusted."""
        cohort = self.periods.index("cohort")
        return np.where(self._ahead, cohort.clip(max=cohort[self.forecast, self.used[-1]]), cohort)

    @cached_property
    def _free_cohorts(self) -> Integers:
        """The first and the last have no effect."""
        return np.arange(
            self._cohorts[-1, self.used[0]] + 1, self._cohorts[self.first, self.used[-1]]
        )

    def _design(self, ahead: Floats | Integers) -> Floats:
        """(A, Q, effects): of the ages, the drift, the inner periods and the inner cohorts."""
        age, period = self.periods.index("age"), self.periods.index("period")
        by_period = 1.0 * (period[..., None] == self.used[1:-1])
        if self.slope == "recent":
            by_period[..., -1] -= ahead
        drift = period.clip(max=self.used[-1]) - self.used[-1] + ahead
        by_age = age[..., None] == np.arange(self.first, len(age))
        return np.dstack([by_age, drift, by_period, self._cohorts[..., None] == self._free_cohorts])

    @cached_property
    def _cut_design(self) -> Floats:
        return self._design(self._kept)

    @cached_property
    def _rows(self) -> Floats:
        return self._cut_design[self._cells]

    @property
    def _freedom(self) -> int:
        return len(self._rows) - len(self._rows.T)

    @cached_property
    def _effects(self) -> Floats:
        """By Newton's method. The likelihood is concave while cells with cases have rates."""
        rows, deaths = self._rows, self._deaths[self._cells]
        if self._freedom > 0 and np.linalg.matrix_rank(rows) == len(rows.T):
            crude = (deaths + FEWEST_DEATHS) / self.periods.counts.exposure[self._cells]
            effects, ages = np.zeros(len(rows.T)), len(self._cells) - self.first
            effects[:ages] = crude ** (1 / POWER) @ rows[:, :ages] / rows[:, :ages].sum(axis=0)
            for _ in range(MOST_STEPS):
                gradient, information = self._derivatives(effects)
                step = np.linalg.solve(information, gradient)
                if gradient @ step < TOLERANCE:
                    return effects + step
                # No cell's root may lose more than half of itself.
                falls = (rows @ step)[deaths > 0] / (rows @ effects)[deaths > 0]
                effects = effects + step / max(-2 * falls.min(), 1)
        raise YourcastError(f"The cases of {self.periods.name} do not determine its fit.\n{REMEDY}")

    def _derivatives(self, effects: Floats) -> tuple[Floats, Floats]:
        """The gradient of the log likelihood, and the information."""
        rows, deaths = self._rows, self._deaths[self._cells]
        root, expected = rows @ effects, self._mean(effects)
        slope = POWER * (deaths - expected) / root
        curvature = POWER * (deaths + (POWER - 1) * expected) / root**2
        return slope @ rows, rows.T * curvature @ rows

    def _mean(self, effects: Floats) -> Floats:
        return self.periods.counts.exposure[self._cells] * np.abs(self._rows @ effects) ** POWER

    @cached_property
    def _dispersion(self) -> float:
        return (
            2 * kl_div(self._deaths[self._cells], self._mean(self._effects)).sum() / self._freedom
        )

    @cached_property
    def _least_rate(self) -> Floats:
        exposure = self.periods.counts.exposure * self.periods.observed
        return FEWEST_DEATHS / exposure[:, self.used].sum(axis=1, keepdims=True).clip(1)

    @cached_property
    def _root(self) -> Floats:
        return np.maximum(self._cut_design @ self._effects, self._least_rate ** (1 / POWER))

    @property
    def _cohort_walk(self) -> Floats:
        """Its steps are like those between the fitted cohorts, weighted by their cases."""
        free, cohort = self._free_cohorts, self.periods.index("cohort")
        steps = np.diff(self._effects[-len(free) :])
        cases = self.periods.total("cohort", self._deaths)[free]
        sd = np.sqrt(np.average(steps**2, weights=np.minimum(cases[1:], cases[:-1])))
        new = np.arange(cohort[self.forecast, self.used[-1]], cohort.max())
        return sd * ((cohort * (self._ahead > 0))[..., None] > new)
