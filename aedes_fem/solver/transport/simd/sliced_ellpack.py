"""A sparse matrix in packs of consecutive rows that fill one SIMD vector: sliced ELLPACK.

A sweep of over-relaxation needs each row's earlier neighbours. Vertices are numbered as a front
crosses the map, so those of one pack lie far apart along that front, and seldom need one another.
"""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.cache import digest
from aedes_fem.base.parallel import root_first
from aedes_fem.solver.backend.compiler import ffi, integers, load_library, template
from aedes_fem.solver.backend.memory import aligned
from aedes_fem.solver.space.space import Space

FEWEST_SLOTS = 3  # on each side of the diagonal, which is what most rows have
ffi.cdef("""
void count_slots(int64_t, const int32_t *, const int32_t *, int, int32_t *, int32_t *);
void fill_slots(int64_t, const int32_t *, const int32_t *, int, int64_t, const int32_t *, int32_t *,
                int32_t *);
""")


class SlicedEllpack:
    """Made collectively from PETSc's row `starts` and global `columns`, with `rows` to a pack.

    The slots of all the entries below the diagonal come first, then those above it, and then those
    on other ranks. `starts` says where each pack's run of them begins. A slot has a column for each
    row of its pack. Padding has the first column of a spare pack, which follows the others and is
    always 0. The ghosts come after that.
    """

    def __init__(self, space: Space, starts: Integers, columns: Integers, rows: int) -> None:
        comm, size, library = space.comm, space.vertices, root_first(space.comm, _library)
        ranges = np.cumsum([0, *comm.allgather(size)])
        local = (columns - ranges[comm.rank].item()).astype(np.int32, copy=False)
        outside = np.flatnonzero((local < 0) | (local >= size))
        ghosts, ghost_of = np.unique(columns[outside].astype(np.int64), return_inverse=True)
        local[outside] = size + ghost_of
        given = size, integers(starts.astype(np.int32, copy=False)), integers(local), rows

        self.count = -(-size // rows)
        self.length = (self.count + 1) * rows  # of a vector, without its ghosts
        self.chains: Integers = np.zeros(self.count, np.int32)  # of rows that need one another
        slots = np.array([FEWEST_SLOTS, FEWEST_SLOTS, 0], np.int32).repeat(self.count)
        library.count_slots(*given, integers(slots), integers(self.chains))
        self.starts: Integers = np.append([0], slots.cumsum()).astype(np.int32)
        self.columns: Integers = aligned((int(self.starts[-1]), rows), np.int32)
        self.columns[:] = self.count * rows
        self._entries = np.full_like(self.columns, -1)
        arrays = self.starts, self.columns, self._entries
        library.fill_slots(*given, self.length, *map(integers, arrays))

        owners = ranges.searchsorted(ghosts, "right") - 1
        padded = np.cumsum([0, *comm.allgather(self.length)])
        self._comm, self._ghosts = comm, ghosts + (padded - ranges)[owners]

    def ghosted(self, lanes: int, real: type[np.floating]) -> tuple[np.ndarray, PETSc.Vec]:
        """Return zeros for every row and ghost, and the vector that updates those ghosts."""
        array = aligned((self.length + len(self._ghosts), lanes), real)
        doubles = array.view(np.float64)  # which PETSc only copies
        width = doubles.shape[1]
        ghosts, sizes = self._ghosts.astype(PETSc.IntType), (self.length * width, None)
        return array, PETSc.Vec().createGhostWithArray(ghosts, doubles, sizes, width, self._comm)

    def in_slots(self, parts: list[Floats], real: type[np.floating]) -> np.ndarray:
        """Return the values of matrices with these entries, as [slot, matrix, row of the pack]."""
        slots, rows = self._entries.shape
        found = aligned((slots, len(parts), rows), real)
        for index, values in enumerate(parts):
            found[:, index] = np.append(values.astype(real), real(0))[self._entries]
        return found

    def settle(self) -> None:
        """Free what only `in_slots` needs."""
        del self._entries


@cache
def _library() -> Any:
    source = template(Path(__file__).with_suffix(".c")).template
    return load_library(digest(source), lambda: source)
