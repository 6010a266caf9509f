"""The sea, which OpenStreetMap gives only by its coastline: a line with the water on its right."""

import math

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats
from aedes_fem.geometry.polygons import Shape, faces_between

_LONGEST_SEGMENT = 20  # metres of coast between the points at which its sides are sampled
_ASIDE = 0.05  # metres from the coast to those points


def sea_in(coastlines: list[Shape], window: Shape) -> list[Shape]:
    """Return the faces of the window that lie to the right of the coastline."""
    if not coastlines:
        return []
    joined = shapely.line_merge(shapely.MultiLineString(coastlines), directed=True)
    chains = shapely.get_parts(joined)
    faces = faces_between([window, *(_extended(chain, window) for chain in chains)])

    votes = _votes_for_sea(faces, chains)
    if votes.any():
        return list(faces[votes > 0])

    # No coast crosses the window, so the nearest stretch decides for all of it.
    middle = window.point_on_surface()
    nearest = min(chains, key=middle.distance)
    distance_along = nearest.project(middle)
    before = nearest.interpolate(max(0, distance_along - 1))
    after = nearest.interpolate(distance_along + 1)
    is_on_the_left = shapely.LinearRing([before, after, middle]).is_ccw
    return [] if is_on_the_left else [window]


def _votes_for_sea(faces: np.ndarray, chains: np.ndarray) -> Floats:
    """Return the metres of coast that have each face on their right, less those on their left."""
    votes = np.zeros(len(faces))
    tree = shapely.STRtree(faces)
    for chain in chains:
        points = shapely.get_coordinates(chain.segmentize(_LONGEST_SEGMENT))
        along = np.diff(points, axis=0)
        lengths = np.hypot(*along.T).clip(1e-9)
        rightwards = _ASIDE * np.column_stack([along[:, 1], -along[:, 0]]) / lengths[:, None]
        for side in (1, -1):
            samples = shapely.points(points[:-1] + along / 2 + side * rightwards)
            segment, face = tree.query(samples, predicate="within")
            np.add.at(votes, face, side * lengths[segment])
    return votes


def _extended(chain: Shape, window: Shape) -> Shape:
    """Carry a coastline that stops inside the window on to just beyond the nearest edge."""
    if chain.is_closed:
        return chain
    points = list(chain.coords)
    return shapely.LineString(
        [*_way_out(points[0], window), *points, *_way_out(points[-1], window)]
    )


def _way_out(end: tuple[float, ...], window: Shape) -> list[tuple[float, ...]]:
    """Return the point a metre beyond the edge nearest to `end`, or none if `end` is not inside."""
    tip = shapely.Point(end)
    if not window.contains(tip):
        return []
    start, edge = np.array(shapely.shortest_line(tip, window.boundary).coords)
    return [tuple(edge + (edge - start) / max(math.dist(start, edge), 1e-9))]
