"""A random generator for each replicate, which Python and compiled code both draw from."""

import ctypes
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aedes_fem.solver.backend.compiler import ffi

type Counts = NDArray[np.int64]


class Streams:
    """The generators of the replicates with the given `numbers`.

    Each depends only on the seed and on its replicate's number. `pointer` is the C array of
    `Stream`s that streams.c declares, and is valid for as long as this object lives.
    """

    def __init__(self, seed: int, numbers: Iterable[int]) -> None:
        self.numbers = [int(number) for number in numbers]
        self.generators = [
            np.random.Generator(np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(number,))))
            for number in self.numbers
        ]
        rows = []
        for generator in self.generators:
            bits = generator.bit_generator.ctypes
            rows.append([bits.state_address, ctypes.cast(bits.next_double, ctypes.c_void_p).value])
        self.pointer = ffi.from_buffer(np.array(rows, dtype=np.uintp))

    def __len__(self) -> int:
        return len(self.generators)


def counts_pointer(counts: Counts) -> Any:
    """Return a C pointer to a contiguous array of 64-bit integers, which it keeps alive."""
    if counts.dtype != np.int64 or not counts.flags.c_contiguous:
        raise TypeError("counts must be a C-contiguous array of int64")
    return ffi.from_buffer("int64_t[]", counts)
