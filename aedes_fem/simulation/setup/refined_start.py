"""The end of a run, as the start of one on a finer mesh of the same map.

`converge` and the check of a plan refine a scenario's mesh, whatever it starts from.
"""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.parallel import shared_errors
from aedes_fem.geometry.mesh import Mesh, barycentric, measures
from aedes_fem.results.checkpoint import Checkpoints
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.space.space import Space


def refines(problem: Problem, coarse: Mesh) -> bool:
    """Return whether `domain.refine` gives a problem more cells than this mesh, on the same map."""
    fine = problem.space.mesh
    if not problem.scenario.domain.refine or len(fine.cells) <= len(coarse.cells):
        return False
    if fine.zones != coarse.zones or fine.dimension != coarse.dimension:
        return False
    if fine.barriers.keys() != coarse.barriers.keys():
        return False
    return bool(np.allclose(_zone_moments(fine), _zone_moments(coarse), rtol=1e-6, atol=1e-6))


def refined_densities(
    problem: Problem, coarse: Mesh, path: Path, species: Sequence[str]
) -> dict[str, Floats]:
    """Return a state that is stored for a coarser mesh, at the sites of this one. Collective.

    The densities are interpolated linearly, and each species keeps its count.
    """
    fine = problem.space
    whole = Space(coarse, MPI.COMM_SELF)  # every rank reads all of the coarse state
    layout = Layout(problem.model, whole, {})
    with shared_errors(fine.comm):
        state = Checkpoints(path.parent, layout).read_state(path.name, species)

    # Each corner of a fine cell is a weighted mean of the corners of the coarse cell around it.
    corners = fine.points[fine.cells]
    parents = _nearest_cells(whole, corners.mean(axis=1))
    around = whole.points[whole.cells[parents]]
    weights = np.stack([barycentric(around, corner) for corner in corners.swapaxes(0, 1)], axis=1)
    weights = weights.clip(0)  # barriers cut each mesh separately, so the cells may not nest
    weights /= weights.sum(axis=2, keepdims=True)

    densities = {}
    for name in species:
        stored = layout.on_sites(state, name)
        at_corners = np.einsum("cij,cj->ci", weights, whole.at_corners(stored, parents))
        values = fine.site_mean(at_corners)
        mean = fine.mean(values)
        if mean > 0:
            values *= whole.mean(stored) / mean
        densities[name] = values
    return densities


def _zone_moments(mesh: Mesh) -> Floats:
    """Return the area and the centroid of each zone, which refining leaves as they are."""
    corners = mesh.points[mesh.cells]
    sizes = measures(corners)
    areas = np.bincount(mesh.cell_zones, sizes)
    centroids = [np.bincount(mesh.cell_zones, sizes * x) / areas for x in corners.mean(axis=1).T]
    return np.array([areas, *centroids])


def _nearest_cells(space: Space, points: Floats) -> Integers:
    """Return the cell that holds each point, or else the nearest one."""
    corners = space.points[space.cells]
    if space.mesh.dimension == 1:
        lefts = corners.min(axis=(1, 2))
        order = np.argsort(lefts)
        return order[(np.searchsorted(lefts[order], points[:, 0]) - 1).clip(0)]
    return shapely.STRtree(shapely.polygons(corners)).nearest(shapely.points(points))
