"""An estimate of the error that the cells leave in a catch. Everything here is collective.

The correction of `trapping` is that of a lone trap in open land. The mesh also smears the dip that
another trap makes within a cell of it, and an edge or a barrier acts as the trap's mirror image.
"""

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats
from aedes_fem.simulation.interventions.schedule import Schedule
from aedes_fem.simulation.problem import Problem
from aedes_fem.solver.space.space import Space

_RADII = 20  # at which neighbours are counted, to integrate over their distance


def trap_errors(problem: Problem, size: float) -> dict[str, float]:
    """Return the share of each table's catch that may be wrong, on cells of this `size`.

    A trap or an image at a distance d adds its own correction times 1 − d/size. That rule was
    chosen by hand, and tests/simulation/interventions/test_traps.py has the cases it must catch.
    """
    tables = problem.schedule.traps
    if not tables:
        return {}

    points = np.concatenate([traps.points for traps in tables.values()])
    counts = [len(traps.points) for traps in tables.values()]
    # A trap's image lies twice as far from it as the edge does.
    closeness = (1 - 2 * _distances_to_edge(problem.space, points) / size).clip(0)
    images = np.bincount(np.arange(len(tables)).repeat(counts), closeness) / counts
    neighbours = _from_neighbours(problem.schedule, points, size)

    errors = {}
    for (key, traps), image, near in zip(tables.items(), images, neighbours, strict=True):
        others = max(0, near - traps.correction)  # a trap is among its own neighbours
        errors[key] = traps.doubt + float(traps.correction * image + others)
    return errors


def _from_neighbours(schedule: Schedule, points: Floats, size: float) -> list[float]:
    """Return each table's mean of Σ correction × (1 − d/size), over the traps within `size`.

    A neighbour counts only if it catches one of the same species at the same time.
    """
    from scipy.spatial import KDTree

    tables = schedule.traps
    periods = {e.key: (e.starts[0], e.ends[0]) for e in schedule.effects if e.kind == "trap"}
    starts, ends = np.transpose([periods[key] for key in tables])
    species = sorted({name for traps in tables.values() for name in traps.clears})
    catches = np.array([[name in traps.clears for name in species] for traps in tables.values()])
    corrections = np.array([traps.correction for traps in tables.values()])
    counts = np.array([len(traps.points) for traps in tables.values()])
    all_traps = KDTree(points)
    radii = size * (np.arange(_RADII) + 0.5) / _RADII

    sums = []
    for number, traps in enumerate(tables.values()):
        is_simultaneous = np.maximum(starts, starts[number]) < np.minimum(ends, ends[number])
        shares_a_species = catches @ catches[number]
        weights = np.where(is_simultaneous & shares_a_species, corrections, 0).repeat(counts)
        # A trap at a distance d lies within the share 1 − d/size of the radii.
        within = KDTree(traps.points).count_neighbors(all_traps, radii, weights=(None, weights))
        sums.append(float(within.mean()) / len(traps.points))
    return sums


def _distances_to_edge(space: Space, points: Floats) -> Floats:
    """Return the metres from each point to the map's edge or a barrier: infinity on an interval."""
    distances = np.full(len(points), np.inf)
    if space.mesh.dimension == 2:
        facets = space.exterior_facets()
        if len(facets):
            tree = shapely.STRtree(shapely.linestrings(space.mesh.points[facets]))
            _, distances = tree.query_nearest(
                shapely.points(points), return_distance=True, all_matches=False
            )
    return -space.largest(-distances)  # the least over the ranks
