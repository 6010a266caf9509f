"""Meshing a large map on all the cores.

Every border is divided into edges first, so that each piece can be filled without its neighbours.
Neither the pieces nor their order depend on the number of cores, and so the mesh does not.
"""

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers, ragged_indices
from aedes_fem.geometry.gmsh_process import each_with_gmsh
from aedes_fem.geometry.mesh import facet_keys
from aedes_fem.meshing.triangles.cell_sizes import (
    Grading,
    Refinement,
    divided_lines,
    expected_vertices,
    typical_size,
)
from aedes_fem.meshing.triangles.gmsh_tasks import Piece, fill
from aedes_fem.meshing.triangles.seams import cut_into_tiles

_LARGEST_WHOLE = 20_000  # vertices in a face
_TASK = 3_000  # vertices that a process takes on at once, if the pieces are that small
_OVERHEAD = 50  # what starting on a piece costs, in vertices


def mesh_in_pieces(
    faces: np.ndarray, sizes: Floats, refinement: Refinement | None, failure: str
) -> tuple[Floats, Integers, Integers]:
    """Return the points, the triangles, and the face of each triangle."""
    faces = _divided(faces, sizes, refinement)
    shapes, face, typical = _cut(faces, sizes, refinement)
    work = expected_vertices(shapes, typical) + shapely.get_num_coordinates(shapes) + _OVERHEAD
    order = np.argsort(-work, kind="stable")  # so that the cores finish together
    shapes, face, work = shapes[order], face[order], work[order]

    points, edges, owner, _ = _edges_of(shapes)
    pieces, numbers, finest = [], [], sizes.min()
    for shape, own, index in zip(shapes, _grouped(edges, owner), face, strict=True):
        used, local = np.unique(own, return_inverse=True)
        near = refinement and refinement.within(shape, sizes[index])
        pieces.append(Piece(points[used], local, sizes[index], sizes[index] > finest, near))
        numbers.append(used)
    tasks = _grouped(np.array(pieces), (np.cumsum(work) - work) // _TASK)
    done = each_with_gmsh(failure, fill, [(list(task),) for task in tasks])
    inner, cells = zip(*(filled for task in done for filled in task), strict=True)

    count = len(points)
    for used, inside, own in zip(numbers, inner, cells, strict=True):
        own[:] = np.append(used, count + np.arange(len(inside)))[own]
        count += len(inside)
    return np.vstack([points, *inner]), np.vstack(cells), face.repeat(list(map(len, cells)))


def _cut(
    faces: np.ndarray, sizes: Floats, refinement: Refinement | None
) -> tuple[np.ndarray, Integers, Floats]:
    """Return small faces and the tiles of large ones, with the face and typical size of each."""
    finest = float(sizes.min())
    parts, typical = [np.array([face]) for face in faces], sizes.astype(float)
    smallest = min(finest, refinement.size) if refinement else finest
    for index in np.flatnonzero(expected_vertices(faces, smallest) > _LARGEST_WHOLE):
        whole, size = faces[index], sizes[index]
        near = refinement and refinement.within(whole, size)
        sizing = Grading(whole, finest, near) if size > finest else near
        typical[index] = typical_size(whole, size, sizing)
        if expected_vertices(whole, typical[index]) > _LARGEST_WHOLE:
            parts[index] = cut_into_tiles(whole, size, sizing, typical[index])
    shapes, face = np.concatenate(parts), np.repeat(np.arange(len(faces)), list(map(len, parts)))
    return shapes, face, typical[face]


def _grouped(items: np.ndarray, keys: np.ndarray) -> list[np.ndarray]:
    return np.split(items, np.flatnonzero(np.diff(keys)) + 1)


def _edges_of(shapes: np.ndarray) -> tuple[Floats, Integers, Integers, Integers]:
    """Return the distinct corners of polygons, their edges, and the polygon and ring of each."""
    rings, owner = shapely.get_rings(shapes, return_index=True)
    coordinates, ring = shapely.get_coordinates(rings, return_index=True)
    corners, number = np.unique(coordinates.view(complex).ravel(), return_inverse=True)
    real = (ring[:-1] == ring[1:]) & (number[:-1] != number[1:])
    edges, ring = np.column_stack([number[:-1], number[1:]])[real], ring[:-1][real]
    return corners.view(float).reshape(-1, 2), edges, owner[ring], ring


def _divided(faces: np.ndarray, sizes: Floats, refinement: Refinement | None) -> np.ndarray:
    """Return the faces with a point at each vertex of their borders, alike from both sides."""
    corners, edges, face, ring = _edges_of(faces)
    _, first, line = np.unique(facet_keys(edges), return_index=True, return_inverse=True)
    finest = np.full(len(first), np.inf)
    np.minimum.at(finest, line, sizes[face])
    starts, ends = edges[first].T
    at_corners = np.full(len(corners), np.inf)
    np.minimum.at(at_corners, edges[:, 0], sizes[face])
    at_ends = at_corners[edges[first]]
    points, counts = divided_lines(corners[starts], corners[ends], finest, refinement, at_ends)
    edge, place = ragged_indices(counts[line])
    place = np.where((edges[:, 0] == starts[line])[edge], place, counts[line[edge]] - place)
    offsets = np.cumsum(counts + 1) - (counts + 1)
    rings = shapely.linearrings(points[offsets[line[edge]] + place], indices=ring[edge])
    return shapely.polygons(rings, indices=face[np.unique(ring, return_index=True)[1]])
