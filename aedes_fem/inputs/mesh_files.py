"""Meshes in users' files: MSH through gmsh, and XDMF and VTU through meshio."""

import contextlib
import io
import json
import re
import shutil
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import replacing, require_file, require_format
from aedes_fem.geometry.frame import LOCAL, Frame
from aedes_fem.geometry.gmsh_process import with_gmsh
from aedes_fem.geometry.mesh import DEFAULT_ZONE, Mesh, frame_from, measures
from aedes_fem.inputs.text import read_text

FORMAT = 1
MESH_ENDINGS = (".msh", ".xdmf", ".xmf", ".vtu", ".vtk")
_SECTION = re.compile(rb"^\$AedesFem\s+(.*?)\s+\$EndAedesFem", re.MULTILINE | re.DOTALL)
_LINES, _TRIANGLES, _QUADRANGLES = "line", "triangle", "quad"
_CORNERS = {_LINES: 2, _TRIANGLES: 3, _QUADRANGLES: 4, "vertex": 1}
_GMSH_SHAPES = {"Point": "vertex", "Line": _LINES, "Triangle": _TRIANGLES, "Quadrilateral": "quad"}
_ZONE_ARRAYS = ("zone", "gmsh:physical", "name_to_read", "cell_tags", "subdomains")


@dataclass(frozen=True)
class _Block:
    """Elements of one shape in one group. `numbers` index `_Contents.columns`."""

    shape: str
    group: str | None
    corners: Integers
    numbers: Integers | None = None


@dataclass(frozen=True)
class _Contents:
    points: Floats
    blocks: list[_Block]
    columns: dict[str, Floats] = field(default_factory=dict)
    stored: dict[str, Any] = field(default_factory=dict)  # what `write_msh` adds


def read_mesh(path: Path, crs: str | None) -> Mesh:
    """Read a flat mesh. Its groups of cells become zones, and its groups of facets boundaries."""
    require_file(path)
    if path.suffix.lower() == ".msh":
        contents = with_gmsh(f"{path}: not a readable MSH file", _read_msh, path)
    elif path.suffix.lower() in MESH_ENDINGS:
        contents = _read_meshio(path)
    else:
        raise InputError(f"{path}: a mesh ends in .msh, .xdmf or .vtu. For a map, use domain.map.")
    return _assemble(path, contents, crs)


def write_msh(mesh: Mesh, path: Path) -> None:
    """Write MSH 4.1 with a physical group for each zone, and the georeference in a section."""
    stored = {"format": FORMAT, "frame": asdict(mesh.frame), "credit": mesh.credit}
    stored["zones"] = list(mesh.zones)  # MSH cannot hold every name
    with replacing(path.absolute()) as partial:
        with_gmsh(f"cannot write {path}", _write_msh, mesh, partial)
        with partial.open("a") as file:
            file.write(f"$AedesFem\n{json.dumps(stored)}\n$EndAedesFem\n")


def _write_msh(gmsh: Any, mesh: Mesh, path: Path) -> None:
    surfaces = [gmsh.model.addDiscreteEntity(2) for _ in mesh.zones]
    coordinates = np.column_stack([mesh.points, np.zeros(len(mesh.points))])
    gmsh.model.mesh.addNodes(2, surfaces[0], np.arange(len(coordinates)) + 1, coordinates.ravel())
    for zone, (surface, name) in enumerate(zip(surfaces, mesh.zones, strict=True)):
        cells = np.flatnonzero(mesh.cell_zones == zone)
        gmsh.model.mesh.addElementsByType(surface, 2, cells + 1, mesh.cells[cells].ravel() + 1)
        gmsh.model.addPhysicalGroup(2, [surface], zone + 1, name.replace('"', "'"))
    gmsh.write("mesh.msh")
    gmsh.option.setNumber("PostProcessing.SaveMesh", 0)
    gmsh.option.setNumber("PostProcessing.SaveInterpolationMatrices", 0)
    for name, values in mesh.columns.items():
        view = gmsh.view.add(name)
        tags = np.arange(len(values)) + 1
        gmsh.view.addHomogeneousModelData(view, 0, "", "ElementData", tags, np.array(values))
        gmsh.view.write(view, "mesh.msh", append=True)
    shutil.copyfile("mesh.msh", path)


def _read_msh(gmsh: Any, path: Path) -> _Contents:
    data = path.read_bytes()
    if not re.match(rb"\$MeshFormat\s+\S+ 1", data):  # text, which an editor may have re-encoded
        data = read_text(path).lstrip().encode()
    # gmsh runs any other file as a script, and so too a .opt file beside it: hence the copy.
    if not data.startswith(b"$MeshFormat"):
        raise InputError(
            f"{path}: not an MSH file of version 2 or 4, which starts with $MeshFormat"
        )
    if b"$EndElements" not in data:
        raise InputError(f"{path}: the file is cut short, or has no elements")
    Path("mesh.msh").write_bytes(data)
    gmsh.open("mesh.msh")
    stored = json.loads(found[1]) if (found := _SECTION.search(data)) else {}
    require_format(stored.get("format", FORMAT), FORMAT, path)

    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    blocks = []
    for dimension, entity in gmsh.model.getEntities():
        groups = gmsh.model.getPhysicalGroupsForEntity(dimension, entity)
        names = [gmsh.model.getPhysicalName(dimension, tag) or str(tag) for tag in groups]
        if dimension == 2 and stored:
            names = [stored["zones"][tag - 1] for tag in groups]
        for kind, numbers, nodes in zip(
            *gmsh.model.mesh.getElements(dimension, entity), strict=True
        ):
            shape = gmsh.model.mesh.getElementProperties(kind)[0].split()[0]
            corners = np.searchsorted(tags[order], nodes).reshape(len(numbers), -1)
            blocks += [
                _Block(_GMSH_SHAPES.get(shape, shape), name, corners, numbers.astype(int))
                for name in names or [None]
            ]
    columns = {}
    for view in gmsh.view.getTags() if stored else ():
        _, numbers, values, _, _ = gmsh.view.getHomogeneousModelData(view, 0)
        columns[gmsh.view.option.getString(view, "Name")] = np.bincount(numbers.astype(int), values)
    return _Contents(coordinates.reshape(-1, 3)[order], blocks, columns, stored)


def _read_meshio(path: Path) -> _Contents:
    import meshio

    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            read = meshio.read(path)
    except (Exception, SystemExit) as error:  # meshio exits, or raises whatever it meets
        reason = f" ({error})" if str(error) not in ("", "1") else ""
        raise InputError(f"{path}: meshio cannot read it as a single mesh{reason}") from None
    whole = [name for name, data in read.cell_data.items() if data[0].dtype.kind in "iu"]
    array = next((name for name in _ZONE_ARRAYS if name in read.cell_data), None)
    if array is None and len(whole) > 1:
        raise InputError(f"{path}: rename the one of {whole} that holds the zones to 'zone'")
    array = array or next(iter(whole), None)
    names = {tuple(v): name for name, v in read.field_data.items() if np.shape(v) == (2,)}
    blocks = []
    for number, cells in enumerate(read.cells):
        shape = cells.type.rstrip("0123456789")
        if array is None:
            blocks.append(_Block(shape, None, cells.data))
            continue
        tags = np.ravel(read.cell_data[array][number]).astype(int)
        blocks += [
            _Block(shape, names.get((tag, cells.dim), str(tag)), cells.data[tags == tag])
            for tag in np.unique(tags)
        ]
    return _Contents(np.asarray(read.points, dtype=float), blocks)


def _assemble(path: Path, contents: _Contents, crs: str | None) -> Mesh:
    shapes = {block.shape for block in contents.blocks}
    for shape in shapes - set(_CORNERS):
        raise InputError(
            f"{path} has {shape.lower()} elements. 3D meshes are not supported: "
            "give a flat mesh of triangles."
        )
    if not shapes - {"vertex"}:
        raise InputError(f"{path} has no triangles")
    dimension = 2 if shapes & {_TRIANGLES, _QUADRANGLES} else 1
    facet = _LINES if dimension == 2 else "vertex"
    notes, parts, boundaries = [], [], dict[str, list[Integers]]()
    for block in contents.blocks:
        corners = block.corners[:, : _CORNERS[block.shape]]
        if corners.size and not 0 <= corners.min() <= corners.max() < len(contents.points):
            raise InputError(f"{path}: an element refers to a node that does not exist")
        if block.shape == facet and block.group is not None:
            boundaries.setdefault(block.group, []).append(corners)
        elif block.shape not in (facet, "vertex"):
            if corners.shape != block.corners.shape:
                notes.append("high-order elements reduced to their corners")
            if block.shape == _QUADRANGLES:
                notes.append("quadrangles split into triangles")
                corners = np.vstack([corners[:, :3], corners[:, [0, 2, 3]]])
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


def _flat_points(
    path: Path, contents: _Contents, used: Integers, dimension: int, crs: str | None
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
