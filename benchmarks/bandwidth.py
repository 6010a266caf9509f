"""The share of the memory's bandwidth that the two main kernels reach."""

import timeit
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from aedes_fem import Scenario
from aedes_fem.simulation.building import build_problem
from aedes_fem.simulation.starts import starting_state
from aedes_fem.solver.compiler import ffi, load_library, pointer
from aedes_fem.solver.system import System

_TRIAD = "void triad(long n, double *a, const double *b, const double *c)"
_LENGTH = 20_000_000
ffi.cdef(f"{_TRIAD};")


def _rate(bytes_moved: float, work: Callable[[], object]) -> float:
    return bytes_moved / min(timeit.repeat(work, number=1, repeat=10))


def bandwidths(scenario: Scenario) -> dict[str, float]:
    """Return bytes a second on one core. Each array counts once, and scratch copies not at all."""
    source = f"{_TRIAD} {{ for (long i = 0; i < n; i++) a[i] = b[i] + 3 * c[i]; }}"
    library, arrays = load_library(source, lambda: source), np.ones((3, _LENGTH))
    triad = _rate(arrays.nbytes, lambda: library.triad(_LENGTH, *map(pointer, arrays)))

    problem = build_problem(scenario, MPI.COMM_SELF)
    system, state = System(problem.equations, 3e-2), starting_state(problem)[0]
    system.transport.update(0)
    system.force(problem.schedule.forcing(problem.space, 0), 0, 1)
    system.move_to(0)
    out, sites, vertices = np.empty_like(state), problem.space.sites, problem.space.vertices
    reaction = 2 * state.nbytes + 3 * 8 * sites  # and capacity, the release and the shares
    product = vertices * (2 * 8 * len(problem.model.mobile) + 8 * 8 + 3 * 4)  # 8 padded entries
    return {
        "triad": triad,
        "reaction kernel": _rate(reaction, lambda: system.react(state, out)),
        "matrix product": _rate(product, lambda: system.transport.multiply(state, out)),
    }
