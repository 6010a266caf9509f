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

# The details of a map are merged at a distance that follows the cell size, which moves its zones a
# little. These were chosen by hand: test_refined_start.py refuses another map, and accepts its own.
_MERGED_AREA = 0.05  # of a zone
_MERGED_SHIFT = 2  # metres
_ROUNDING = 1e-6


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

    domain = problem.scenario.domain
    if "accuracy" in earlier.summary["scenario"]["solver"] or not problem.has_own_mesh:
        is_from_a_map = not (domain.mesh or domain.rectangle or domain.interval)
        return _has_same_zones(new, old, may_be_merged=is_from_a_map)
    is_refined = domain.refine > 0 and len(new.cells) > len(old.cells)
    return is_refined and _has_same_zones(new, old, may_be_merged=False)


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


def _has_same_zones(new: Mesh, old: Mesh, may_be_merged: bool) -> bool:
    """Return whether two meshes have the same extent, and each zone the same area and centroid."""
    share = _MERGED_AREA if may_be_merged else _ROUNDING
    metres = _MERGED_SHIFT if may_be_merged else _ROUNDING * np.ptp(old.points)
    new_areas, new_centroids = _zone_moments(new)
    old_areas, old_centroids = _zone_moments(old)
    extents = [[mesh.points.min(axis=0), mesh.points.max(axis=0)] for mesh in (new, old)]
    return (
        np.allclose(new_areas, old_areas, rtol=share, atol=0)
        and np.allclose(new_centroids, old_centroids, rtol=0, atol=metres)
        and np.allclose(extents[0], extents[1], rtol=0, atol=metres)
    )


def _zone_moments(mesh: Mesh) -> tuple[Floats, Floats]:
    """Return the area and the centroid of each zone."""
    corners = mesh.points[mesh.cells]
    sizes = measures(corners)
    areas = np.bincount(mesh.cell_zones, sizes)
    centroids = [np.bincount(mesh.cell_zones, sizes * x) / areas for x in corners.mean(axis=1).T]
    return areas, np.array(centroids)


def _nearest_cells(space: Space, points: Floats) -> Integers:
    """Return the cell that holds each point, or else the nearest one."""
    corners = space.points[space.cells]
    if space.mesh.dimension == 1:
        lefts = corners.min(axis=(1, 2))
        order = np.argsort(lefts)
        return order[(np.searchsorted(lefts[order], points[:, 0]) - 1).clip(0)]
    return shapely.STRtree(shapely.polygons(corners)).nearest(shapely.points(points))
