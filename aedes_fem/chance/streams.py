"""A random generator for each replicate, which Python and compiled code both draw from."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import cffi
import numpy as np
from numpy.random import _generator
from numpy.typing import NDArray

from aedes_fem.base.errors import RunError
from aedes_fem.solver.backend.compiler import ffi

type Counts = NDArray[np.int64]

_SAMPLERS = ("random_binomial", "random_poisson", "random_standard_gamma")  # as in `Stream`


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
        rows = [
            [generator.bit_generator.ctypes.bit_generator.value, *_sampler_addresses()]
            for generator in self.generators
        ]
        self.pointer = ffi.from_buffer(np.array(rows, dtype=np.uintp))

    def __len__(self) -> int:
        return len(self.generators)


def counts_pointer(counts: Counts) -> Any:
    """Return a C pointer to a contiguous array of 64-bit integers, which it keeps alive."""
    if counts.dtype != np.int64 or not counts.flags.c_contiguous:
        raise TypeError("counts must be a C-contiguous array of int64")
    return ffi.from_buffer("int64_t[]", counts)


@cache
def _sampler_addresses() -> list[int]:
    """Return where NumPy's samplers are, found as its manual shows under "Extending via CFFI"."""
    loader = cffi.FFI()
    loader.cdef("".join(f"void {name}(void);" for name in _SAMPLERS))
    try:
        library = loader.dlopen(_generator.__file__)
        return [int(loader.cast("uintptr_t", getattr(library, name))) for name in _SAMPLERS]
    except (OSError, AttributeError) as error:
        raise RunError(
            f"[chance] needs NumPy's compiled samplers, which this build of NumPy "
            f"{np.__version__} does not offer ({error}). Install NumPy from PyPI or conda-forge."
        ) from error
