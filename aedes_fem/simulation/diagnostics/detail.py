"""How much of a formula lies between the points at which the mesh evaluates it."""

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.solver.space.space import Space

_SAMPLES = 300_000  # in all, though every cell gets one
_MOST_TO_A_CELL = 128


def missed_detail(field: Field, space: Space, days: Floats, reciprocal: bool) -> float:
    """Return Σ|∫ formula − ∫ what the mesh sees| over the cells, relative to ∫|formula|.

    What conducts is judged by its `reciprocal`, since resistances add up. Collective.
    """
    count = int(np.clip(_SAMPLES // (len(space.mesh.cells) * len(days)), 1, _MOST_TO_A_CELL))
    by_formula = np.array([not isinstance(entry, float) for entry in field.entries])
    areas = space.cell_areas * by_formula[space.cell_zones]
    corners = space.points[space.cells]
    points = space.sample_weights(slice(None), count) @ corners
    sums = np.zeros(2)
    for day in days:
        true = field.in_cells(points, day)
        seen = field.in_cells(
            corners.mean(axis=1, keepdims=True) if field.on_cells else corners, day
        )
        if reciprocal:
            floor = 1e-6 * float(space.largest(seen.max(initial=0))) + 1e-100
            true, seen = 1 / true.clip(floor), 1 / seen.clip(floor)
        seen = seen.mean(axis=1, keepdims=True)
        size = np.maximum(np.abs(true), np.abs(seen)).mean(axis=1)
        sums += areas @ np.nan_to_num([np.abs((true - seen).mean(axis=1)), size], posinf=0).T
    missed, whole = reduce(space.comm, sums)
    return float(missed / whole) if whole else 0
