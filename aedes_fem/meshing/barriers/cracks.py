"""Cutting a mesh open along lines, so that a density can jump across them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from aedes_fem.base.arrays import Integers
from aedes_fem.geometry.mesh import Mesh, facet_keys
from aedes_fem.geometry.triangle_patch import TrianglePatch
from aedes_fem.meshing.barriers.mending import mend
from aedes_fem.meshing.barriers.tracing import Tracer, cells_near

# Chosen by hand. tests/meshing/barriers/test_cracks.py cuts an interval near its vertices and
# between them.
_PULL = 0.3  # of a segment: a free vertex this near to a cut is moved to it
_COINCIDENT = 1e-4  # of a segment: any vertex this near to a cut is taken to be on it


def along_lines(mesh: Mesh, courses: Sequence[np.ndarray]) -> tuple[Mesh, list[Integers]]:
    """Return a mesh with edges along each course, which is an array of lines, and those edges."""
    chosen = cells_near(mesh, np.concatenate(courses))
    if not chosen.any():
        return mesh, [np.empty((0, 2), dtype=int) for _ in courses]

    patch = TrianglePatch(mesh, chosen)
    tracer = Tracer(patch)
    for number, lines in enumerate(courses):
        for line in lines:
            tracer.trace(line, number)
    mend(patch)
    edges = [np.array(patch.marked(n), dtype=int).reshape(-1, 2) for n in range(len(courses))]
    return patch.mesh(), edges


def at_positions(mesh: Mesh, positions: Sequence[float]) -> tuple[Mesh, list[Integers]]:
    """Return the mesh of an interval with a vertex at each position, and those vertices.

    Each is returned as an array of facets, which is empty for a position off the interval.
    """
    facets: list[Integers] = []
    for position in positions:
        groups = [*facets, *mesh.boundaries.values()]
        pinned = {vertex for group in groups for vertex in group.ravel().tolist()}
        mesh, vertices = _with_vertex(mesh, position, pinned)
        facets.append(np.array(vertices, dtype=int).reshape(-1, 1))
    return mesh, facets


def _with_vertex(mesh: Mesh, position: float, pinned: set[int]) -> tuple[Mesh, list[int]]:
    """Move a vertex that is not `pinned` to a position, or add one. Return it in a list."""
    ends = mesh.points[mesh.cells, 0]
    containing = np.flatnonzero((ends.min(axis=1) <= position) & (position <= ends.max(axis=1)))
    if not len(containing):
        return mesh, []

    cell = containing[0]
    distances = np.abs(ends[cell] - position)
    size = distances.sum()
    nearest = int(mesh.cells[cell, distances.argmin()])
    if distances.min() < _PULL * size and nearest not in pinned and _is_inner(mesh, nearest):
        points = np.array(mesh.points)
        points[nearest] = position
        return replace(mesh, points=points), [nearest]
    if distances.min() <= _COINCIDENT * size:
        return mesh, [nearest]

    new_vertex = len(mesh.points)
    parents = np.append(np.arange(len(mesh.cells)), cell)
    cells = mesh.cells[parents]
    cells[cell, 1] = new_vertex
    cells[-1, 0] = new_vertex
    split = replace(
        mesh,
        points=np.vstack([mesh.points, [position]]),
        cells=cells,
        cell_zones=mesh.cell_zones[parents],
        columns={name: values[parents] for name, values in mesh.columns.items()},
    )
    return split, [new_vertex]


def _is_inner(mesh: Mesh, vertex: int) -> bool:
    """Return whether a vertex lies between two segments of the same zone and columns."""
    beside = np.flatnonzero((mesh.cells == vertex).any(axis=1))
    if len(beside) != 2:
        return False
    left, right = mesh.cell_kinds(beside)
    return left == right


def cut_open(mesh: Mesh, courses: dict[str, Integers]) -> Mesh:
    """Return the mesh with these facets as its `barriers`, less any that lie on its boundary.

    A vertex on them gets a copy for each sector into which they part the cells around it. That
    makes two along a line, one at a free end, and four at a crossing.
    """
    cuts = np.concatenate(list(courses.values()))
    cells = np.array(mesh.cells)
    # A corner is a place in this view of the cells, so writing to it changes them.
    vertex_of_corner = cells.reshape(-1)

    facet_corners = _facets_around(cells, cuts)
    keys = facet_keys(vertex_of_corner[facet_corners])
    shared = np.flatnonzero(keys[:-1] == keys[1:])
    shared_keys = keys[shared]
    # The corners of each facet between two cells, by [facet, side, end].
    both_sides = np.stack([facet_corners[shared], facet_corners[shared + 1]], axis=1)

    # Corners are in one sector if a chain of facets that are not cut joins them.
    uncut = both_sides[~np.isin(shared_keys, facet_keys(cuts))]
    links = uncut[:, 0].ravel(), uncut[:, 1].ravel()
    graph = coo_array((np.ones(len(links[0])), links), shape=(cells.size, cells.size))
    _, sector_of_corner = connected_components(graph, directed=False)

    on_cuts = np.flatnonzero(np.isin(vertex_of_corner, cuts))
    _, first, copy = np.unique(sector_of_corner[on_cuts], return_index=True, return_inverse=True)
    points = np.vstack([mesh.points, mesh.points[vertex_of_corner[on_cuts[first]]]])
    vertex_of_corner[on_cuts] = len(mesh.points) + copy

    def renumbered(facets: Integers) -> Integers:
        far = facets[~np.isin(facet_keys(facets), keys)]
        near = vertex_of_corner[facet_corners[np.isin(keys, facet_keys(facets))]]
        return np.vstack([far, np.unique(near, axis=0)])

    return replace(
        mesh,
        points=points,
        cells=cells,
        boundaries={name: renumbered(facets) for name, facets in mesh.boundaries.items()},
        barriers={
            name: vertex_of_corner[both_sides[np.isin(shared_keys, facet_keys(facets))]]
            for name, facets in courses.items()
        },
    )


def _facets_around(cells: Integers, cuts: Integers) -> Integers:
    """Return every facet of the cells that touch a cut, as indices into `cells.ravel()`.

    The facets and their ends are sorted by their vertices, so the two sides of a facet come
    together and their ends match.
    """
    width = cells.shape[1]
    vertex_of_corner = cells.reshape(-1)
    touching = np.flatnonzero(np.isin(cells, cuts).any(axis=1))
    local_facets = np.array([np.delete(np.arange(width), opposite) for opposite in range(width)])
    corners = (width * touching[:, None, None] + local_facets).reshape(-1, width - 1)
    corners = np.take_along_axis(corners, vertex_of_corner[corners].argsort(axis=1), axis=1)
    return corners[facet_keys(vertex_of_corner[corners]).argsort(kind="stable")]
