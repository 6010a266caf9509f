"""A mesh with some named values on its cells, from which a study's page draws its maps."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from aedes_fem.base import hdf5
from aedes_fem.base.arrays import Floats
from aedes_fem.base.files import replacing
from aedes_fem.base.hdf5 import h5py
from aedes_fem.base.parallel import on_root
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.solver.space import Space


def write_cell_maps(path: Path, space: Space, maps: Mapping[str, Floats]) -> None:
    """Store the mean in each cell of these fields on the sites. Collective."""
    means = [space.at_corners(values).mean(axis=1) for values in maps.values()]
    parts = space.comm.gather((space.cell_numbers, means)) or []

    def write() -> None:
        whole = np.empty((len(maps), len(space.mesh.cells)), dtype=np.float32)
        for cells, values in parts:
            whole[:, cells] = values
        with replacing(path) as partial:
            StoredMesh(partial).write(space.mesh)
            with h5py.File(partial, "a", locking=False) as file:
                file.create_group("maps", track_order=True).update(zip(maps, whole, strict=True))

    on_root(space.comm, write)


def read_cell_maps(path: Path) -> tuple[Mesh, dict[str, Floats]]:
    """Return the mesh, and each map by its name."""
    with hdf5.reading(path) as file:
        maps = {name: np.array(values, dtype=float) for name, values in file["maps"].items()}
    return StoredMesh(path).open(), maps
