"""Diffusion and wind operators, assembled by DOLFINx. With lumped mass M, M u' = −K u."""

import sys
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import ffcx
import numpy as np
import ufl
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.cache import cached_folder, digest
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import root_first
from aedes_fem.solver.compiler import require_compiler
from aedes_fem.solver.space import Space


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
        self._winds: list[Floats] = []

    def diffusion(self, coefficient: float | Floats) -> PETSc.Mat:
        """Return the matrix of ∫ D ∇u·∇v, for one D or a D per cell."""
        cells = self._coefficient.function_space.dofmap.list.ravel()
        self._coefficient.x.array[cells] = coefficient
        matrix = dolfinx.fem.petsc.assemble_matrix(self._form)
        matrix.assemble()
        return matrix

    def with_wind(self, diffusion: PETSc.Mat, velocity: Floats) -> PETSc.Mat:
        """Return a diffusion matrix with the drift of a uniform wind added.

        The wind carries the mean of an edge's two ends across its dual face, which conserves
        mosquitoes and has order 2. Where that would outweigh the edge's diffusion, and so allow
        negative densities, just enough diffusion is added: there the order falls to 1.
        """
        starts, columns, coupling = diffusion.getValuesCSR()
        rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        diagonal = columns == rows + diffusion.getOwnershipRange()[0]
        drift = sum(speed * unit for speed, unit in zip(velocity, self._unit_winds(), strict=False))
        coupling = np.where(diagonal, 0, coupling - (np.abs(drift) + coupling.clip(max=0)).clip(0))
        values = coupling + drift
        values[diagonal] = np.bincount(rows, drift - coupling, len(starts) - 1)
        return PETSc.Mat().createAIJ(
            diffusion.getSizes(), csr=(starts, columns, values), comm=self.space.comm
        )

    def _unit_winds(self) -> list[Floats]:
        """Return, by axis and by entry of the Laplacian L, the flux −Lᵢⱼ (xⱼ − xᵢ)/2."""
        if not self._winds:
            laplacian = self.diffusion(1.0)
            position = laplacian.createVecRight()
            for coordinates in self.space.points[: self.space.vertices].T:
                position.array[:] = coordinates
                here, there = laplacian.copy(), laplacian.copy()
                here.diagonalScale(L=position)
                there.diagonalScale(R=position)
                self._winds.append((here.getValuesCSR()[2] - there.getValuesCSR()[2]) / 2)
        return self._winds


@cache
def _compiled_form(dimension: int) -> tuple[Any, ufl.Coefficient]:
    """Compile in our cache, since FFCx's own keeps a lock file for ever after a kill."""
    shape = "triangle" if dimension == 2 else "interval"
    mesh = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(dimension,)))
    functions = ufl.FunctionSpace(mesh, basix.ufl.element("Lagrange", shape, 1))
    coefficient = ufl.Coefficient(ufl.FunctionSpace(mesh, basix.ufl.element("DG", shape, 0)))
    u, v = ufl.TrialFunction(functions), ufl.TestFunction(functions)
    form = coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx

    def compile_in(folder: Path) -> Any:
        return dolfinx.fem.compile_form(MPI.COMM_SELF, form, jit_options={"cache_dir": folder})

    def build(folder: Path) -> None:
        require_compiler()
        try:
            compile_in(folder)
        except Exception as error:  # cffi and setuptools each have their own
            raise RunError(
                f"FFCx could not compile the diffusion form ({error}). It needs a C compiler and "
                "Python's headers (Debian or Ubuntu: apt-get install gcc python3-dev)."
            ) from None

    key = digest(form.signature(), ffcx.__version__, dolfinx.__version__, sys.version, sys.prefix)
    return compile_in(cached_folder("forms", key, build)), coefficient
