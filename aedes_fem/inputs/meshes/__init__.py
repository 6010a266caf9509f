"""Meshes in users' files, or from their scripts: MSH, XDMF, VTK and DOLFINx's own."""

from pathlib import Path

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_file
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.inputs.meshes.elements import assemble
from aedes_fem.inputs.meshes.grids import read_meshio
from aedes_fem.inputs.meshes.msh import read_msh
from aedes_fem.inputs.meshes.xdmf import read_xdmf

_READERS = {
    ".msh": read_msh,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".vtu": read_meshio,
    ".vtk": read_meshio,
}
MESH_ENDINGS = tuple(_READERS)


def read_mesh(path: Path, crs: str | None) -> Mesh:
    """Read a flat mesh. Its groups of cells become zones, and its groups of facets boundaries."""
    require_file(path)
    if path.suffix.lower() not in _READERS:
        raise InputError(f"{path}: a mesh ends in .msh, .xdmf or .vtu. For a map, use domain.map.")
    read_contents = _READERS[path.suffix.lower()]
    return assemble(path, read_contents(path), crs)
