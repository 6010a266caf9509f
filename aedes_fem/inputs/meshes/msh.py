"""MSH files, read and written by gmsh."""

import functools
import json
import re
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import replacing, require_format
from aedes_fem.geometry.gmsh_process import with_gmsh
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.inputs.meshes.elements import LINES, TRIANGLES, Block, Contents
from aedes_fem.inputs.text import read_text

FORMAT = 1
_SECTION = re.compile(rb"^\$AedesFem\s+(.*?)\s+\$EndAedesFem", re.MULTILINE | re.DOTALL)
_COMMENTS = re.compile(rb"\A(?:\$Comments\b.*?\$EndComments\s*)+", re.DOTALL)  # before the format
_GMSH_SHAPES = {"Point": "vertex", "Line": LINES, "Triangle": TRIANGLES, "Quadrilateral": "quad"}


def read_msh(path: Path) -> Contents:
    """Return the elements of a file of version 2 or 4, as text or binary."""
    return with_gmsh(f"{path}: not a readable MSH file", _read_msh, path)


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


def _read_msh(gmsh: Any, path: Path) -> Contents:
    data = _COMMENTS.sub(b"", path.read_bytes())
    if not re.match(rb"\$MeshFormat\s+\S+ 1", data):  # text, which an editor may have re-encoded
        data = _COMMENTS.sub(b"", read_text(path).lstrip().encode())
    # gmsh runs any other file as a script, and so too a .opt file beside it: hence the copy.
    if not data.startswith(b"$MeshFormat"):
        raise InputError(
            f"{path}: not an MSH file of version 2 or 4, which starts with $MeshFormat"
        )
    if b"$EndElements" not in data:
        raise InputError(f"{path}: the file is cut short, or has no elements")
    if re.match(rb"\$MeshFormat\s+2", data):
        Path("mesh.msh").write_bytes(_with_an_entity_for_each_group(gmsh, data))
    else:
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
                Block(_GMSH_SHAPES.get(shape, shape), name, corners, numbers.astype(int))
                for name in names or [None]
            ]
    columns = {}
    for view in gmsh.view.getTags() if stored else ():
        _, numbers, values, _, _ = gmsh.view.getHomogeneousModelData(view, 0)
        columns[gmsh.view.option.getString(view, "Name")] = np.bincount(numbers.astype(int), values)
    return Contents(coordinates.reshape(-1, 3)[order], blocks, columns, stored)


def _with_an_entity_for_each_group(gmsh: Any, data: bytes) -> bytes:
    """Return a file of version 2 in which each element's entity follows from its physical group.

    The format gives a group to each element, but gmsh keeps groups by entity, and other programs
    write one entity for everything.
    """
    header = re.match(rb"\$MeshFormat\s+\S+\s+(\d)\s+\d+\s*?\n", data)
    found = re.search(rb"\$Elements\s+(\d+)\s*?\n", data)
    if header is None or found is None:
        return data
    start, end = found.end(), data.rindex(b"$EndElements")
    if header[1] == b"0":
        rows = [row for line in data[start:end].splitlines() if (row := line.split())]
        if len(rows) != int(found[1]):
            raise ValueError(f"it declares {int(found[1])} elements and lists {len(rows)}")
        lines = []
        for number, kind, tags, *rest in rows:
            group = abs(int(rest[0])) if int(tags) else 0
            lines.append(b" ".join([number, kind, b"2 %d %d" % (group, group), *rest[int(tags) :]]))
        elements = b"\n".join(lines)
    else:
        whole = "<i4" if data[header.end()] == 1 else ">i4"
        words = np.frombuffer(data, whole, (end - start) // 4, start).copy()
        nodes = functools.cache(lambda kind: gmsh.model.mesh.getElementProperties(kind)[3])
        parts, at = [], 0
        while at < len(words):
            kind, count, tags = words[at : at + 3].tolist()
            if count < 1 or tags < 0:
                raise ValueError("its list of elements is damaged")
            table = words[at + 3 : at + 3 + count * (1 + tags + nodes(kind))].reshape(count, -1)
            groups = np.abs(table[:, 1:2]) * (tags > 0)
            listed = np.hstack([table[:, :1], groups, groups, table[:, 1 + tags :]])
            parts += [np.array([kind, count, 2], whole), listed.astype(whole)]
            at += 3 + table.size
        elements = b"".join(part.tobytes() for part in parts)
    return data[:start] + elements + b"\n$EndElements\n"
