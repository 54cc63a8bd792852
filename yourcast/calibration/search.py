"""Searching for the sds at which summary measures meet their targets (section 7.6 of the book)."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product

import numpy as np
from scipy import optimize

from yourcast.arrays import Floats

# Relative errors: a miss worth a warning, and one too wide for rough targets to explain.
MISSED = 0.1
CONFLICT = 0.25
# A faint pull towards the sds given, which decides only where the targets leave a choice.
PULL = 1e-4
RANDOM_STARTS_PER_PRIOR = 4
REFINED_STARTS = 2


def relative_distance(achieved: Floats, wanted: Floats) -> Floats:
    return ((achieved / wanted - 1) ** 2).sum(axis=-1)


def grid_points(bounds: Floats, size: int) -> Floats:
    """Every combination of evenly spaced sds, from bounds (P, 2)."""
    return np.array(
        list(product(*(np.unique(np.linspace(low, high, size)) for low, high in bounds)))
    )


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
    found = optimize.minimize(
        lambda point: error(space.sds(point)),
        start,
        method="Nelder-Mead",
        bounds=space.limits.T,
        options={
            "initial_simplex": np.vstack([start, start + np.diag(inward)]),
            "xatol": 0.02,
            "fatol": 1e-6,
        },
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
        spread = np.random.default_rng(0).uniform(
            self.limits[0], self.limits[1], (RANDOM_STARTS_PER_PRIOR * size, size)
        )
        return sorted([self.start, self.limits[1], *spread], key=error)[:REFINED_STARTS]
