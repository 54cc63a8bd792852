"""What may have happened in the last fitted years.

An earlier shock is known by the recovery after it. At the end of the data, a crisis, a shift of
level and a turn in the trend all look alike. So each explanation of the total deaths is given its
posterior probability, and a variance to match, and the forecast is a blend of them.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, softmax

from yourcast.arrays import Floats, Integers
from yourcast.models.auto import defaults
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.correlations import event_covariance
from yourcast.models.auto.defaults import CRISIS_GOES_ON, EVENTS, TURN_GOES_ON
from yourcast.models.auto.posterior.kernels import SeparableKernel

TURNS = ("turn", "surge")
# The direction of each kind that passes.
PASSING = {"crisis": 1, "shortfall": -1}
# The standard normals at which an event's sd is tried.
NODES, SERIES_AT_ONCE = np.linspace(-3, 3, 9), 100
NEGLIGIBLE_VARIANCE = 1e-7


class Explanation(NamedTuple):
    """An event from the year ``first`` to the year ``last``. ``ongoing`` ones reach the end."""

    kind: str
    first: int
    last: int
    ongoing: bool

    def shape(self, years: Integers) -> Floats:
        begun, after = years >= self.first, (years - self.last).clip(0)
        if self.kind == "shift":
            return begun.astype(float)
        if self.kind in TURNS:
            so_far = (years.clip(max=self.last) - self.first + 1).clip(0)
            return so_far + TURN_GOES_ON * (1 - TURN_GOES_ON**after) / (1 - TURN_GOES_ON)
        return begun * (CRISIS_GOES_ON * (self.ongoing and self.kind == "crisis")) ** after

    def is_tail(self, left_out: Collection[int]) -> bool:
        """Years are mostly left out for a crisis, which may well have outlasted them."""
        return self.kind == "crisis" and self.first - 1 in left_out

    def chance(self, left_out: Collection[int]) -> float:
        chance = EVENTS[self.kind][0]
        if self.kind == "crisis":
            if self.is_tail(left_out):
                chance = CRISIS_GOES_ON / (1 - CRISIS_GOES_ON)
            ending = 1 if self.ongoing else 1 - CRISIS_GOES_ON
            return chance * CRISIS_GOES_ON ** (self.last - self.first) * ending
        return chance if self.ongoing else chance * defaults.EARLIER_SHORTFALL

    def unresolved(self) -> float:
        """A second year says little of whether an event will last, but later ones say more."""
        years = max(self.last - self.first - 1, 0)
        doubtful = self.ongoing and self.kind not in TURNS
        return doubtful * defaults.UNRESOLVED * CRISIS_GOES_ON**years


def explanations(years: Integers) -> list[Explanation]:
    """Those of some recent years."""
    recent, end = years.tolist(), int(years[-1])
    found = [Explanation("crisis", a, b, b == end) for a in recent for b in recent if a <= b]
    found += [Explanation("shortfall", year, year, year == end) for year in recent]
    found += [Explanation("surge", year, end, True) for year in recent[:-2]]
    return found + [Explanation(k, year, end, True) for k in ("shift", "turn") for year in recent]


class Excess(NamedTuple):
    """The log of some series' deaths over those expected, (k, years).

    Without events, its covariance is that of the ``processes``, (k, years, years), plus the
    variances of ``noise``, (k, years).
    """

    values: Floats
    processes: Floats
    noise: Floats


class Weights(NamedTuple):
    """Each series' ``probabilities`` and ``variances`` by explanation, and its excess by year."""

    probabilities: Floats
    variances: Floats
    excess: Floats
    excess_sd: Floats

    @property
    def chances(self) -> Floats:
        """That each series has had any event."""
        return self.probabilities.sum(axis=1)


def weigh(
    years: Integers, excess: Excess, left_out: Collection[int] = (), rarity: float = 1.0
) -> Weights:
    """``rarity`` multiplies the prior chance of every event."""
    some = [slice(k, k + SERIES_AT_ONCE) for k in range(0, len(excess.values), SERIES_AT_ONCE)]
    candidates = explanations(years)
    chances = [rarity * each.chance(left_out) for each in candidates]
    found = [_weigh(years, Excess(*(part[rows] for part in excess)), chances) for rows in some]
    weights = Weights(*map(np.concatenate, zip(*found, strict=True)))
    # A tail's total says too little of how large the crisis was, or of which ages it struck.
    tails = np.array([each.is_tail(left_out) for each in candidates])
    typical = weights.probabilities * tails * EVENTS["crisis"][1] ** 2
    return weights._replace(variances=np.maximum(weights.variances, typical))


def _weigh(years: Integers, excess: Excess, chances: list[float]) -> Weights:
    candidates, identity = explanations(years), np.eye(len(years))
    _, sizes, spreads = np.transpose([EVENTS[each.kind] for each in candidates])
    signs = np.array([PASSING.get(each.kind, 0) for each in candidates])
    shapes = np.array([each.shape(years) for each in candidates])
    is_turn = np.array([each.kind == "turn" for each in candidates])
    varies = np.array([each.kind in ("crisis", "surge") for each in candidates])
    values, covariance = excess.values, excess.processes + excess.noise[..., None] * identity
    surprise = np.sqrt(np.einsum("kii->ki", excess.processes).min(axis=1).clip(NEGLIGIBLE_VARIANCE))

    # The axes are the node of the size, whether the years vary, the series and the explanation.
    nodes = NODES[:, None, None, None]
    sd = sizes * np.where(is_turn, surprise[:, None], 1) * np.exp(spreads * nodes)
    variation = np.array([0, defaults.VARIATION])[:, None, None] * varies * sd**2
    varying = (variation[..., None] * shapes)[..., None] * identity
    precision = np.linalg.inv(covariance[:, None] + varying)
    weighted = (precision @ shapes[..., None])[..., 0]
    variance = 1 / (np.vecdot(weighted, shapes) + sd**-2)
    size = variance * np.vecdot(weighted, values[:, None])
    evidence = _log_density(values[:, None], precision) + size**2 / variance / 2
    evidence += np.log(variance / sd**2) / 2
    evidence += np.log(2) + log_ndtr(signs * size / np.sqrt(variance))
    evidence += np.log(softmax(-(nodes**2) / 2) / 2)
    evidence += np.log(chances)

    calm: Floats = np.linalg.inv(covariance).astype(float)
    total = np.logaddexp.reduce(evidence, axis=(0, 1))
    odds = np.column_stack([_log_density(values, calm), total])
    nothing, probabilities = np.hsplit(softmax(odds, axis=1), [1])
    square = (np.exp(evidence - total) * size**2).sum(axis=(0, 1))
    # At this variance, a normal prior gives each explanation about its share of the excess.
    variances = probabilities * square / (1 + nothing * square * np.vecdot(shapes @ calm, shapes))
    return Weights(probabilities, variances, values, np.sqrt(np.einsum("kii->ki", covariance)))


@dataclass(frozen=True)
class Events:
    """The weights of the `explanations` of some ``years``, in all populations and in each."""

    years: Integers
    shared: Weights
    own: Weights | None = None

    def kernels(self, scope: str, cause: Cause, bins: Bins) -> list[SeparableKernel]:
        if scope == "sex":
            return []
        variances, candidates = self.shared.variances, explanations(self.years)
        if scope == "own":
            own = self.own.variances if self.own else np.zeros((len(cause.sex), 1))
            variances = defaults.UNEVENNESS * variances + own
        # The columns are each event's shape, each recent year, and the future.
        shapes = np.array([each.shape(cause.years) for each in candidates]).T
        recent, future = cause.years[:, None] == self.years, cause.years > cause.through
        root = np.column_stack([shapes, recent, future])
        yearly = [
            defaults.OWN_SHAPE * (e.kind in PASSING) * e.shape(self.years) for e in candidates
        ]
        unresolved = [each.unresolved() for each in candidates]
        variances = variances @ np.column_stack([np.eye(len(candidates)), yearly, unresolved])
        if not (kept := variances.max(axis=0) > NEGLIGIBLE_VARIANCE).any():
            return []
        by_age = event_covariance(cause.ages)
        return [SeparableKernel(by_age, root[:, kept], variances[:, kept], bins)]


def _log_density(values: Floats, precision: Floats) -> Floats:
    squares = np.vecdot((precision @ values[..., None])[..., 0], values)
    return (np.linalg.slogdet(precision)[1] - squares) / 2
