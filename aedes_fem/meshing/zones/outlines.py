"""Simplifying an outline without tilting its long sides.

The method of Douglas and Peucker bounds how far an outline moves, but not the area that is lost. It
may join the tip of a dead end to a corner far down the street, and so taper all of it.
"""

import numpy as np
import shapely

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.geometry.polygons import Shape, polygons_of, repaired

# In units of the tolerance. They were fitted by hand: the widths of the dead ends and streets in
# tests/meshing/zones/test_kept_areas.py would show a wrong one.
_SHIFT = 0.1  # the mean distance by which a long side may move
_AREA = 4  # the area that any side may cut off
_NEAR = 3  # how far a lost corner lies from the end of the side that it tilts


def simplified(shape: Shape, tolerance: float) -> Shape:
    """Return a valid area with fewer corners, whose outline lies within `tolerance` of the old."""
    polygons = polygons_of(shape)
    if not len(polygons):
        return shape

    rings, polygon_of_ring = shapely.get_rings(polygons, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    corners = shapely.get_coordinates(shape.simplify(tolerance))
    kept = np.isin(points.view(complex)[:, 0], corners.view(complex))
    order = _from_kept_corners(ring, kept)
    points = points[order]
    kept = kept[order]

    while True:
        lost = _lost_corners(points, kept, tolerance)
        if not len(lost):
            break
        kept[lost] = True

    rings = shapely.linearrings(points[kept], indices=ring[kept])
    return repaired(shapely.multipolygons(shapely.polygons(rings, indices=polygon_of_ring)))


def _from_kept_corners(ring: Integers, kept: Flags) -> Integers:
    """Return the order of the points in which each ring starts and ends at a kept one."""
    starts = np.searchsorted(ring, ring)
    lengths = np.bincount(ring)[ring] - 1  # the last point repeats the first
    kept_points = np.flatnonzero(kept)
    first_kept = kept_points[np.searchsorted(kept_points, starts)]
    return starts + (np.arange(len(ring)) + first_kept - 2 * starts) % lengths


def _lost_corners(points: Floats, kept: Flags, tolerance: float) -> Integers:
    """Return the point farthest from each side that cuts off much area, if it is near an end.

    A side whose farthest point is in its middle is the chord of a bend, which gives one kerb what
    it takes from the other.
    """
    corners = np.flatnonzero(kept)
    side = np.cumsum(kept) - 1  # the simplified side that passes by each point
    spans = np.diff(points[corners], axis=0, append=points[-1:])
    lengths = np.hypot(*spans.T)

    # The shoelace formula, about the start of each side, gives the area that it cuts off.
    here = points - points[corners[side]]
    after = np.roll(points, -1, axis=0) - points[corners[side]]
    areas = np.abs(np.bincount(side, _cross(here, after))) / 2
    is_tilted = areas > np.maximum(_AREA * tolerance**2, _SHIFT * tolerance * lengths)

    candidates = np.flatnonzero(is_tilted[side] & ~kept)
    candidate_sides = side[candidates]
    offsets = np.abs(_cross(spans[candidate_sides], here[candidates]))
    order = np.lexsort((-offsets, candidate_sides))
    _, first = np.unique(candidate_sides[order], return_index=True)
    farthest = candidates[order[first]]

    from_start = np.hypot(*here[farthest].T)
    from_end = np.hypot(*(here[farthest] - spans[side[farthest]]).T)
    return farthest[np.minimum(from_start, from_end) < _NEAR * tolerance]


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
