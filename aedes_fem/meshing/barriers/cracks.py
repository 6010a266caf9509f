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

_PULL = 0.3  # of a segment: a free vertex this near to a cut is moved to it
_COINCIDENT = 1e-4  # of a segment


def along_lines(mesh: Mesh, courses: Sequence[np.ndarray]) -> tuple[Mesh, list[Integers]]:
    """Return triangles whose edges follow each array of lines, and the edges of each."""
    chosen = cells_near(mesh, np.concatenate(courses))
    if not chosen.any():
        return mesh, [np.empty((0, 2), dtype=int)] * len(courses)
    patch = TrianglePatch(mesh, chosen)
    tracer = Tracer(patch)
    for number, lines in enumerate(courses):
        for line in lines:
            tracer.trace(line, number)
    mend(patch)
    edges = [np.array(patch.marked(n), dtype=int).reshape(-1, 2) for n in range(len(courses))]
    return patch.mesh(), edges


def at_positions(mesh: Mesh, positions: Sequence[float]) -> tuple[Mesh, list[Integers]]:
    """Return segments with a vertex at each position on the interval, and that vertex of each."""
    facets = list[Integers]()
    for position in positions:
        named = np.concatenate([[], *(f.ravel() for f in (*facets, *mesh.boundaries.values()))])
        mesh, vertices = _with_vertex(mesh, position, named)
        facets.append(np.array(vertices, dtype=int).reshape(-1, 1))
    return mesh, facets


def _with_vertex(mesh: Mesh, position: float, named: np.ndarray) -> tuple[Mesh, list[int]]:
    ends = mesh.points[mesh.cells, 0]
    for cell in np.flatnonzero((ends.min(axis=1) <= position) & (position <= ends.max(axis=1))):
        distances, points = np.abs(ends[cell] - position), np.array(mesh.points)
        nearest, size = int(mesh.cells[cell, distances.argmin()]), distances.sum()
        beside = np.flatnonzero((mesh.cells == nearest).any(axis=1))
        kinds = np.column_stack([c[beside] for c in (mesh.cell_zones, *mesh.columns.values())])
        free = len(beside) == 2 and bytes(kinds[0]) == bytes(kinds[1]) and nearest not in named
        if free and distances.min() < _PULL * size:
            points[nearest] = position
            return replace(mesh, points=points), [nearest]
        if distances.min() <= _COINCIDENT * size:
            return mesh, [nearest]
        parents = np.append(np.arange(len(mesh.cells)), cell)
        cells = mesh.cells[parents]
        cells[cell, 1] = cells[-1, 0] = len(points)
        return replace(
            mesh,
            points=np.vstack([points, [position]]),
            cells=cells,
            cell_zones=mesh.cell_zones[parents],
            columns={name: values[parents] for name, values in mesh.columns.items()},
        ), [len(points)]
    return mesh, []


def cut_open(mesh: Mesh, courses: dict[str, Integers]) -> Mesh:
    """Return the mesh with these facets as its `barriers`, less any that lie on its boundary.

    A vertex on them gets a copy for each sector into which they part the cells around it. That
    makes two along a line, one at a free end, and four at a crossing.
    """
    cuts, width = np.concatenate(list(courses.values())), mesh.cells.shape[1]
    cells = np.array(mesh.cells)
    flat = cells.reshape(-1)
    near = np.flatnonzero(np.isin(cells, cuts).any(axis=1))
    # Each facet of each of these cells, as places in `flat`, in the order of its vertices.
    local = [np.delete(np.arange(width), opposite) for opposite in range(width)]
    corners = (width * near[:, None, None] + np.array(local)).reshape(-1, width - 1)
    corners = np.take_along_axis(corners, flat[corners].argsort(axis=1), axis=1)
    corners = corners[facet_keys(flat[corners]).argsort(kind="stable")]
    keys = facet_keys(flat[corners])
    shared = np.flatnonzero(keys[:-1] == keys[1:])
    pairs = np.stack([corners[shared], corners[shared + 1]], axis=1)  # [facet, side, end]

    joined = pairs[~np.isin(keys[shared], facet_keys(cuts))]
    links = joined[:, 0].ravel(), joined[:, 1].ravel()
    graph = coo_array((np.ones(len(links[0])), links), shape=(flat.size, flat.size))
    on_cuts = np.flatnonzero(np.isin(flat, cuts))
    sectors = connected_components(graph, directed=False)[1][on_cuts]
    _, first, copy = np.unique(sectors, return_index=True, return_inverse=True)
    points = np.vstack([mesh.points, mesh.points[flat[on_cuts[first]]]])
    flat[on_cuts] = len(mesh.points) + copy

    def copied(facets: Integers) -> Integers:
        found = flat[corners[np.isin(keys, facet_keys(facets))]]
        return np.vstack([facets[~np.isin(facet_keys(facets), keys)], np.unique(found, axis=0)])

    return replace(
        mesh,
        points=points,
        cells=cells,
        boundaries={name: copied(facets) for name, facets in mesh.boundaries.items()},
        barriers={
            name: flat[pairs[np.isin(keys[shared], facet_keys(facets))]]
            for name, facets in courses.items()
        },
    )
