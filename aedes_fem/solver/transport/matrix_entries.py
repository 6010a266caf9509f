"""A matrix on the vertices as an array of its entries, which NumPy can work on."""

from functools import cached_property
from typing import Self

import dolfinx
import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats, Integers, ragged_indices
from aedes_fem.base.parallel import Comm


class Entries:
    """This rank's rows, with global `columns` in rising order. Collective.

    The `couplings` are 0 on the diagonal.
    """

    def __init__(self, starts: Integers, columns: Integers, values: Floats, comm: Comm) -> None:
        self.starts, self.columns, self.couplings = starts, columns, values
        self._count, self._comm = len(starts) - 1, comm
        self._rows = np.repeat(np.arange(self._count, dtype=np.int32), np.diff(starts))
        self._diagonal = columns == self._rows + (comm.exscan(self._count) or 0)
        self.couplings[self._diagonal] = 0

    @classmethod
    def of_petsc(cls, matrix: PETSc.Mat) -> Self:
        """Return a copy of its entries."""
        starts, columns, values = matrix.getValuesCSR()
        return cls(starts, columns, values, matrix.comm.tompi4py())

    @classmethod
    def of_dolfinx(cls, matrix: dolfinx.la.MatrixCSR, comm: Comm) -> Self:
        """Return a copy of its entries, without the rows of the ghosts."""
        numbers = matrix.index_map(1)
        starts = matrix.indptr[: numbers.size_local + 1].astype(PETSc.IntType)
        local, values = matrix.indices[: starts[-1]], matrix.data[: starts[-1]].copy()
        columns = np.add(local, numbers.local_range[0], dtype=PETSc.IntType)
        outside = np.flatnonzero(local >= numbers.size_local)
        columns[outside] = numbers.ghosts[local[outside] - numbers.size_local]
        # Only a row with a ghost is out of order.
        mixed = np.unique(starts.searchsorted(outside, "right") - 1)
        row, place = ragged_indices(starts[mixed + 1] - starts[mixed])
        places = starts[mixed][row] + place
        order = places[np.lexsort((columns[places], row))]
        columns[places], values[places] = columns[order], values[order]
        return cls(starts, columns, values, comm)

    def at_ends(self, values: Floats) -> tuple[Floats, Floats]:
        """Return a field on the vertices at each entry's row, and at its column."""
        vector, scatter, gathered = self._scatter
        vector.array_w[:] = values
        scatter.scatter(vector, gathered)
        return values[self._rows], gathered.array_r.copy()

    def conserving(self, coupling: Floats, drift: float | Floats = 0.0) -> PETSc.Mat:
        """Return the matrix with a symmetric and an antisymmetric part, whose columns sum to 0."""
        values, rows = coupling + drift, self._rows
        values[self._diagonal] = np.bincount(rows, drift - coupling)[rows[self._diagonal]]
        sizes, entries = [(self._count, None)] * 2, (self.starts, self.columns, values)
        return PETSc.Mat().createAIJ(sizes, csr=entries, comm=self._comm)

    @cached_property
    def _scatter(self) -> tuple[PETSc.Vec, PETSc.Scatter, PETSc.Vec]:
        vector = PETSc.Vec().createMPI((self._count, None), comm=self._comm)
        gathered = PETSc.Vec().createSeq(len(self.columns), comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(self.columns, comm=PETSc.COMM_SELF)
        return vector, PETSc.Scatter().create(vector, wanted, gathered, None), gathered
