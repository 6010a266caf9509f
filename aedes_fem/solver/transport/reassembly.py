"""The matrix of diffusion as a linear map of the cells' coefficients, for runs that need it often.

Each cell adds its coefficient, times a weight that only its shape decides, to the entry of each
pair of its corners. With those weights and entries stored, an assembly is one sparse product.
"""

from itertools import permutations

import dolfinx
import numpy as np
from scipy import sparse

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.matrix_entries import Entries


class Reassembly:
    """Gives the entries of ∫ D ∇u·∇v in the pattern of a DOLFINx `matrix`. Collective."""

    def __init__(self, space: Space, matrix: dolfinx.la.MatrixCSR) -> None:
        self._cell_count = len(space.cells)
        self._from_cells = _from_cells(space, matrix)
        # Other ranks' cells reach this rank's rows through the matrix's own exchange.
        self._matrix = matrix if space.comm.size > 1 else None

        # `Entries` reorders some rows. Numbering the values shows where each one goes.
        matrix.data[:] = np.arange(len(matrix.data))
        numbered = Entries.of_dolfinx(matrix, space.comm)
        self._pattern = numbered
        self._moved = np.flatnonzero(numbered.couplings != matrix.data[: len(numbered.couplings)])
        self._moved = self._moved[~numbered.is_diagonal[self._moved]]
        self._origins = numbered.couplings[self._moved].astype(int)

    def entries(self, coefficient: float | Floats) -> Entries:
        """Return the entries for one D, or for a D in each cell."""
        values = self._from_cells @ np.broadcast_to(coefficient, self._cell_count)
        if self._matrix is None:
            return self._pattern.with_couplings(values)

        self._matrix.data[:] = values
        self._matrix.scatter_reverse()
        couplings = self._matrix.data[: len(self._pattern.couplings)].copy()
        couplings[self._moved] = couplings[self._origins]
        couplings[self._pattern.is_diagonal] = 0
        return self._pattern.with_couplings(couplings)


def _from_cells(space: Space, matrix: dolfinx.la.MatrixCSR) -> sparse.csc_array:
    """Return the map from the cells' coefficients to the matrix's values, but for its diagonal."""
    cells = space.cells
    entry_count = len(matrix.indices)
    if len(cells) == 0:
        return sparse.csc_array((entry_count, 0))

    numbers = np.arange(entry_count, dtype=np.int32)
    entry_at = sparse.csr_array((numbers, matrix.indices, matrix.indptr))
    pairs = list(permutations(range(cells.shape[1]), 2))
    entries = np.empty((len(cells), len(pairs)), np.int32)
    weights = np.empty(entries.shape)
    for pair, (row, column) in enumerate(pairs):
        entries[:, pair] = entry_at[cells[:, row], cells[:, column]]
        weights[:, pair] = _unit_couplings(space, row, column)

    starts = np.arange(len(cells) + 1, dtype=np.int32) * len(pairs)
    return sparse.csc_array((weights.ravel(), entries.ravel(), starts), (entry_count, len(cells)))


def _unit_couplings(space: Space, first: int, second: int) -> Floats:
    """Return ∫ ∇φ·∇ψ in each cell, for the hat functions of two of its corners.

    In a triangle, that is minus half the cotangent of the angle at the third corner.
    """
    if space.mesh.dimension == 1:
        return -1 / space.cell_areas
    third = space.points[space.cells[:, 3 - first - second]]
    to_first = space.points[space.cells[:, first]] - third
    to_second = space.points[space.cells[:, second]] - third
    return -np.einsum("ij,ij->i", to_first, to_second) / (4 * space.cell_areas)
