"""The slopes by diffusion: −Σ ρ ∇a·∇w in each cell, for a seed a on the term −M⁻¹K u."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import dolfinx
import numpy as np
from petsc4py import PETSc
from scipy.sparse import csr_array

from aedes_fem.adjoint.reaction import ParameterSlopes
from aedes_fem.base.arrays import Floats
from aedes_fem.geometry.mesh import measures
from aedes_fem.solver.backend.compiler import ffi, integers, pointer
from aedes_fem.solver.system import System
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.joints import moments_of_copies
from aedes_fem.solver.transport.movement import TransportAtTime


class DiffusionSlopes:
    """Adds them up by species. Collective.

    Under the Fokker-Planck law, diffusion also says where mosquitoes gather. That is left out, so
    those slopes hold only for a change by the same factor everywhere.
    """

    def __init__(self, system: System, subtract_dissipation: Callable[..., None]) -> None:
        self._space = space = system.layout.space
        self._layout, self._subtract = system.layout, subtract_dissipation
        self._assembler = Assembler(space)
        self._movement = system.equations.movement
        self._sums = {name: np.zeros((2, len(space.cells))) for name in self._movement}
        self._ghosted = [dolfinx.la.vector(space.functions.dofmap.index_map) for _ in range(3)]
        self._edges = np.array(list(combinations(range(space.cells.shape[1]), 2))).T
        self._known: dict[str, tuple[TransportAtTime, Floats]] = {}

    def add(
        self, day: float, motions: dict[str, TransportAtTime], seed: Floats, densities: Floats
    ) -> None:
        """Add the slopes of −∫ seed · M⁻¹K densities, where K is made from the `motions`."""
        space = self._space
        cells = integers(space.cells)
        for name, movement in self._movement.items():
            part, motion = self._layout.slices[name], motions[name]
            added, scaled = self._sums[name]
            affinity = motion.affinities.at_vertices if motion.affinities else None
            fields = [
                seed[part],
                densities[part] if affinity is None else densities[part] / affinity,
            ]
            if movement.joints is not None:
                mass = space.vertex_weights * (1 if affinity is None else affinity)
                fields = moments_of_copies(movement.joints, mass, *fields)
            ghosted = [ffi.NULL] * 3
            for index, (values, vector) in enumerate(zip(fields, self._ghosted, strict=False)):
                vector.array[: space.vertices] = values
                vector.scatter_forward()
                ghosted[index] = pointer(vector.array)
            out = np.zeros(len(added)) if movement.diffusion.varies else added
            conductances = pointer(self._conductances(name, motion))
            self._subtract(*space.cells.shape, cells, conductances, *ghosted, pointer(out))
            if movement.diffusion.varies:
                added += out
                scaled += out * movement.diffusion.at(day)

    def take_slopes(self) -> dict[str, ParameterSlopes]:
        """Return the slopes by species on the cells, and start again from 0."""
        found, areas = {}, self._space.cell_areas
        for name, movement in self._movement.items():
            added, scaled = self._sums[name] / areas
            self._sums[name][:] = 0
            constant = ParameterSlopes.of(added, movement.diffusion.at(0))
            found[name] = ParameterSlopes(added, scaled) if movement.diffusion.varies else constant
        return found

    def _conductances(self, name: str, motion: TransportAtTime) -> Floats:
        """Return what a unit of diffusion in a cell adds along each of its edges."""
        twin = next((known for known in self._known.values() if known[0] is motion), None)
        if twin is None:
            found = self._plain_conductances * self._at_edges(self._assembler.free_edges(motion))
            if motion.affinities:
                found *= _affinity_in_cells(motion)[:, None]
            twin = motion, np.ascontiguousarray(found)
        self._known[name] = twin
        return twin[1]

    @cached_property
    def _plain_conductances(self) -> Floats:
        """−∫ ∇φᵢ·∇φⱼ, by cell and edge."""
        corners = self._space.points[self._space.cells]
        others = np.linalg.inv(corners[:, 1:] - corners[:, :1])  # [cell, axis, corner]
        gradients = np.concatenate([-others.sum(axis=2, keepdims=True), others], axis=2)
        first, second = self._edges
        products = (gradients[:, :, first] * gradients[:, :, second]).sum(axis=1)
        return -products * measures(corners)[:, None]

    def _at_edges(self, matrix: PETSc.Mat) -> Floats:
        """Return the entries of a matrix on the vertices, by cell and edge. It is used up."""
        space = self._space
        count = len(space.points)
        numbers = space.functions.dofmap.index_map.local_to_global(np.arange(count, dtype=np.int32))
        near = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        (local,) = matrix.createSubMatrices(near, near)
        entries = csr_array(local.getValuesCSR()[::-1], shape=(count, count))
        for used in (local, matrix):
            used.destroy()
        rows, columns = (space.cells[:, ends] for ends in self._edges)
        found = entries[rows.ravel(), columns.ravel()] if rows.size else np.empty(0)
        return found.reshape(rows.shape)


def _affinity_in_cells(motion: TransportAtTime) -> Floats:
    """Return ρ, which is the conductivity Dρ of a unit of diffusion."""
    unit = replace(motion, diffusion=1.0).conductivity()
    assert motion.movement.affinity
    return np.asarray(unit / motion.diffusion if motion.movement.affinity.diffusion else unit)
