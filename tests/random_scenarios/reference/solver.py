"""The right totals of a case, from code that shares nothing with the product."""

from bisect import bisect_left
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from random_scenarios.case import INTERVENTIONS
from random_scenarios.judging.measure import with_catch, worst_error
from random_scenarios.reference.grid import Grid
from random_scenarios.reference.inputs import restarts, row_days
from random_scenarios.reference.volumes import Volumes
from scipy.integrate import Radau

GOOD_TO = 0.005
TOLERANCE = 1e-3  # on the coarsest grid; Radau's true error is far below what it controls
DEPTH = 1e-3  # errors are relative down to this share of a species' highest density at the time
NEAR_A_THRESHOLD = 0.98  # the smaller side of a comparison over the larger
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
    days, coarse, campaigns = row_days(case), march(case, 0), []
    best = coarse
    for level in range(1, levels):
        fine = march(case, level, campaigns.append)
        extrapolated = {name: fine[name] + (fine[name] - coarse[name]) / 3 for name in fine}
        gap = worst_error(days, best, fine if level == 1 else extrapolated).size
        coarse, best = fine, extrapolated
        if gap <= GOOD_TO or Grid(case, level + 1).x.size * len(fine) > MOST_UNKNOWNS:
            break
    doubts = [switch.doubt for switch in campaigns[-1].switches.values()]
    return Answer(days, best, np.inf if max(doubts, default=0) > NEAR_A_THRESHOLD else gap)


def march(case, level, keep=lambda campaign: None):
    """Return each species' counts on one grid. A row at a release is the state just before it."""
    grid, tolerance = Grid(case, level), TOLERANCE / 2**level
    system = Volumes(case, grid, undisturbed(case, grid, tolerance))
    densities = follow(system, tolerance)
    rows = [densities(day) @ grid.volumes for day in row_days(case)]
    keep(system.campaign)
    totals = dict(zip(system.model.species, np.transpose(rows), strict=True))
    return with_catch(totals, system.campaign.catches)


def undisturbed(case, grid, tolerance):
    """Return the densities of the closed map with no interventions, wind or drift, if needed."""
    if all(table.get("value") != "undisturbed" for table in case.scenario.get("boundary", [])):
        return None
    alone = deepcopy(case)
    scenario = alone.scenario
    for key in ("boundary", *INTERVENTIONS):
        scenario.pop(key, None)
    for table in (scenario.get("weather", {}), *scenario.get("movement", [])):
        for key in ("wind", "wind_fraction", "drift"):
            table.pop(key, None)
    return follow(Volumes(alone, grid), tolerance)


def follow(system, tolerance):
    """Integrate to the last day, and return the state as a function of the day."""
    case, grid, step = system.case, system.grid, 0.01
    first = state = system.initial_state()
    ends, pieces = [], []
    trace = 0.01 / grid.volumes.sum()
    arrived = np.zeros(len(state), bool)
    longest = np.inf
    if system.model.unstable:  # Radau too would step over a disturbance under its tolerance
        longest = 0.5 / system.inputs.parameters(0).mortality
        tolerance *= 1e-3

    def floors(densities):
        """Follow each species however low it falls, once it has been more than a trace."""
        peaks = np.abs(densities).max(axis=1)
        arrived[peaks > trace] = True
        sizes = np.maximum(DEPTH * peaks, np.where(arrived, 1e-100, trace))
        return np.repeat(tolerance * sizes, densities.shape[1])

    end, fixed, campaign = 0.0, restarts(case), system.campaign
    while (start := end) < fixed[-1]:
        campaign.read(start, state)
        end = float(min(fixed[fixed > start][0], campaign.next_event(start)))
        state = state + campaign.pulses(start, state)
        system.enter(start, end)
        # The clock starts again from 0, where it can tell the shortest steps apart.
        solver = Radau(
            lambda t, y, start=start: system.rates(start + t, y),
            0,
            state.ravel(),
            end - start,
            jac=lambda t, y, start=start: system.jacobian(start + t, y),
            rtol=tolerance,
            max_step=longest,
            first_step=min(step, end - start),
        )
        while solver.status == "running":
            solver.atol, step = floors(state), solver.h_abs
            if failure := solver.step():
                raise ArithmeticError(f"day {start + solver.t:g}: {failure}")
            state = solver.y.reshape(system.shape)
            ends.append(end if solver.status == "finished" else start + solver.t)
            pieces.append((start, solver.dense_output()))
            if campaign.traps:  # two Gauss points are exact for the cubic between the steps
                length = solver.t - solver.t_old
                nodes = solver.t_old + length * (0.5 + np.array([-0.5, 0.5]) / 3**0.5)
                exposure = length * pieces[-1][1](nodes).mean(axis=1)
                campaign.count_catches(exposure.reshape(system.shape))
        step = max(step, solver.h_abs)

    def state_on(day):
        start, piece = pieces[bisect_left(ends, day)]
        return piece(day - start).reshape(system.shape) if day else first

    return state_on
