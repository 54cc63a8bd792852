"""The outlines of areas, as plain arrays that can be saved and drawn."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from yourcast.arrays import Floats, Integers

# Land with no wider gap than this, in degrees of longitude, goes round the world.
WIDEST_OCEAN = 60
# A map that spans more longitude than this is drawn as a map of the world.
WIDEST_REGION = 180
# A main piece of an area has this share of its largest. The margin is a share of the map's size.
MAIN_PIECE, MARGIN = 0.25, 0.25


@dataclass(frozen=True, eq=False)
class Shapes:
    """Closed rings, one after another in ``points``, (P, 2). The fields are those of a saved fit.

    Ring ``r`` has ``sizes[r]`` points and belongs to ``areas[owners[r]]``. Outer rings run
    anticlockwise and holes clockwise. Points are longitude and latitude if ``in_degrees``.
    """

    areas: tuple[str, ...]
    points: Floats
    sizes: Integers
    owners: Integers
    in_degrees: bool

    def among(self, areas: Collection[str]) -> "Shapes | None":
        return self.merged((area, area) for area in areas)

    def merged(self, pairs: Iterable[tuple[str, str]]) -> "Shapes | None":
        """Given pairs of an area and its group, each group with all the rings of its members."""
        rings = self._rings()
        owned = sorted((group, ring) for area, group in pairs for ring in rings.get(area, ()))
        if not owned:
            return None
        groups, kept = map(list, zip(*owned, strict=True))
        areas, owners = np.unique(groups, return_inverse=True)
        pieces = self._split(self.points)
        points = np.concatenate([pieces[ring] for ring in kept])
        return replace(
            self, areas=tuple(areas.tolist()), points=points, sizes=self.sizes[kept], owners=owners
        )

    def outlines(self) -> dict[str, list[Floats]]:
        """Each area's rings on a flat map. The largest come first, so that none hides another."""
        points = self.points.astype(float)
        if self.in_degrees:
            points = _equal_area(in_one_piece(points, self.sizes))
        pieces = self._split(points)
        found = {area: [pieces[ring] for ring in own] for area, own in self._rings().items()}
        return dict(sorted(_nearby(found).items(), key=lambda item: -sum(map(_enclosed, item[1]))))

    def _rings(self) -> dict[str, list[int]]:
        rings: dict[str, list[int]] = {area: [] for area in self.areas}
        for ring, owner in enumerate(self.owners):
            rings[self.areas[owner]].append(ring)
        return rings

    def _split(self, points: Floats) -> list[Floats]:
        return np.split(points, np.cumsum(self.sizes)[:-1])


def in_one_piece(points: Floats, sizes: Integers) -> Floats:
    """Runs of so many points, each moved by whole turns so that the map is cut in an ocean."""
    covered = np.unique(points[:, 0].round() % 360)
    gaps = np.diff(covered, append=covered[0] + 360)
    west = covered[gaps.argmax()] + gaps.max() / 2 - 360 if gaps.max() > WIDEST_OCEAN else -180
    middles = np.add.reduceat(points[:, 0], np.cumsum(sizes) - sizes) / sizes
    turns = (middles - west) // 360
    turns -= np.sort(turns)[len(turns) // 2] * (west != -180)  # Most points stay as they are.
    return points - np.outer(np.repeat(turns, sizes), [360, 0])


def _equal_area(points: Floats) -> Floats:
    """Lambert's azimuthal projection about the middle or, for the world, Hammer's form of it."""
    middle, stretch = np.median(points, axis=0), 1
    if np.ptp(points[:, 0]) > WIDEST_REGION:
        middle, stretch = np.array([points[:, 0].min() + np.ptp(points[:, 0]) / 2, 0]), 2
    east, north = np.radians(points[:, 0] - middle[0]) / stretch, np.radians(points[:, 1])
    sine, cosine = np.sin(np.radians(middle[1])), np.cos(np.radians(middle[1]))
    towards = np.cos(north) * np.cos(east)
    x, y = stretch * np.cos(north) * np.sin(east), cosine * np.sin(north) - sine * towards
    nearness = np.maximum(1 + sine * np.sin(north) + cosine * towards, 1e-9)
    return np.column_stack([x, y]) * np.sqrt(2 / nearness)[:, None]


def _nearby(outlines: dict[str, list[Floats]]) -> dict[str, list[Floats]]:
    """Without small overseas pieces of areas, which would leave little room for the rest."""
    main: list[Floats] = []
    for rings in outlines.values():
        extents = np.abs([*map(_enclosed, rings)])
        main += compress(rings, extents >= MAIN_PIECE * extents.max())
    low, high = np.quantile(np.concatenate(main), [0, 1], axis=0)
    margin = MARGIN * (high - low).max()
    return {
        area: [r for r in rings if ((r >= low - margin) & (r <= high + margin)).all(axis=1).any()]
        for area, rings in outlines.items()
    }


def _enclosed(ring: Floats) -> float:
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
