"""A matrix on the vertices as an array of its entries, which NumPy can work on."""

from copy import copy
from functools import cached_property
from typing import Self

import dolfinx
import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats, Integers, ragged_indices
from aedes_fem.base.parallel import Comm


class Entries:
    """This rank's rows in CSR form, with global `columns` in rising order. Collective.

    `starts` says where each row begins. The `couplings` are the values, with 0 on the diagonal.
    """

    def __init__(self, starts: Integers, columns: Integers, values: Floats, comm: Comm) -> None:
        self.starts = starts
        self.columns = columns
        self.couplings = values
        self._comm = comm
        self._row_count = len(starts) - 1
        self._rows = np.repeat(np.arange(self._row_count, dtype=np.int32), np.diff(starts))

        first_row = comm.exscan(self._row_count) or 0  # rank 0 gets None
        self.is_diagonal = columns == self._rows + first_row
        self.couplings[self.is_diagonal] = 0

    @classmethod
    def of_petsc(cls, matrix: PETSc.Mat) -> Self:
        """Return a copy of a PETSc matrix's entries."""
        starts, columns, values = matrix.getValuesCSR()
        return cls(starts, columns, values, matrix.comm.tompi4py())

    @classmethod
    def of_dolfinx(cls, matrix: dolfinx.la.MatrixCSR, comm: Comm) -> Self:
        """Return a copy of a DOLFINx matrix's entries, without the rows of the ghosts."""
        index_map = matrix.index_map(1)
        owned = index_map.size_local
        starts = matrix.indptr[: owned + 1].astype(PETSc.IntType)
        local_columns = matrix.indices[: starts[-1]]
        values = matrix.data[: starts[-1]].copy()

        columns = np.add(local_columns, index_map.local_range[0], dtype=PETSc.IntType)
        ghost_entries = np.flatnonzero(local_columns >= owned)
        columns[ghost_entries] = index_map.ghosts[local_columns[ghost_entries] - owned]

        # Only a row with a ghost is out of order.
        unsorted_rows = np.unique(starts.searchsorted(ghost_entries, "right") - 1)
        row, place_in_row = ragged_indices(starts[unsorted_rows + 1] - starts[unsorted_rows])
        places = starts[unsorted_rows][row] + place_in_row
        order = places[np.lexsort((columns[places], row))]
        columns[places] = columns[order]
        values[places] = values[order]
        return cls(starts, columns, values, comm)

    def with_couplings(self, couplings: Floats) -> Self:
        """Return other entries in the same pattern. The `couplings` must be 0 on the diagonal."""
        entries = copy(self)
        entries.couplings = couplings
        return entries

    def at_ends(self, values: Floats) -> tuple[Floats, Floats]:
        """Return a field on the vertices at each entry's row, and at each entry's column."""
        at_vertices, scatter, at_columns = self._column_scatter
        at_vertices.array_w[:] = values
        scatter.scatter(at_vertices, at_columns)
        return values[self._rows], at_columns.array_r.copy()

    def conserving(self, coupling: Floats, drift: float | Floats = 0.0) -> PETSc.Mat:
        """Return the matrix with this symmetric and this antisymmetric part off its diagonal.

        The diagonal makes each column sum to 0.
        """
        values = coupling + drift
        diagonal = np.bincount(self._rows, drift - coupling)
        values[self.is_diagonal] = diagonal[self._rows[self.is_diagonal]]
        size = (self._row_count, None)
        csr = (self.starts, self.columns, values)
        return PETSc.Mat().createAIJ((size, size), csr=csr, comm=self._comm)

    @cached_property
    def _column_scatter(self) -> tuple[PETSc.Vec, PETSc.Scatter, PETSc.Vec]:
        """A vector on the vertices, the scatter from it to the entries' columns, and its target."""
        at_vertices = PETSc.Vec().createMPI((self._row_count, None), comm=self._comm)
        at_columns = PETSc.Vec().createSeq(len(self.columns), comm=PETSc.COMM_SELF)
        columns = PETSc.IS().createGeneral(self.columns, comm=PETSc.COMM_SELF)
        scatter = PETSc.Scatter().create(at_vertices, columns, at_columns, None)
        return at_vertices, scatter, at_columns
