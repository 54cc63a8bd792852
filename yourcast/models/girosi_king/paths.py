"""A fit's posterior as plain numbers, from which joint sample paths are drawn.

These records are saved with a fit. An axis of areas or ages along which an array does not vary has
length one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from yourcast.arrays import Floats, Integers, without_repeats
from yourcast.inference.matrices.cholesky import factorise
from yourcast.inference.regressions.gaussian import LinearModel
from yourcast.inference.regressions.penalty import Penalty
from yourcast.inference.regressions.regression import Regression
from yourcast.messages import YourcastError
from yourcast.priors.bound import BoundPrior
from yourcast.records import Record


@dataclass(frozen=True)
class Basis(Record, kind="girosi-king-basis"):
    """``μ = profile + Σ_k β_k terms[k]``, for a profile (A,) and orthonormal terms (C, A, T).

    A term is zero where a cross section lacks it.
    """

    profile: Floats
    terms: tuple[Floats, ...]

    @classmethod
    def of(cls, profile: Floats, basis: Floats) -> "Basis":
        return cls(profile, tuple(without_repeats(term) for term in np.moveaxis(basis, 2, 0)))

    def stacked(self) -> Floats:
        return np.stack(np.broadcast_arrays(*self.terms), axis=2)

    def log_rates(self, draws: Floats) -> Floats:
        """Draws of the coefficients, (n, C, A, K), as draws of μ, (n, C, A, T)."""
        return np.moveaxis(np.moveaxis(draws, 0, 2) @ self.stacked(), 2, 0) + self.profile[:, None]


@dataclass(frozen=True)
class Smoothing(Record, kind="girosi-king-smoothing"):
    """One prior's precision on ``μ``: ``theta``, (C, A), times ``W_area ⊗ W_age ⊗ W_time``.

    ``W_area`` is the Laplacian of the weighted ``edges``, or the identity if they are None. The
    others are ``R'R``. For ages, ``R`` is ``age_root``. For years, area ``c`` has root number
    ``calendar[c]`` of an array (roots, T, T), with ``time_values`` at the flat indices
    ``time_places`` and zeros elsewhere.
    """

    theta: Floats
    edges: Integers | None
    edge_weights: Floats | None
    age_root: Floats
    calendar: Integers
    time_places: Integers
    time_values: Floats

    @classmethod
    def of(cls, prior: BoundPrior, theta: Floats) -> "Smoothing":
        penalty, roots = prior.penalty, prior.differenced.roots
        return cls(
            without_repeats(theta),
            penalty.edges,
            penalty.edge_weights,
            penalty.age_root,
            prior.differenced.calendar,
            np.flatnonzero(roots),
            roots[roots != 0],
        )

    def penalty(self, basis: Floats) -> Penalty:
        years = basis.shape[-1]
        roots = np.zeros((self.calendar.max() + 1, 1, years, years))
        roots.flat[self.time_places] = self.time_values
        differenced = basis @ roots[self.calendar].mT
        return Penalty(differenced, self.age_root, self.edges, self.edge_weights)


@dataclass(frozen=True)
class NormalPaths(Record, kind="girosi-king-normal"):
    """Coefficients that are normal about ``mean``, (C, A, K).

    Their precision is that of the ``priors``, plus ``weights / sigma²`` on each cell's ``μ``, for
    weights (C, A, T) and sigma (C, A). Its factor is too large to keep, and quick to make again.
    """

    basis: Basis
    mean: Floats
    weights: Floats
    sigma: Floats
    priors: tuple[Smoothing, ...]

    @classmethod
    def of(
        cls, basis: Basis, mean: Floats, model: LinearModel, priors: Sequence[BoundPrior]
    ) -> "NormalPaths":
        smoothing = tuple(map(Smoothing.of, priors, model.thetas))
        return cls(basis, mean, without_repeats(model.regression.weights), model.sigma, smoothing)

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        return self.basis.log_rates(self.on_basis(n, rng))

    def on_basis(self, n: int, rng: np.random.Generator) -> Floats:
        shape, basis = self.mean.shape, self.basis.stacked()
        basis = np.broadcast_to(basis, (*shape, basis.shape[-1]))
        active = np.count_nonzero(basis, axis=-1) > 0
        regression = Regression(basis, active, np.zeros_like(self.weights), self.weights)
        penalties = [prior.penalty(basis) for prior in self.priors]
        thetas = [np.broadcast_to(prior.theta, shape[:2]) for prior in self.priors]
        model = LinearModel(regression, penalties, self.sigma, thetas)
        noise = rng.normal(size=(shape[0], shape[1] * shape[2], n))
        deviations = factorise(model.precision()).correlate(noise).reshape(*shape, n)
        return self.mean + np.moveaxis(deviations, -1, 0)


@dataclass(frozen=True)
class SampledPaths(Record, kind="girosi-king-sampled"):
    """The ``coefficients`` that a sampler kept, (draws, C, A, K)."""

    basis: Basis
    coefficients: Floats

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        return self.basis.log_rates(self.on_basis(n, rng))

    def on_basis(self, n: int, rng: np.random.Generator) -> Floats:
        if n > (kept := len(self.coefficients)):
            raise YourcastError(
                f"{n:,} draws were asked for, but the sampler kept {kept:,}.\n"
                "Ask for fewer, or fit again with more draws."
            )
        return self.coefficients[rng.choice(kept, n, replace=False)]


@dataclass(frozen=True)
class TermCoefficients(Record, kind="girosi-king-terms"):
    """Those of some terms: ``loadings``, (C, A, terms, K), times those that ``paths`` draw."""

    paths: NormalPaths | SampledPaths
    loadings: Floats

    def __call__(self, n: int, rng: np.random.Generator) -> Floats:
        return self.loadings @ self.paths.on_basis(n, rng)[..., None]
