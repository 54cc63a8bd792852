"""The two ways to choose sds for one independent part of a panel, and the search for them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
from scipy import optimize

from yourcast.arrays import Floats
from yourcast.data.labels import UNLABELLED, describe
from yourcast.inference.matrices.cholesky import factorise
from yourcast.messages import Note, YourcastError, listing
from yourcast.models.girosi_king.failures import explained
from yourcast.models.girosi_king.prior import Prior
from yourcast.models.girosi_king.problem import Problem
from yourcast.priors.measures import Measure

# Relative errors: a miss worth a warning, and one too wide for rough targets to explain.
MISSED = 0.1
CONFLICT = 0.25
# A faint pull towards the sds given, which decides only where the targets leave a choice.
PULL = 1e-4
RANDOM_STARTS_PER_PRIOR = 4
REFINED_STARTS = 2


@dataclass(frozen=True)
class Trials:
    """Every point tried for some areas of a sex and cause, the best first.

    ``sds`` is (n, P), ``values`` (n, measures) and ``distance`` (n,).
    """

    areas: tuple[str, ...]
    sex: str
    cause: str
    sds: Floats
    values: Floats
    distance: Floats
    notes: tuple[Note, ...] = ()

    @property
    def labels(self) -> tuple[str, str, str]:
        return self.areas[0] if len(self.areas) == 1 else UNLABELLED, self.sex, self.cause


@dataclass(frozen=True)
class SearchRange:
    """Where to look: ``bounds`` is (P, 2), and ``grid`` is None for a continuous search."""

    given: Floats
    bounds: Floats
    grid: int | None


def match_targets(
    problem: Problem,
    where: SearchRange,
    measures: Sequence[Measure],
    wanted: Floats,
    draws: int,
    seed: int,
) -> Trials:
    """``wanted`` has the targets of the first measures. The rest are only reported."""
    problem, count = problem.fresh(), len(wanted)
    with explained(problem):
        expected = Prior(problem)._expectations(measures, draws, seed)
        log = _Log(expected)
        bounds = _without_idle_priors(where, [problem])
        if where.grid:
            log.try_grid(bounds, where.grid)
        else:
            log(meet_targets(lambda sds: log(sds)[:count], wanted, where.given, bounds))
        outcome = log.outcome([problem], lambda x: ((x[:, :count] / wanted - 1) ** 2).sum(axis=-1))

        def meets(values: Floats, chosen: list[int]) -> bool:
            misses = np.abs(values[..., chosen] / wanted[chosen] - 1)
            return bool((misses <= CONFLICT).all(axis=-1).any())

        def can_meet(chosen: list[int]) -> bool:
            if where.grid or meets(outcome.values, chosen):
                return meets(outcome.values, chosen)
            only = replace(expected, measures=[measures[index] for index in chosen])
            best = meet_targets(only, wanted[chosen], outcome.sds[0], bounds, explore=False)
            return meets(expected(best), chosen)

        agree = meets(outcome.values[0], list(range(count)))
        blamed = [] if agree else list(incompatible(count, can_meet))
    stated = [f"{measures[index].label} = {target:.3g}" for index, target in enumerate(wanted)]
    texts = [_conflict([stated[index] for index in group], where) for group in blamed]
    missed = np.abs(outcome.values[0, :count] / wanted - 1) > MISSED
    for index in np.flatnonzero(missed & agree):
        texts.append(f"The target {stated[index]} is missed by over {MISSED:.0%}; try wider bounds")
    notes = [Note(text, (describe(*outcome.labels),), serious=True) for text in texts]
    return replace(outcome, notes=(*outcome.notes, *notes))


def minimise_held_out_error(
    problems: Sequence[Problem], truths: Sequence[Floats], where: SearchRange
) -> Trials:
    """``truths`` are each problem's held-out responses, (C, A, T), with NaN elsewhere."""
    problems = [problem.fresh() for problem in problems]
    if not (count := sum(np.count_nonzero(~np.isnan(truth)) for truth in truths)):
        name = describe(UNLABELLED, problems[0].block.grid.sex, problems[0].block.grid.cause)
        raise YourcastError(
            f"The held-out years have no observations for {name}.\n"
            "Hold out more years, or set 'through' to the last year with data."
        )
    for problem in problems:
        with explained(problem):
            problem.conditional.posterior()

    def error(sds: Floats) -> Floats:
        total = 0.0
        for problem, truth in zip(problems, truths, strict=True):
            thetas = [prior.variance / sd**2 for prior, sd in zip(problem.priors, sds, strict=True)]
            model = replace(problem.conditional, thetas=thetas)
            with explained(problem):
                mean = model.mean(factorise(model.precision()))
            total += np.nansum(np.abs(problem.basis.log_rates(mean[None])[0] - truth))
        return np.array([total / count])

    log, bounds = _Log(error), _without_idle_priors(where, problems)
    if where.grid:
        log.try_grid(bounds, where.grid)
    else:
        log(minimise(lambda sds: log(sds)[0], where.given, bounds))
    return log.outcome(problems, lambda values: values[:, 0])


class _Log:
    """A function of the sds that remembers its values."""

    def __init__(self, function: Callable[[Floats], Floats]) -> None:
        self._function = function
        self._values: dict[tuple[float, ...], Floats] = {}

    def __call__(self, sds: Floats) -> Floats:
        if (key := tuple(sds.tolist())) not in self._values:
            self._values[key] = self._function(sds)
        return self._values[key]

    def try_grid(self, bounds: Floats, size: int) -> None:
        """Every combination of evenly spaced sds, from bounds (P, 2)."""
        for sds in product(*(np.unique(np.linspace(low, high, size)) for low, high in bounds)):
            self(np.array(sds))

    def outcome(self, problems: Sequence[Problem], distance: Callable[[Floats], Floats]) -> Trials:
        sds, values = np.array(list(self._values)), np.array(list(self._values.values()))
        order = np.argsort(distances := distance(values), kind="stable")
        areas = tuple(area for problem in problems for area in problem.block.grid.areas)
        notes = tuple(n for p in problems for prior in p.priors for n in prior.notes(p.block.grid))
        grid, ranked = problems[0].block.grid, (sds[order], values[order], distances[order])
        return Trials(areas, grid.sex, grid.cause, *ranked, notes)


def _without_idle_priors(where: SearchRange, problems: Sequence[Problem]) -> Floats:
    """Bounds that hold a prior at its given sd if it has no effect."""
    acts = np.any([[prior.rank.any() for prior in problem.priors] for problem in problems], axis=0)
    return np.where(np.reshape(acts, (-1, 1)), where.bounds, where.given[:, None])


def _conflict(targets: Sequence[str], where: SearchRange) -> str:
    scope = "on this grid" if where.grid else "within the bounds"
    if len(targets) == 1:
        remedy = "widen the bounds, or add a prior or term that acts on it"
        return f"The target {targets[0]} is out of reach {scope}; {remedy}"
    named = f"{listing(targets[:-1])} and {targets[-1]}"
    return f"The targets {named} conflict, as no sds {scope} come near them together; revise one"


def meet_targets(
    measure: Callable[[Floats], Floats],
    wanted: Floats,
    given: Floats,
    bounds: Floats,
    *,
    explore: bool = True,
) -> Floats:
    """The sds that minimise the relative distance. Without ``explore``, the nearest minimum."""
    space = _Space(given, bounds)

    def errors(point: Floats) -> Floats:
        return np.append(measure(space.sds(point)) / wanted - 1, PULL * (point - space.start))

    starts = space.promising(lambda x: (errors(x) ** 2).sum()) if explore else [space.start]
    best = None
    for start in starts if space.start.size else []:
        found = optimize.least_squares(
            errors, start, bounds=space.limits, method="dogbox", diff_step=1e-5, ftol=1e-7
        )
        best = found if best is None or found.cost < best.cost else best
        if best.cost < 1e-6:
            break
    return space.sds(space.start if best is None else best.x)


def minimise(error: Callable[[Floats], float], given: Floats, bounds: Floats) -> Floats:
    """The sds with the least error, which need not be smooth in them."""
    space = _Space(given, bounds)
    if not space.start.size:
        return space.sds(space.start)
    start = space.promising(lambda point: error(space.sds(point)))[0]
    inward = np.where(start > space.limits.mean(axis=0), -1, 1) * np.ptp(space.limits, axis=0) / 4
    simplex = np.vstack([start, start + np.diag(inward)])
    found = optimize.minimize(
        lambda point: error(space.sds(point)),
        start,
        method="Nelder-Mead",
        bounds=space.limits.T,
        options={"initial_simplex": simplex, "xatol": 0.02, "fatol": 1e-6},
    )
    return space.sds(found.x)


def incompatible(count: int, can_meet: Callable[[list[int]], bool]) -> Iterator[Sequence[int]]:
    """Given that all targets cannot be met at once, the single ones or pairs to blame, or all."""
    alone = [index for index in range(count) if count == 1 or not can_meet([index])]
    others = [index for index in range(count) if index not in alone]
    pairs = [pair for pair in combinations(others, 2) if not can_meet(list(pair))]
    yield from [*([index] for index in alone), *pairs] or [others]


class _Space:
    """The logarithms of the sds whose bounds differ."""

    def __init__(self, given: Floats, bounds: Floats) -> None:
        self._bounds, self._free = bounds, bounds[:, 0] < bounds[:, 1]
        self.limits = np.log(bounds[self._free]).T
        self.start = np.log(given[self._free]).clip(*self.limits)

    def sds(self, point: Floats) -> Floats:
        sds = self._bounds[:, 0].copy()
        sds[self._free] = np.exp(point)
        return sds.clip(*self._bounds.T)

    def promising(self, error: Callable[[Floats], float]) -> list[Floats]:
        size = len(self.start)
        shape = RANDOM_STARTS_PER_PRIOR * size, size
        spread = np.random.default_rng(0).uniform(self.limits[0], self.limits[1], shape)
        return sorted([self.start, self.limits[1], *spread], key=error)[:REFINED_STARTS]
