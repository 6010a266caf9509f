"""A sparse matrix in sliced ELLPACK form. A slice is as many rows as fill one SIMD vector.

A sweep of over-relaxation needs each row's earlier neighbours. Vertices are numbered as a front
crosses the map, so the rows of one slice lie far apart along that front, and seldom need one
another.
"""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.cache import digest
from aedes_fem.base.parallel import root_first
from aedes_fem.solver.backend.compiler import ffi, integers, load_library, pointer, template
from aedes_fem.solver.backend.memory import aligned
from aedes_fem.solver.space.space import Space

FEWEST_SLOTS = 3  # on each side of the diagonal, which is what most rows have
ffi.cdef("""
void count_slots(int64_t, const int32_t *, const int32_t *, int, int32_t *, int32_t *);
void fill_slots(int64_t, const int32_t *, const int32_t *, int, int64_t, const int32_t *, int32_t *,
                int32_t *);
void fill_values(int64_t, int, int64_t, const int32_t *, const double *, int, void *);
""")


class SlicedEllpack:
    """The pattern of a matrix, with `rows` to a slice. Made collectively from PETSc's CSR arrays.

    A *slot* has one entry for each row of its slice. The slots are stored in three sections: all
    those below the diagonal, then those above it, and then those whose columns are on other ranks.
    The diagonal itself is not stored.

    A vector has this rank's rows, filled up to whole slices, then one spare slice that is always 0,
    and then the ghosts. A row with fewer entries than its slice has slots is padded with the first
    column of the spare slice.
    """

    def __init__(self, space: Space, starts: Integers, columns: Integers, rows: int) -> None:
        comm = space.comm
        size = space.vertices
        library = root_first(comm, _library)
        self._comm = comm
        self.slices = math.ceil(size / rows)
        self.length = (self.slices + 1) * rows  # of a vector, without its ghosts

        rank_starts = np.cumsum([0, *comm.allgather(size)])
        local_columns = (columns - rank_starts[comm.rank].item()).astype(np.int32, copy=False)
        off_rank = np.flatnonzero((local_columns < 0) | (local_columns >= size))
        ghosts, ghost_index = np.unique(columns[off_rank].astype(np.int64), return_inverse=True)
        local_columns[off_rank] = size + ghost_index
        row_starts = starts.astype(np.int32, copy=False)
        pattern = (size, integers(row_starts), integers(local_columns), rows)

        # By slice, the links in its longest chain of rows of which each needs the one before.
        self.chains: Integers = np.zeros(self.slices, np.int32)
        slot_counts = np.array([FEWEST_SLOTS, FEWEST_SLOTS, 0], np.int32).repeat(self.slices)
        library.count_slots(*pattern, integers(slot_counts), integers(self.chains))
        # The first slot of each slice in each section, and then the end of the last.
        self.starts: Integers = np.append([0], slot_counts.cumsum()).astype(np.int32)

        self.columns: Integers = aligned((int(self.starts[-1]), rows), np.int32)  # [slot, row]
        self.columns[:] = self.slices * rows
        self._csr_places = np.full_like(self.columns, -1)  # of each entry; −1 for padding
        self._values: np.ndarray = np.empty(0)  # the latest from `in_slots`
        self._matrices: dict[int, Floats] = {}  # that it was given, by their index
        library.fill_slots(
            *pattern,
            self.length,
            integers(self.starts),
            integers(self.columns),
            integers(self._csr_places),
        )

        # The global numbers of the ghosts count the padding of the earlier ranks too.
        owners = rank_starts.searchsorted(ghosts, "right") - 1
        padded_starts = np.cumsum([0, *comm.allgather(self.length)])
        self._ghosts = ghosts + (padded_starts - rank_starts)[owners]

    def ghosted(self, lanes: int, real: type[np.floating]) -> tuple[np.ndarray, PETSc.Vec]:
        """Return a vector of zeros, as [row, lane], and the PETSc Vec that updates its ghosts."""
        array = aligned((self.length + len(self._ghosts), lanes), real)
        doubles = array.view(np.float64)  # PETSc only copies them, so they may be pairs of floats
        width = doubles.shape[1]
        ghosts = self._ghosts.astype(PETSc.IntType)
        sizes = (self.length * width, None)
        return array, PETSc.Vec().createGhostWithArray(ghosts, doubles, sizes, width, self._comm)

    def in_slots(self, matrices: list[Floats], real: type[np.floating]) -> np.ndarray:
        """Return the CSR values of matrices with this pattern, as [slot, matrix, row].

        The next call may overwrite them. It skips a matrix that is still the same array.
        """
        slots, rows = self._csr_places.shape
        shape = (slots, len(matrices), rows)
        if self._values.shape != shape or self._values.dtype != real:
            self._values = aligned(shape, real)
            self._matrices = {}

        places = integers(self._csr_places)
        stride = len(matrices) * rows
        is_single = real is np.float32
        for index, values in enumerate(matrices):
            if self._matrices.get(index) is not values:
                self._matrices[index] = values
                first_slot = ffi.from_buffer(self._values.ravel()[index * rows :])
                _library().fill_values(
                    slots, rows, stride, places, pointer(values), is_single, first_slot
                )
        return self._values

    def freeze(self) -> None:
        """Free what only `in_slots` needs."""
        del self._csr_places
        del self._matrices


@cache
def _library() -> Any:
    source = template(Path(__file__).with_suffix(".c")).template
    return load_library(digest(source), lambda: source)
