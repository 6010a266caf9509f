"""The end of a run, as the start of one on another mesh of the same map.

`solver.accuracy`, second solutions, `converge` and the check of a plan all change a scenario's
mesh, whatever it starts from.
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
from aedes_fem.results.result import Result
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.space.space import Space

_SAME_MAP = 0.02  # how far a zone's moments may move, as small details are merged in another way


def is_remeshed(problem: Problem, earlier: Result) -> bool:
    """Return whether the program, and not the user, gave one of two runs of a map another mesh."""
    old = earlier.mesh()
    new = problem.space.mesh
    if new.zones != old.zones or new.dimension != old.dimension:
        return False
    if new.barriers.keys() != old.barriers.keys():
        return False
    if np.array_equal(new.cells, old.cells) and np.array_equal(new.points, old.points):
        return False

    was_adapted = "accuracy" in earlier.summary["scenario"]["solver"]
    is_refined = problem.scenario.domain.refine > 0 and len(new.cells) > len(old.cells)
    if not (was_adapted or is_refined or not problem.has_own_mesh):
        return False
    return bool(np.abs(_zone_moments(new) - _zone_moments(old)).max() < _SAME_MAP * _size(old))


def refined_densities(
    problem: Problem, coarse: Mesh, path: Path, species: Sequence[str]
) -> dict[str, Floats]:
    """Return a state that is stored for another mesh, at the sites of this one. Collective.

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
    """Return each zone's area and its first moments, with the map's width as the unit of length."""
    corners = mesh.points[mesh.cells]
    sizes = measures(corners)
    width = np.ptp(mesh.points, axis=0).max()
    weights = [sizes, *(sizes * x / width for x in corners.mean(axis=1).T)]
    return np.array([np.bincount(mesh.cell_zones, weight) for weight in weights])


def _size(mesh: Mesh) -> float:
    return float(measures(mesh.points[mesh.cells]).sum())


def _nearest_cells(space: Space, points: Floats) -> Integers:
    """Return the cell that holds each point, or else the nearest one."""
    corners = space.points[space.cells]
    if space.mesh.dimension == 1:
        lefts = corners.min(axis=(1, 2))
        order = np.argsort(lefts)
        return order[(np.searchsorted(lefts[order], points[:, 0]) - 1).clip(0)]
    return shapely.STRtree(shapely.polygons(corners)).nearest(shapely.points(points))
