"""`gm-males` in py-pde at its fastest: the longest stable Euler steps, and one Numba function.

That function has its own stencils, and goes row by row so that its loops are vectorised. A row runs
from south to north. The numbers in the rates are the model's default parameters.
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

_FEMALES, _MALES, _GM_MALES, _EGGS, _LARVAE = range(5)  # the fields of a state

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
def _move(out: Floats, u: Floats, i: int, diffusion: float, east: float, north: float) -> None:
    """Write the rates of row i under even diffusion and a wind, both given for unit cells."""
    last = len(u) - 1
    west_row = _row(u, i - 1)
    row = _row(u, i)
    east_row = _row(u, i + 1)

    from_west = diffusion + east / 2
    from_east = diffusion - east / 2
    from_south = diffusion + north / 2
    from_north = diffusion - north / 2
    centre = -4 * diffusion
    if i == 0:  # the wind carries nothing across the map's edge
        centre -= east
    if i == last:
        centre += east

    for j in range(last - 1):
        across = from_west * west_row[j + 1] + from_east * east_row[j + 1]
        out[j + 1] = across + from_south * row[j] + from_north * row[j + 2] + centre * row[j + 1]
    for j, inner, weight in ((0, 1, from_north), (last, last - 1, from_south)):
        across = from_west * west_row[j] + from_east * east_row[j]
        out[j] = across + weight * row[inner] + (centre + weight) * row[j]


@_jit
def _at_face(houses: float, in_street: float, at_kerb: float, in_house: float) -> float:
    """Return the diffusion across a face that has this many houses beside it."""
    if houses == 2:
        return in_house
    if houses == 0:
        return in_street
    return at_kerb


@_jit
def _move_by_zone(out: Floats, u: Floats, i: int, is_house: Floats, diffusions: Floats) -> None:
    """Write the rates of row i, where `diffusions` are by the number of houses beside a face."""
    last = len(u) - 1
    in_street = diffusions[0]
    at_kerb = diffusions[1]
    in_house = diffusions[2]
    row = _row(u, i)
    houses = is_house[i]

    out[:] = 0
    for beside in (i - 1, i + 1):
        next_row = _row(u, beside)
        next_houses = _row(is_house, beside)
        for j in range(last + 1):
            diffusion = _at_face(houses[j] + next_houses[j], in_street, at_kerb, in_house)
            out[j] += diffusion * (next_row[j] - row[j])
    # One loop for both sides of each face could not be vectorised.
    for j in range(last):
        diffusion = _at_face(houses[j] + houses[j + 1], in_street, at_kerb, in_house)
        out[j] += diffusion * (row[j + 1] - row[j])
    for j in range(last):
        diffusion = _at_face(houses[j] + houses[j + 1], in_street, at_kerb, in_house)
        out[j + 1] -= diffusion * (row[j + 1] - row[j])


@numba.njit(inline="always")
def _grow(larvae: float, eggs: float, per_capacity: float, lag: float) -> float:
    """Return the rate of the larvae. With a `lag` of one step, Euler's step is implicit in them."""
    loss = 0.24 * eggs * per_capacity + 0.5846
    rate = 0.24 * eggs - loss * larvae
    return rate / (1 + lag * loss) if lag else rate


def _start(case: GridCase, by_zone: bool) -> list[Floats]:
    """Return the fields of day 0, for the `_rates` of the same arguments."""
    eggs, larvae, adults = grids.equilibrium(case.capacities)
    wild = np.tensordot(adults, case.shares, 1)
    zeros = np.zeros_like(wild)
    if by_zone:
        young = [zeros, *(np.full_like(wild, density) for density in larvae)]
    else:
        young = [np.tensordot(eggs, case.shares, 1), np.tensordot(larvae, case.shares, 1)]
    return [wild, wild, zeros, *young]


def _rates(case: GridCase, by_zone: bool) -> Rates:
    """Return the right-hand side.

    With `by_zone`, each zone in a cell has its own larvae. Their eggs differ only by what is left
    of those of day 0, so one field serves. Otherwise a cell has one capacity, the mean of its own.
    """
    # Numba takes these as constants, and cannot read them from the case.
    cell = case.cell
    seasonal = case.seasonal
    shares = case.shares
    is_house = case.shares[0]
    release = case.steady_release
    noons = case.noons
    wind = case.wind
    lag = 1 / case.steps_a_day if case.implicit_larvae else 0.0
    zones = len(case.capacities)
    first_eggs = grids.equilibrium(case.capacities)[0]
    per_zone_capacity = 1 / case.capacities
    per_cell_capacity = 1 / np.tensordot(case.capacities, shares, 1).clip(1e-4)

    def rates(u: Floats, t: float) -> Floats:
        out = np.empty_like(u)
        count = u.shape[1]
        east = np.interp(t, noons, wind[0]) / cell
        north = np.interp(t, noons, wind[1]) / cell
        if seasonal:
            diffusions = _seasonal_diffusion(t) / cell**2

        for i in range(count):
            for adult in range(3):
                if seasonal:
                    _move_by_zone(out[adult, i], u[adult], i, is_house, diffusions[adult])
                else:
                    diffusion = (GM_DIFFUSION if adult == _GM_MALES else DIFFUSION) / cell**2
                    _move(out[adult, i], u[adult], i, diffusion, east, north)

            females = _row(u[_FEMALES], i)
            males = _row(u[_MALES], i)
            gm_males = _row(u[_GM_MALES], i)
            eggs = _row(u[_EGGS], i)
            for j in range(count):
                out[_GM_MALES, i, j] += release[i, j] - 0.62 * gm_males[j]
            for j in range(count):
                laid = 34 * females[j] * males[j] * males[j] / (males[j] + gm_males[j] + 1e-300)
                out[_EGGS, i, j] = laid - 0.24 * eggs[j]

            if by_zone:
                all_larvae = np.zeros(count)
                for zone in range(zones):
                    larvae = _row(u[_LARVAE + zone], i)
                    old_eggs = first_eggs[zone] * np.exp(-0.24 * t)
                    for j in range(count):
                        out[_LARVAE + zone, i, j] = _grow(
                            larvae[j], eggs[j] + old_eggs, per_zone_capacity[zone], lag
                        )
                    for j in range(count):
                        all_larvae[j] += shares[zone, i, j] * larvae[j]
            else:
                all_larvae = _row(u[_LARVAE], i)
                for j in range(count):
                    out[_LARVAE, i, j] = _grow(all_larvae[j], eggs[j], per_cell_capacity[i, j], lag)

            for adult, wild in enumerate((females, males)):
                for j in range(count):
                    out[adult, i, j] += 0.2798 * all_larvae[j] - 0.1177 * wild[j]
        return out

    return _jit(rates)


def compiled(case: GridCase, by_zone: bool = False) -> Callable[[], float]:
    """Return a function that runs the case, and returns its females on the last day."""
    count = len(case.release)
    step = 1 / case.steps_a_day
    extent = [0, count * case.cell]
    grid = pde.CartesianGrid([extent, extent], count)
    start = pde.FieldCollection([pde.ScalarField(grid, values) for values in _start(case, by_zone)])
    solver = pde.EulerSolver(Compiled(_rates(case, by_zone)), backend="numba", adaptive=False)
    stepper = solver.make_stepper(start, step)
    stepper(start.copy(), 0.0, step)  # compiles

    def run() -> float:
        state = start.copy()
        stretch = 7 if case.weekly else grids.DAYS
        for day in range(0, grids.DAYS, stretch):
            if case.weekly:
                state.data[_GM_MALES] += 7 * case.release
            stepper(state, float(day), float(min(day + stretch, grids.DAYS)))
        return float(state[_FEMALES].integral)

    return run
