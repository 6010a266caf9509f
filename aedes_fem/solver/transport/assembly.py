"""The matrices of movement, assembled by DOLFINx. With the lumped mass M, M u′ = −K u.

`movement.py` defines the affinity ρ, the mean density ū of a vertex, and w = ū/ρ̄.
"""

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
from aedes_fem.solver.transport.reassembly import Reassembly

# The share of edges that may be cancelled for not being Delaunay. Set by hand, and judged by the
# orders in space in tests/solver/test_convergence.py and by `python -m benchmarks kerbs`.
_MOST_CANCELLED = 0.03

# The most that a barrier conducts, as a multiple of a vertex's conductance to all its neighbours.
# Set by hand: `test_a_huge_permeability_is_no_barrier` would show that it is too low.
_BARRIER_CONDUCTANCE_CAP = 100


@dataclass(frozen=True)
class MassAndStiffness:
    """The two sides of mass × w′ = −matrix × w."""

    mass: Floats
    matrix: PETSc.Mat
    symmetric: bool
    conserves: bool  # whether mass · w stays as it is
    dirichlet: Integers | None  # the vertices at which w does not change


class Assembler:
    """Assembles the transport matrices of one space. Built and called collectively."""

    def __init__(self, space: Space) -> None:
        self.space = space
        compiled, symbol = root_first(space.comm, lambda: _compiled_form(space.mesh.dimension))
        mesh = space.functions.mesh
        self._coefficient = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
        trial_and_test = [space.functions, space.functions]
        self._form = dolfinx.fem.create_form(
            compiled, trial_and_test, mesh, {}, {symbol: self._coefficient}, {}
        )
        self._reused_matrix: dolfinx.la.MatrixCSR | None = None
        self._has_assembled = False
        self._reassembly: Reassembly | None = None

    def prepare_to_reassemble(self) -> None:
        """Make every later assembly far quicker, at about 250 bytes a vertex."""
        if self._reassembly is None:
            self._reassembly = Reassembly(self.space, dolfinx.fem.create_matrix(self._form))

    def operator(self, snapshot: TransportAtTime) -> PETSc.Mat:
        """Return K, which acts on ū. Dirichlet conditions are not applied to it."""
        matrix = self.mass_and_stiffness(snapshot).matrix
        if snapshot.affinities:
            inverse = matrix.createVecRight()
            inverse.array_w[:] = 1 / snapshot.affinities.at_vertices
            matrix.diagonalScale(R=inverse)
        return matrix

    def mass_and_stiffness(
        self, snapshot: TransportAtTime, transposed: bool = False
    ) -> MassAndStiffness:
        """Return the equations of w.

        The matrix's columns sum to 0, so that totals are conserved, except at a Robin boundary.
        """
        movement = snapshot.movement
        mass = snapshot.lumped_mass(self.space)
        entries = self._stiffness(snapshot.conductivity())
        coupling, drift = self._stabilised(entries, snapshot)
        matrix = entries.conserving(coupling, drift)

        if movement.joints is not None:
            matrix = joined(matrix, movement.joints, mass)
        if movement.crossings is not None:
            across = _crossings(movement.crossings, snapshot.affinities, matrix.getDiagonal().array)
            matrix.axpy(1, across, PETSc.Mat.Structure.DIFFERENT)
        robin = snapshot.robin_losses()
        if robin is not None:
            diagonal = matrix.createVecLeft()
            diagonal.array_w[:] = np.bincount(robin.vertices, robin.outflows, self.space.vertices)
            matrix.setDiagonal(diagonal, addv=PETSc.InsertMode.ADD_VALUES)

        symmetric = not snapshot.velocity
        needs_transposing = transposed and not symmetric
        if needs_transposing:
            matrix.transpose()
        return MassAndStiffness(
            mass,
            matrix,
            symmetric=symmetric,
            conserves=not (movement.dirichlet or movement.robin or needs_transposing),
            dirichlet=movement.dirichlet.vertices if movement.dirichlet else None,
        )

    def free_edges(self, snapshot: TransportAtTime) -> PETSc.Mat:
        """Return 1 for each edge whose coupling follows the diffusion, and 0 for the others.

        On the others, cancelling or upwinding has set the coupling. The diagonal means nothing.
        """
        entries = self._stiffness(snapshot.conductivity())
        plain = entries.couplings.copy()
        stabilised, _ = self._stabilised(entries, snapshot)
        is_free = stabilised == plain
        if self.too_obtuse(plain):
            is_free |= plain > 0
        return entries.conserving(is_free.astype(float))

    def couplings(self, snapshot: TransportAtTime) -> tuple[Integers, Integers, Floats]:
        """Return the matrix of diffusion alone, unstabilised: row starts, columns and values."""
        conductivity = snapshot.conductivity()
        if snapshot.movement.velocity and isinstance(conductivity, float):
            entries = self._laplacian  # which the drift needs anyway
            return entries.starts, entries.columns, conductivity * entries.couplings
        entries = self._stiffness(conductivity)
        return entries.starts, entries.columns, entries.couplings

    def drift(self, snapshot: TransportAtTime) -> Floats:
        """Return −Lᵢⱼ v·(xⱼ − xᵢ)/2 by entry, where L is the matrix of ∫ ρ ∇u·∇v."""
        laplacian = self._laplacian
        along_edges = np.zeros(len(laplacian.couplings))
        for speed, spans in zip(snapshot.velocity, self._spans, strict=True):
            if isinstance(speed, np.ndarray):
                at_row, at_column = laplacian.at_ends(self.space.vertex_mean(speed))
                speed = (at_row + at_column) / 2
            along_edges += speed * spans

        affinities = snapshot.affinities
        if affinities:
            laplacian = self._stiffness(affinities.in_cells(affinities.at_sites))
        return -laplacian.couplings * along_edges / 2

    def too_obtuse(self, coupling: Floats) -> bool:
        """Return whether the edges that are not Delaunay are too many to be cancelled."""
        rounding = 1e-9 * -coupling.min(initial=0)
        counts = [np.count_nonzero(coupling > rounding), len(coupling)]
        positive_entries, all_entries = reduce(self.space.comm, counts)
        return bool(positive_entries > _MOST_CANCELLED * all_entries)

    def sum_is_too_obtuse(self, couplings: list[Floats]) -> bool:
        """Return whether the sum of these matrices is `too_obtuse`."""
        # An entry of the sum is positive only if one of its terms is, which is quicker to count.
        counts = [sum(np.count_nonzero(part > 0) for part in couplings), len(couplings[0])]
        most_positive_entries, all_entries = reduce(self.space.comm, counts)
        if most_positive_entries <= _MOST_CANCELLED * all_entries:
            return False
        return self.too_obtuse(np.sum(couplings, axis=0))

    def _stabilised(
        self, entries: Entries, snapshot: TransportAtTime
    ) -> tuple[Floats, float | Floats]:
        """Return the symmetric and the antisymmetric part of K. The `entries` become the first.

        A positive entry off the diagonal lets a density go negative, so just enough diffusion is
        added along such an edge to cancel it. It arises in two ways.

        - The edge is not Delaunay, as a few along kerbs are. Where such edges are many, cancelling
          them would change the diffusion, and they are left.
        - The drift, which carries the mean of the edge's ends across its dual face, outweighs the
          edge's diffusion. Cancelling that is upwinding, and there the order falls from 2 to 1.
        """
        coupling = entries.couplings
        if not self.too_obtuse(coupling):
            coupling.clip(max=0, out=coupling)
        if not snapshot.velocity:
            return coupling, 0.0

        drift = self.drift(snapshot)
        excess = np.abs(drift) + coupling.clip(max=0)
        coupling -= excess.clip(0)
        return coupling, drift

    def _stiffness(self, coefficient: float | Floats) -> Entries:
        """Return the entries of ∫ D ∇u·∇v, for one D or a D in each cell."""
        if self._reassembly:
            return self._reassembly.entries(coefficient)

        cells = self._coefficient.function_space.dofmap.list.ravel()
        self._coefficient.x.array[cells] = coefficient

        # Laying a matrix out takes most of the time, but most runs assemble once and need the
        # memory. So it is kept only from the second assembly on.
        matrix = self._reused_matrix
        if matrix is None:
            matrix = dolfinx.fem.create_matrix(self._form)  # quicker than a PETSc matrix
        if self._has_assembled:
            self._reused_matrix = matrix
        self._has_assembled = True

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
        spans = []
        for coordinates in self.space.points[: self.space.vertices].T:
            at_row, at_column = self._laplacian.at_ends(coordinates)
            spans.append(at_column - at_row)
        return spans


def _crossings(matrix: PETSc.Mat, affinities: Affinities | None, diagonal: Floats) -> PETSc.Mat:
    """Return the flux across barriers in terms of w, so that they leave a state of rest alone.

    A barrier that conducts far better than the cells beside it holds nothing back, and would only
    make the equations stiff. So its conductance is capped, by the `diagonal` of the cells' matrix.
    """
    entries = Entries.of_petsc(matrix)
    couplings = entries.couplings
    if affinities:
        at_row, at_column = entries.at_ends(affinities.at_vertices)
        couplings = couplings * 2 / (1 / at_row + 1 / at_column)
    cap = _BARRIER_CONDUCTANCE_CAP * np.minimum(*entries.at_ends(diagonal))
    return entries.conserving(couplings.clip(-cap, 0))


@cache
def _compiled_form(dimension: int) -> tuple[Any, ufl.Coefficient]:
    """Return ∫ D ∇u·∇v compiled for any mesh of this dimension, and the symbol of D."""
    shape = "triangle" if dimension == 2 else "interval"
    mesh = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(dimension,)))
    functions = ufl.FunctionSpace(mesh, basix.ufl.element("Lagrange", shape, 1))
    coefficient = ufl.Coefficient(ufl.FunctionSpace(mesh, basix.ufl.element("DG", shape, 0)))
    u = ufl.TrialFunction(functions)
    v = ufl.TestFunction(functions)
    form = coefficient * ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
    options = cached_jit(form, "the diffusion form")
    return dolfinx.fem.compile_form(MPI.COMM_SELF, form, jit_options=options), coefficient
