"""Summary measures: properties of log mortality that an expert can state."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erf

from yourcast import settings
from yourcast.arrays import Floats, Integers
from yourcast.inference.matrices.block_matrix import NO_EDGES, BlockMatrix
from yourcast.messages import YourcastError
from yourcast.priors.joint import JointPrior

MeasureName = str | Callable[[Floats], float]
NAMES = ("sd", "age", "time", "age_time", "age_max", "area", "area_time")


@dataclass(frozen=True)
class Measure:
    """One of `NAMES`, over the ages from ``youngest`` to ``oldest``, or a user's ``function``.

    ``sd``, ``age``, ``time`` and ``age_time`` are eq. 7.22 of Girosi and King (2008). With a range,
    ``age`` is eq. 6.15. ``age_max`` is eq. 6.16.
    """

    label: str
    name: str = ""
    youngest: float = -np.inf
    oldest: float = np.inf
    function: Callable[[Floats], float] | None = None

    @classmethod
    def parse(cls, given: MeasureName) -> "Measure":
        if callable(given):
            return cls(getattr(given, "__name__", "function"), function=given)
        name, _, span = str(given).partition(":")
        settings.choice("A summary measure", name, NAMES)
        if not span:
            return cls(name, name)
        if not (ages := re.fullmatch(r"(\d+)-(\d+)", span)):
            raise YourcastError(
                f"Cannot read the ages in '{given}'.\nWrite them as in {name}:20-80."
            )
        return cls(given, name, int(ages[1]), int(ages[2]))

    @property
    def across(self) -> str:
        """Between which cross sections it takes differences: ``"age"``, ``"area"`` or none."""
        return next((axis for axis in ("age", "area") if self.name.startswith(axis)), "")

    @property
    def over_time(self) -> bool:
        return self.name.endswith("time")

    def within_ages(self, values: Floats, ages: Integers) -> Floats:
        """Keep the range, from (..., A, T). A difference belongs to the older of its ages."""
        ages = ages[len(ages) - values.shape[-2] :]
        kept = values[..., (self.youngest <= ages) & (ages <= self.oldest), :]
        if not kept.size:
            raise YourcastError(
                f"The measure '{self.label}' has nothing to average.\nCheck its range of ages. "
                "Differences need two ages, two years or a pair of neighbours, and a prior's "
                "differences between areas need a prior with area = true."
            )
        return kept

    def terms(self, log_rates: Floats, ages: Integers, edges: Integers) -> Floats:
        """The absolute differences that it averages, from log rates (..., C, A, T)."""
        values = np.diff(log_rates, int(self.over_time), axis=-1)
        if self.across == "age":
            values = np.diff(values, axis=-2)
        elif self.across == "area":
            values = values[..., edges[:, 0], :, :] - values[..., edges[:, 1], :, :]
        values = np.abs(self.within_ages(values, ages))
        return values.max(axis=-2) if self.name == "age_max" else values


@dataclass(frozen=True)
class Expectations:
    """The expected values of measures under a prior whose years start at the index ``first``.

    Means of absolute differences are means of folded normals, and are exact. ``age_max`` and users'
    functions are simulated, from the same random numbers each time, so that they vary smoothly.
    """

    prior: JointPrior
    measures: Sequence[Measure]
    profile: Floats
    ages: Integers
    first: int
    draws: int
    seed: int

    def __call__(self, sds: Floats | None = None) -> Floats:
        simulated = [bool(m.function) or m.name == "age_max" for m in self.measures]
        if not all(simulated):
            covariance = self.prior.covariance(sds)
        if any(simulated):
            paths = self.prior.draws(self.draws, np.random.default_rng(self.seed), sds)
            paths = paths[..., self.first :] + self.profile[:, None]
        values = [
            self._simulated(measure, paths) if is_simulated else self._exact(measure, covariance)
            for measure, is_simulated in zip(self.measures, simulated, strict=True)
        ]
        return np.array(values)

    def _simulated(self, measure: Measure, paths: Floats) -> float:
        if measure.function is None:
            return measure.terms(paths, self.ages, NO_EDGES).mean()
        values = [measure.function(path) for path in paths.reshape(-1, *paths.shape[2:])]
        if np.ndim(values[0]) or not np.isfinite(mean := np.mean(values)):
            raise YourcastError(f"The measure '{measure.label}' must return one finite number.")
        return float(mean)

    @cached_property
    def _terms(self) -> tuple[Floats, Floats]:
        levels = self.prior.terms[..., self.first :]
        return levels, np.diff(levels, axis=-1)

    def _exact(self, measure: Measure, covariance: BlockMatrix) -> float:
        terms = self._terms[measure.over_time]
        shape = (-1, *terms.shape[1:3], *terms.shape[1:3])

        def between(left: Floats, blocks: Floats, right: Floats) -> Floats:
            """The covariance over years of cross sections paired along the blocks' diagonal."""
            return (left * (np.einsum("nakal->nakl", blocks) @ right)).sum(axis=2)

        own = covariance.diagonal.reshape(shape)
        variance, mean = between(terms, own, terms), np.zeros(())
        if measure.across == "age":
            cross = between(terms[:, 1:], own[:, 1:, :, :-1], terms[:, :-1])
            variance = variance[:, 1:] + variance[:, :-1] - 2 * cross
            if not measure.over_time:
                mean = measure.within_ages(np.diff(self.profile)[:, None], self.ages)
        elif measure.across == "area":
            one, other = covariance.edges.T
            cross = between(terms[one], covariance.links.reshape(shape), terms[other])
            variance = variance[one] + variance[other] - 2 * cross
        variance = np.maximum(measure.within_ages(variance, self.ages), 1e-100)
        if measure.name == "sd":
            return np.sqrt(variance.mean())
        scale = np.sqrt(2 * variance)
        ratio = mean / scale
        return np.mean(scale / np.sqrt(np.pi) * np.exp(-(ratio**2)) + mean * erf(ratio))
