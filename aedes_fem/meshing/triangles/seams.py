"""Cutting a large face into pieces, along seams that make good edges of a mesh."""

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.geometry.polygons import Shape, polygons_of
from aedes_fem.meshing.triangles.cell_sizes import Sizing, divided_lines

# Fitted by hand. `meshing` in benchmarks/scale.py would show a wrong `_TILE`. The rest keep the
# triangles at a seam as good as any, which tests/meshing/triangles/test_pieces.py checks.
_TILE = 120  # typical cells along the side of a tile
_CLEARANCE = 0.7  # of the cell size, between a seam's own points and the face's boundary
_LONGEST = 1.3  # cell sizes, of an edge along a seam
_REACH = 3  # cell sizes, between the points that a seam joins, and from them to its cut


def cut_into_tiles(
    face: shapely.Polygon, size: float, sizing: Sizing, typical: float
) -> np.ndarray:
    """Return the pieces of a face whose boundary is already divided into edges.

    A straight cut would leave slivers where it grazes a kerb. So a seam follows the Delaunay
    edges between points on the cut and those of the boundary, to which it adds none.

    Cells have this `size` unless `sizing` makes them smaller, and the `typical` size on average.
    """
    low, high = np.reshape(face.bounds, (2, 2))
    tiles = np.ceil((high - low) / (_TILE * typical)).astype(int)
    side = (high - low) / tiles
    if (tiles == 1).all():
        return np.array([face])

    boundary = face.boundary
    shapely.prepare([face, boundary])
    on_cuts = _points_on_cuts(low, side, tiles, size, sizing)
    on_cuts = on_cuts[shapely.contains_xy(face, on_cuts)]

    def sizes_at(points: np.ndarray) -> Floats | float:
        if sizing is None:
            return size
        return sizing.sizes_at(shapely.get_coordinates(points)).clip(max=size)

    candidates = shapely.points(on_cuts)
    on_cuts = on_cuts[~shapely.dwithin(boundary, candidates, _CLEARANCE * sizes_at(candidates))]
    corners = shapely.get_coordinates(boundary)
    distance_to_cut = np.abs((corners - low + side / 2) % side - side / 2).min(axis=1)
    near_cuts = corners[distance_to_cut < _REACH * size]
    far_corners = shapely.get_coordinates(face.envelope.buffer(_TILE * size, join_style="mitre"))
    points = shapely.multipoints(np.vstack([near_cuts, on_cuts, far_corners]))

    # A triangle belongs to the tile that holds its centre, and seams run between the tiles.
    triangles = shapely.get_coordinates(shapely.delaunay_triangles(points)).reshape(-1, 4, 2)[:, :3]
    column_and_row = ((triangles.mean(axis=1) - low) // side).clip(0, tiles - 1)
    seams = _edges_between(triangles, groups=column_and_row @ [tiles[1], 1])
    seams = seams[shapely.length(seams) < _REACH * size]
    seams = seams[_are_inside(face, boundary, seams)]
    seams = shapely.segmentize(seams, _LONGEST * sizes_at(shapely.centroid(seams)))

    lines = shapely.multilinestrings([*shapely.get_rings(face), *seams])
    noded = shapely.node(lines)
    if _count_edges(noded) != _count_edges(lines):  # a seam crosses a hairline gap
        return np.array([face])
    pieces = polygons_of(shapely.polygonize([noded]))
    return pieces[shapely.contains(face, shapely.point_on_surface(pieces))]


def _points_on_cuts(
    low: Floats, side: Floats, tiles: Integers, size: float, sizing: Sizing
) -> Floats:
    """Return points along the cuts, and a row on either side for a seam to step aside to."""
    grid = low + side * np.moveaxis(np.indices(tuple(tiles + 1)), 0, 2)
    starts = np.vstack([grid[1:-1, :-1].reshape(-1, 2), grid[:-1, 1:-1].reshape(-1, 2)])
    ends = np.vstack([grid[1:-1, 1:].reshape(-1, 2), grid[1:, 1:-1].reshape(-1, 2)])
    points, counts = divided_lines(starts, ends, np.full(len(starts), size), sizing)

    edge_starts = np.delete(np.arange(len(points)), np.cumsum(counts + 1) - 1)
    middles = (points[edge_starts] + points[edge_starts + 1]) / 2
    spans = points[edge_starts + 1] - points[edge_starts]
    heights = 3**0.5 / 2 * spans[:, ::-1]  # of equilateral triangles on the edges
    return np.vstack([points, middles + heights, middles - heights])


def _edges_between(triangles: Floats, groups: Floats) -> np.ndarray:
    """Return, as lines, the edges that part triangles of different groups."""
    ends = np.stack([triangles, np.roll(triangles, 1, axis=1)], axis=2).view(complex).reshape(-1, 2)
    ends.sort(axis=1)
    order = np.lexsort(ends.T)
    ends = ends[order]
    group = groups[order // 3]
    parting = (ends[:-1] == ends[1:]).all(axis=1) & (group[:-1] != group[1:])
    return shapely.linestrings(ends[:-1][parting].view(float).reshape(-1, 2, 2))


def _are_inside(face: shapely.Polygon, boundary: Shape, lines: np.ndarray) -> np.ndarray:
    """Return which straight lines meet the boundary at their ends at most."""
    ends = shapely.get_coordinates(lines).reshape(-1, 2, 2)
    shortened = shapely.linestrings(0.999 * ends + 0.001 * ends[:, ::-1])
    apart = ~shapely.dwithin(boundary, shortened, 1e-4 * shapely.length(lines))
    return apart & shapely.contains_xy(face, ends.mean(axis=1))


def _count_edges(lines: shapely.MultiLineString) -> int:
    return shapely.get_num_coordinates(lines) - shapely.get_num_geometries(lines)
