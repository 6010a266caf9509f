"""The `[[barrier]]` tables, as the matrices that join the two sides of a mesh's cuts.

Across a barrier the flux is P (u₁ − u₂). By the trapezoidal rule, each end of a facet then joins
its twin on the other side with a conductance of P times half the facet's length.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.parallel import on_root, reduce
from aedes_fem.geometry.mesh import Mesh, facet_keys
from aedes_fem.scenario.barrier_section import Barrier
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.movement import TransportCoefficients


def with_crossings(
    movement: Mapping[str, TransportCoefficients], barriers: Sequence[Barrier], space: Space
) -> dict[str, TransportCoefficients]:
    """Return each species' movement with the barriers that it meets. Collective."""
    if not barriers:
        return dict(movement)
    courses = on_root(space.comm, lambda: [barrier.course() for barrier in barriers])
    cuts = [space.mesh.barriers[course] for course in courses]
    listed = np.concatenate(cuts)
    _, first, place = np.unique(facet_keys(listed[:, 0]), return_index=True, return_inverse=True)
    twins = listed[first].transpose(0, 2, 1)  # [facet, end, side]

    @cache  # species that share their matrices can share their solves
    def matrices(permeabilities: tuple[float, ...]) -> dict[str, Any]:
        each = np.repeat(permeabilities, [len(cut) for cut in cuts])
        with np.errstate(divide="ignore", over="ignore"):  # barriers on one line are in series
            permeability = 1 / np.bincount(place, 1 / each)
        free = np.isinf(permeability)
        porous = ~free & (permeability > 0)
        return {
            "crossings": _crossings(space, twins[porous], permeability[porous]),
            "joints": _joints(space, twins[free].reshape(-1, 2)),
        }

    def met_by(name: str) -> tuple[float, ...]:
        return tuple(b.permeability if name in (b.species or [name]) else np.inf for b in barriers)

    return {name: replace(own, **matrices(met_by(name))) for name, own in movement.items()}


def _crossings(space: Space, twins: Integers, permeability: Floats) -> PETSc.Mat | None:
    if not len(twins):
        return None
    conductance = np.repeat(permeability * _end_lengths(space.mesh, twins), twins.shape[1])
    a, b = twins.reshape(-1, 2).T
    values = np.outer([1, 1, -1, -1], conductance * (a != b)).ravel()
    return _matrix(space, np.concatenate([a, b, a, b]), np.concatenate([a, b, b, a]), values, 0)


def _end_lengths(mesh: Mesh, twins: Integers) -> float | Floats:
    if mesh.dimension == 1:
        return 1.0
    return np.linalg.norm(mesh.points[twins[:, 0, 0]] - mesh.points[twins[:, 1, 0]], axis=1) / 2


def _joints(space: Space, twins: Integers) -> PETSc.Mat | None:
    """Return the matrix with a 1 for any two vertices that a chain of these twins joins."""
    if not len(twins):
        return None
    from scipy.sparse import coo_array, csr_array
    from scipy.sparse.csgraph import connected_components

    vertices, ends = np.unique(twins, return_inverse=True)
    graph = coo_array((np.ones(len(twins)), ends.reshape(-1, 2).T), shape=(len(vertices),) * 2)
    groups = connected_components(graph, directed=False)[1]
    members = csr_array((np.ones(len(vertices)), (np.arange(len(vertices)), groups)))
    rows, columns = vertices[np.array((members @ members.T).nonzero())]
    return _matrix(space, rows, columns, 1.0 * (rows != columns), 1)


def _matrix(
    space: Space, rows: Integers, columns: Integers, values: Floats, diagonal: float
) -> PETSc.Mat:
    """Return `diagonal` times the identity plus these entries, given by the mesh's numbers."""
    from scipy.sparse import csr_array

    counts = space.comm.allgather(space.vertices)
    start, own = sum(counts[: space.comm.rank]), np.arange(space.vertices)
    vertices, numbers = np.unique(rows), space.vertex_numbers[own]
    here = np.isin(numbers, vertices)
    places = np.zeros(len(vertices))
    places[np.searchsorted(vertices, numbers[here])] = start + own[here]
    rows, columns = reduce(space.comm, places).astype(int)[vertices.searchsorted([rows, columns])]
    mine = (start <= rows) & (rows < start + space.vertices)
    entries = np.append(values[mine], np.full(space.vertices, diagonal))
    where = np.append(rows[mine] - start, own), np.append(columns[mine], start + own)
    part = csr_array((entries, where), shape=(space.vertices, sum(counts)))
    compressed = part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data
    sizes = (space.vertices, sum(counts))
    return PETSc.Mat().createAIJ((sizes, sizes), csr=compressed, comm=space.comm)
