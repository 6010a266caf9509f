"""A script's own DOLFINx mesh. It is gathered into the cache, and then used as a file would be."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Integers
from aedes_fem.base.cache import cached_folder, digest
from aedes_fem.base.errors import InputError
from aedes_fem.base.fenics import are_tags_of, cell_nodes, require_dolfinx
from aedes_fem.geometry.mesh import DEFAULT_ZONE, Mesh
from aedes_fem.geometry.stored_mesh import StoredMesh

_UNTAGGED = np.iinfo(np.int32).min


def stored_dolfinx_mesh(given: Any) -> Path:
    """Return a file of the mesh. Collective over the mesh's ranks.

    It is `given` alone, as gmsh's MeshData, or in a tuple with its tags and their names.
    """
    from aedes_fem.base.parallel import on_root  # reading a scenario need not start MPI

    require_dolfinx()
    mesh, tags, names = _parts(given)
    dimension = mesh.topology.dim
    cell_tags, facet_tags = (
        next((t for t in tags if t.dim == d), None) for d in (dimension, dimension - 1)
    )
    if mesh.topology.cell_name() not in ("interval", "triangle", "quadrilateral"):
        raise InputError(f"domain.mesh: its cells are {mesh.topology.cell_name()}s, and not flat")
    geometry, owned = mesh.geometry, mesh.topology.index_map(dimension).size_local
    values = np.full(len(cell_nodes(mesh)), _UNTAGGED)
    if cell_tags is not None:
        values[cell_tags.indices] = cell_tags.values
    numbers = geometry.input_global_indices
    corners = {"interval": 2, "triangle": 3}.get(mesh.topology.cell_name(), 4)
    local = (
        numbers,
        geometry.x,
        mesh.topology.original_cell_index[:owned],
        numbers[cell_nodes(mesh)[:owned, :corners]],
        values[:owned],
        *_facets(mesh, facet_tags),
    )
    gathered = mesh.comm.gather(local)

    def store() -> Path:
        whole = _joined(
            [np.concatenate(part) for part in zip(*gathered, strict=True)], dimension, names
        )
        arrays = (whole.points, whole.cells, whole.cell_zones, *whole.boundaries.values())
        key = digest(whole.zones, list(whole.boundaries), *(array.tobytes() for array in arrays))
        return cached_folder("meshes", key, lambda to: StoredMesh(to / "mesh.h5").write(whole))

    return on_root(mesh.comm, store) / "mesh.h5"


def _parts(given: Any) -> tuple[Any, list[Any], dict[tuple[int, int], str]]:
    """Return the mesh, its sets of tags, and the names by dimension and tag."""
    parts = list(given) if isinstance(given, list | tuple) else [given]
    if not parts or not hasattr(mesh := parts[0], "ufl_domain"):
        raise InputError(
            "domain.mesh: expected the path of a file, a DOLFINx mesh, or (mesh, cell_tags); "
            f"found {given!r:.80}"
        )
    tags = [part for part in parts[1:] if hasattr(part, "indices")]
    tables = [part for part in parts[1:] if isinstance(part, Mapping)]
    if len(tags) + len(tables) < sum(part is not None for part in parts[1:]):
        raise InputError("domain.mesh: after the mesh come only its tags, and their names")
    if not all(are_tags_of(one, mesh) for one in tags):
        raise InputError("domain.mesh: the tags belong to another mesh")
    return mesh, tags, _names(mesh, tags, tables)


def _names(mesh: Any, tags: list[Any], tables: list[Mapping]) -> dict[tuple[int, int], str]:
    """Return the names by dimension and tag.

    Of two tables, the second is for facets. In a single one, a number is a cell tag if any has it.
    """
    top, names = mesh.topology.dim, dict[tuple[int, int], str]()
    present = mesh.comm.allreduce([(t.dim, tag) for t in tags for tag in set(t.values.tolist())])
    for number, table in enumerate(tables):
        for name, group in table.items():
            name, group = (group, name) if isinstance(group, str) else (name, group)
            of_cells = number == 0 and (len(tables) > 1 or (top, group) in present)
            key = tuple(group) if isinstance(group, tuple) else (top - (not of_cells), group)
            if key in names or (key not in present and not hasattr(group, "tag")):
                raise InputError(
                    f"domain.mesh: '{name}' names the tag {group}, which "
                    + (f"is '{names[key]}' already" if key in names else "the mesh does not have")
                    + ". Give one dictionary of names for the cells, and then one for the facets."
                )
            names[key] = name
    return names


def _facets(mesh: Any, tags: Any) -> tuple[Integers, Integers]:
    """Return the ends and the tag of each tagged facet."""
    import dolfinx

    dimension = mesh.topology.dim
    if tags is None:
        return np.empty((0, dimension), dtype=int), np.empty(0, dtype=int)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, tags.indices)[:, :dimension]
    return mesh.geometry.input_global_indices[nodes], tags.values


def _joined(arrays: list[np.ndarray], dimension: int, names: dict[tuple[int, int], str]) -> Mesh:
    numbers, coordinates, order, cells, tags, facets, facet_tags = arrays
    points = np.zeros((numbers.max() + 1, 3))
    points[numbers] = coordinates
    if np.ptp(coordinates[:, dimension:], axis=0).max() > 1e-9 * np.ptp(coordinates):
        raise InputError("domain.mesh: it must lie along x, or flat in the plane of x and y")
    cells, tags = cells[np.argsort(order)], tags[np.argsort(order)]
    if cells.shape[1] == 4:  # DOLFINx lists the corners of a quadrilateral as a Z
        cells, tags = cells[:, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3), tags.repeat(2)
    present, cell_zones = np.unique(tags, return_inverse=True)
    names = {(dimension, _UNTAGGED): DEFAULT_ZONE} | names
    return Mesh(
        points[:, :dimension],
        cells,
        cell_zones,
        tuple(names.get((dimension, tag), str(tag)) for tag in present.tolist()),
        boundaries={
            names.get((dimension - 1, tag), str(tag)): np.unique(facets[facet_tags == tag], axis=0)
            for tag in np.unique(facet_tags).tolist()
        },
    ).tidied()
