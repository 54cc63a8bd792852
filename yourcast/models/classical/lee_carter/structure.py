"""The predictors of Lee-Carter and its relatives, and the constraints that identify them."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.ages import group_widths
from yourcast.design.lexis import SCALES, ScaleName
from yourcast.design.response import FEWEST_DEATHS
from yourcast.inference.effects.conditional import Stalled
from yourcast.inference.effects.constraints import Constraints
from yourcast.inference.effects.predictor import Positions, Predictor, Term
from yourcast.messages import YourcastError
from yourcast.models.classical.estimate import FAILURES, Estimate, Fitting
from yourcast.models.classical.population import PopulationCounts

FEWEST_YEARS_FOR_BETA = 2
MOST_RESTARTS = 3
# How many polynomials a cohort effect lacks if its slope is free, and if it is not.
FREE_TREND, NO_TREND = 1, 2
MULTIPLES = (-20, -3, -1, -0.3, 0.3, 1, 3, 20)
SCAN_TOLERANCE = 1e-3
MOST_CLIMBS = 3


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
    def scales(self) -> list[ScaleName]:
        present = {"age": self.alpha, "period": True, "cohort": self.cohort_trends}
        return [scale for scale in SCALES if present[scale]]


SHAPES = {
    "lee-carter": Shape("Poisson Lee-Carter"),
    "renshaw-haberman": Shape("Renshaw-Haberman", cohort_trends=FREE_TREND),
    "apc": Shape("Age-period-cohort, with time series", polynomials=1, cohort_trends=NO_TREND),
    "cbd": Shape("Cairns-Blake-Dowd", alpha=False, polynomials=2),
    "m7": Shape("M7", alpha=False, polynomials=3, cohort_trends=3, cohort_arima=(2, 0)),
    "li-lee": Shape("Li-Lee"),
}


class Structure:
    """A shape laid out for one population. An effect that it lacks has no positions.

    ``clip`` cohorts at each end are not fitted. ``offset``, (A, T), is added to the predictor.
    """

    def __init__(
        self,
        shape: Shape,
        population: PopulationCounts,
        clip: int = 0,
        offset: Floats | float = 0.0,
    ) -> None:
        self.shape, self.population = shape, population
        self.unclipped = _unclipped(population, clip)
        self.cells = population.with_deaths(shape.scales, self.unclipped)
        population.require_years(self.cells)
        if shape.cohort_trends > NO_TREND:
            _require_even_groups(population)
        (ages, years), cohorts = self.cells.shape, len(population.labels("cohort"))
        layout = Positions()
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
        """Beside a free ``β``, any ``γ`` gets no trend here: `with_cohort_trend` frees it."""
        if self.predictor.is_linear:
            return self.problem(self.shape.cohort_trends).with_smoothest(self.kappa).solved(remedy)
        return self._first.solved(remedy, climb=self._climb)

    def _climb(self, deaths: Floats) -> Estimate:
        """As ``β`` turns away from where its scale was fixed, it grows, so that is fixed afresh."""
        problem, near = self._first, self._start
        for _ in range(MOST_RESTARTS):
            try:
                return Estimate(problem, deaths, problem.maximum(deaths, near))
            except Stalled as stalled:
                near = stalled.point.effects
                problem = self.problem(NO_TREND, near)
        return Estimate(problem, deaths, problem.maximum(deaths, near))

    @cached_property
    def _first(self) -> Fitting:
        return self.problem(NO_TREND, self._start)

    def problem(self, cohort_trends: int, near: Floats | None = None) -> Fitting:
        """The scale of ``β``, and the polynomials in ``γ``, are held at those of ``near``.

        The usual sum of ``β`` will not do while fitting, as it is close to zero if some ages rise
        and others fall.
        """
        population, cells = self.population, self.cells
        near = np.zeros(self.predictor.size) if near is None else near
        held: list[tuple[Integers, Floats | float]] = []
        unused = [self.kappa[:, ~cells.any(axis=0)].ravel()]
        if len(self.alpha):
            held.append((self.kappa[0], 1))
            unused.append(self.alpha[~cells.any(axis=1)])
        if len(self.beta):
            held.append((self.beta, self.shares * near[self.beta]))
            unused.append(self.beta[~self.trending])
        if len(self.gamma):
            births = self.centred("cohort")
            seen = population.has("cohort", cells)
            held += [(self.gamma, seen * births**power) for power in range(cohort_trends)]
            unused.append(self.gamma[~seen])
        sums = [(where, weights, float((weights * near[where]).sum())) for where, weights in held]
        sums += [(position, 1, 0) for position in np.concatenate(unused)]
        return Fitting(population, cells, self.predictor, Constraints.of(self.predictor.size, sums))

    def centred(self, scale: ScaleName) -> Floats:
        """The levels' distances from the mean of those that are fitted, and 0 for the others."""
        seen = self.population.has(scale, self.cells)
        return seen * (np.arange(len(seen)) - np.flatnonzero(seen).mean())

    @cached_property
    def shares(self) -> Floats:
        """Each age's share of the deaths, were there at least half of one at each."""
        deaths = (self.population.counts.deaths * self.cells).sum(axis=1).clip(FEWEST_DEATHS)
        return deaths / deaths.sum()

    @cached_property
    def trending(self) -> Mask:
        """The ages whose deaths fall in enough years to estimate a ``β``."""
        dying = self.cells & (self.population.counts.deaths > 0)
        return dying.sum(axis=1) >= FEWEST_YEARS_FOR_BETA

    @cached_property
    def _start(self) -> Floats:
        """Effects from the first principal component of the log rates, weighted by `shares`."""
        counts, cells = self.population.counts, self.cells
        exposure = counts.expected(self.predictor.offset[0]) * cells
        deaths = (counts.deaths * cells).sum(axis=1).clip(FEWEST_DEATHS)
        rates = deaths / np.where(cells.any(axis=1), exposure.sum(axis=1), 1)
        ratios = (counts.deaths + FEWEST_DEATHS) / (rates[:, None] * exposure + FEWEST_DEATHS)
        logs, sds = np.log(ratios) * cells, np.sqrt(self.shares)
        means = logs.sum(axis=1) / np.maximum(cells.sum(axis=1), 1)
        centred = (logs - means[:, None]) * cells * (sds * self.trending)[:, None]
        left, sizes, right = np.linalg.svd(centred, full_matrices=False)
        start = np.zeros(self.predictor.size)
        start[self.alpha] = (np.log(rates) + means) * cells.any(axis=1)
        start[self.beta], start[self.kappa] = left[:, 0] / sds, sizes[0] * right[0]
        return start


def _require_even_groups(population: PopulationCounts) -> None:
    """Otherwise M7's cycles in period and cohort are all but the same, yet cannot be set aside."""
    widths = -np.diff(population.index("cohort")[:, 0])
    if len(set(widths)) > 1 and np.median(widths) > 1:
        raise YourcastError(
            f"M7 needs age groups of one width, or no wider than the periods, and those of "
            f"{population.name} are neither.\nChoose equal groups, as in ages = [55, 85]."
        )


def _unclipped(population: PopulationCounts, clip: int) -> Mask:
    if not clip:
        return population.observed
    (cohorts,) = np.nonzero(population.has("cohort", population.observed))
    if len(cohorts) <= 2 * clip:
        raise YourcastError(
            f"clip = {clip} leaves none of the {len(cohorts)} cohorts of {population.name}.\n"
            "Lower it."
        )
    return population.observed & np.isin(population.index("cohort"), cohorts[clip:-clip])


def with_cohort_trend(structure: Structure, level: Estimate) -> Estimate:
    """The best maximum that can be found from the fit in which the cohorts have no trend.

    As the period effect takes an ever larger multiple of the trend, and the cohorts take it back,
    the likelihood levels off. It carries on from there at large negative multiples, where its
    maximum often lies, so a climb from the usual start would never end. The multiples are scanned
    first.
    """
    scanned = []
    for multiple in MULTIPLES:
        start = _with_multiple(structure, level.effects, multiple)
        with suppress(*FAILURES):
            peak = structure.problem(NO_TREND, start).maximum(level.deaths, start, SCAN_TOLERANCE)
            height = peak.model.counts.log_likelihood(peak.model.at(peak.mean)).sum()
            scanned.append((height, peak.mean.effects))
    for _, start in sorted(scanned, key=lambda entry: -entry[0])[:MOST_CLIMBS]:
        problem = structure.problem(FREE_TREND, start)
        with suppress(*FAILURES):
            return Estimate(problem, level.deaths, problem.maximum(level.deaths, start))
    raise YourcastError(
        f"The fit of {structure.population.name} did not converge, as its period and cohort trends "
        "cannot be told apart.\nSet cohort_trend = false."
    )


def _with_multiple(structure: Structure, effects: Floats, multiple: float) -> Floats:
    """Effects with the same trend at each age, of which ``κ`` has that multiple."""
    time, births = structure.centred("period"), structure.centred("cohort")
    beta = effects[structure.beta]
    mean = structure.shares @ beta
    slope = (multiple - 1) * (time @ effects[structure.kappa[0]]) / (time @ time)
    moved = effects.copy()
    moved[structure.beta] = structure.trending * (mean + (beta - mean) / multiple)
    moved[structure.kappa[0]] += slope * time
    moved[structure.gamma] -= mean * slope * births
    change = (structure.predictor.at(effects) - structure.predictor.at(moved))[0] * structure.cells
    moved[structure.alpha] += change.sum(axis=1) / np.maximum(structure.cells.sum(axis=1), 1)
    return moved
