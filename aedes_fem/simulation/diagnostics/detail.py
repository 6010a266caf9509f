"""How much of a formula lies between the points at which the mesh evaluates it."""

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce
from aedes_fem.simulation.coefficients.field import Field
from aedes_fem.solver.space.space import Space

# Limits on the cost of the check.
_SAMPLES = 300_000  # in all, though every cell gets one
_MOST_TO_A_CELL = 128


def missed_detail(field: Field, space: Space, days: Floats, reciprocal: bool) -> float:
    """Return Σ|∫ formula − ∫ what the mesh sees| over the cells, relative to ∫|formula|.

    A coefficient that conducts, such as a diffusion, is judged by its `reciprocal`, since
    resistances add up. Collective.
    """
    count = int(np.clip(_SAMPLES // (len(space.mesh.cells) * len(days)), 1, _MOST_TO_A_CELL))
    is_formula = np.array([not isinstance(entry, float) for entry in field.entries])  # by zone
    areas = np.where(is_formula[space.cell_zones], space.cell_areas, 0)
    corners = space.points[space.cells]
    sample_points = space.sample_weights(slice(None), count) @ corners
    mesh_points = corners.mean(axis=1, keepdims=True) if field.on_cells else corners

    integrals = np.zeros(2)
    for day in days:
        exact = field.in_cells(sample_points, day)
        seen = field.in_cells(mesh_points, day)
        if reciprocal:
            floor = 1e-6 * float(space.largest(seen.max(initial=0))) + 1e-100
            exact = 1 / exact.clip(floor)
            seen = 1 / seen.clip(floor)
        seen = seen.mean(axis=1, keepdims=True)
        errors = np.abs((exact - seen).mean(axis=1))
        magnitudes = np.maximum(np.abs(exact), np.abs(seen)).mean(axis=1)
        integrals += areas @ np.nan_to_num([errors, magnitudes], posinf=0).T

    missed, whole = reduce(space.comm, integrals)
    return float(missed / whole) if whole else 0
