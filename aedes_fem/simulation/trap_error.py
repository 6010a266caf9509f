"""An estimate of the error that the cells leave in a catch. Everything here is collective.

The correction of `trapping` is that of a lone trap in open land. The mesh also smears the dip that
another trap makes within a cell of it, and an edge or a barrier acts as the trap's mirror image.
"""

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.schedule import Schedule
from aedes_fem.solver.space import Space


def trap_error(problem: Problem, key: str, size: float) -> float:
    """Return the share of a table's catch that may be wrong, on cells of this `size`.

    A trap or an image at a distance d adds its own correction times 1 − d/size.
    """
    tables = problem.schedule.traps
    traps = tables[key]
    images = (1 - 2 * _distances_to_edge(problem.space, traps.points) / size).clip(0).mean()
    neighbours = sum(
        tables[other].correction * _closeness(traps.points, tables[other].points, size)
        for other in _competitors(problem.schedule, key)
    )
    itself = traps.correction  # which is among those neighbours
    return traps.doubt + float(traps.correction * images + max(0, neighbours - itself))


def _competitors(schedule: Schedule, key: str) -> list[str]:
    """Return the tables, this one included, that catch one of its species while it does."""
    effects = [effect for effect in schedule.effects if effect.kind == "trap"]
    return sorted(
        {
            other.key
            for own in effects
            if own.key == key
            for other in effects
            if other.targets == own.targets
            and max(own.starts[0], other.starts[0]) < min(own.ends[0], other.ends[0])
        }
    )


def _closeness(points: Floats, others: Floats, size: float) -> float:
    """Return the mean over the points of Σ (1 − distance/size), over the others within `size`."""
    from scipy.spatial import KDTree

    radii = size * (np.arange(20) + 0.5) / 20
    return float(np.mean(KDTree(points).count_neighbors(KDTree(others), radii))) / len(points)


def _distances_to_edge(space: Space, points: Floats) -> Floats:
    """Return how far each point is from the map's edge or a barrier, in the plane only."""
    distances = np.full(len(points), np.inf)
    if space.mesh.dimension == 2 and len(facets := space.exterior_facets()):
        tree = shapely.STRtree(shapely.linestrings(space.mesh.points[facets]))
        _, distances = tree.query_nearest(
            shapely.points(points), return_distance=True, all_matches=False
        )
    return -space.largest(-distances)
