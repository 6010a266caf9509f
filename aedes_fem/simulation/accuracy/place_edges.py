"""The cells that the edge of a scenario's place cuts.

Such a cell gets the mean of what holds on the two sides, so its error depends on where the edge
happens to lie in it. Halving the cell may leave that error as it was, and two meshes then agree
although both are off. So these cells are always made much smaller than their neighbours.
"""

import numpy as np
import shapely

from aedes_fem.base.arrays import Flags
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.polygons import Shape
from aedes_fem.meshing.places.shapes import Points, as_shape, resolve_place
from aedes_fem.scenario.interventions.intervention import Intervention
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.scenario.sections import Placed


def place_shapes(scenario: Scenario, mesh: Mesh) -> list[Shape]:
    """Return the distinct shapes in which interventions act or species start, in local metres."""
    tables: dict[str, Intervention | Placed] = {**scenario.interventions()}
    for species, start in scenario.initial.species.items():
        if isinstance(start, Placed):
            tables[f"initial.{species}"] = start

    shapes = []
    for key, table in tables.items():
        place = resolve_place(table.where, mesh.frame, mesh.dimension, f"{key}.where")
        drift = getattr(table, "drift", 0)  # metres, by which a treatment reaches beyond its place
        if place is not None and drift:
            shapes.append(as_shape(place).buffer(drift))
        elif place is not None and not isinstance(place, Points):
            shapes.append(place)
    return list(dict.fromkeys(shapes))


def cut_cells(mesh: Mesh, shapes: list[Shape]) -> Flags:
    """Return which cells have corners both inside and outside one of the shapes."""
    x, y = np.pad(mesh.points, ((0, 0), (0, 2 - mesh.dimension))).T
    is_cut = np.zeros(len(mesh.cells), dtype=bool)
    for shape in shapes:
        inside = shapely.intersects_xy(shape, x, y)[mesh.cells]
        is_cut |= inside.any(axis=1) & ~inside.all(axis=1)
    return is_cut
