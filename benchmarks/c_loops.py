"""Two explicit loops in C: the yardstick of speed, and a general one that gives references."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.backend.compiler import ffi, load_library, pointer
from benchmarks import grids
from benchmarks.grids import GridCase

ffi.cdef(
    "double case_a(void); void euler_step(double, double *, double *, double *, double *,"
    " double *, double *, double *, double *, double, double);"
)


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
    return np.pad(values, [(0, 0)] * (values.ndim - 2) + [(1, 1)] * 2)


def females(case: GridCase) -> float:
    """Return the females on the last day, by the general loop."""
    count, steps = len(case.release), case.steps_a_day
    sizes = {"N": count, "ZONES": len(case.capacities), "CELL": float(case.cell)}
    library = _compiled("reference.c", **sizes, IMPLICIT_LARVAE=int(case.implicit_larvae))
    eggs, larvae, adults = grids.equilibrium(case.capacities)
    state = np.zeros((3 + 2 * len(eggs), count + 2, count + 2))
    state[:2] = _framed(np.tensordot(adults, case.shares, 1))
    state[3::2], state[4::2] = eggs[:, None, None], larvae[:, None, None]
    inside, shares, release = map(_framed, (np.ones((count, count)), case.shares, case.release))
    steady = release * (not case.weekly)
    fixed = [*map(pointer, (inside, shares[0], shares, case.capacities, steady))]
    diffusion = np.repeat([grids.DIFFUSION, grids.DIFFUSION, grids.GM_DIFFUSION], 3)
    days, spare = np.arange(grids.DAYS * steps) / steps, np.zeros_like(state)
    winds = [np.interp(days, np.arange(len(axis)) + 0.5, axis) for axis in case.wind]
    for day, east, north in zip(days, *winds, strict=True):
        if case.weekly and day % 7 == 0:
            state[2] += 7 * release
        if case.seasonal:
            diffusion = grids.seasonal_diffusion(day)
        arrays = pointer(state), pointer(spare), *fixed, pointer(diffusion)
        library.euler_step(1 / steps, *arrays, east, north)
        state, spare = spare, state
    return float(state[0].sum() * case.cell**2)


def extrapolated(coarse: GridCase, fine: GridCase) -> float:
    """Return the females at cells of no size. Steps and errors go as the cell squared."""
    rough, close = females(coarse), females(fine)
    return close + (close - rough) / ((coarse.cell / fine.cell) ** 2 - 1)
