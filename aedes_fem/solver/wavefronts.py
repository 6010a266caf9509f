"""The rows of a sparse matrix, in an order in which a sweep need not wait for the row before.

A sweep of over-relaxation needs each row's earlier neighbours. Rows that need none of one another
form a wavefront. Taken front by front, they give the same result several times sooner. Fronts are
kept within blocks of the usual order, so that what they read stays in the processor's cache.
"""

import string
from functools import cache
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.cache import digest
from aedes_fem.base.parallel import root_first
from aedes_fem.solver.compiler import ffi, integers, load_library
from aedes_fem.solver.space import Space

GROUP = 4  # each part of a row is padded to a multiple of this many slots
_GHOST_TAG = 7002
ffi.cdef("""
void rank_rows(int64_t, const int32_t *, const int32_t *, int32_t *, int64_t *);
void fill_slots(int64_t, const int32_t *, const int32_t *, const int32_t *, const int32_t *,
                const int32_t *, int32_t *, int32_t *);
""")


class Wavefronts:
    """Made collectively from PETSc's row `starts` and global `columns`.

    Row i is the vertex `order[i]`. The slots of all the rows' entries below the diagonal come
    first, then those above it, and then those on other ranks. `starts` says where each run begins.
    """

    def __init__(self, space: Space, starts: Integers, columns: Integers) -> None:
        comm, size, library = space.comm, space.vertices, root_first(space.comm, _library)
        ranges = np.cumsum([0, *comm.allgather(size)])
        local = (columns - ranges[comm.rank].item()).astype(np.int32, copy=False)
        outside = np.flatnonzero((local < 0) | (local >= size))
        ghosts, ghost_of = np.unique(columns[outside].astype(np.int64), return_inverse=True)
        local[outside] = size + ghost_of
        given = size, integers(starts.astype(np.int32, copy=False)), integers(local)

        groups, keys = np.empty((3, size), np.int32), np.empty(size, np.int64)
        library.rank_rows(*given, integers(groups), ffi.from_buffer("int64_t[]", keys))
        self.order: Integers = keys.argsort(kind="stable").astype(np.int32)
        self.places: Integers = np.empty(size, np.int32)  # the row of each vertex
        self.places[self.order] = np.arange(size)
        self.starts: Integers = np.append(0, GROUP * groups[:, self.order].cumsum()).astype(
            np.int32
        )
        self.columns: Integers = np.empty(self.starts[-1], np.int32)
        self._entries = np.empty_like(self.columns)
        arrays = self.order, self.places, self.starts, self.columns, self._entries
        library.fill_slots(*given, *map(integers, arrays))

        owners = ranges.searchsorted(ghosts, "right").astype(np.int32) - 1
        rows = dolfinx.la.vector(dolfinx.common.IndexMap(comm, size, ghosts, owners, _GHOST_TAG))
        rows.array[:size] = ranges[comm.rank] + self.places
        rows.scatter_forward()
        ghosts = rows.array[size:].astype(np.int64)
        self.halo = dolfinx.common.IndexMap(comm, size, ghosts, owners, _GHOST_TAG)

    def in_slots(self, parts: list[Floats], real: type[np.floating]) -> np.ndarray:
        """Return the values of matrices with these entries, as [group of slots, matrix, slot]."""
        found = np.empty((len(self.columns) // GROUP, len(parts), GROUP), real)
        for index, values in enumerate(parts):
            found[:, index] = np.append(values.astype(real), real(0))[self._entries].reshape(
                -1, GROUP
            )
        return found

    def settle(self) -> None:
        """Free what only `in_slots` needs."""
        del self._entries


@cache
def _library() -> Any:
    template = string.Template(Path(__file__).with_suffix(".c").read_text(encoding="utf-8"))
    source = template.substitute(GROUP=GROUP)
    return load_library(digest(source), lambda: source)
