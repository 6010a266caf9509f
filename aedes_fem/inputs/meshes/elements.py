"""From the elements that a mesh file lists to a checked mesh of triangles."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import LOCAL, Frame
from aedes_fem.geometry.mesh import DEFAULT_ZONE, Mesh, frame_from, measures

# The shapes of elements, as meshio names them.
VERTICES = "vertex"
LINES = "line"
TRIANGLES = "triangle"
QUADRANGLES = "quad"
CORNERS = {VERTICES: 1, LINES: 2, TRIANGLES: 3, QUADRANGLES: 4}


@dataclass(frozen=True)
class Block:
    """Elements of one shape in one group. `numbers` index `Contents.columns`."""

    shape: str
    group: str | None
    corners: Integers
    numbers: Integers | None = None


@dataclass(frozen=True)
class Contents:
    """What a reader found in a file."""

    points: Floats
    blocks: list[Block]
    columns: dict[str, Floats] = field(default_factory=dict)
    stored: dict[str, Any] = field(default_factory=dict)  # what `write_msh` adds
    notes: tuple[str, ...] = ()


def assemble(path: Path, contents: Contents, crs: str | None) -> Mesh:
    """Return the mesh that the elements of the file `path` make."""
    dimension = _dimension(path, contents.blocks)
    notes = list(contents.notes)
    blocks, boundaries = _cells_and_boundaries(path, contents, dimension, notes)

    zones = sorted({block.group or DEFAULT_ZONE for block in blocks})
    cells = np.vstack([block.corners for block in blocks]).astype(np.int64)
    cell_zones = np.concatenate(
        [np.full(len(block.corners), zones.index(block.group or DEFAULT_ZONE)) for block in blocks]
    )
    used_nodes = np.unique(cells)
    points, frame = _flat_points(path, contents, used_nodes, dimension, crs)

    distinct = _each_cell_once(cells, cell_zones)
    if len(distinct) < len(cells):
        repeats = len(cells) - len(distinct)
        notes.append(f"{repeats:,} cells in several groups given to the smallest")
    sizes = measures(points[cells[distinct]])
    is_flat = sizes <= 1e-12 * sizes.max()
    if is_flat.any():
        raise InputError(f"{path}: {is_flat.sum():,} of its cells have no area. Remesh it.")
    doubled = len(used_nodes) - len(np.unique(points[used_nodes], axis=0))
    if doubled:
        notes.append(f"{doubled:,} nodes lie on others: nothing crosses an edge that is not shared")

    columns = {}
    if contents.columns:
        numbers = np.concatenate([block.numbers for block in blocks if block.numbers is not None])
        columns = {name: values[numbers[distinct]] for name, values in contents.columns.items()}
    return Mesh(
        points,
        cells[distinct],
        cell_zones[distinct],
        tuple(zones),
        frame,
        columns=columns,
        boundaries=boundaries,
        credit=contents.stored.get("credit", ""),
        notes=tuple(dict.fromkeys(notes)),
    )


def _dimension(path: Path, blocks: list[Block]) -> int:
    """Return 1 for a mesh of lines and 2 for a flat one, and refuse any other."""
    shapes = {block.shape for block in blocks}
    unsupported = shapes - set(CORNERS)
    if unsupported:
        raise InputError(
            f"{path} has {min(unsupported).lower()} elements. 3D meshes are not supported: "
            "give a flat mesh of triangles."
        )
    if not shapes - {VERTICES}:
        raise InputError(f"{path} has no triangles")
    return 2 if shapes & {TRIANGLES, QUADRANGLES} else 1


def _cells_and_boundaries(
    path: Path, contents: Contents, dimension: int, notes: list[str]
) -> tuple[list[Block], dict[str, Integers]]:
    """Return the blocks of cells, as plain lines or triangles, and the facets of each boundary.

    What had to be changed is added to `notes`.
    """
    facet_shape = LINES if dimension == 2 else VERTICES
    cell_blocks = []
    facets: dict[str, list[Integers]] = {}
    for block in contents.blocks:
        corners = block.corners[:, : CORNERS[block.shape]]
        if corners.size and not 0 <= corners.min() <= corners.max() < len(contents.points):
            raise InputError(f"{path}: an element refers to a node that does not exist")
        if block.shape == facet_shape and block.group is not None:
            facets.setdefault(block.group, []).append(corners)
        elif block.shape not in (facet_shape, VERTICES):
            if corners.shape != block.corners.shape:
                notes.append("high-order elements reduced to their corners")
            if block.shape == QUADRANGLES:
                notes.append("quadrangles split into triangles")
                corners = _halves(path, contents.points, corners)
            cell_blocks.append(replace(block, corners=corners))
    return cell_blocks, {name: np.vstack(groups) for name, groups in facets.items()}


def _each_cell_once(cells: Integers, cell_zones: Integers) -> Integers:
    """Return the index of one listing of each cell.

    A cell in several groups, such as "house" and "everything", takes the smallest of them.
    """
    zone_sizes = np.bincount(cell_zones)
    smallest_first = np.argsort(zone_sizes[cell_zones], kind="stable")
    sorted_corners = np.sort(cells[smallest_first], axis=1)
    _, first_listings = np.unique(sorted_corners, axis=0, return_index=True)
    return smallest_first[first_listings]


def _halves(path: Path, points: Floats, corners: Integers) -> Integers:
    """Return two triangles for each quadrangle, cut along a diagonal that lies inside it."""

    def is_inside(ring: Integers) -> Flags:
        """Return where the diagonal from corner 0 leaves two triangles that turn the same way."""
        spokes = points[ring[:, 1:], :2] - points[ring[:, :1], :2]
        x = spokes[..., 0]
        y = spokes[..., 1]
        first, second = (x[:, :2] * y[:, 1:] - y[:, :2] * x[:, 1:]).T  # twice their signed areas
        return first * second > 1e-9 * (first + second) ** 2

    corners = np.where(is_inside(corners)[:, None], corners, np.roll(corners, 1, axis=1))
    wrong = np.count_nonzero(~is_inside(corners))
    if wrong:
        raise InputError(
            f"{path}: {wrong:,} of its quadrangles cross themselves, or have no area in the plane "
            "of x and y. List the four corners in order around each, or remesh it."
        )
    return np.vstack([corners[:, :3], corners[:, [0, 2, 3]]])


def _flat_points(
    path: Path, contents: Contents, used: Integers, dimension: int, crs: str | None
) -> tuple[Floats, Frame]:
    """Return the nodes in local metres, and their frame. Only the `used` nodes are checked."""
    if not np.isfinite(contents.points[used]).all():
        raise InputError(f"{path}: a node has a coordinate that is not finite")
    spread = np.ptp(contents.points[used], axis=0)
    if spread[dimension:].max(initial=0) > 1e-6 * spread.max():
        problem = (
            "its nodes differ in z. Curved surfaces and 3D meshes are not supported."
            if dimension == 2
            else "it has lines but no triangles. In gmsh, put the surfaces in a physical group."
        )
        raise InputError(f"{path}: {problem}")
    points = contents.points[:, :dimension]
    if contents.stored:
        return points, frame_from(contents.stored["frame"])
    if dimension == 1:
        return points, Frame()
    middle_x, middle_y = points[used].min(axis=0) + spread[:2] / 2
    frame = Frame.about(crs or LOCAL, middle_x, middle_y)
    return frame.to_local(points), frame
