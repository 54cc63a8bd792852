"""Metropolis-Hastings proposals for a few parameters in each of many independent groups."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from yourcast.arrays import Floats, Mask

DEGREES_OF_FREEDOM = 5
SHARE_OF_WALKS = 0.15
# Where in the warm-up the proposal is refitted, and how many draws its first guess is worth.
REFITS = (0.3, 0.6, 1.0)
WORTH_OF_GUESS = 50
PROBE = 0.05


def curvature(log_density: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Minus the Hessian of each group's density, (G, P, P), by finite differences."""
    size = point.shape[1]
    steps = PROBE * np.eye(size)
    middle = log_density(point)

    def along(step: Floats) -> Floats:
        return (2 * middle - log_density(point + step) - log_density(point - step)) / PROBE**2

    alone = [along(step) for step in steps]
    found = np.empty((len(point), size, size))
    for i, j in combinations_with_replacement(range(size), 2):
        together = alone[i] if i == j else (along(steps[i] + steps[j]) - alone[i] - alone[j]) / 2
        found[:, i, j] = found[:, j, i] = together
    return found


class Proposal:
    """A mixture of an independent t and a random walk, adjusted during the warm-up only.

    The t makes draws nearly independent where the posterior is close to normal, and the walk keeps
    the chain moving where it is not. Points are (G, P), and move only where ``free``. The first
    guess is a ``peak`` and the ``precision`` there.
    """

    def __init__(
        self, peak: Floats, precision: Floats, free: Mask, warmup: int, rng: np.random.Generator
    ) -> None:
        self._peak, self._free, self._rng = peak, free, rng
        self._refits = {round(share * warmup) for share in REFITS}
        values, vectors = np.linalg.eigh(precision * free[:, None] * free[..., None])
        self._guess = vectors / values.clip(0.5)[:, None] @ vectors.mT
        self._centre, self._root = peak, np.linalg.cholesky(self._guess)
        self._history: list[Floats] = []

    def start(self) -> Floats:
        return self._peak + self._shift()

    def propose(self, current: Floats) -> tuple[Floats, Floats]:
        """A proposal, and the log of the ratio of densities back and forth, (G,)."""
        if self._rng.uniform() < SHARE_OF_WALKS:
            return current + 2 / np.sqrt(current.shape[1]) * self._shift(), np.zeros(len(current))
        stretch = self._rng.chisquare(DEGREES_OF_FREEDOM, (len(current), 1)) / DEGREES_OF_FREEDOM
        proposal = np.where(self._free, self._centre + self._shift() / np.sqrt(stretch), current)
        return proposal, self._log_t(current) - self._log_t(proposal)

    def learn(self, current: Floats) -> None:
        self._history.append(current)
        if len(self._history) in self._refits:
            draws = np.stack(self._history[len(self._history) // 5 :], axis=-1)
            total = draws.shape[-1] + WORTH_OF_GUESS
            self._centre = (draws.sum(axis=-1) + WORTH_OF_GUESS * self._peak) / total
            deviations = draws - self._centre[..., None]
            squares = deviations @ deviations.mT + WORTH_OF_GUESS * self._guess
            self._root = np.linalg.cholesky(squares / total)

    def _shift(self) -> Floats:
        return (self._root @ self._rng.normal(size=(*self._peak.shape, 1)))[..., 0] * self._free

    def _log_t(self, point: Floats) -> Floats:
        deviation = (point - self._centre) * self._free
        distance = (np.linalg.solve(self._root, deviation[..., None]) ** 2).sum(axis=(1, 2))
        power = (DEGREES_OF_FREEDOM + self._free.sum(axis=1)) / 2
        return -power * np.log1p(distance / DEGREES_OF_FREEDOM)
