"""A script's own DOLFINx mesh. It is gathered into the cache, and then used as a file would be."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.cache import cached_folder, digest
from aedes_fem.base.errors import InputError
from aedes_fem.base.fenics import are_tags_of, cell_nodes, require_dolfinx
from aedes_fem.geometry.mesh import DEFAULT_ZONE, Mesh
from aedes_fem.geometry.stored_mesh import StoredMesh

type TagNames = dict[tuple[int, int], str]  # by dimension and tag

_UNTAGGED = np.iinfo(np.int32).min
_CORNERS = {"interval": 2, "triangle": 3, "quadrilateral": 4}


class _Arrays(NamedTuple):
    """A mesh, or one rank's share of it, with nodes and cells numbered as they were input."""

    node_numbers: Integers
    coordinates: Floats
    cell_numbers: Integers
    cells: Integers  # the numbers of each cell's corners
    cell_tags: Integers
    facets: Integers  # the numbers of each tagged facet's ends
    facet_tags: Integers


def stored_dolfinx_mesh(given: Any) -> Path:
    """Store a DOLFINx mesh in the cache, and return its file. Every rank of the mesh must call it.

    `given` is the mesh alone, gmsh's MeshData, or a tuple of the mesh, its tags and their names.
    """
    from aedes_fem.base.parallel import on_root  # reading a scenario need not start MPI

    require_dolfinx()
    mesh, tag_sets, names = _unpacked(given)
    if mesh.topology.cell_name() not in _CORNERS:
        raise InputError(f"domain.mesh: its cells are {mesh.topology.cell_name()}s, and not flat")
    shares = mesh.comm.gather(_share_of_rank(mesh, tag_sets))

    def store() -> Path:
        arrays = _Arrays._make(np.concatenate(pieces) for pieces in zip(*shares, strict=True))
        whole = _as_mesh(arrays, mesh.topology.dim, names)
        content = (whole.points, whole.cells, whole.cell_zones, *whole.boundaries.values())
        key = digest(whole.zones, list(whole.boundaries), *(array.tobytes() for array in content))
        return cached_folder(
            "meshes", key, lambda folder: StoredMesh(folder / "mesh.h5").write(whole)
        )

    return on_root(mesh.comm, store) / "mesh.h5"


def _unpacked(given: Any) -> tuple[Any, list[Any], TagNames]:
    """Return the mesh, its sets of tags, and the names of the tags."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items or not hasattr(items[0], "ufl_domain"):
        raise InputError(
            "domain.mesh: expected the path of a file, a DOLFINx mesh, or (mesh, cell_tags); "
            f"found {given!r:.80}"
        )
    mesh = items[0]
    extras = [item for item in items[1:] if item is not None]
    tag_sets = [item for item in extras if hasattr(item, "indices")]
    tables = [item for item in extras if isinstance(item, Mapping)]
    if len(tag_sets) + len(tables) < len(extras):
        raise InputError("domain.mesh: after the mesh come only its tags, and their names")
    if not all(are_tags_of(tags, mesh) for tags in tag_sets):
        raise InputError("domain.mesh: the tags belong to another mesh")
    return mesh, tag_sets, _names(mesh, tag_sets, tables)


def _names(mesh: Any, tag_sets: list[Any], tables: list[Mapping]) -> TagNames:
    """Return the names that the user's tables give to the tags. Every rank must call it.

    Of two tables, the first is for cells and the second for facets. In a single table, a number is
    a tag of cells if any cell has it. gmsh's physical groups state their own dimension.
    """
    dimension = mesh.topology.dim
    on_this_rank = [(tags.dim, tag) for tags in tag_sets for tag in set(tags.values.tolist())]
    present = mesh.comm.allreduce(on_this_rank)  # the sum of lists joins them

    names: TagNames = {}
    for number, table in enumerate(tables):
        for name, group in table.items():
            if isinstance(group, str):  # the table goes from tags to names
                name, group = group, name
            if isinstance(group, tuple):
                key = tuple(group)
            elif number == 0 and (len(tables) > 1 or (dimension, group) in present):
                key = (dimension, group)
            else:
                key = (dimension - 1, group)

            is_physical_group = hasattr(group, "tag")
            if key in names or (key not in present and not is_physical_group):
                fault = f"is '{names[key]}' already" if key in names else "the mesh does not have"
                raise InputError(
                    f"domain.mesh: '{name}' names the tag {group}, which {fault}. "
                    "Give one dictionary of names for the cells, and then one for the facets."
                )
            names[key] = name
    return names


def _share_of_rank(mesh: Any, tag_sets: list[Any]) -> _Arrays:
    """Return this rank's nodes, the cells that it owns, and its tagged facets."""
    dimension = mesh.topology.dim
    owned = mesh.topology.index_map(dimension).size_local
    node_numbers = mesh.geometry.input_global_indices
    corners = cell_nodes(mesh)[:owned, : _CORNERS[mesh.topology.cell_name()]]

    cell_tags = np.full(len(cell_nodes(mesh)), _UNTAGGED)
    tagged_cells = _tags_of_dimension(tag_sets, dimension)
    if tagged_cells is not None:
        cell_tags[tagged_cells.indices] = tagged_cells.values
    facets, facet_tags = _facets(mesh, _tags_of_dimension(tag_sets, dimension - 1))

    return _Arrays(
        node_numbers=node_numbers,
        coordinates=mesh.geometry.x,
        cell_numbers=mesh.topology.original_cell_index[:owned],
        cells=node_numbers[corners],
        cell_tags=cell_tags[:owned],
        facets=facets,
        facet_tags=facet_tags,
    )


def _tags_of_dimension(tag_sets: list[Any], dimension: int) -> Any | None:
    return next((tags for tags in tag_sets if tags.dim == dimension), None)


def _facets(mesh: Any, tags: Any) -> tuple[Integers, Integers]:
    """Return the ends and the tag of each tagged facet."""
    import dolfinx

    dimension = mesh.topology.dim
    if tags is None:
        return np.empty((0, dimension), dtype=int), np.empty(0, dtype=int)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, tags.indices)[:, :dimension]
    return mesh.geometry.input_global_indices[nodes], tags.values


def _as_mesh(arrays: _Arrays, dimension: int, names: TagNames) -> Mesh:
    """Return the mesh that all ranks' arrays make, the same for any number of ranks."""
    coordinates = arrays.coordinates
    if np.ptp(coordinates[:, dimension:], axis=0).max() > 1e-9 * np.ptp(coordinates):
        raise InputError("domain.mesh: it must lie along x, or flat in the plane of x and y")
    points = np.zeros((arrays.node_numbers.max() + 1, 3))
    points[arrays.node_numbers] = coordinates

    input_order = np.argsort(arrays.cell_numbers)
    cells = arrays.cells[input_order]
    cell_tags = arrays.cell_tags[input_order]
    if cells.shape[1] == 4:  # DOLFINx lists the corners of a quadrilateral as a Z
        cells = cells[:, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3)
        cell_tags = cell_tags.repeat(2)

    names = {(dimension, _UNTAGGED): DEFAULT_ZONE} | names
    zone_tags, cell_zones = np.unique(cell_tags, return_inverse=True)
    zones = tuple(names.get((dimension, tag), str(tag)) for tag in zone_tags.tolist())
    boundaries = {}
    for tag in np.unique(arrays.facet_tags).tolist():
        name = names.get((dimension - 1, tag), str(tag))
        boundaries[name] = np.unique(arrays.facets[arrays.facet_tags == tag], axis=0)
    return Mesh(points[:, :dimension], cells, cell_zones, zones, boundaries=boundaries).tidied()
