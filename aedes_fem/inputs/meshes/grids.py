"""XDMF, VTU and VTK files.

meshio reads those with one grid. It cannot read the XDMF of DOLFINx, in which each set of tags is
a further grid that lists its own elements.
"""

import contextlib
import io
import re
import tempfile
from collections.abc import Collection
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from aedes_fem.base import hdf5
from aedes_fem.base.arrays import Integers
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import first_bytes, require_file
from aedes_fem.geometry.mesh import DEFAULT_ZONE
from aedes_fem.inputs.meshes.elements import CORNERS, LINES, QUADRANGLES, TRIANGLES, Block, Contents

_ZONE_ARRAYS = ("zone", "gmsh:physical", "name_to_read", "cell_tags", "subdomains")
_XDMF_SHAPES = {
    "polyvertex": "vertex",
    "polyline": LINES,
    "edge": LINES,
    "quadrilateral": QUADRANGLES,
}
_VTK_SHAPES = {
    "VTK_LAGRANGE_CURVE": LINES,
    "VTK_LAGRANGE_TRIANGLE": TRIANGLES,
    "VTK_LAGRANGE_QUADRILATERAL": QUADRANGLES,
}
_VTU_2 = re.compile(rb'(<VTKFile\b[^>]*\bversion=)"2\.\d"')
_FEW_ZONES = 4  # so few may each have one cell


def read_meshio(path: Path) -> Contents:
    """Return the elements of a file that holds one grid."""
    import meshio

    whole_path = path.absolute()
    try:
        with (
            tempfile.TemporaryDirectory(prefix="aedes-fem-") as scratch,
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
            contextlib.chdir(path.parent),  # meshio looks for raw heavy data in the working folder
        ):
            read = meshio.read(_with_known_version(whole_path, Path(scratch)))
    except (Exception, SystemExit) as error:  # meshio exits, or raises whatever it meets
        reason = f" ({error})" if str(error) not in ("", "1") else ""
        raise InputError(f"{path}: meshio cannot read it as a single mesh{reason}") from None
    groupings = [name for name, data in read.cell_data.items() if _groups_cells(name, data)]
    array = _zone_array(path, read.cell_data, groupings)
    names = {tuple(v): name for name, v in read.field_data.items() if np.shape(v) == (2,)}
    blocks = []
    for number, cells in enumerate(read.cells):
        shape = _VTK_SHAPES.get(cells.type, cells.type.rstrip("0123456789"))
        if array is None:
            blocks.append(Block(shape, None, cells.data))
            continue
        tags = np.ravel(read.cell_data[array][number]).astype(int)
        blocks += [
            Block(shape, names.get((tag, cells.dim), str(tag)), cells.data[tags == tag])
            for tag in np.unique(tags)
        ]
    notes = [f"the cell array '{name}' is not used" for name in read.cell_data if name != array]
    return Contents(np.asarray(read.points, dtype=float), blocks, notes=tuple(notes))


def _with_known_version(path: Path, scratch: Path) -> Path:
    """Return a file that meshio opens. It refuses VTU 2, which differs only in cells of 3D."""
    if not _VTU_2.search(first_bytes(path, 1000)):
        return Path(path.name)
    copy = scratch / "mesh.vtu"
    copy.write_bytes(_VTU_2.sub(rb'\1"1.0"', path.read_bytes(), count=1))
    return copy


def _groups_cells(name: str, data: list[np.ndarray]) -> bool:
    """Whether an array can hold zones: it has whole numbers, and does not just count the cells."""
    if name.startswith("vtk") or data[0].dtype.kind not in "iu":  # VTK keeps that prefix for itself
        return False
    values = np.concatenate([np.ravel(part) for part in data])
    return len(np.unique(values)) <= max(_FEW_ZONES, len(values) / 2)


def read_xdmf(path: Path) -> Contents:
    """Return the elements of an XDMF file, with the tags that its further grids give them."""
    try:
        grids = ElementTree.parse(path).findall("Domain/Grid")
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"{path}: not valid XML ({error}). Write the mesh again.") from None
    if len(grids) < 2:
        return read_meshio(path)
    try:
        return _with_tags(path, grids)
    except (OSError, KeyError, ValueError, IndexError) as error:
        raise InputError(
            f"{path}: its grids cannot be read as a mesh with tags ({error}). Write them with "
            "write_mesh and write_meshtags of DOLFINx, and keep the .h5 file with it."
        ) from None


def _zone_array(path: Path, arrays: Collection[str], whole: list[str]) -> str | None:
    array = next((name for name in _ZONE_ARRAYS if name in arrays), None)
    if array is None and len(whole) > 1:
        raise InputError(f"{path}: rename the one of {whole} that holds the zones to 'zone'")
    return array or next(iter(whole), None)


def _with_tags(path: Path, grids: list[ElementTree.Element]) -> Contents:
    meshes = [grid for grid in grids if grid.find("Geometry") is not None]
    if len(meshes) != 1:
        raise InputError(
            f"{path} holds {len(meshes)} meshes, {[grid.get('Name') for grid in meshes]}. "
            "Write one mesh and its tags to a file of their own."
        )
    shape, cells = _elements(path, meshes[0])
    points = _array(path, meshes[0], "Geometry").astype(float)
    if points.ndim != 2:
        raise ValueError("the geometry is not a table")
    of_cells, of_facets = dict[str, list[Block]](), dict[str, list[Block]]()
    for number, grid in enumerate(grids):
        if grid is not meshes[0] and grid.find("Topology") is not None:
            kind, corners = _elements(path, grid)
            tags = _array(path, grid, "Attribute").ravel()
            if (tags % 1).any():
                raise ValueError(f"the tags of '{grid.get('Name')}' are not whole numbers")
            sets, name = of_cells if kind == shape else of_facets, grid.get("Name", str(number))
            sets[name] = [Block(kind, str(int(t)), corners[tags == t]) for t in np.unique(tags)]
    chosen = _zone_array(path, of_cells, list(of_cells))
    blocks = of_cells[chosen] if chosen else []
    if shape in CORNERS:
        cells = _untagged(cells, [block.corners for block in blocks], CORNERS[shape])
    blocks += [Block(shape, None, cells)] * bool(len(cells))
    for name, groups in of_facets.items():
        prefix = f"{name} " * (len(of_facets) > 1)  # each set counts its own tags
        blocks += [Block(b.shape, f"{prefix}{b.group}", b.corners) for b in groups]
    unused = [grid.get("Name") for grid in grids if grid is not meshes[0]]
    unused = [name for name in unused if name != chosen and name not in of_facets]
    notes = [f"the grid '{name}' is not used" for name in unused]
    if chosen and len(cells):
        notes.append(f"{len(cells):,} cells without a tag put in the zone {DEFAULT_ZONE}")
    return Contents(points, blocks, notes=tuple(notes))


def _untagged(cells: Integers, tagged: list[Integers], corners: int) -> Integers:
    rows = np.sort(np.vstack([cells, *tagged])[:, :corners], axis=1)
    kinds = np.unique(rows, axis=0, return_inverse=True)[1].ravel()
    own, listed = kinds[: len(cells)], kinds[len(cells) :]
    if not np.isin(listed, own).all():
        raise ValueError("some tags are on cells that the mesh lacks")
    return cells[~np.isin(own, listed)]


def _elements(path: Path, grid: ElementTree.Element) -> tuple[str, Integers]:
    corners = _array(path, grid, "Topology").astype(np.int64)
    kind = grid.findall("Topology")[0].attrib["TopologyType"].lower().partition("_")[0]
    shape = _XDMF_SHAPES.get(kind, kind)
    if corners.ndim != 2 or corners.shape[1] < CORNERS.get(shape, 0):
        raise ValueError(f"the topology of '{grid.get('Name')}' is not a table of corners")
    return shape, corners


def _array(path: Path, grid: ElementTree.Element, part: str) -> np.ndarray:
    if (item := grid.find(f"{part}/DataItem")) is None:
        raise ValueError(f"the grid '{grid.get('Name')}' has no {part}")
    text, shape = (item.text or "").strip(), [int(n) for n in item.attrib["Dimensions"].split()]
    if item.get("Format") != "HDF":
        return np.array(text.split(), dtype=float).reshape(shape)
    name, _, dataset = text.rpartition(":")
    require_file(path.parent / name)
    with hdf5.opened(path.parent / name) as file:
        return file[dataset][()].reshape(shape)
