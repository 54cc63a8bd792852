"""The geometry of areas: which of them share a border, and their simplified outlines."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import shapely

from yourcast.arrays import Floats, Integers, Mask
from yourcast.data.shapes import Shapes, in_one_piece

Geometries: TypeAlias = np.ndarray[Any, np.dtype[np.object_]]

# As shares of an area's width, which is the square root of its extent.
WIDEST_GAP, FINEST_DETAIL, FARTHEST_PIECE = 0.01, 0.01, 5
PIXELS_ACROSS = 2000
MOST_POINTS_KEPT = 150_000


class Territories:
    """The land of each of the ``areas``. Every polygon is a list of rings, and has an owner."""

    def __init__(
        self, areas: Sequence[str], polygons: Sequence[list[Floats]], owners: Sequence[str]
    ) -> None:
        reach = np.max([np.abs(rings[0]).max(axis=0) for rings in polygons], axis=0)
        self._in_degrees = bool((reach <= (360.001, 90.001)).all())
        if self._in_degrees:
            polygons = _across_the_antimeridian(polygons)
        pieces = np.array([shapely.Polygon(rings[0], rings[1:]) for rings in polygons])
        invalid = ~shapely.is_valid(pieces)
        pieces[invalid] = shapely.make_valid(
            pieces[invalid], method="structure", keep_collapsed=False
        )
        self.mended = sorted({owners[index] for index in np.flatnonzero(invalid).tolist()})
        owned: dict[str, list[object]] = {area: [] for area in areas}
        for owner, piece in zip(owners, pieces, strict=True):
            owned[owner] += [piece] if piece.area else []
        self.areas = np.array([area for area, own in owned.items() if own], dtype=object)
        self._land = np.array([shapely.union_all(owned[area]) for area in self.areas], dtype=object)
        self._widths = np.sqrt(shapely.area(self._land))

    def links(self) -> tuple[Integers, Mask]:
        """The pairs of neighbours, (E, 2), and whether the first lies mostly inside the second."""
        land, gaps = self._land, WIDEST_GAP * self._widths
        small, large = shapely.STRtree(land).query(land, "dwithin", gaps)
        rank = np.argsort(np.argsort(self._widths))
        small, large = (ends[rank[small] < rank[large]] for ends in (small, large))
        # A bad join gives many areas one outline, and those would be the slowest pairs to judge.
        inside = shapely.equals_exact(land[small], land[large])
        linked, rest = inside.copy(), ~inside
        # The interiors are apart, and the boundaries have a line in common.
        linked[rest] = shapely.relate_pattern(land[small[rest]], land[large[rest]], "F***1****")
        rest = ~linked
        linked[rest], inside[rest] = _nearly_border(
            land[small[rest]], land[large[rest]], gaps[small[rest]]
        )
        return np.column_stack([small, large])[linked], inside[linked]

    def scattered(self) -> list[str]:
        """The areas whose pieces lie far apart."""
        far = shapely.minimum_bounding_radius(self._land) > FARTHEST_PIECE / 2 * self._widths
        return self.areas[far].tolist()

    def shapes(self) -> Shapes:
        """With detail that is too fine to see left out, and more if there are many points."""
        west, south, east, north = shapely.total_bounds(self._land)
        pixel = max(east - west, north - south) / PIXELS_ACROSS
        land, detail = self._land, np.minimum(FINEST_DETAIL * self._widths, pixel)
        for coarseness in (1, 2, 4, 8, 16):
            land = shapely.simplify(land, coarseness * detail)
            parts, owners = shapely.get_parts(land, return_index=True)
            extents, largest = shapely.area(parts), np.zeros(len(land))
            np.maximum.at(largest, owners, extents)
            seen = extents >= np.minimum((coarseness * detail) ** 2, largest)[owners]
            if shapely.get_num_coordinates(parts[seen]).sum() <= MOST_POINTS_KEPT:
                break
        rings, part = shapely.get_rings(shapely.orient_polygons(parts[seen]), return_index=True)
        points, sizes = shapely.get_coordinates(rings), shapely.get_num_coordinates(rings)
        return Shapes(tuple(self.areas), points, sizes, owners[seen][part], self._in_degrees)


def _nearly_border(small: Geometries, large: Geometries, gaps: Floats) -> tuple[Mask, Mask]:
    """Whether borders run together despite gaps and overlaps, and whether an area is covered.

    At a corner, the length of boundary within some distance of the other area is proportional to
    that distance, whatever the angle. Along a border it is not. So the lengths at two distances
    are extrapolated to none, and what remains is border.
    """
    around = shapely.bounds(small) + np.outer(3 * gaps, [-1, -1, 1, 1])
    large = shapely.simplify(shapely.intersection(large, shapely.box(*around.T)), gaps / 10)
    small = shapely.simplify(small, gaps / 10)
    near, far = (
        shapely.length(shapely.intersection(shapely.boundary(small), shapely.buffer(large, reach)))
        for reach in (gaps, 2 * gaps)
    )
    overlap = shapely.area(shapely.intersection(shapely.buffer(small, 0), shapely.buffer(large, 0)))
    covered = overlap > shapely.area(small) / 2
    return covered | (2 * near - far > 3 * gaps), covered


def _across_the_antimeridian(polygons: Sequence[list[Floats]]) -> list[list[Floats]]:
    """With no jump from 180 to -180 degrees, within a ring or between neighbours."""
    rings = [_unwrapped(ring) for polygon in polygons for ring in polygon]
    sizes = np.array([len(ring) for ring in rings])
    moved = iter(np.split(in_one_piece(np.concatenate(rings), sizes), np.cumsum(sizes)[:-1]))
    return [[next(moved) for _ in polygon] for polygon in polygons]


def _unwrapped(ring: Floats) -> Floats:
    turns = np.cumsum(np.round(np.diff(ring[:, 0], prepend=ring[0, 0]) / 360))
    # A ring round a pole would no longer close.
    return ring if turns[-1] else ring - np.outer(turns, [360, 0])
