"""XDMF files.

meshio reads a file with one grid. It cannot read the XDMF of DOLFINx, in which each set of tags is
a further grid that lists its own elements.
"""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from aedes_fem.base import hdf5
from aedes_fem.base.arrays import Integers
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_file
from aedes_fem.geometry.mesh import DEFAULT_ZONE
from aedes_fem.inputs.meshes.elements import CORNERS, LINES, QUADRANGLES, VERTICES, Block, Contents
from aedes_fem.inputs.meshes.grids import read_meshio, zone_array

_XDMF_SHAPES = {
    "polyvertex": VERTICES,
    "polyline": LINES,
    "edge": LINES,
    "quadrilateral": QUADRANGLES,
}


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


def _with_tags(path: Path, grids: list[ElementTree.Element]) -> Contents:
    meshes = [grid for grid in grids if grid.find("Geometry") is not None]
    if len(meshes) != 1:
        raise InputError(
            f"{path} holds {len(meshes)} meshes, {[grid.get('Name') for grid in meshes]}. "
            "Write one mesh and its tags to a file of their own."
        )
    mesh_grid = meshes[0]
    cell_shape, cells = _elements(path, mesh_grid)
    points = _array(path, mesh_grid, "Geometry").astype(float)
    if points.ndim != 2:
        raise ValueError("the geometry is not a table")

    cell_sets: dict[str, list[Block]] = {}
    facet_sets: dict[str, list[Block]] = {}
    for number, grid in enumerate(grids):
        if grid is not mesh_grid and grid.find("Topology") is not None:
            shape, tagged_blocks = _tagged_elements(path, grid)
            sets = cell_sets if shape == cell_shape else facet_sets
            sets[grid.get("Name", str(number))] = tagged_blocks

    zone_set = zone_array(path, cell_sets, list(cell_sets))
    blocks = cell_sets[zone_set] if zone_set else []
    untagged = cells
    if cell_shape in CORNERS:
        untagged = _untagged(cells, [block.corners for block in blocks], CORNERS[cell_shape])
    if len(untagged):
        blocks.append(Block(cell_shape, None, untagged))
    for name, facet_blocks in facet_sets.items():
        prefix = f"{name} " if len(facet_sets) > 1 else ""  # each set counts its own tags
        for block in facet_blocks:
            blocks.append(Block(block.shape, f"{prefix}{block.group}", block.corners))

    names = [grid.get("Name") for grid in grids if grid is not mesh_grid]
    unused = [name for name in names if name != zone_set and name not in facet_sets]
    notes = [f"the grid '{name}' is not used" for name in unused]
    if zone_set and len(untagged):
        notes.append(f"{len(untagged):,} cells without a tag put in the zone {DEFAULT_ZONE}")
    return Contents(points, blocks, notes=tuple(notes))


def _tagged_elements(path: Path, grid: ElementTree.Element) -> tuple[str, list[Block]]:
    """Return the shape of the elements in a grid of tags, and a block of them for each tag."""
    shape, corners = _elements(path, grid)
    tags = _array(path, grid, "Attribute").ravel()
    if (tags % 1).any():
        raise ValueError(f"the tags of '{grid.get('Name')}' are not whole numbers")
    return shape, [Block(shape, str(int(tag)), corners[tags == tag]) for tag in np.unique(tags)]


def _untagged(cells: Integers, tagged: list[Integers], corner_count: int) -> Integers:
    """Return the cells that are in none of the `tagged` lists, whatever the order of corners."""
    corners = np.sort(np.vstack([cells, *tagged])[:, :corner_count], axis=1)
    identities = np.unique(corners, axis=0, return_inverse=True)[1].ravel()
    in_mesh = identities[: len(cells)]
    in_tags = identities[len(cells) :]
    if not np.isin(in_tags, in_mesh).all():
        raise ValueError("some tags are on cells that the mesh lacks")
    return cells[~np.isin(in_mesh, in_tags)]


def _elements(path: Path, grid: ElementTree.Element) -> tuple[str, Integers]:
    """Return the shape of a grid's elements, and the nodes of each."""
    corners = _array(path, grid, "Topology").astype(np.int64)
    topology_type = grid.findall("Topology")[0].attrib["TopologyType"]
    kind = topology_type.lower().partition("_")[0]  # Triangle_6 is a triangle
    shape = _XDMF_SHAPES.get(kind, kind)
    if corners.ndim != 2 or corners.shape[1] < CORNERS.get(shape, 0):
        raise ValueError(f"the topology of '{grid.get('Name')}' is not a table of corners")
    return shape, corners


def _array(path: Path, grid: ElementTree.Element, tag: str) -> np.ndarray:
    """Return the array under one XML tag of a grid, from its text or from an HDF5 file."""
    item = grid.find(f"{tag}/DataItem")
    if item is None:
        raise ValueError(f"the grid '{grid.get('Name')}' has no {tag}")
    text = (item.text or "").strip()
    shape = [int(size) for size in item.attrib["Dimensions"].split()]
    if item.get("Format") != "HDF":
        return np.array(text.split(), dtype=float).reshape(shape)
    name, _, dataset = text.rpartition(":")
    require_file(path.parent / name)
    with hdf5.opened(path.parent / name) as file:
        return file[dataset][()].reshape(shape)
