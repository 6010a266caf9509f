"""Direct solves with a symmetric positive definite matrix, for two right sides in the time of one.

SuperLU makes the factor, and paired_solves.c uses it. PETSc would read it once for each right side.
"""

from collections.abc import Sequence
from functools import cache
from itertools import batched
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.cache import digest
from aedes_fem.base.parallel import Comm, root_first
from aedes_fem.solver.backend.compiler import ffi, integers, load_library, pointer, template
from aedes_fem.solver.backend.memory import aligned, aligned_copy

_DECLARATIONS = """
typedef struct {
    int64_t size;
    const int32_t *places;        /* of each vertex, in the order of elimination */
    const int32_t *starts, *rows; /* of L below its diagonal, by column */
    const double *entries;
    const double *inverse_pivots;
    double *scratch;              /* for two values in each row */
} Factor;

void solve_pair(const Factor *, double *const *, double *const *);
void invert_diagonal(const Factor *, double *, double *, int32_t *);
"""
ffi.cdef(_DECLARATIONS)


class PairedSolver:
    """Each rank holds the whole factor of a `matrix`. Built and called collectively."""

    def __init__(self, matrix: PETSc.Mat, comm: Comm) -> None:
        self._comm = comm
        self._library = root_first(comm, _library)
        self._own_rows = slice(*matrix.getOwnershipRange())
        own_size, size = matrix.getSizes()[0]
        self._counts = comm.allgather(own_size)

        starts, columns, entries = matrix.getValuesCSR()
        own_block = scipy.sparse.csr_matrix((entries, columns, starts), shape=(own_size, size))
        whole = scipy.sparse.vstack(comm.allgather(own_block), format="csc")
        # With the diagonal for its pivots, U is D Lᵀ.
        factor = scipy.sparse.linalg.splu(
            whole, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
        lower = scipy.sparse.tril(factor.L, -1, format="csc")

        self._fields = {  # the C side only points at these, so they are kept alive here
            "size": size,
            "places": integers(factor.perm_c.astype(np.int32)),
            "starts": integers(lower.indptr.astype(np.int32)),
            "rows": integers(aligned_copy(lower.indices.astype(np.int32))),
            "entries": pointer(aligned_copy(lower.data)),
            "inverse_pivots": pointer(1 / factor.U.diagonal()),
            "scratch": pointer(aligned((size, 2))),
        }
        self._factor = ffi.new("Factor *", self._fields)

    def solve(self, right_sides: Sequence[Floats]) -> list[Floats]:
        """Return this rank's rows of each solution."""
        solutions = []
        for sides in batched(map(self._whole, right_sides), 2):
            pair = np.empty((2, self._factor.size))
            given = [pointer(sides[0]), pointer(sides[-1])]
            self._library.solve_pair(self._factor, given, [pointer(row) for row in pair])
            solutions += list(pair[: len(sides), self._own_rows])
        return solutions

    @property
    def in_c(self) -> tuple[Any, Any]:
        """The factor and `solve_pair`, as pointers for other compiled code on one rank."""
        return self._factor, ffi.cast("void *", self._library.solve_pair)

    def inverse_diagonal(self) -> Floats:
        """Return this rank's rows of the diagonal of the matrix's inverse."""
        size = self._factor.size
        diagonal = np.empty(size)
        below = np.zeros(self._factor.starts[size] + 1)
        positions = np.full(size, -1, np.int32)
        self._library.invert_diagonal(
            self._factor, pointer(diagonal), pointer(below), integers(positions)
        )
        places = np.frombuffer(ffi.buffer(self._factor.places, 4 * size), np.int32)
        return diagonal[places][self._own_rows]

    def _whole(self, own_values: Floats) -> Floats:
        """Return the values of all the ranks."""
        if self._comm.size == 1:
            return own_values
        values = np.empty(self._factor.size)
        self._comm.Allgatherv(own_values, (values, self._counts))
        return values


@cache
def _library() -> Any:
    source = template(Path(__file__).with_suffix(".c")).substitute(DECLARATIONS=_DECLARATIONS)
    return load_library(digest(source), lambda: source)
