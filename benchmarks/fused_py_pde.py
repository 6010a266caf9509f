"""`gm-males` in py-pde at its fastest: the longest stable Euler steps, and one Numba function.

That function has its own stencils, and goes row by row so that its loops are vectorised.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pde

from aedes_fem.base.arrays import Floats
from benchmarks import grids
from benchmarks.grids import DIFFUSION, GM_DIFFUSION, GridCase

type Rates = Callable[[Floats, float], Floats]

_jit = numba.njit(fastmath=True, error_model="numpy")
_seasonal_diffusion = _jit(grids.seasonal_diffusion)


class Compiled(pde.PDEBase):
    """An equation whose whole right-hand side is one Numba function."""

    check_implementation = False

    def __init__(self, rates: Rates) -> None:
        super().__init__()
        self._rates = rates

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rates = state.copy()
        rates.data = self._rates(state.data, t)
        return rates

    def make_evolution_rate(self, state: Any, backend: Any) -> Any:
        return self._rates


@numba.njit(inline="always")
def _row(u: Floats, i: int) -> Floats:
    """Return row i, or the nearest. py-pde's fields are strided, but Numba can be told of rows."""
    return np.ascontiguousarray(u[min(max(i, 0), len(u) - 1)])


@_jit
def _move(out: Floats, u: Floats, i: int, spread: float, east: float, north: float) -> None:
    """Write the rates of row i under even diffusion and a wind, both given for unit cells."""
    last = len(u) - 1
    before, here, after = _row(u, i - 1), _row(u, i), _row(u, i + 1)
    west_in, east_in = spread + east / 2, spread - east / 2
    south_in, north_in = spread + north / 2, spread - north / 2
    own = -4 * spread + east * ((i == last) - (i == 0))
    for j in range(last - 1):
        across = west_in * before[j + 1] + east_in * after[j + 1]
        out[j + 1] = across + south_in * here[j] + north_in * here[j + 2] + own * here[j + 1]
    for j, inner, weight in ((0, 1, north_in), (last, last - 1, south_in)):
        across = west_in * before[j] + east_in * after[j]
        out[j] = across + weight * here[inner] + (own + weight) * here[j]


@_jit
def _face(houses: float, street: float, kerb: float, house: float) -> float:
    return house if houses == 2 else street if houses == 0 else kerb


@_jit
def _move_by_zone(out: Floats, u: Floats, i: int, house: Floats, spread: Floats) -> None:
    """Write the rates of row i, where `spread` is by the number of houses beside a face."""
    last, a, b, c = len(u) - 1, spread[0], spread[1], spread[2]
    here, own = _row(u, i), house[i]
    out[:] = 0
    for beside in (i - 1, i + 1):
        there, other = _row(u, beside), _row(house, beside)
        for j in range(last + 1):
            out[j] += _face(own[j] + other[j], a, b, c) * (there[j] - here[j])
    for j in range(last):
        out[j] += _face(own[j] + own[j + 1], a, b, c) * (here[j + 1] - here[j])
    for j in range(last):
        out[j + 1] -= _face(own[j] + own[j + 1], a, b, c) * (here[j + 1] - here[j])


@numba.njit(inline="always")
def _grow(larvae: float, eggs: float, per_capacity: float, lag: float) -> float:
    """Return the rate of the larvae. With a `lag` of one step, Euler's step is implicit in them."""
    loss = 0.24 * eggs * per_capacity + 0.5846
    rate = 0.24 * eggs - loss * larvae
    return rate / (1 + lag * loss) if lag else rate


def _rates(case: GridCase, by_zone: bool) -> tuple[Rates, list[Floats]]:
    """Return the right-hand side and the start: females, males, GM males, eggs and larvae.

    With `by_zone`, each zone in a cell has its own larvae. Their eggs differ only by what is left
    of those of day 0, so one field serves. Otherwise a cell has one capacity, the mean of its own.
    """
    eggs, larvae, adults = grids.equilibrium(case.capacities)
    cell, seasonal, shares, house = case.cell, case.seasonal, case.shares, case.shares[0]
    release, wind = case.release * (not case.weekly), case.wind
    lag = case.implicit_larvae / case.steps_a_day
    noons, per_capacities, zones = np.arange(wind.shape[1]) + 0.5, 1 / case.capacities, len(eggs)
    per_capacity = 1 / np.tensordot(case.capacities, shares, 1).clip(1e-4)
    wild, none = np.tensordot(adults, shares, 1), np.zeros_like(release)
    young = [np.tensordot(values, shares, 1) for values in (eggs, larvae)]
    start = [wild, wild, none, *([none, *(none + value for value in larvae)] if by_zone else young)]

    def rates(u: Floats, t: float) -> Floats:
        out, count = np.empty_like(u), u.shape[1]
        east, north = np.interp(t, noons, wind[0]) / cell, np.interp(t, noons, wind[1]) / cell
        if seasonal:
            spread = _seasonal_diffusion(t) / cell**2
        for i in range(count):
            for k in range(3):
                if seasonal:
                    _move_by_zone(out[k, i], u[k], i, house, spread[k])
                else:
                    even = (GM_DIFFUSION if k == 2 else DIFFUSION) / cell**2
                    _move(out[k, i], u[k], i, even, east, north)
            f, m, g, e = _row(u[0], i), _row(u[1], i), _row(u[2], i), _row(u[3], i)
            for j in range(count):
                out[2, i, j] += release[i, j] - 0.62 * g[j]
            for j in range(count):
                out[3, i, j] = 34 * f[j] * m[j] * m[j] / (m[j] + g[j] + 1e-300) - 0.24 * e[j]
            if by_zone:
                all_larvae = np.zeros(count)
                for zone in range(zones):
                    a, old = _row(u[4 + zone], i), eggs[zone] * np.exp(-0.24 * t)
                    for j in range(count):
                        out[4 + zone, i, j] = _grow(a[j], e[j] + old, per_capacities[zone], lag)
                    for j in range(count):
                        all_larvae[j] += shares[zone, i, j] * a[j]
            else:
                all_larvae = _row(u[4], i)
                for j in range(count):
                    out[4, i, j] = _grow(all_larvae[j], e[j], per_capacity[i, j], lag)
            for k, wild in enumerate((f, m)):
                for j in range(count):
                    out[k, i, j] += 0.2798 * all_larvae[j] - 0.1177 * wild[j]
        return out

    return _jit(rates), start


def compiled(case: GridCase, by_zone: bool = False) -> Callable[[], float]:
    """Return a function that runs the case, and returns its females on the last day."""
    rates, start = _rates(case, by_zone)
    count, step = len(case.release), 1 / case.steps_a_day
    grid = pde.CartesianGrid([[0, count * case.cell]] * 2, count)
    first = pde.FieldCollection([pde.ScalarField(grid, values) for values in start])
    solver = pde.EulerSolver(Compiled(rates), backend="numba", adaptive=False)
    stepper = solver.make_stepper(first, step)
    stepper(first.copy(), 0.0, step)  # compiles

    def run() -> float:
        state, stretch = first.copy(), 7 if case.weekly else grids.DAYS
        for day in range(0, grids.DAYS, stretch):
            state.data[2] += 7 * case.weekly * case.release
            stepper(state, float(day), float(min(day + stretch, grids.DAYS)))
        return float(state[0].integral)

    return run
