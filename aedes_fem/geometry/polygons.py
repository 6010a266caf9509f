"""Small Shapely helpers that always return valid polygons."""

from collections.abc import Iterable

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers

type Shape = shapely.Geometry


def polygons_of(shapes: Shape | Iterable[Shape]) -> np.ndarray:
    """Return the single polygons in any shapes, leaving out their points and lines."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]


def repaired(shape: Shape) -> Shape:
    """Return the valid area that a polygon encloses, however its rings cross."""
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def merged(shapes: Iterable[Shape]) -> Shape:
    """Return the union of the areas of valid shapes."""
    parts = polygons_of(list(shapes))
    return shapely.union_all(parts) if len(parts) else shapely.Polygon()


def faces_between(shapes: Iterable[Shape]) -> np.ndarray:
    """Return the faces into which polygons and lines cut the plane."""
    lines = [s.boundary if shapely.get_dimensions(s) == 2 else s for s in shapes]
    # Rounding to a micrometre makes the noding robust, and closes hairline cracks.
    noded = shapely.union_all(lines, grid_size=1e-6)
    return polygons_of(shapely.polygonize(shapely.get_parts(noded)))


def segments_of(lines: np.ndarray) -> tuple[Floats, Integers]:
    """Return the segments of lines or rings as [segment, end, coordinate], and the line of each."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    joined = line[:-1] == line[1:]
    return np.stack([points[:-1], points[1:]], axis=1)[joined], line[:-1][joined]


def pieces_of(shape: Shape, most_points: int = 48) -> list[Shape]:
    """Return an area cut into pieces of few points, which are quick to intersect."""
    pending = list(polygons_of(shape))
    pieces = []
    while pending:
        piece = pending.pop()
        west, south, east, north = piece.bounds
        if shapely.get_num_coordinates(piece) <= most_points or max(east - west, north - south) < 1:
            pieces.append(piece)
            continue
        if east - west > north - south:
            x = (west + east) / 2
            halves = shapely.box([west, x], south, [x, east], north)
        else:
            y = (south + north) / 2
            halves = shapely.box(west, [south, y], east, [y, north])
        pending += list(polygons_of(shapely.intersection(piece, halves)))
    return pieces
