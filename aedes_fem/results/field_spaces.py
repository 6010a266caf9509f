"""Stored fields as DOLFINx functions."""

from mpi4py import MPI

import dolfinx

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import Comm
from aedes_fem.geometry.mesh import Mesh
from aedes_fem.solver.space.space import Space


class FieldSpaces:
    """The P1 and DG0 spaces on one DOLFINx mesh. Built collectively."""

    def __init__(self, mesh: Mesh, comm: Comm) -> None:
        space = Space(mesh, comm)
        self._p1 = space.functions
        self._dg0 = dolfinx.fem.functionspace(self._p1.mesh, ("DG", 0))
        self._vertex_numbers = space.vertex_numbers
        self._cell_numbers = space.cell_numbers

    def is_on(self, comm: Comm) -> bool:
        """Return whether the mesh is spread over the ranks of `comm`, in their order."""
        return comm.Compare(self._p1.mesh.comm) in (MPI.IDENT, MPI.CONGRUENT)

    def function(self, name: str, values: Floats, by_vertex: bool) -> dolfinx.fem.Function:
        """Return the function with these values, given for the whole mesh in its stored order."""
        function = dolfinx.fem.Function(self._p1 if by_vertex else self._dg0, name=name)
        if by_vertex:
            function.x.array[:] = values[self._vertex_numbers]
        else:
            function.x.array[self._dg0.dofmap.list[:, 0]] = values[self._cell_numbers]
        return function
