"""A mesh with named values on its cells: maps.h5 for a study's page, and maps.vtu for ParaView."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from aedes_fem.base import hdf5
from aedes_fem.base.arrays import Floats
from aedes_fem.base.files import replacing
from aedes_fem.base.parallel import on_root, reduce
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.results import folder as names
from aedes_fem.results.fields import paraview_points
from aedes_fem.solver.space.space import Space


def whole_map(space: Space, values: Floats) -> Floats:
    """Return values on this rank's cells as those of the whole mesh, in its order. Collective."""
    whole = np.zeros(len(space.mesh.cells))
    whole[space.cell_numbers] = values
    return reduce(space.comm, whole)


def write_cell_maps(folder: Path, space: Space, maps: Mapping[str, Floats]) -> None:
    """Store these maps, each of which is a `whole_map`. Collective."""

    def write() -> None:
        with replacing(folder / names.MAPS) as partial:
            StoredMesh(partial).write(space.mesh)
            with hdf5.extending(partial) as file:
                file.create_group("maps", track_order=True).update(maps)
        with replacing(folder / names.MAPS_VTK) as partial:
            _write_vtk(partial, space.mesh, maps)

    on_root(space.comm, write)


def read_cell_maps(path: Path) -> tuple[Mesh, dict[str, Floats]]:
    """Return the mesh, and each map by its name."""
    with hdf5.reading(path) as file:
        maps = {name: np.array(values, dtype=float) for name, values in file["maps"].items()}
    return StoredMesh(path).open(), maps


def _write_vtk(path: Path, mesh: Mesh, maps: Mapping[str, Floats]) -> None:
    import meshio

    cell_values = {"zone": mesh.cell_zones, **maps}
    content = meshio.Mesh(
        paraview_points(mesh, 3),
        [("triangle" if mesh.dimension == 2 else "line", np.array(mesh.cells))],
        cell_data={name: [np.array(values)] for name, values in cell_values.items()},
    )
    meshio.vtu.write(path, content)
