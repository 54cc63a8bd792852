"""What the sexes of an area share with each other and with their neighbours, and covariates."""

import numpy as np

from yourcast.arrays import Floats
from yourcast.inference.pooling import Layout
from yourcast.models.auto import defaults
from yourcast.models.auto.cause import Cause
from yourcast.models.auto.processes import Processes

MOST_COEFFICIENTS = 1200
MOST_AREA_MODES = 300


class LocalEffects:
    """A few surfaces, each with a coefficient in every area.

    A coefficient is the sum of three: one of the area's own, one smooth over the graph, with
    precision ``I + range · W_area``, and one common to all areas. ``sizes`` has their typical sds
    for each kind of surface. With many areas, only the first kinds are affordable.
    """

    def __init__(self, cause: Cause, processes: Processes) -> None:
        modes, self._reach = _area_modes(cause)
        kinds = _surfaces(cause, processes, MOST_COEFFICIENTS // modes.shape[1])
        self.sizes = np.array([size for _, size in kinds])
        self._kind = np.repeat(np.arange(len(kinds)), [shapes.shape[1] for shapes, _ in kinds])
        copies = max(len(shapes) for shapes, _ in kinds)
        features = np.concatenate(
            [np.broadcast_to(s, (copies, *s.shape[1:])) for s, _ in kinds], axis=1
        )
        self._features = features.reshape(*features.shape[:2], -1)
        self._cells, self._loadings = features.shape[2:], modes[cause.area]
        binned = np.broadcast_to(
            cause.means(features), (len(cause.sex), len(self._kind), cause.size)
        )
        self.layout = Layout(cause.sex, cause.area, np.ascontiguousarray(binned.mT), modes)

    def variances(self, multipliers: Floats) -> Floats:
        """Of the coefficients in the graph's eigenvectors, (modes, q)."""
        return self._parts(multipliers).sum(axis=-1)

    def gradient(self, multipliers: Floats, slopes: Floats) -> Floats:
        """Turn derivatives by `variances` into derivatives by the log multipliers."""
        gradient = np.zeros_like(multipliers)
        np.add.at(gradient, self._kind, np.einsum("mq,mqk->qk", slopes, self._parts(multipliers)))
        return gradient

    def pull(self, binned: Floats) -> Floats:
        """From (n, C, bins) to (n, modes, q)."""
        return self._loadings.T @ (binned.swapaxes(0, 1) @ self.layout.features).swapaxes(0, 1)

    def surface(self, coefficients: Floats) -> Floats:
        """From (n, modes, q) to (n, C, A, T)."""
        flat = (self._loadings @ coefficients).swapaxes(0, 1) @ self._features
        return flat.swapaxes(0, 1).reshape(len(coefficients), -1, *self._cells)

    def _parts(self, multipliers: Floats) -> Floats:
        return self._reach[:, None] * (self.sizes**2 * np.exp(multipliers))[self._kind]


def _area_modes(cause: Cause) -> tuple[Floats, Floats]:
    """The graph's smoothest eigenvectors and a constant, and their shares of the three parts."""
    areas = cause.area.max() + 1
    vectors, near = np.eye(areas), np.zeros(areas)
    if cause.graph and len(cause.graph.edges):
        values, vectors = np.linalg.eigh(cause.graph.laplacian())
        near = 1 / (1 + defaults.NEIGHBOUR_RANGE * values / values.mean())
        near /= near.mean()
    kept = areas if areas <= MOST_AREA_MODES else MOST_AREA_MODES * bool(near.any())
    reach = np.column_stack([np.ones(areas), near, np.zeros(areas)])[:kept]
    return np.column_stack([vectors[:, :kept], np.ones(areas)]), np.vstack([reach, [0, 0, 1]])


def _surfaces(cause: Cause, processes: Processes, most: int) -> list[tuple[Floats, list[float]]]:
    """Each kind's surfaces, (1 or C, q, A, T), and its three sizes."""
    kinds = []
    for (time, age), (size, age_shapes, time_shapes) in defaults.LOCAL.items():
        by_age, by_year = (
            processes.over_age[age][:, :age_shapes],
            processes.over_time[time][:, :time_shapes],
        )
        shapes = np.einsum("ai,tj->ijat", by_age, by_year).reshape(1, -1, len(by_age), len(by_year))
        if (most := most - shapes.shape[1]) < 0:
            break
        kinds.append((shapes, [size, size, 0]))
    # A covariate's effect may be a line in age.
    by_age = np.vander(np.linspace(-1, 1, len(cause.ages)), 2).T[..., None]
    return kinds + [
        (x[:, None] * by_age, [defaults.COVARIATE] * 3) for x in cause.covariates.swapaxes(0, 1)
    ]
