"""The matrices of movement, assembled by DOLFINx. With lumped mass M, M u' = −K u."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.parallel import reduce, root_first
from aedes_fem.solver.backend.form_cache import cached_jit
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.joints import joined
from aedes_fem.solver.transport.matrix_entries import Entries
from aedes_fem.solver.transport.movement import Affinities, TransportAtTime

_MOST_CANCELLED = 0.03  # the share of edges that may be cancelled for not being Delaunay
_OPEN = 100  # times the conductance of a vertex to all its neighbours
_OTHER_ENTRIES = PETSc.Mat.Structure.DIFFERENT


@dataclass(frozen=True)
class MassAndStiffness:
    """The two sides of mass × w' = −matrix × w, where w = ū/ρ̄."""

    mass: Floats
    matrix: PETSc.Mat
    symmetric: bool
    conserves: bool  # whether mass · w stays as it is
    dirichlet: Integers | None  # the vertices at which w does not change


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
        self._matrix: dolfinx.la.MatrixCSR | None = None
        self._has_assembled = False

    def operator(self, motion: TransportAtTime) -> PETSc.Mat:
        """Return K, which acts on the means of the vertices. It knows nothing of held vertices."""
        matrix = self.pencil(motion).matrix
        if motion.affinities:
            inverse = matrix.createVecRight()
            inverse.array_w[:] = 1 / motion.affinities.at_vertices
            matrix.diagonalScale(R=inverse)
        return matrix

    def pencil(self, motion: TransportAtTime, transposed: bool = False) -> MassAndStiffness:
        """Return the equations of w. But for leaks, the columns sum to 0, so totals are kept."""
        movement, affinities, losses = motion.movement, motion.affinities, motion.losses()
        mass = self.space.vertex_weights
        mass = mass * affinities.at_vertices if affinities else mass
        matrix = self._along_edges(motion)
        if movement.joints is not None:
            matrix = joined(matrix, movement.joints, mass)
        if movement.crossings is not None:
            across = _crossings(movement.crossings, affinities, matrix.getDiagonal().array)
            matrix.axpy(1, across, _OTHER_ENTRIES)
        if movement.robin:
            lost = matrix.createVecLeft()
            lost.array_w[:] = np.bincount(*losses, self.space.vertices)
            matrix.setDiagonal(lost, addv=PETSc.InsertMode.ADD_VALUES)
        if transposed := transposed and bool(motion.velocity):
            matrix.transpose()
        return MassAndStiffness(
            mass,
            matrix,
            symmetric=not motion.velocity,
            conserves=not (movement.dirichlet or movement.robin or transposed),
            dirichlet=movement.dirichlet.vertices if movement.dirichlet else None,
        )

    def free_edges(self, motion: TransportAtTime) -> PETSc.Mat:
        """Return 1 for each edge whose coupling follows the diffusion, and 0 where it is raised."""
        entries = self._stiffness(motion.conductivity())
        plain = entries.couplings.copy()
        coupling, _ = self._couplings(entries, motion)
        return entries.conserving(
            1.0 * ((coupling == plain) | ((plain > 0) & self.too_obtuse(plain)))
        )

    def couplings(self, motion: TransportAtTime) -> tuple[Integers, Integers, Floats]:
        """Return the rows' starts, the columns and the entries of plain diffusion."""
        conductivity = motion.conductivity()
        if motion.movement.velocity and isinstance(conductivity, float):  # a drift needs this one
            entries = self._laplacian
            return entries.starts, entries.columns, conductivity * entries.couplings
        entries = self._stiffness(conductivity)
        return entries.starts, entries.columns, entries.couplings

    def _along_edges(self, motion: TransportAtTime) -> PETSc.Mat:
        """Return the matrix of diffusion and drift."""
        entries = self._stiffness(motion.conductivity())
        return entries.conserving(*self._couplings(entries, motion))

    def too_obtuse(self, coupling: Floats) -> bool:
        """Return whether the edges that are not Delaunay are too many to be cancelled."""
        counts = [np.count_nonzero(coupling > 1e-9 * -coupling.min(initial=0)), len(coupling)]
        wrong, all_edges = reduce(self.space.comm, counts)
        return bool(wrong > _MOST_CANCELLED * all_edges)

    def _couplings(
        self, entries: Entries, motion: TransportAtTime
    ) -> tuple[Floats, float | Floats]:
        """Return the symmetric and the antisymmetric part of the entries.

        A positive entry off the diagonal lets a density go negative, so just enough diffusion is
        added along such an edge to cancel it. It arises in two ways.

        - The edge is not Delaunay, as a few along kerbs are. Where such edges are many, cancelling
          them would change the diffusion, and they are left.
        - The drift, which carries the mean of the edge's ends across its dual face, outweighs the
          edge's diffusion. There the order falls from 2 to 1.
        """
        coupling = entries.couplings
        if not self.too_obtuse(coupling):
            coupling.clip(max=0, out=coupling)
        if not motion.velocity:
            return coupling, 0.0
        drift = self.drift(motion)
        coupling -= (np.abs(drift) + coupling.clip(max=0)).clip(0)
        return coupling, drift

    def drift(self, motion: TransportAtTime) -> Floats:
        """Return −Lᵢⱼ v·(xⱼ − xᵢ)/2 by entry, where L is the matrix of ∫ ρ ∇u·∇v."""
        laplacian, along = self._laplacian, np.zeros(len(self._laplacian.couplings))
        for speed, spans in zip(motion.velocity, self._spans, strict=True):
            if isinstance(speed, np.ndarray):
                speed = np.add(*laplacian.at_ends(self.space.vertex_mean(speed))) / 2
            along += speed * spans
        if affinities := motion.affinities:
            laplacian = self._stiffness(affinities.in_cells(affinities.at_sites))
        return -laplacian.couplings * along / 2

    def _stiffness(self, coefficient: float | Floats) -> Entries:
        """Return those of ∫ D ∇u·∇v, for one D or a D per cell."""
        cells = self._coefficient.function_space.dofmap.list.ravel()
        self._coefficient.x.array[cells] = coefficient
        matrix = self._matrix or dolfinx.fem.create_matrix(self._form)  # quicker than PETSc's
        # Laying it out takes most of the time, but most runs assemble once and need the memory.
        self._matrix, self._has_assembled = matrix if self._has_assembled else None, True
        matrix.data[:] = 0
        dolfinx.fem.assemble_matrix(matrix, self._form)
        matrix.scatter_reverse()
        return Entries.of_dolfinx(matrix, self.space.comm)

    @cached_property
    def _laplacian(self) -> Entries:
        return self._stiffness(1.0)

    @cached_property
    def _spans(self) -> list[Floats]:
        """By axis and by entry, xⱼ − xᵢ."""
        ends = map(self._laplacian.at_ends, self.space.points[: self.space.vertices].T)
        return [there - here for here, there in ends]


def _crossings(matrix: PETSc.Mat, affinities: Affinities | None, beside: Floats) -> PETSc.Mat:
    """Return the flux across barriers in terms of w, so that they leave a state of rest alone.

    A barrier that conducts far better than the cells `beside` it holds nothing back, and would
    only make the equations stiff. Its conductance is capped there.
    """
    entries = Entries.of_petsc(matrix)
    couplings = entries.couplings
    if affinities:
        here, there = entries.at_ends(affinities.at_vertices)
        couplings = couplings * 2 / (1 / here + 1 / there)
    return entries.conserving(couplings.clip(-_OPEN * np.minimum(*entries.at_ends(beside)), 0))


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
