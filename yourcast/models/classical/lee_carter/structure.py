"""The predictors of Lee-Carter and its relatives, and the constraints that identify them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.ages import group_widths
from yourcast.design.response import FEWEST_DEATHS
from yourcast.errors import YourcastError
from yourcast.inference.constraints import Constraints
from yourcast.inference.predictor import Layout, Predictor, Term
from yourcast.models.classical.estimate import Estimate, Problem
from yourcast.models.classical.population import Population, Scale

FEWEST_YEARS_FOR_BETA = 2


@dataclass(frozen=True)
class Shape:
    """``α_a + Σ_i β_ia κ_it + γ_k``, in which ``α`` and ``γ`` may be absent.

    There is one free ``β`` if ``polynomials`` is 0, and otherwise so many fixed ones, of rising
    degree in age. ``γ`` is orthogonal to ``cohort_trends`` polynomials, or absent if that is 0.
    """

    title: str
    alpha: bool = True
    polynomials: int = 0
    cohort_trends: int = 0
    cohort_arima: tuple[int, int] = (1, 1)

    @property
    def scales(self) -> list[Scale]:
        present: dict[Scale, object] = {
            "age": self.alpha,
            "period": True,
            "cohort": self.cohort_trends,
        }
        return [scale for scale, wanted in present.items() if wanted]


SHAPES = {
    "lee-carter": Shape("Poisson Lee-Carter"),
    "renshaw-haberman": Shape("Renshaw-Haberman", cohort_trends=1),
    "apc": Shape("Age-period-cohort, with time series", polynomials=1, cohort_trends=2),
    "cbd": Shape("Cairns-Blake-Dowd", alpha=False, polynomials=2),
    "m7": Shape("M7", alpha=False, polynomials=3, cohort_trends=3, cohort_arima=(2, 0)),
    "li-lee": Shape("Li-Lee"),
}


class Structure:
    """A shape laid out for one population. An effect that it lacks has no positions.

    ``clip`` cohorts at each end are not fitted. ``offset``, (A, T), is added to the predictor.
    """

    def __init__(
        self, shape: Shape, population: Population, clip: int = 0, offset: Floats | float = 0.0
    ) -> None:
        self.shape, self.population = shape, population
        self.unclipped = _unclipped(population, clip)
        self.cells = population.with_deaths(shape.scales, self.unclipped)
        population.require_years(self.cells)
        (ages, years), cohorts = self.cells.shape, len(population.labels("cohort"))
        layout = Layout()
        self.alpha = layout.add(ages * shape.alpha)
        self.beta = layout.add(0 if shape.polynomials else ages)
        self.kappa = layout.add(shape.polynomials or 1, years)
        self.gamma = layout.add(cohorts if shape.cohort_trends else 0)
        if shape.polynomials:
            terms = [Term(k, scale=b[:, None]) for k, b in zip(self.kappa, self.fixed, strict=True)]
        else:
            terms = [Term(self.beta[:, None], self.kappa)]
        if shape.alpha:
            terms.append(Term(self.alpha[:, None]))
        if shape.cohort_trends:
            terms.append(Term(self.gamma[population.index("cohort")]))
        self.predictor = Predictor(tuple(terms), np.zeros((1, ages, years)) + offset, layout.size)

    @cached_property
    def fixed(self) -> Floats:
        """The polynomials, (I, A): 1, age less its mean, and the square of that less its mean."""
        ages = self.population.grid.ages
        middles = ages + group_widths(ages) / 2
        centred = middles - middles.mean()
        return np.array([centred**0, centred, centred**2 - centred.var()])[: self.shape.polynomials]

    def estimate(self, remedy: str) -> Estimate:
        population, cells = self.population, self.cells
        sums: list[tuple[Integers, Floats | float, float]] = []
        unused = [self.kappa[:, ~cells.any(axis=0)].ravel()]
        if self.shape.alpha:
            sums.append((self.kappa[0], 1, 0))
            unused.append(self.alpha[~cells.any(axis=1)])
        if self.shape.cohort_trends:
            seen = population.has("cohort", cells)
            births = np.arange(len(seen)) - np.flatnonzero(seen).mean()
            sums += [(self.gamma, seen * births**p, 0) for p in range(self.shape.cohort_trends)]
            unused.append(self.gamma[~seen])
        start = None
        if len(self.beta):
            start, scaling = self._start()
            sums.append((self.beta, scaling, float(scaling @ start[self.beta])))
            unused.append(self.beta[~self.trending])
        sums += [(position, 1, 0) for position in np.concatenate(unused)]
        constraints = Constraints.of(self.predictor.size, sums)
        problem = Problem(population, cells, self.predictor, constraints)
        if self.predictor.is_linear:
            problem = problem.with_smoothest(self.kappa)
        return problem.solved(remedy, start)

    @cached_property
    def trending(self) -> Mask:
        """The ages whose deaths fall in enough years to estimate a ``β``."""
        dying = self.cells & (self.population.counts.deaths > 0)
        return dying.sum(axis=1) >= FEWEST_YEARS_FOR_BETA

    def _start(self) -> tuple[Floats, Floats]:
        """Effects from a weighted principal component, and the weights that fix the scale of ``β``.

        The usual sum of ``β`` will not do while fitting, as it is near zero if some ages rise and
        others fall.
        """
        counts, cells = self.population.counts, self.cells
        exposure = counts.expected(self.predictor.offset[0]) * cells
        deaths = np.maximum((counts.deaths * cells).sum(axis=1), FEWEST_DEATHS)
        rates = deaths / np.where(cells.any(axis=1), exposure.sum(axis=1), 1)
        ratios = (counts.deaths + FEWEST_DEATHS) / (rates[:, None] * exposure + FEWEST_DEATHS)
        logs = np.log(ratios) * cells
        means = logs.sum(axis=1) / np.maximum(cells.sum(axis=1), 1)
        sds = np.sqrt(deaths / deaths.sum())
        centred = (logs - means[:, None]) * cells * (sds * self.trending)[:, None]
        left, sizes, right = np.linalg.svd(centred, full_matrices=False)
        start = np.zeros(self.predictor.size)
        start[self.alpha] = np.log(rates) + means
        start[self.beta], start[self.kappa] = left[:, 0] / sds, sizes[0] * right[0]
        return start, left[:, 0] * sds


def _unclipped(population: Population, clip: int) -> Mask:
    if not clip:
        return population.observed
    (cohorts,) = np.nonzero(population.has("cohort", population.observed))
    if len(cohorts) <= 2 * clip:
        raise YourcastError(
            f"clip = {clip} leaves none of the {len(cohorts)} cohorts of {population.name}.\n"
            "Lower it."
        )
    return population.observed & np.isin(population.index("cohort"), cohorts[clip:-clip])
