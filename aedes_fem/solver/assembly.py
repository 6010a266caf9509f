"""Diffusion and wind operators, assembled by DOLFINx. With lumped mass M, M u' = −K u."""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import reduce, root_first
from aedes_fem.solver.forms import cached_jit
from aedes_fem.solver.space import Space

_MOST_CANCELLED = 0.03  # the share of edges that may be cancelled for not being Delaunay


class Assembler:
    """Built and called collectively."""

    def __init__(self, space: Space) -> None:
        self.space = space
        compiled, symbol = root_first(space.comm, lambda: _compiled_form(space.mesh.dimension))
        mesh = space.functions.mesh
        self._coefficient = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
        self._form = dolfinx.fem.create_form(
            compiled, [space.functions] * 2, mesh, {}, {symbol: self._coefficient}, {}
        )

    def stiffness(self, coefficient: float | Floats) -> PETSc.Mat:
        """Return the matrix of ∫ D ∇u·∇v, for one D or a D per cell."""
        cells = self._coefficient.function_space.dofmap.list.ravel()
        self._coefficient.x.array[cells] = coefficient
        matrix = dolfinx.fem.petsc.assemble_matrix(self._form)
        matrix.assemble()
        return matrix

    def transport(self, coefficient: float | Floats, wind: Sequence[float]) -> PETSc.Mat:
        """Return K for this diffusion and uniform wind. Its columns sum to 0, so totals are kept.

        A positive entry off the diagonal lets a density go negative, so just enough diffusion is
        added along such an edge to cancel it. It arises in two ways.

        - The edge is not Delaunay, as a few along kerbs are. Where such edges are many, cancelling
          them would change the diffusion, and they are left.
        - The wind, which carries the mean of the edge's ends across its dual face, outweighs the
          edge's diffusion. There the order falls from 2 to 1.
        """
        stiffness = self.stiffness(coefficient)
        starts, columns, coupling = stiffness.getValuesCSR()
        rows = np.repeat(np.arange(len(starts) - 1, dtype=np.int32), np.diff(starts))
        diagonal = columns == rows + stiffness.getOwnershipRange()[0]
        sizes = stiffness.getSizes()
        stiffness.destroy()
        coupling[diagonal] = 0
        wrong = reduce(
            self.space.comm,
            [np.count_nonzero(coupling > 1e-9 * -coupling.min(initial=0)), len(coupling)],
        )
        if wrong[0] <= _MOST_CANCELLED * wrong[1]:
            coupling.clip(max=0, out=coupling)
        drift = sum(
            speed * self._unit_winds[axis]
            for axis, speed in enumerate(wind[: self.space.mesh.dimension])
        )
        if wind:
            coupling -= (np.abs(drift) + coupling.clip(max=0)).clip(0)
        values = coupling + drift
        values[diagonal] = np.bincount(rows, drift - coupling, len(starts) - 1)
        return PETSc.Mat().createAIJ(sizes, csr=(starts, columns, values), comm=self.space.comm)

    @cached_property
    def _unit_winds(self) -> list[Floats]:
        """By axis and by entry of the Laplacian L, the flux −Lᵢⱼ (xⱼ − xᵢ)/2."""
        laplacian, fluxes = self.stiffness(1.0), []
        position = laplacian.createVecRight()
        for coordinates in self.space.points[: self.space.vertices].T:
            position.array[:] = coordinates
            here, there = laplacian.copy(), laplacian.copy()
            here.diagonalScale(L=position)
            there.diagonalScale(R=position)
            fluxes.append((here.getValuesCSR()[2] - there.getValuesCSR()[2]) / 2)
        return fluxes


@cache
def _compiled_form(dimension: int) -> tuple[Any, ufl.Coefficient]:
    shape = "triangle" if dimension == 2 else "interval"
    mesh = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(dimension,)))
    functions = ufl.FunctionSpace(mesh, basix.ufl.element("Lagrange", shape, 1))
    coefficient = ufl.Coefficient(ufl.FunctionSpace(mesh, basix.ufl.element("DG", shape, 0)))
    u, v = ufl.TrialFunction(functions), ufl.TestFunction(functions)
    form = coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    options = cached_jit(form, "the diffusion form")
    return dolfinx.fem.compile_form(MPI.COMM_SELF, form, jit_options=options), coefficient
