"""A nested Laplace approximation: normal effects, integrated over their hyperparameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from yourcast.arrays import Floats
from yourcast.inference.effects.conditional import Gaussian, Point
from yourcast.inference.effects.corrections import draws_about
from yourcast.inference.effects.importance import effective_size, explore, resample
from yourcast.inference.effects.latent import Conditional, LatentModel
from yourcast.inference.effects.predictor import Predictor
from yourcast.inference.laplace import Unconverged

MOST_ROUNDS = 60
LONGEST_STEP = 3.0
SHARES = (1.0, 0.5, 0.2)
SETTLED = 0.02  # In log density.
NUDGE = 1e-4
TOLERANCE = 1e-3  # In log rate. Newton's last step leaves an error of about its square.
TOLERANCE_AT_POINTS = 1e-2
SAMPLE_SIZES = (100, 500)  # The larger, if the rough density proves far out.
EFFECTIVE_SAMPLE = 75
MOST_POINTS_DRAWN = 150
SAME_PEAK = 0.5
NEGLIGIBLE_PEAK = 3.0  # In log density below the highest.


@dataclass(frozen=True)
class Draws:
    """``theta`` is (chain, draw, D), ``effects`` (chain, draw, size), and the rest by cell or 0."""

    theta: Floats
    effects: Floats
    overdispersion: Floats | float


@dataclass(frozen=True)
class Peak:
    """A ``theta``, and the mode of the effects there, about which the model is made normal."""

    model: LatentModel
    theta: Floats
    point: Point

    @classmethod
    def climb(cls, model: LatentModel, start: Point | None, theta: Floats | None = None) -> "Peak":
        """Find the effects' mode and the best ``theta`` for the model made normal there, in turn.

        Each round must raise the Laplace approximation itself, so none can cycle.
        Raises `Unconverged` or ``LinAlgError``.
        """
        peak = cls._at(model, model.first_theta() if theta is None else theta, start)
        for _ in range(MOST_ROUNDS):
            step, promised = peak._ascent()
            trials = (cls._at(model, peak.theta + share * step, peak.point) for share in SHARES)
            higher = (trial for trial in trials if trial.height > peak.height + SETTLED)
            if promised < SETTLED or (found := next(higher, None)) is None:
                return peak
            peak = found
        raise Unconverged

    @classmethod
    def _at(cls, model: LatentModel, theta: Floats, start: Point | None) -> "Peak":
        return cls(model, theta, model.given(theta).effects.mode(start, TOLERANCE).mean)

    def with_rival(self, effects: Floats) -> list["Peak"]:
        """This peak and any other of note that ``effects`` lead to, the highest first."""
        start = Point(self.model.constraints.met(effects), self.point.overdispersion)
        given = self.model.given(self.theta).effects
        try:
            start = given.mode(start, TOLERANCE).mean
            if given.energy(Point(start.effects - self.point.effects)) < SAME_PEAK:
                return [self]
            peaks = [self, Peak.climb(self.model, start, self.theta)]
        except Unconverged:  # There is no second peak that way.
            return [self]
        peaks.sort(key=lambda peak: -peak.height)
        is_apart = given.energy(Point(peaks[0].point.effects - peaks[1].point.effects)) > SAME_PEAK
        return peaks[: 1 + (is_apart and peaks[1].height > peaks[0].height - NEGLIGIBLE_PEAK)]

    @cached_property
    def height(self) -> float:
        return self.rough_density(self.theta)

    def near(self, theta: Floats, *, again: bool = False) -> tuple[Conditional, Gaussian]:
        """The model at another ``theta``, and a normal approximation, by one Newton step from here.

        With ``again``, a product is linearised a second time, where that step ends.
        """
        given = self.model.given(theta)
        model = given.effects
        working = model.counts.working(self._fitted)
        gaussian = Gaussian(replace(model, predictor=self._tangent), *working, self.point.effects)
        if again and not model.predictor.is_linear:
            effects = gaussian.mean.effects
            tangent = replace(model, predictor=model.predictor.linearised(effects))
            gaussian = Gaussian(tangent, *working, effects)
        return given, gaussian

    def rough_density(self, theta: Floats) -> float:
        """The log posterior of ``theta``, without finding the mode there."""
        if not self.model.allows(theta):
            return -np.inf
        try:
            given, gaussian = self.near(theta)
        except np.linalg.LinAlgError:
            return -np.inf
        return replace(given, effects=gaussian.model).log_density(gaussian.mean, gaussian)

    @cached_property
    def _tangent(self) -> Predictor:
        return self.model.predictor.linearised(self.point.effects)

    @cached_property
    def _fitted(self) -> Floats:
        return self.model.predictor.at(self.point.effects) + self.point.overdispersion

    def _ascent(self) -> tuple[Floats, float]:
        if not self.theta.size:
            return self.theta, 0.0
        reach = self.theta[:, None] + [-LONGEST_STEP, LONGEST_STEP]
        limits = reach.clip(*(self.model.bounds + np.array([NUDGE, -NUDGE])).T[..., None])
        found = minimize(
            lambda theta: min(self.height - self.rough_density(theta), 1e12),
            self.theta,
            method="L-BFGS-B",
            bounds=limits,
            options={"eps": NUDGE, "gtol": SETTLED, "ftol": 1e-4},
        )
        return found.x - self.theta, -found.fun


@dataclass(frozen=True)
class Integral:
    """The posterior as a mixture of normals: one at each of ``thetas``, with these ``shares``."""

    peak: Peak
    thetas: Floats
    shares: Floats
    modes: Sequence[Point]
    log_marginal_likelihood: float
    effective_points: float

    @classmethod
    def over(cls, peaks: Sequence[Peak], rng: np.random.Generator) -> "Integral":
        """Weigh many points by the rough density, and correct a sample of them at their modes."""
        explored = [explore(peak.rough_density, peak.theta, rng) for peak in peaks]
        origins = np.repeat(np.arange(len(peaks)), [len(points) for points, *_ in explored])
        thetas, rough, log_weights = map(np.concatenate, zip(*explored, strict=True))
        rough_shares = softmax(log_weights)

        @cache
        def corrected(index: int) -> tuple[Point, float]:
            peak = peaks[int(origins[index])]
            given = peak.model.given(thetas[index])
            gaussian = given.effects.mode(peak.point, TOLERANCE_AT_POINTS)
            return gaussian.mean, given.log_density(gaussian.mean, gaussian) - rough[index]

        for size in SAMPLE_SIZES:
            chosen, times = resample(rough_shares, size, rng)
            modes, gaps = zip(*map(corrected, chosen.tolist()), strict=True)
            corrections = np.log(times / size) + gaps
            shares = softmax(corrections)
            if 1 / (shares**2 / times).sum() > EFFECTIVE_SAMPLE:
                break
        return cls(
            peaks[int(np.bincount(origins[chosen], shares).argmax())],
            thetas[chosen],
            shares,
            modes,
            float(logsumexp(log_weights) + logsumexp(corrections)),
            effective_size(shares) if thetas.size else np.inf,
        )

    def draws(self, n: int, rng: np.random.Generator) -> Draws:
        """Independent pairs of opposite draws, as one chain."""
        shares = self.shares
        if len(shares) > MOST_POINTS_DRAWN:  # Each costs two factorisations.
            kept, times = resample(shares, MOST_POINTS_DRAWN, rng)
            shares = np.bincount(kept, times / MOST_POINTS_DRAWN).astype(float)
        chosen, pairs = resample(shares, -(-n // 2), rng)
        points = [self._draws(i, count, rng) for i, count in zip(chosen, pairs, strict=True)]
        order = rng.permutation(2 * pairs.sum())[None, :n]
        overdispersion = [point.overdispersion for point in points]
        return Draws(
            self.thetas[chosen].repeat(2 * pairs, axis=0)[order],
            np.concatenate([point.effects for point in points])[order],
            np.concatenate(overdispersion)[order] if np.ndim(overdispersion[0]) else 0.0,
        )

    def _draws(self, index: int, pairs: int, rng: np.random.Generator) -> Point:
        model = self.peak.model.given(self.thetas[index]).effects
        return draws_about(model, self.modes[index], pairs, rng)
