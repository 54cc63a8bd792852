"""What the sexes of an area share with each other and with their neighbours, and covariates."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from yourcast.arrays import Floats
from yourcast.models.auto import defaults
from yourcast.models.auto.bins import Bins
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.correlations import age_correlation
from yourcast.models.auto.posterior.shapes import root_of
from yourcast.records import Record

SMOOTH_SHAPES = 3
MOST_COEFFICIENTS = 1200
MOST_AREA_MODES = 300
LEAST_VARIANCE = 1e-14


@dataclass(frozen=True)
class Local(Record, kind="auto-local"):
    """Surfaces with a coefficient in every area, which is ``modes``, (areas, m), times m others.

    They are ``shapes``, (q, A, T), and then each of ``covariates``, (C, K, A, T), times each of
    ``by_age``, (2, A).
    """

    modes: Floats
    shapes: Floats
    covariates: Floats
    by_age: Floats

    def features(self, bins: Bins) -> Floats:
        """The surfaces' means, (C, n, q + 2K)."""
        shapes = bins.means(self.shapes).T
        shapes = np.broadcast_to(shapes, (len(self.covariates), *shapes.shape))
        effects = [
            bins.means(covariate[:, None] * self.by_age[..., None]).mT
            for covariate in self.covariates.swapaxes(0, 1)
        ]
        return np.concatenate([shapes, *effects], axis=-1) if effects else shapes

    def at_ages(self, population: int, ages: slice) -> Floats:
        """One population's surfaces in the cells of some ages, (cells, q + 2K)."""
        effects = self.covariates[population, :, None, ages] * self.by_age[:, ages, None]
        surfaces = np.concatenate([self.shapes[:, ages], *effects])
        return surfaces.reshape(len(surfaces), -1).T

    def surface(self, coefficients: Floats, population: int | slice = slice(None)) -> Floats:
        """From (k, q + 2K) to (k, A, T): one for each population, or any number for one."""
        count = len(self.shapes)
        surface = np.tensordot(coefficients[:, :count], self.shapes, 1)
        if self.covariates.size:
            covariates = self.covariates[population]
            surface += np.einsum("...ka,...kat->...at", self.slopes(coefficients), covariates)
        return surface

    def slopes(self, coefficients: Floats) -> Floats:
        """From (..., q + 2K) to the effect of each covariate at each age, (..., K, A)."""
        shape = (*coefficients.shape[:-1], self.covariates.shape[1], len(self.by_age))
        return coefficients[..., len(self.shapes) :].reshape(shape) @ self.by_age


class LocalEffects:
    """An area's level, a few smooth shapes over age, and the effects of covariates.

    A coefficient is the sum of three: one of the area's own, one smooth over the graph, with
    precision ``I + range · W_area``, and one common to all areas. ``sds`` has the typical size of
    each of those that a kind of surface has, and ``patterns``, (sds, m, q + 2K), the variances
    that each gives to the independent coefficients.
    """

    def __init__(self, cause: Cause) -> None:
        self._modes, reach = _area_modes(cause)
        kinds = [np.ones((1, len(cause.ages)))]
        smooth = root_of(age_correlation(cause.ages, "smooth"))
        smooth = smooth.T[:SMOOTH_SHAPES]
        if (1 + len(smooth)) * self._modes.shape[1] <= MOST_COEFFICIENTS:
            kinds.append(smooth)
        self._over_age, covariates = np.concatenate(kinds), cause.covariates.shape[1]
        sds = [[defaults.LEVEL, defaults.LEVEL, 0]] * len(kinds)
        sds += [[defaults.COVARIATE] * 3] * covariates
        kind = np.repeat(np.arange(len(sds)), [*map(len, kinds), *[2] * covariates])
        which, part = np.nonzero(np.array(sds) * reach.any(axis=0))
        self.sds = np.array(sds)[which, part]
        self.patterns = reach.T[part, :, None] * (kind == which[:, None, None])

    def surfaces(self, cause: Cause) -> Local:
        shapes = np.repeat(self._over_age[..., None], len(cause.years), axis=-1)
        # A covariate's effect may be a line in age.
        by_age = np.vander(np.linspace(-1, 1, len(cause.ages)), 2).T
        return Local(self._modes, shapes, cause.covariates, by_age)

    def variances(self, log_variances: Floats) -> Floats:
        return np.tensordot(np.exp(log_variances), self.patterns, 1) + LEAST_VARIANCE


def _area_modes(cause: Cause) -> tuple[Floats, Floats]:
    """The graph's smoothest eigenvectors and a constant, and their shares of the three parts."""
    areas = cause.area.max() + 1
    if cause.graph and len(cause.graph.edges):
        values, vectors = eigh(cause.graph.laplacian().T, overwrite_a=True)
        near = 1 / (1 + defaults.NEIGHBOUR_RANGE * values / values.mean())
        vectors, near = vectors[:, :MOST_AREA_MODES], near[:MOST_AREA_MODES] / near.mean()
    else:
        # Without a graph, this term only joins the sexes of one area among several.
        useful = 1 < areas <= MOST_AREA_MODES and cause.sex.any()
        vectors = np.eye(areas, areas if useful else 0)
        near = np.zeros(vectors.shape[1])
    reach = np.column_stack([np.ones(len(near)), near, np.zeros(len(near))])
    return np.column_stack([vectors, np.ones(areas)]), np.vstack([reach, [0, 0, 1]])
