"""The right totals of a case, from code that shares nothing with the product."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from random_scenarios.grid import Grid
from random_scenarios.inputs import restarts, row_days
from random_scenarios.measure import worst_error
from random_scenarios.volumes import Volumes
from scipy.integrate import Radau

GOOD_TO = 0.005
TOLERANCE = 1e-3  # on the coarsest grid; Radau's true error is far below what it controls
DEPTH = 1e-3  # errors are relative down to this share of a species' highest density at the time
MOST_UNKNOWNS = 8000  # beyond which no further grid is tried


@dataclass(frozen=True)
class Answer:
    days: np.ndarray
    totals: dict
    uncertainty: float  # relative, in the totals that matter

    @property
    def sure(self):
        return self.uncertainty <= GOOD_TO


def solve(case, levels=4):
    """Refine cells and steps together until two answers agree, and extrapolate from the last two.

    The uncertainty is the whole gap between the first two grids, and after that the gap between
    successive extrapolations. Neither takes the second order on trust.
    """
    days, coarse = row_days(case), march(case, 0)
    best = coarse
    for level in range(1, levels):
        fine = march(case, level)
        extrapolated = {name: fine[name] + (fine[name] - coarse[name]) / 3 for name in fine}
        gap = worst_error(days, best, fine if level == 1 else extrapolated).size
        coarse, best = fine, extrapolated
        if gap <= GOOD_TO or Grid(case, level + 1).x.size * len(fine) > MOST_UNKNOWNS:
            break
    return Answer(days, best, gap)


def march(case, level):
    """Return each species' counts on one grid. A row at a release is the state just before it."""
    grid, days, tolerance = Grid(case, level), row_days(case), TOLERANCE / 2**level
    system = Volumes(case, grid)
    state, step = system.initial_state(), 0.01
    rows = [state @ grid.volumes]
    trace = 0.01 / grid.volumes.sum()
    arrived = np.zeros(len(state), bool)

    def floors(densities):
        """Follow each species however low it falls, once it has been more than a trace."""
        peaks = np.abs(densities).max(axis=1)
        arrived[peaks > trace] = True
        sizes = np.maximum(DEPTH * peaks, np.where(arrived, 1e-100, trace))
        return np.repeat(tolerance * sizes, densities.shape[1])

    for start, end in pairwise(restarts(case).tolist()):
        state = state + system.pulses(start, state)
        system.enter(start, end)
        # The clock starts again from 0, where it can tell the shortest steps apart.
        solver = Radau(
            lambda t, y, start=start: system.rates(start + t, y),
            0,
            state.ravel(),
            end - start,
            jac=lambda t, y, start=start: system.jacobian(start + t, y),
            rtol=tolerance,
            first_step=min(step, end - start),
        )
        while solver.status == "running":
            solver.atol, step = floors(state), solver.h_abs
            if failure := solver.step():
                raise ArithmeticError(f"day {start + solver.t:g}: {failure}")
            state = solver.y.reshape(system.shape)
            for day in days[len(rows) :]:
                if day - start > solver.t:
                    break
                rows.append(solver.dense_output()(day - start).reshape(state.shape) @ grid.volumes)
        step = max(step, solver.h_abs)
    return dict(zip(system.model.species, np.transpose(rows), strict=True))
