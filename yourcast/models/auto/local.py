"""What the sexes of an area share with each other and with their neighbours, and covariates."""

import numpy as np
from scipy.linalg import eigh

from yourcast.arrays import Floats
from yourcast.models.auto import defaults
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.field import Local
from yourcast.models.auto.processes import Processes

MOST_COEFFICIENTS = 1200
MOST_AREA_MODES = 300
LEAST_VARIANCE = 1e-18


class LocalEffects:
    """A few surfaces, each with a coefficient in every area.

    A coefficient is the sum of three: one of the area's own, one smooth over the graph, with
    precision ``I + range · W_area``, and one common to all areas. ``sizes`` has their typical sds
    for each kind of surface. With many areas, only the first kinds are affordable.
    """

    def __init__(self, cause: Cause, processes: Processes) -> None:
        modes, self._reach = _area_modes(cause)
        most = MOST_COEFFICIENTS // modes.shape[1] if modes.shape[1] > 1 else 0
        shapes, sizes = _shapes(processes, most)
        # A covariate's effect may be a line in age.
        by_age, covariates = np.vander(np.linspace(-1, 1, len(cause.ages)), 2).T, cause.covariates
        self.surfaces = Local(modes, np.concatenate(shapes), covariates, by_age)
        self.sizes = np.array(sizes + [[defaults.COVARIATE] * 3] * covariates.shape[1])
        counts = [len(kind) for kind in shapes] + [len(by_age)] * covariates.shape[1]
        self._kind = np.repeat(np.arange(len(counts)), counts)

    def variances(self, multipliers: Floats) -> Floats:
        """Of the coefficients in the graph's eigenvectors, (modes, q)."""
        return self._parts(multipliers).sum(axis=-1) + LEAST_VARIANCE

    def gradient(self, multipliers: Floats, slopes: Floats) -> Floats:
        """Turn derivatives by `variances` into derivatives by the log multipliers."""
        gradient = np.zeros_like(multipliers)
        np.add.at(gradient, self._kind, np.einsum("mq,mqk->qk", slopes, self._parts(multipliers)))
        return gradient

    def _parts(self, multipliers: Floats) -> Floats:
        return self._reach[:, None] * (self.sizes**2 * np.exp(multipliers))[self._kind]


def _area_modes(cause: Cause) -> tuple[Floats, Floats]:
    """The graph's smoothest eigenvectors and a constant, and their shares of the three parts."""
    areas = cause.area.max() + 1
    if cause.graph and len(cause.graph.edges):
        values, vectors = eigh(cause.graph.laplacian().T, overwrite_a=True)
        near = 1 / (1 + defaults.NEIGHBOUR_RANGE * values / values.mean())
        vectors, near = vectors[:, :MOST_AREA_MODES], near[:MOST_AREA_MODES] / near.mean()
    else:
        vectors = np.eye(areas, areas if areas <= MOST_AREA_MODES else 0)
        near = np.zeros(vectors.shape[1])
    reach = np.column_stack([np.ones(len(near)), near, np.zeros(len(near))])
    return np.column_stack([vectors, np.ones(areas)]), np.vstack([reach, [0, 0, 1]])


def _shapes(processes: Processes, most: int) -> tuple[list[Floats], list[list[float]]]:
    """Each kind's surfaces, (q, A, T), and its three sizes. The first kind is always there."""
    shapes: list[Floats] = []
    sizes = []
    for (time, age), (size, age_shapes, time_shapes) in defaults.LOCAL.items():
        by_age = processes.age_root(time, age)[:, :age_shapes]
        by_year = processes.leading_in_time(time, time_shapes)
        kind = np.einsum("ai,tj->ijat", by_age, by_year).reshape(-1, len(by_age), len(by_year))
        if (most := most - len(kind)) < 0 and shapes:
            break
        shapes.append(kind)
        sizes.append([size, size, 0])
    return shapes, sizes
