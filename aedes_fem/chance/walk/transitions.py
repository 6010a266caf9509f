"""Where an individual is after a time τ: the rows of exp(τQ), for a walk with the generator Q.

The times are powers of 2, and each matrix is the square of the one before. So a sliver among the
cells, whose rates are huge, costs only a few more squarings. Any other time is a sum of those.
"""

import math

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from aedes_fem.base.arrays import Integers
from aedes_fem.chance.walk.jumps import Jumps
from aedes_fem.chance.walk.library import Struct, Walkers, library
from aedes_fem.solver.backend.compiler import ffi, integers, pointer

# A chance is dropped if it is below this, for each jump from a typical vertex within the time.
_NEGLIGIBLE = 1e-10
_SERIES_TERMS = 12  # for at most half a jump on average, the first term left out is below 1e-12

# The entries that a matrix may have: so many for each vertex, or else so many in all. A longer time
# is taken in parts. These and the two below were set by hand, and bear on speed and memory alone.
_ENTRIES_BY_VERTEX = 150
_ENTRIES_ON_ANY_MESH = 5_000_000
_DENSE = 0.1  # the share of entries from which a dense product is quicker
_FEWEST_JUMPS_KEPT = 1 / 64  # the matrices of shorter times are seldom needed again


class Table:
    """A matrix of transitions over a `time`, in the form that moves.c draws from."""

    def __init__(self, matrix: sparse.csr_array, time: float) -> None:
        self.time = time
        rows = matrix.shape[0]
        self._struct = Struct(
            "TransitionTable",
            starts=integers(matrix.indptr.astype(np.int32)),
            slots=ffi.new("AliasSlot[]", matrix.nnz),
            shares=pointer(np.empty(matrix.nnz)),
            few=integers(np.empty(rows, np.int32)),
        )
        library().walk_tabulate(
            self._struct.pointer,
            rows,
            integers(matrix.indices.astype(np.int32)),
            pointer(matrix.data),
            pointer(np.empty(rows)),
            integers(np.empty(rows, np.int32)),
        )

    def move(self, walkers: Walkers, replicates: Integers) -> None:
        """Move the individuals of these replicates on by the table's time."""
        library().walk_by_table(walkers.of(replicates), self._struct.pointer)


class Transitions:
    """The tables of one walk, made when first needed. Level k has the time 2ᵏ."""

    def __init__(self, jumps: Jumps) -> None:
        self._jumps = jumps
        self._places = len(jumps.leaving)
        self._most_entries = max(_ENTRIES_ON_ANY_MESH, _ENTRIES_BY_VERTEX * self._places)
        self._matrices: dict[int, sparse.csr_array] = {}
        self._tables: dict[int, Table] = {}
        self._highest_level = math.inf  # until a matrix proves too large to be squared

    def longest_within(self, time: float) -> Table:
        """Return the table of the longest time up to this one that the memory allows."""
        level = int(min(math.floor(math.log2(time)), self._highest_level))
        if level not in self._tables:
            level, matrix = self._climb_to(level)
            self._tables[level] = Table(matrix, 2.0**level)
        return self._tables[level]

    def _climb_to(self, wanted: int) -> tuple[int, sparse.csr_array]:
        """Return this level and its matrix, or else the highest that there is room for."""
        series_level = math.floor(math.log2(0.5 / self._jumps.leaving.max()))
        if wanted < series_level:
            return wanted, self._series(2.0**wanted)

        level = max((known for known in self._matrices if known <= wanted), default=series_level)
        matrix = self._matrices[level] if level in self._matrices else self._series(2.0**level)
        while level < wanted:
            # In the plane, a row reaches about twice as many vertices in twice the time.
            if min(2 * matrix.nnz, self._places**2) > self._most_entries:
                self._highest_level = level
                break
            level += 1
            matrix = self._pruned(_squared(matrix), 2.0**level)
            if self._jumps.mean_rate * 2.0**level >= _FEWEST_JUMPS_KEPT:
                self._matrices[level] = matrix
        return level, matrix

    def _series(self, time: float) -> sparse.csr_array:
        """Return exp(τQ) for a short time, by uniformisation, whose terms are all positive."""
        leaving = self._jumps.leaving
        step = time * (self._jumps.rates + sparse.diags_array(leaving.max() - leaving))
        term = sparse.eye_array(self._places, format="csr")
        total = term
        for order in range(1, _SERIES_TERMS):
            term = term @ step / order
            term.data[term.data < self._cutoff(time) / _SERIES_TERMS] = 0
            term.eliminate_zeros()
            total = total + term
        return self._pruned(total, time)

    def _pruned(self, matrix: sparse.csr_array, time: float) -> sparse.csr_array:
        """Drop a matrix's negligible entries, and make each of its rows sum to 1."""
        matrix.data[matrix.data < self._cutoff(time)] = 0
        matrix.eliminate_zeros()
        matrix.data /= np.repeat(matrix.sum(axis=1), np.diff(matrix.indptr))
        return matrix

    def _cutoff(self, time: float) -> float:
        leaving = self._jumps.leaving
        typical_jumps = time * float(np.median(leaving[leaving > 0]))
        return _NEGLIGIBLE * min(typical_jumps, 100)


def _squared(matrix: sparse.csr_array) -> sparse.csr_array:
    if matrix.nnz < _DENSE * matrix.shape[0] ** 2:
        return matrix @ matrix
    dense = matrix.toarray()
    with threadpool_limits(1):  # so that the rounding is the same on any number of cores
        return sparse.csr_array(dense @ dense)
