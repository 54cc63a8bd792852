"""A nested Laplace approximation: normal effects, integrated over their hyperparameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaincinv, logsumexp, ndtri, softmax

from yourcast.arrays import Floats, Integers
from yourcast.inference.effects.conditional import Effects, Gaussian, Point
from yourcast.inference.effects.latent import Conditional, LatentModel
from yourcast.inference.effects.predictor import Predictor
from yourcast.inference.effects.whitening import Whitening
from yourcast.inference.laplace import Unconverged
from yourcast.inference.metropolis import DEGREES_OF_FREEDOM, curvature

POINTS_PER_ROUND = 128
ROUNDS = (3, 12)
WANTED_EFFECTIVE_POINTS = 250
LEAST_CURVATURE = 0.1
WORTH_OF_GUESS = 10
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


def explore(
    log_density: Callable[[Floats], float], peak: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Points, their log densities, and log weights whose exponentials add up to the integral.

    Each round's points are quasi-random, from a t fitted to all the earlier ones. All are weighed
    against the mixture of the rounds' ts.
    """
    from scipy.stats import multivariate_t, qmc  # Slow to import, and few runs need it.

    size = len(peak)
    if not size:
        only = np.array([log_density(peak)])
        return peak[None], only, only
    floor = log_density(peak) - 1e3
    hessian = curvature(lambda at: np.array([max(log_density(at[0]), floor)]), peak[None])[0]
    values, vectors = np.linalg.eigh(hessian)
    centre, spread = peak, vectors / values.clip(LEAST_CURVATURE) @ vectors.T
    sobol = qmc.Sobol(size + 1, seed=rng)
    proposals, points, densities = [], np.zeros((0, size)), np.zeros(0)
    for rounds in range(1, ROUNDS[1] + 1):
        uniform = sobol.random(POINTS_PER_ROUND).clip(1e-9, 1 - 1e-9)
        stretch = gammaincinv(DEGREES_OF_FREEDOM / 2, uniform[:, -1:]) * 2 / DEGREES_OF_FREEDOM
        new = centre + ndtri(uniform[:, :-1]) @ np.linalg.cholesky(spread).T / np.sqrt(stretch)
        proposals.append(multivariate_t(centre, spread, DEGREES_OF_FREEDOM))
        points = np.vstack([points, new])
        densities = np.append(densities, [log_density(point) for point in new])
        proposed = logsumexp([proposal.logpdf(points) for proposal in proposals], axis=0)
        log_weights = densities - proposed - np.log(POINTS_PER_ROUND)
        shares = softmax(log_weights)
        effective = effective_size(shares)
        if rounds >= ROUNDS[0] and effective >= WANTED_EFFECTIVE_POINTS:
            break
        trust = effective / (effective + WORTH_OF_GUESS)
        centre = centre + trust * (shares @ points - centre)
        spread = spread + trust * ((points - centre).T * shares @ (points - centre) - spread)
    # In order along their widest direction, which a systematic sample then covers evenly.
    order = np.argsort(points @ np.linalg.eigh(spread).eigenvectors[:, -1])
    return points[order], densities[order], log_weights[order]


def effective_size(shares: Floats) -> float:
    return float(1 / (shares**2).sum())


def resample(shares: Floats, n: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
    """The indices that a systematic sample of ``n`` picks, and how often it picks each."""
    picks = np.searchsorted(shares.cumsum(), (np.arange(n) + rng.uniform()) / n)
    return np.unique(picks.clip(max=len(shares) - 1), return_counts=True)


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
            gaussian = Gaussian(model.tangent(effects), *working, effects)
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


def draws_about(model: Effects, mode: Point, pairs: int, rng: np.random.Generator) -> Point:
    """Pairs of opposite draws, centred on the posterior mean and not the mode.

    Few deaths put the mean well below the mode: it is where the likelihood's expected slope
    balances the prior, and for a Poisson count that slope is the one half a variance further up.
    """
    tangent, fitted = model.tangent(mode.effects), model.at(mode)
    response, weights = model.counts.working(fitted)
    plain = Whitening(tangent, Gaussian(tangent, response, weights, mode.effects))
    noise = rng.normal(size=(pairs, plain.size))
    variance = ((tangent.at(plain.point(noise)) - fitted) ** 2).mean(axis=0)
    lift = model.counts.skew(fitted) * variance / 2
    whitening = Whitening(model, Gaussian(tangent, response - lift, weights, mode.effects))
    noise = np.concatenate([noise, -noise])
    if model.predictor.is_linear:
        return whitening.point(noise)
    shift = _towards_breadth(whitening)
    shift = shift + _onto_ridge(whitening, shift + whitening.deviations(noise))
    return whitening.point(noise, shift)


def _towards_breadth(whitening: Whitening) -> Floats:
    """A product's posterior is broader where its factors are smaller, and has more mass there."""
    gaussian, predictor = whitening.gaussian, whitening.model.predictor
    rows, weights = gaussian.model.predictor.jacobian, whitening.cell_gradient(np.ones(()))
    gradient = np.zeros(predictor.size)
    for term in predictor.terms:
        if term.second is not None:
            for own, other in [(term.first, term.second), (term.second, term.first)]:
                with_cell = (gaussian.covariance[rows.columns, other] * rows.values).sum(axis=0)
                np.subtract.at(gradient, own, weights * term.scale * with_cell)
    return gaussian.solve(gradient)


def _onto_ridge(whitening: Whitening, deviations: Floats) -> Floats:
    """The data hold a product along a curve, and normal draws leave it on the tangent."""
    gaussian, tangent = whitening.gaussian, whitening.gaussian.model.predictor
    effects = gaussian.mean.effects + deviations
    gradient = whitening.cell_gradient(tangent.at(effects) - whitening.model.predictor.at(effects))
    return gaussian.solve(tangent.jacobian.sparse().T @ gradient.reshape(len(gradient), -1).T).T
