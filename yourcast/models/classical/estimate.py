"""The maximum of a Poisson likelihood, and how well it fits."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, kl_div

from yourcast.arrays import Floats, Integers, Mask
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.effects.conditional import Effects, Gaussian, Point
from yourcast.inference.effects.constraints import Constraints
from yourcast.inference.effects.predictor import Predictor
from yourcast.inference.laplace import TOLERANCE, Counts, NoMode
from yourcast.messages import Note, YourcastError
from yourcast.models.classical.population import PopulationCounts
from yourcast.priors.derivatives import derivative

FAILURES = (NoMode, np.linalg.LinAlgError)
OVERDISPERSION_LEVEL = 0.01
ROUNDING = 1e-8
MOST_STEPS = 80


@dataclass(frozen=True)
class Fitting:
    """A predictor of all cells, (1, A, T), to be fitted to some ``cells``, (A, T)."""

    population: PopulationCounts
    cells: Mask
    predictor: Predictor
    constraints: Constraints

    @cached_property
    def counts(self) -> Counts:
        """Those of the fitted cells, (1, N)."""
        whole = self.population.counts
        return Counts(*(x[None, self.cells] for x in (whole.deaths, whole.exposure, whole.weights)))

    @cached_property
    def _fitted(self) -> Predictor:
        return self.predictor.where(self.cells)

    def ambiguities(self) -> Floats:
        """The directions, (size, D), in which a linear predictor's effects change no cell."""
        return self.constraints.null_space(self._fitted.jacobian.gram(np.ones(())))

    def with_smoothest(self, periods: Integers) -> "Fitting":
        """With any ambiguity settled by making the period effects, (S, T), as smooth as can be.

        Where age groups are M periods wide, a pattern that repeats every M periods can move freely
        between the period and the cohort effects.
        """
        if not (null := self.ambiguities()).size:
            return self
        (years,) = np.nonzero(self.cells.any(axis=0))
        curvature = np.kron(np.eye(len(periods)), derivative(2, years.astype(float)))
        places = periods[:, years].ravel()
        differences = curvature @ null[places]
        if np.linalg.matrix_rank(differences, ROUNDING) < null.shape[1]:
            raise YourcastError(
                f"The observed cells of {self.population.name} do not determine its effects.\n"
                "Use a model with fewer effects, or give more ages and years."
            )
        rows = np.zeros(null.T.shape)
        rows[:, places] = differences.T @ curvature
        return replace(self, constraints=self.constraints.and_zero(rows))

    def maximum(
        self, deaths: Floats, start: Floats | None, tolerance: float = TOLERANCE
    ) -> Gaussian:
        """Raises one of `FAILURES` if it is not found."""
        model = Effects(replace(self.counts, deaths=deaths), self._fitted, self.constraints)
        point = None if start is None else Point(self.constraints.met(start))
        return model.mode(point, tolerance, MOST_STEPS)

    def padded(self, extra: float) -> Floats:
        """The deaths, with ``extra`` shared out by exposure in each age that has a cell of none."""
        counts = self.population.counts
        exposure = counts.exposure * self.cells
        sparse = (self.cells & (counts.deaths == 0)).any(axis=1, keepdims=True)
        shares = exposure / np.where(sparse, exposure.sum(axis=1, keepdims=True), np.inf)
        return (counts.deaths + extra * shares)[None, self.cells]

    def solved(
        self,
        remedy: str,
        extra: float = FEWEST_DEATHS,
        climb: Callable[[Floats], "Estimate"] | None = None,
    ) -> "Estimate":
        """Zeros can put the maximum at infinity, and then it is sought for `padded` deaths.

        A predictor that is not linear needs ``climb``, to find the maximum for given deaths.
        """
        attempts = [self.counts.deaths]
        if not self.counts.deaths.all():
            attempts.append(self.padded(extra))
        for deaths in attempts:
            with suppress(*FAILURES):
                if climb:
                    return climb(deaths)
                return Estimate(self, deaths, self.maximum(deaths, None))
        raise YourcastError(f"The fit of {self.population.name} did not converge.\n{remedy}")


@dataclass(frozen=True)
class Estimate:
    """The maximum for ``deaths``, (1, N): those observed, unless they had to be padded."""

    problem: Fitting
    deaths: Floats
    gaussian: Gaussian

    @property
    def effects(self) -> Floats:
        return self.gaussian.mean.effects

    @cached_property
    def expected(self) -> Floats:
        """Deaths, (A, T), and 0 where a cell was not fitted."""
        problem = self.problem
        log_rate = problem.predictor.at(self.effects)[0]
        return problem.population.counts.expected(log_rate) * problem.cells

    @cached_property
    def deviance(self) -> float:
        counts = self.problem.counts
        return float(2 * (counts.weights * kl_div(counts.deaths, self._fitted)).sum())

    @property
    def log_likelihood(self) -> float:
        counts = self.problem.counts
        return float(counts.log_likelihood(self.gaussian.model.at(self.gaussian.mean)).sum())

    @property
    def residuals(self) -> Floats:
        """Pearson's, (A, T), and 0 where a cell was not fitted."""
        deaths, cells = self.problem.population.counts.deaths, self.problem.cells
        return cells * (deaths - self.expected) / np.sqrt(np.where(cells, self.expected, 1))

    @cached_property
    def dispersion(self) -> float:
        """The deviance for each degree of freedom if it rejects Poisson noise, and otherwise 1."""
        rejected = self._freedom > 0 and chdtrc(self._freedom, self.deviance) < OVERDISPERSION_LEVEL
        return self.deviance / self._freedom if rejected else 1.0

    @cached_property
    def extra_sd(self) -> Floats:
        """Each age's overdispersion beyond that of counting, (A, 1), by the method of moments."""
        counts, expected = self.problem.population.counts, self.expected
        if self.dispersion == 1:
            return np.zeros((len(expected), 1))
        squares = self.residuals**2 * expected * self.problem.cells.sum() / self._freedom
        excess, size = (
            (counts.weights * x).sum(axis=1, keepdims=True)
            for x in (squares - expected, expected**2)
        )
        return np.sqrt(np.log1p(np.maximum(excess, 0) / np.where(size > 0, size, 1)))

    @property
    def root(self) -> Floats:
        """A root, (size, R), of the covariance of the effects, widened by `dispersion`."""
        noise = np.eye(self.problem.constraints.freedom) * np.sqrt(self.dispersion)
        return self.gaussian.correlate(noise)

    @property
    def notes(self) -> Sequence[Note]:
        if np.array_equal(self.deaths, self.problem.counts.deaths):
            return ()
        text = (
            "Zeros left the likelihood without a maximum, so half a death was spread over each age "
            "that has any (merging or leaving out sparse ages avoids this)"
        )
        return (Note(text, (self.problem.population.name,), serious=True),)

    @property
    def _fitted(self) -> Floats:
        return self.expected[self.problem.cells]

    @property
    def _freedom(self) -> int:
        return int(self.problem.cells.sum()) - self.problem.constraints.freedom
