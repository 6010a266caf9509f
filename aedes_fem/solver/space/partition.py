"""A stored mesh as a DOLFINx mesh, of which each rank holds one slice.

`Mesh.tidied` has already ordered the cells along a space-filling curve, and numbered the vertices
as the cells first use them. So a slice of the cells is a compact patch, and the vertices that are
new in it are a slice too. DOLFINx's `create_mesh` would work out such an order again, which takes
longer than all the rest of a run's set-up.
"""

from mpi4py import MPI

import dolfinx
import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.base.fenics import mesh_as_given
from aedes_fem.base.parallel import Comm
from aedes_fem.geometry.mesh import Mesh

_GHOST_TAG = 7000
_SWEEP = (1, 0.1337)  # a direction across which no grid of streets is likely to line up


def distributed(mesh: Mesh, comm: Comm) -> dolfinx.mesh.Mesh:
    """Return this rank's cells, with no ghosts. The first rank to use a vertex owns it."""
    first, last = (len(mesh.cells) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    cells = np.array(mesh.cells[first:last], dtype=np.int32)
    ends = np.maximum.accumulate([0, *comm.allgather(int(cells.max(initial=-1)) + 1)])
    start, end = map(int, ends[comm.rank : comm.rank + 2])
    used = np.zeros(end - start, dtype=bool)
    borrowed = cells < start
    used[cells[~borrowed] - start] = True
    if comm.allreduce(not used.all() or ends[-1] != len(mesh.points), MPI.LOR):
        raise InputError("the stored mesh is damaged: its vertices are not in their order of use")

    ghosts, ghost_of = np.unique(cells[borrowed].astype(np.int64), return_inverse=True)
    owners = (np.searchsorted(ends, ghosts, "right") - 1).astype(np.int32)
    vertex_map = dolfinx.common.IndexMap(comm, end - start, ghosts, owners, _GHOST_TAG)
    cells -= start
    cells[borrowed] = end - start + ghost_of

    points = np.vstack([mesh.points[start:end], mesh.points[ghosts]])
    # DOLFINx numbers the unknowns as the cells reach them. A front that sweeps across the patch
    # leaves each with half its neighbours behind it, which suits the solver's preconditioner.
    reached = points @ _SWEEP[: mesh.dimension]
    order = np.argsort(np.maximum.reduce([reached[corner] for corner in cells.T]))
    cells = cells.take(order, axis=0)

    vertex_numbers = np.append(np.arange(start, end), ghosts)
    return mesh_as_given(comm, vertex_map, cells, first + order, points, vertex_numbers)
