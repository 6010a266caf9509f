"""Meshing a large map on all the cores.

Every border is divided into edges first, so that each piece can be filled without its neighbours.
Neither the pieces nor their order depend on the number of cores, and so the mesh does not.
"""

from typing import NamedTuple

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers, ragged_indices
from aedes_fem.geometry.gmsh_process import each_with_gmsh
from aedes_fem.geometry.mesh import facet_keys
from aedes_fem.meshing.triangles.cell_sizes import (
    Grading,
    Refinement,
    Sizing,
    divided_lines,
    expected_vertices,
    typical_size,
)
from aedes_fem.meshing.triangles.gmsh_tasks import Piece, fill
from aedes_fem.meshing.triangles.seams import cut_into_tiles

# Chosen by hand, for speed, which `meshing` in benchmarks/scale.py measures.
_LARGEST_WHOLE = 20_000  # vertices in a face that is not cut into tiles
_TASK = 3_000  # vertices that a process takes on at once, if the pieces are that small
_OVERHEAD = 50  # what starting on a piece costs, in vertices


class _Borders(NamedTuple):
    """The edges of some polygons, in order around each ring."""

    corners: Floats  # each point once
    edges: Integers  # pairs of corners
    polygon: Integers  # of each edge
    ring: Integers  # of each edge


def mesh_in_pieces(
    faces: np.ndarray, sizes: Floats, refinement: Refinement | None, failure: str
) -> tuple[Floats, Integers, Integers]:
    """Return the points, the triangles, and the face of each triangle.

    `sizes` has the cell size of each face, in metres. `failure` leads the message if gmsh fails.
    """
    faces = _with_borders_divided(faces, sizes, refinement)
    shapes, face_of_shape, typical_sizes = _cut_large_faces(faces, sizes, refinement)

    work = (
        expected_vertices(shapes, typical_sizes) + shapely.get_num_coordinates(shapes) + _OVERHEAD
    )
    order = np.argsort(-work, kind="stable")  # the largest first, so that the cores finish together
    shapes = shapes[order]
    face_of_shape = face_of_shape[order]
    work = work[order]

    borders = _borders_of(shapes)
    finest = sizes.min()
    pieces = []
    corners_of_pieces = []
    edges_of_shapes = _grouped(borders.edges, borders.polygon)
    for shape, edges, size in zip(shapes, edges_of_shapes, sizes[face_of_shape], strict=True):
        corners, local_edges = np.unique(edges, return_inverse=True)
        piece = Piece(
            points=borders.corners[corners],
            edges=local_edges,
            size=size,
            graded=size > finest,
            refinement=refinement.within(shape, size) if refinement else None,
        )
        pieces.append(piece)
        corners_of_pieces.append(corners)

    tasks = _grouped(np.array(pieces), (np.cumsum(work) - work) // _TASK)
    results = each_with_gmsh(failure, fill, [(list(task),) for task in tasks])
    inner_points, cells = zip(*(filled for result in results for filled in result), strict=True)

    # In the whole mesh the borders' points come first, and then those inside each piece in turn.
    count = len(borders.corners)
    for corners, inside, triangles in zip(corners_of_pieces, inner_points, cells, strict=True):
        global_numbers = np.append(corners, count + np.arange(len(inside)))
        triangles[:] = global_numbers[triangles]
        count += len(inside)
    face_of_cell = face_of_shape.repeat([len(triangles) for triangles in cells])
    return np.vstack([borders.corners, *inner_points]), np.vstack(cells), face_of_cell


def _cut_large_faces(
    faces: np.ndarray, sizes: Floats, refinement: Refinement | None
) -> tuple[np.ndarray, Integers, Floats]:
    """Return small faces and the tiles of large ones, with the face and typical size of each."""
    finest_zone = float(sizes.min())
    finest = min(finest_zone, refinement.size) if refinement else finest_zone
    tiles = [np.array([face]) for face in faces]
    typical_sizes = sizes.astype(float)

    for index in np.flatnonzero(expected_vertices(faces, finest) > _LARGEST_WHOLE):
        face = faces[index]
        size = sizes[index]
        nearby = refinement.within(face, size) if refinement else None
        sizing: Sizing = Grading(face, finest_zone, nearby) if size > finest_zone else nearby
        typical_sizes[index] = typical_size(face, size, sizing)
        if expected_vertices(face, typical_sizes[index]) > _LARGEST_WHOLE:
            tiles[index] = cut_into_tiles(face, size, sizing, typical_sizes[index])

    face_of_tile = np.repeat(np.arange(len(faces)), [len(group) for group in tiles])
    return np.concatenate(tiles), face_of_tile, typical_sizes[face_of_tile]


def _grouped(items: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    """Split the items into runs that have the same key."""
    return np.split(items, np.flatnonzero(np.diff(keys)) + 1)


def _borders_of(polygons: np.ndarray) -> _Borders:
    rings, polygon_of_ring = shapely.get_rings(polygons, return_index=True)
    coordinates, ring = shapely.get_coordinates(rings, return_index=True)
    corners, corner = np.unique(coordinates.view(complex).ravel(), return_inverse=True)
    is_edge = (ring[:-1] == ring[1:]) & (corner[:-1] != corner[1:])
    ring_of_edge = ring[:-1][is_edge]
    return _Borders(
        corners=corners.view(float).reshape(-1, 2),
        edges=np.column_stack([corner[:-1], corner[1:]])[is_edge],
        polygon=polygon_of_ring[ring_of_edge],
        ring=ring_of_edge,
    )


def _with_borders_divided(
    faces: np.ndarray, sizes: Floats, refinement: Refinement | None
) -> np.ndarray:
    """Return the faces with a point at each vertex of their borders, alike from both sides."""
    corners, edges, face, ring = _borders_of(faces)

    # The edges of two neighbours are one line, which is divided once, as the finer of them needs.
    _, first, line = np.unique(facet_keys(edges), return_index=True, return_inverse=True)
    line_sizes = np.full(len(first), np.inf)
    np.minimum.at(line_sizes, line, sizes[face])
    corner_sizes = np.full(len(corners), np.inf)
    np.minimum.at(corner_sizes, edges[:, 0], sizes[face])
    starts, ends = edges[first].T
    points, counts = divided_lines(
        corners[starts], corners[ends], line_sizes, refinement, at_ends=corner_sizes[edges[first]]
    )

    # Each edge takes the points of its line, in its own direction and without its last.
    edge, place = ragged_indices(counts[line])
    runs_forwards = edges[:, 0] == starts[line]
    place = np.where(runs_forwards[edge], place, counts[line[edge]] - place)
    first_point = np.cumsum(counts + 1) - (counts + 1)
    rings = shapely.linearrings(points[first_point[line[edge]] + place], indices=ring[edge])
    _, first_edge_of_ring = np.unique(ring, return_index=True)
    return shapely.polygons(rings, indices=face[first_edge_of_ring])
