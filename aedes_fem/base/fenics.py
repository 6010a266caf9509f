"""The versions of DOLFINx that are supported, and all that is private to it or differs among them.

No other file may use `dolfinx.cpp`, `_cpp_object` or a geometry's `dofmap`. DOLFINx is imported on
use, so that a missing or unsupported one is refused with a message.
"""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import RunError

SUPPORTED = ("0.10", "0.11")
_CURE = (
    "On Linux x86-64, pip install dolfinx-solver-real. Elsewhere, make a conda environment from "
    "environment.yml, or take fenics-dolfinx from Spack, and install aedes-fem there with "
    "pip install --no-deps."
)


@contextmanager
def required_libraries() -> Iterator[None]:
    """Turn a failure to import MPI, PETSc or DOLFINx in the block into a message with its cure."""
    try:
        yield
    except (ImportError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise RunError(f"DOLFINx, PETSc or MPI cannot be loaded ({reason}). {_CURE}") from None


def require_dolfinx() -> None:
    """Load DOLFINx, and refuse a version that is not supported."""
    with required_libraries():
        importlib.import_module("mpi4py.MPI")  # loads the MPI library that DOLFINx links against
        version = importlib.import_module("dolfinx").__version__
    if _series(version) not in SUPPORTED:
        raise RunError(
            f"this is DOLFINx {version}, and aedes-fem works with DOLFINx "
            f"{' and '.join(SUPPORTED)}. {_CURE}"
        )


def cell_nodes(mesh: Any) -> Integers:
    """Return the rows of `mesh.geometry.x` that each cell of a DOLFINx mesh is made of."""
    if _is_0_10():
        return mesh.geometry.dofmap
    return mesh.geometry.dofmaps[0]


def are_tags_of(tags: Any, mesh: Any) -> bool:
    """Return whether these `MeshTags` were made for this DOLFINx mesh."""
    return tags.topology in (mesh.topology, mesh.topology._cpp_object)


def mesh_as_given(
    comm: Any,
    vertex_map: Any,
    cells: Integers,
    cell_numbers: Integers,
    points: Floats,
    vertex_numbers: Integers,
) -> Any:
    """Return a DOLFINx mesh of this rank's simplices, neither reordered nor partitioned again.

    The `cells` index the `points`, which are the owned vertices of the `vertex_map` and then its
    ghosts. The numbers are those of the cells and vertices in the whole mesh. Collective.
    """
    import basix.ufl
    import dolfinx
    import ufl

    dimension = points.shape[1]
    shape = "triangle" if dimension == 2 else "interval"
    element = basix.ufl.element("Lagrange", shape, 1, shape=(dimension,))

    topology = dolfinx.cpp.mesh.Topology(
        dolfinx.mesh.to_type(shape),
        vertex_map,
        dolfinx.common.IndexMap(comm, len(cells)),
        dolfinx.cpp.graph.AdjacencyList_int32(cells),
        cell_numbers,
    )

    coordinates = dolfinx.fem.coordinate_element(element.basix_element)
    if _is_0_10():
        coordinates = coordinates._cpp_object
    geometry = dolfinx.mesh.create_geometry(vertex_map, cells, coordinates, points, vertex_numbers)

    cpp_mesh = dolfinx.cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object)
    return dolfinx.mesh.Mesh(cpp_mesh, ufl.Mesh(element))


def _series(version: str) -> str:
    """Return the major and minor number of a version, such as 0.10 for 0.10.0.post2."""
    return ".".join(version.split(".")[:2])


def _is_0_10() -> bool:
    import dolfinx

    return _series(dolfinx.__version__) == "0.10"
