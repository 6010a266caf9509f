"""Named values on the cells of a mesh, as a VTK file that ParaView opens."""

from collections.abc import Mapping
from pathlib import Path

import meshio
import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import replacing, require_file
from aedes_fem.geometry.frame import LOCAL
from aedes_fem.geometry.mesh import Mesh


def write_cell_fields(path: Path, mesh: Mesh, fields: Mapping[str, Floats]) -> None:
    """Write a .vtu file, whose points lie where those of a run's fields do."""
    points = mesh.frame.to_map(mesh.points) if mesh.frame.crs == LOCAL else mesh.points
    content = meshio.Mesh(
        np.pad(points, ((0, 0), (0, 3 - mesh.dimension))),
        [("triangle" if mesh.dimension == 2 else "line", np.array(mesh.cells))],
        cell_data={n: [np.array(v)] for n, v in {"zone": mesh.cell_zones, **fields}.items()},
    )
    with replacing(path) as partial:
        meshio.vtu.write(partial, content)


def read_cell_fields(path: Path) -> dict[str, Floats]:
    """Return the fields of such a file."""
    require_file(path)
    try:
        return {name: values for name, (values,) in meshio.vtu.read(path).cell_data.items()}
    except (meshio.ReadError, ValueError, KeyError) as error:
        raise InputError(f"{path}: it is damaged ({error}). Run the study again.") from None
