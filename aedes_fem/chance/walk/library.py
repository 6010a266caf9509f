"""The compiled loops of moves.c, and the individuals that they move."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.cache import digest
from aedes_fem.chance.streams import Counts, Streams, counts_pointer
from aedes_fem.solver.backend.compiler import ffi, integers, load_library, pointer, template

_DECLARATIONS = """
typedef struct {
    int64_t *counts;
    int64_t stride, offset; /* from one replicate to the next, and to the species */
    int32_t vertices;
    void *streams;
    int32_t *chosen; /* the replicates to move */
    int32_t chosen_count;
    int64_t *scratch; /* by place */
} Walkers;

typedef struct {
    int32_t *starts, *targets;
    double *rates;
    double *leaving; /* the sum of each row */
} JumpRates;

typedef struct {
    float threshold;    /* the chance of the first target */
    int32_t targets[2]; /* the entry's own, and its alias */
} AliasSlot;

typedef struct {
    int32_t *starts;
    AliasSlot *slots;
    double *shares; /* each entry's chance, given that no earlier one of its row was drawn */
    int32_t *few;   /* by row, the most individuals that are placed singly */
} TransitionTable;

void walk_by_jumps(const Walkers *, const JumpRates *, const double *, double);
void walk_by_table(const Walkers *, const TransitionTable *);
void walk_add_poisson(const Walkers *, const double *);
void walk_tabulate(const TransitionTable *, int32_t, const int32_t *, const double *,
                   double *, int32_t *);
"""
ffi.cdef(_DECLARATIONS)


@cache
def library() -> Any:
    """Return the compiled library."""
    source = template(Path(__file__).with_name("moves.c")).substitute(DECLARATIONS=_DECLARATIONS)
    return load_library(digest(source), lambda: source)


class Struct:
    """A C structure, which keeps alive the arrays that it points to."""

    def __init__(self, name: str, **members: Any) -> None:
        self._members = members
        self.pointer = ffi.new(f"{name} *", members)


class Walkers:
    """The individuals of one species in a batch. `counts` is a view, as [replicate, vertex]."""

    def __init__(self, all_counts: Counts, places: slice, streams: Streams) -> None:
        if len(streams) != len(all_counts):
            raise ValueError("each replicate needs a generator")
        self.counts = all_counts[:, places]
        self.everyone = np.arange(len(all_counts), dtype=np.int32)
        vertices = self.counts.shape[1]
        self._struct = Struct(
            "Walkers",
            counts=counts_pointer(all_counts),
            stride=all_counts.shape[1],
            offset=places.start,
            vertices=vertices,
            streams=streams.pointer,
            scratch=counts_pointer(np.zeros(vertices + 1, np.int64)),
        )

    def of(self, replicates: Integers) -> Any:
        """Return a C pointer to these replicates. It is valid until the next call."""
        self._chosen = integers(replicates)
        self._struct.pointer.chosen = self._chosen
        self._struct.pointer.chosen_count = len(replicates)
        return self._struct.pointer

    def add_poisson(self, means: Floats) -> None:
        """Add a Poisson count to each vertex of each replicate."""
        library().walk_add_poisson(self.of(self.everyone), pointer(means))
