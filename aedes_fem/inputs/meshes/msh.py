"""MSH files, read and written by gmsh."""

import functools
import json
import re
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Integers
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import replacing, require_format
from aedes_fem.geometry.gmsh_process import with_gmsh
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.inputs.meshes.elements import (
    LINES,
    QUADRANGLES,
    TRIANGLES,
    VERTICES,
    Block,
    Contents,
)
from aedes_fem.inputs.text import read_text

FORMAT = 1
_SECTION = re.compile(rb"^\$AedesFem\s+(.*?)\s+\$EndAedesFem", re.MULTILINE | re.DOTALL)
_COMMENTS = re.compile(rb"\A(?:\$Comments\b.*?\$EndComments\s*)+", re.DOTALL)  # before the format
_GMSH_SHAPES = {
    "Point": VERTICES,
    "Line": LINES,
    "Triangle": TRIANGLES,
    "Quadrilateral": QUADRANGLES,
}
_GMSH_TRIANGLE = 2  # gmsh's number for the type of element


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
    """Write the mesh from gmsh's own process, in its scratch folder. gmsh counts from 1."""
    surfaces = [gmsh.model.addDiscreteEntity(2) for _ in mesh.zones]
    coordinates = np.column_stack([mesh.points, np.zeros(len(mesh.points))])
    gmsh.model.mesh.addNodes(2, surfaces[0], np.arange(len(coordinates)) + 1, coordinates.ravel())
    for zone, (surface, name) in enumerate(zip(surfaces, mesh.zones, strict=True)):
        cells = np.flatnonzero(mesh.cell_zones == zone)
        nodes = mesh.cells[cells].ravel()
        gmsh.model.mesh.addElementsByType(surface, _GMSH_TRIANGLE, cells + 1, nodes + 1)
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
    """Read the file in gmsh's own process, through a copy in its scratch folder."""
    data = _checked_bytes(path)
    if re.match(rb"\$MeshFormat\s+2", data):
        Path("mesh.msh").write_bytes(_with_an_entity_for_each_group(gmsh, data))
    else:
        Path("mesh.msh").write_bytes(data)
    gmsh.open("mesh.msh")  # gmsh would run a .opt file beside the original as a script
    section = _SECTION.search(data)
    stored = json.loads(section[1]) if section else {}
    require_format(stored.get("format", FORMAT), FORMAT, path)

    node_tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(node_tags)
    blocks = []
    for dimension, entity in gmsh.model.getEntities():
        groups = gmsh.model.getPhysicalGroupsForEntity(dimension, entity)
        names = [gmsh.model.getPhysicalName(dimension, tag) or str(tag) for tag in groups]
        if dimension == 2 and stored:
            names = [stored["zones"][tag - 1] for tag in groups]
        elements = gmsh.model.mesh.getElements(dimension, entity)
        for kind, numbers, nodes in zip(*elements, strict=True):
            shape = gmsh.model.mesh.getElementProperties(kind)[0].split()[0]
            corners = np.searchsorted(node_tags[order], nodes).reshape(len(numbers), -1)
            blocks += [
                Block(_GMSH_SHAPES.get(shape, shape), name, corners, numbers.astype(int))
                for name in names or [None]
            ]

    columns = {}
    if stored:
        for view in gmsh.view.getTags():
            _, numbers, values, _, _ = gmsh.view.getHomogeneousModelData(view, 0)
            name = gmsh.view.option.getString(view, "Name")
            columns[name] = np.bincount(numbers.astype(int), values)  # by the element's number
    return Contents(coordinates.reshape(-1, 3)[order], blocks, columns, stored)


def _checked_bytes(path: Path) -> bytes:
    """Return the content of an MSH file. Refuse any other, which gmsh would run as a script."""
    data = _COMMENTS.sub(b"", path.read_bytes())
    if not re.match(rb"\$MeshFormat\s+\S+ 1", data):  # text, which an editor may have re-encoded
        data = _COMMENTS.sub(b"", read_text(path).lstrip().encode())
    if not data.startswith(b"$MeshFormat"):
        raise InputError(
            f"{path}: not an MSH file of version 2 or 4, which starts with $MeshFormat"
        )
    if b"$EndElements" not in data:
        raise InputError(f"{path}: the file is cut short, or has no elements")
    return data


def _with_an_entity_for_each_group(gmsh: Any, data: bytes) -> bytes:
    """Return a file of version 2 in which each element's entity follows from its physical group.

    The format gives a group to each element, but gmsh keeps groups by entity, and other programs
    write one entity for everything.
    """
    header = re.match(rb"\$MeshFormat\s+\S+\s+(?P<is_binary>\d)\s+\d+\s*?\n", data)
    section = re.search(rb"\$Elements\s+(?P<count>\d+)\s*?\n", data)
    if header is None or section is None:
        return data
    start = section.end()
    end = data.rindex(b"$EndElements")
    if header["is_binary"] == b"0":
        elements = _retagged_text(data[start:end], int(section["count"]))
    else:
        # The integer 1 follows the header, to show the order of bytes.
        integer_type = "<i4" if data[header.end()] == 1 else ">i4"
        words = np.frombuffer(data, integer_type, count=(end - start) // 4, offset=start)
        elements = _retagged_binary(gmsh, words.copy())
    return data[:start] + elements + b"\n$EndElements\n"


def _retagged_text(elements: bytes, declared_count: int) -> bytes:
    """Return lines of elements with two tags each: the physical group, and the same as entity."""
    rows = [line.split() for line in elements.splitlines() if line.strip()]
    if len(rows) != declared_count:
        raise ValueError(f"it declares {declared_count} elements and lists {len(rows)}")
    lines = []
    for number, kind, tag_count, *tags_and_nodes in rows:
        group = abs(int(tags_and_nodes[0])) if int(tag_count) else 0
        nodes = tags_and_nodes[int(tag_count) :]
        lines.append(b" ".join([number, kind, b"2 %d %d" % (group, group), *nodes]))
    return b"\n".join(lines)


def _retagged_binary(gmsh: Any, words: Integers) -> bytes:
    """Return binary blocks of elements with two tags each, as `_retagged_text` does for text.

    A block starts with its type of element, their count and the number of tags. Each element
    then has its number, its tags and its nodes.
    """

    @functools.cache
    def node_count(kind: int) -> int:
        return gmsh.model.mesh.getElementProperties(kind)[3]

    arrays = []
    start = 0
    while start < len(words):
        kind, count, tag_count = words[start : start + 3].tolist()
        if count < 1 or tag_count < 0:
            raise ValueError("its list of elements is damaged")
        start += 3
        size = count * (1 + tag_count + node_count(kind))
        table = words[start : start + size].reshape(count, -1)
        start += table.size

        numbers = table[:, :1]
        groups = np.abs(table[:, 1:2]) if tag_count else np.zeros_like(numbers)
        nodes = table[:, 1 + tag_count :]
        arrays.append(np.array([kind, count, 2], words.dtype))
        arrays.append(np.hstack([numbers, groups, groups, nodes]).astype(words.dtype))
    return b"".join(array.tobytes() for array in arrays)
