"""Files that hold one grid, which meshio reads: VTU, VTK and simple XDMF."""

import contextlib
import io
import re
import tempfile
from collections.abc import Collection
from pathlib import Path

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import first_bytes
from aedes_fem.inputs.meshes.elements import LINES, QUADRANGLES, TRIANGLES, Block, Contents

_ZONE_ARRAYS = ("zone", "gmsh:physical", "name_to_read", "cell_tags", "subdomains")
_VTK_SHAPES = {
    "VTK_LAGRANGE_CURVE": LINES,
    "VTK_LAGRANGE_TRIANGLE": TRIANGLES,
    "VTK_LAGRANGE_QUADRILATERAL": QUADRANGLES,
}
_VTU_2 = re.compile(rb'(<VTKFile\b[^>]*\bversion=)"2\.\d"')
_FEW_ZONES = 4  # an array with so few values may hold zones, even if each cell has its own


def read_meshio(path: Path) -> Contents:
    """Return the elements of a file that holds one grid."""
    import meshio

    absolute_path = path.absolute()
    try:
        with (
            tempfile.TemporaryDirectory(prefix="aedes-fem-") as scratch,
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
            contextlib.chdir(path.parent),  # meshio looks for raw heavy data in the working folder
        ):
            grid = meshio.read(_with_known_version(absolute_path, Path(scratch)))
    except (Exception, SystemExit) as error:  # meshio exits, or raises whatever it meets
        reason = f" ({error})" if str(error) not in ("", "1") else ""
        raise InputError(f"{path}: meshio cannot read it as a single mesh{reason}") from None

    groupings = [name for name, data in grid.cell_data.items() if _groups_cells(name, data)]
    array = zone_array(path, grid.cell_data, groupings)
    # gmsh's physical groups come as fields that hold a tag and a dimension.
    names = {tuple(pair): name for name, pair in grid.field_data.items() if np.shape(pair) == (2,)}
    blocks = []
    for number, cells in enumerate(grid.cells):
        shape = _VTK_SHAPES.get(cells.type, cells.type.rstrip("0123456789"))
        if array is None:
            blocks.append(Block(shape, None, cells.data))
            continue
        tags = np.ravel(grid.cell_data[array][number]).astype(int)
        blocks += [
            Block(shape, names.get((tag, cells.dim), str(tag)), cells.data[tags == tag])
            for tag in np.unique(tags)
        ]
    notes = [f"the cell array '{name}' is not used" for name in grid.cell_data if name != array]
    return Contents(np.asarray(grid.points, dtype=float), blocks, notes=tuple(notes))


def _with_known_version(path: Path, scratch: Path) -> Path:
    """Return the file, or a copy that meshio opens: it refuses VTU 2, which differs only in 3D."""
    if not _VTU_2.search(first_bytes(path, 1000)):
        return Path(path.name)
    copy = scratch / "mesh.vtu"
    copy.write_bytes(_VTU_2.sub(rb'\1"1.0"', path.read_bytes(), count=1))
    return copy


def _groups_cells(name: str, data: list[np.ndarray]) -> bool:
    """Return whether an array can hold zones: whole numbers that do not just count the cells."""
    if name.startswith("vtk") or data[0].dtype.kind not in "iu":  # VTK keeps that prefix for itself
        return False
    values = np.concatenate([np.ravel(part) for part in data])
    return len(np.unique(values)) <= max(_FEW_ZONES, len(values) / 2)


def zone_array(path: Path, arrays: Collection[str], candidates: list[str]) -> str | None:
    """Return the array that holds the zones: one with a usual name, or else the only candidate."""
    for name in _ZONE_ARRAYS:
        if name in arrays:
            return name
    if len(candidates) > 1:
        raise InputError(f"{path}: rename the one of {candidates} that holds the zones to 'zone'")
    return candidates[0] if candidates else None
