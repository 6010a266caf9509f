"""From the elements that a mesh file lists to a checked mesh of triangles."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import LOCAL, Frame
from aedes_fem.geometry.mesh import DEFAULT_ZONE, Mesh, frame_from, measures

LINES, TRIANGLES, QUADRANGLES = "line", "triangle", "quad"
CORNERS = {LINES: 2, TRIANGLES: 3, QUADRANGLES: 4, "vertex": 1}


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
    shapes = {block.shape for block in contents.blocks}
    for shape in shapes - set(CORNERS):
        raise InputError(
            f"{path} has {shape.lower()} elements. 3D meshes are not supported: "
            "give a flat mesh of triangles."
        )
    if not shapes - {"vertex"}:
        raise InputError(f"{path} has no triangles")
    dimension = 2 if shapes & {TRIANGLES, QUADRANGLES} else 1
    facet = LINES if dimension == 2 else "vertex"
    notes, parts, boundaries = list(contents.notes), [], dict[str, list[Integers]]()
    for block in contents.blocks:
        corners = block.corners[:, : CORNERS[block.shape]]
        if corners.size and not 0 <= corners.min() <= corners.max() < len(contents.points):
            raise InputError(f"{path}: an element refers to a node that does not exist")
        if block.shape == facet and block.group is not None:
            boundaries.setdefault(block.group, []).append(corners)
        elif block.shape not in (facet, "vertex"):
            if corners.shape != block.corners.shape:
                notes.append("high-order elements reduced to their corners")
            if block.shape == QUADRANGLES:
                notes.append("quadrangles split into triangles")
                corners = _halves(path, contents.points, corners)
            parts.append(replace(block, corners=corners))

    zones = sorted({part.group or DEFAULT_ZONE for part in parts})
    cells = np.vstack([part.corners for part in parts]).astype(np.int64)
    cell_zones = np.concatenate(
        [np.full(len(p.corners), zones.index(p.group or DEFAULT_ZONE)) for p in parts]
    )
    points, frame = _flat_points(path, contents, np.unique(cells), dimension, crs)
    # A cell in several groups, such as "house" and "everything", takes the smallest of them.
    order = np.argsort(np.bincount(cell_zones)[cell_zones], kind="stable")
    keep = order[np.unique(np.sort(cells[order], axis=1), axis=0, return_index=True)[1]]
    if len(keep) < len(cells):
        notes.append(f"{len(cells) - len(keep):,} cells in several groups given to the smallest")
    size = measures(points[cells[keep]])
    if (flat := size <= 1e-12 * size.max()).any():
        raise InputError(f"{path}: {flat.sum():,} of its cells have no area. Remesh it.")
    if doubled := len(used := points[np.unique(cells)]) - len(np.unique(used, axis=0)):
        notes.append(f"{doubled:,} nodes lie on others: nothing crosses an edge that is not shared")
    numbers = np.concatenate([[], *(p.numbers for p in parts if p.numbers is not None)])
    return Mesh(
        points,
        cells[keep],
        cell_zones[keep],
        tuple(zones),
        frame,
        columns={name: v[numbers[keep].astype(int)] for name, v in contents.columns.items()},
        boundaries={name: np.vstack(groups) for name, groups in boundaries.items()},
        credit=contents.stored.get("credit", ""),
        notes=tuple(dict.fromkeys(notes)),
    )


def _halves(path: Path, points: Floats, corners: Integers) -> Integers:
    """Return two triangles for each quadrangle, cut along a diagonal that lies inside it."""

    def is_inside(ring: Integers) -> Flags:
        sides = points[ring[:, 1:], :2] - points[ring[:, :1], :2]
        x, y = sides[..., 0], sides[..., 1]
        first, second = (x[:, :2] * y[:, 1:] - y[:, :2] * x[:, 1:]).T
        return first * second > 1e-9 * (first + second) ** 2

    corners = np.where(is_inside(corners)[:, None], corners, np.roll(corners, 1, axis=1))
    if wrong := np.count_nonzero(~is_inside(corners)):
        raise InputError(
            f"{path}: {wrong:,} of its quadrangles cross themselves, or have no area in the plane "
            "of x and y. List the four corners in order around each, or remesh it."
        )
    return np.vstack([corners[:, :3], corners[:, [0, 2, 3]]])


def _flat_points(
    path: Path, contents: Contents, used: Integers, dimension: int, crs: str | None
) -> tuple[Floats, Frame]:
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
    frame = Frame.about(crs or LOCAL, *(points[used].min(axis=0) + spread[:2] / 2))
    return frame.to_local(points), frame
