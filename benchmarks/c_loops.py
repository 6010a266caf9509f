"""Two explicit loops in C: the yardstick of speed, and a general one that gives references."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.backend.compiler import ffi, load_library, pointer
from benchmarks import grids
from benchmarks.grids import GridCase

ffi.cdef("""
double case_a(void);
void euler_step(double dt, double *u, double *next, double *inside, double *house, double *shares,
                double *capacities, double *release, double *diffusion, double east, double north);
""")


def _compiled(name: str, **constants: float) -> Any:
    """Compile with the flags of aedes-fem's own kernels, which include -O3 and -march=native."""
    source = "".join(f"#define {key} {value}\n" for key, value in constants.items())
    source += Path(__file__).with_name(name).read_text(encoding="utf-8")
    return load_library(source, lambda: source)


def yardstick() -> Callable[[], float]:
    """Return a function that runs case A, and returns its females on the last day."""
    library = _compiled("yardstick.c")
    return lambda: float(library.case_a())


def _framed(values: Floats) -> Floats:
    """Return squares of cells, which are the last two axes, inside a frame of zeros."""
    leading_axes = [(0, 0)] * (values.ndim - 2)
    return np.pad(values, [*leading_axes, (1, 1), (1, 1)])


def _equilibrium_state(case: GridCase) -> Floats:
    """Return the state of day 0, laid out as reference.c has it."""
    eggs, larvae, adults = grids.equilibrium(case.capacities)
    side = len(case.release) + 2
    state = np.zeros((3 + 2 * len(case.capacities), side, side))
    state[:2] = _framed(np.tensordot(adults, case.shares, 1))
    state[3::2] = eggs[:, None, None]
    state[4::2] = larvae[:, None, None]
    return state


def females(case: GridCase) -> float:
    """Return the females on the last day, by the general loop."""
    library = _compiled(
        "reference.c",
        N=len(case.release),
        ZONES=len(case.capacities),
        CELL=float(case.cell),
        IMPLICIT_LARVAE=int(case.implicit_larvae),
    )
    state = _equilibrium_state(case)
    next_state = np.zeros_like(state)
    inside = _framed(np.ones_like(case.release))
    shares = _framed(case.shares)
    release = _framed(case.release)
    steady_release = _framed(case.steady_release)
    map_arrays = (inside, shares[0], shares, case.capacities, steady_release)
    map_pointers = [pointer(array) for array in map_arrays]
    diffusion = np.repeat([grids.DIFFUSION, grids.DIFFUSION, grids.GM_DIFFUSION], 3)

    step = 1 / case.steps_a_day
    days = np.arange(grids.DAYS * case.steps_a_day) / case.steps_a_day
    easts = np.interp(days, case.noons, case.wind[0])
    norths = np.interp(days, case.noons, case.wind[1])
    for day, east, north in zip(days, easts, norths, strict=True):
        if case.weekly and day % 7 == 0:
            state[2] += 7 * release
        if case.seasonal:
            diffusion = grids.seasonal_diffusion(day)
        library.euler_step(
            step,
            pointer(state),
            pointer(next_state),
            *map_pointers,
            pointer(diffusion),
            east,
            north,
        )
        state, next_state = next_state, state
    return float(state[0].sum() * case.cell**2)


def extrapolated(coarse: GridCase, fine: GridCase) -> float:
    """Return the females at cells of no size. Steps and errors go as the cell squared."""
    on_coarse = females(coarse)
    on_fine = females(fine)
    return on_fine + (on_fine - on_coarse) / ((coarse.cell / fine.cell) ** 2 - 1)
