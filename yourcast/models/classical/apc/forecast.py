"""Forecasts from an age-period-cohort fit, and the distribution of their yearly totals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from yourcast.arrays import LARGEST_LOG, Floats, Mask
from yourcast.design.lexis import ScaleName
from yourcast.design.response import FEWEST_DEATHS
from yourcast.messages import YourcastError
from yourcast.models.baselines.walk import FEWEST_YEARS
from yourcast.models.classical.apc.form import REMEDY, ApcDesign
from yourcast.models.classical.estimate import Estimate
from yourcast.models.classical.population import PopulationCounts
from yourcast.models.classical.projection import Extension, Projection
from yourcast.models.classical.series import Series, weight_noise
from yourcast.results.intervals import TAILS

# The first two periods have no second difference of their own.
SKIPPED_PERIODS = 2


@dataclass(frozen=True)
class ApcForecast:
    """``exposure``, (A, T), includes the future's, and is None for deaths alone."""

    design: ApcDesign
    exposure: Floats | None
    last_cohort: int | None
    intercept_correction: bool

    @property
    def population(self) -> PopulationCounts:
        return self.design.population

    @cached_property
    def estimate(self) -> Estimate:
        design = self.design
        self.population.require_years(design.cells)
        periods = design.curves.get("period")
        shape = (-1, len(self.population.grid.years))
        positions = np.reshape(() if periods is None else periods, shape).astype(int)
        return design.problem(design.cells).with_smoothest(positions).solved(REMEDY)

    @cached_property
    def covered(self) -> Mask:
        population, cohort = self.population, self.population.index("cohort")
        forecast = np.ones(len(population.labels("cohort")), dtype=bool)
        if self.last_cohort is not None:
            forecast &= population.labels("cohort") <= self.last_cohort
        if self.exposure is None and "cohort" in self.design.curves:
            # A cohort's effect then includes its size, which its elders say nothing about.
            forecast &= population.has("cohort", self.design.cells)
        return population.covered & (~population.future | forecast[cohort])

    @cached_property
    def projection(self) -> Projection:
        curves = self.design.curves
        scales = [scale for scale in curves if scale != "age"]
        projection = Projection.of(self.estimate, [self._extension(scale) for scale in scales])
        if self.exposure is None:
            projection = replace(projection, estimation=self._given_total(projection.estimation))
        if "age" in curves:
            projection = projection.with_empty_ages(self.estimate, curves["age"])
        predictor = projection.predictor
        offset = predictor.offset + np.log(self.correction) * self.population.future
        return replace(projection, predictor=replace(predictor, offset=offset))

    @cached_property
    def correction(self) -> float:
        """Observed over fitted deaths in the last year (eq. A.20), if no period effect fits it."""
        if not self.intercept_correction or "period" in self.design.curves:
            return 1.0
        last = np.flatnonzero(self.design.cells.any(axis=0))[-1]
        observed = max(self.population.counts.deaths[:, last].sum(), FEWEST_DEATHS)
        return float((observed / self.estimate.expected[:, last].sum()) ** self._trust[last])

    @cached_property
    def expected(self) -> Floats:
        """Deaths in the covered cells, and 0 in the others."""
        expected = np.exp(np.minimum(self.projection.log_rate, LARGEST_LOG))
        if self.exposure is not None:
            return np.where(self.covered, expected * self.exposure, 0)
        return expected * (self.covered & ~(self.population.observed & ~self.design.cells))

    @cached_property
    def totals(self) -> dict[str, Floats]:
        """Each year's deaths at all ages, with a normal distribution (eqs. A.14 to A.16).

        An intercept correction moves the distribution, and leaves its width.
        """
        projection, total = self.projection, self.expected.sum(axis=0)
        expected = self.expected / np.where(self.population.future, self.correction, 1)
        rows = projection.predictor.jacobian
        gradients = np.zeros((len(total), rows.size))
        np.add.at(gradients, (np.arange(len(total)), rows.columns), rows.values * expected)
        overdispersion = expected**2 * np.expm1(self.estimate.extra_sd**2)
        sds = {
            "innovation_sd": np.sqrt((expected + overdispersion).sum(axis=0)),
            "estimation_sd": np.linalg.norm(gradients @ projection.estimation, axis=1),
            "extrapolation_sd": np.linalg.norm(gradients @ projection.extrapolation, axis=1),
        }
        sd = np.linalg.norm([*sds.values()], axis=0)
        bounds = {f"deaths_{n}": np.maximum(total + ndtri(p) * sd, 0) for n, p in TAILS.items()}
        return {"expected_deaths": total, **sds, **bounds}

    @cached_property
    def _trust(self) -> Floats:
        """Each year's weight, relative to the median and at most 1."""
        return 1 / (1 + weight_noise(self.population.year_weights))

    def _given_total(self, root: Floats) -> Floats:
        """Errors under multinomial sampling, in which the sum of all deaths is known (eq. A.4)."""
        problem = self.estimate.problem
        shares = problem.counts.weights * self.estimate.expected[problem.cells]
        fitted = problem.predictor.where(problem.cells)
        given = root.copy()
        given[self.design.plane[0]] -= fitted.transposed(root[:, 0], shares / shares.sum()) @ root
        return given

    def _extension(self, scale: ScaleName) -> Extension:
        """The errors are those of a random walk with drift, seen through the noise of counting."""
        population, positions = self.population, self.design.curves[scale][None]
        deaths = population.total(scale, population.counts.weights * self.estimate.expected)
        seen = deaths > 0
        if seen.sum() < FEWEST_YEARS:
            raise YourcastError(
                f"Fewer than {FEWEST_YEARS} cohorts of {population.name} have deaths.\n"
                "Leave the cohort out of effects."
            )
        noise = weight_noise(population.year_weights) if scale == "period" else 0.0
        variances = self.estimate.dispersion / np.where(seen, deaths, 1)
        series = Series(self.estimate.effects[positions], seen, noise=noise)
        series, sd = series.with_errors(variances)
        weights = series.weights
        if scale == "period":
            weights = np.where(population.future[:, None], self._line(seen), weights)
        return Extension(positions, weights, sd * series.errors(weights, noise))

    def _line(self, seen: Mask) -> Floats:
        """The least-squares line through the period effects (eq. A.18), corrected by eq. A.21."""
        (years,) = np.nonzero(seen)
        if len(years) >= SKIPPED_PERIODS + FEWEST_YEARS:
            years = years[SKIPPED_PERIODS:]
        basis = np.vander(np.arange(len(seen)), 2)
        root = np.sqrt(self.population.year_weights[years])
        line = np.zeros((len(seen), len(seen)))
        line[:, years] = basis @ np.linalg.pinv(basis[years] * root[:, None]) * root
        if self.intercept_correction:
            line += self._trust[years[-1]] * (np.eye(len(seen)) - line)[years[-1]]
        return line
