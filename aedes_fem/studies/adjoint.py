"""What one more released mosquito would be worth at every place, from one backward solve."""

from itertools import pairwise

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.scenario.interventions import Release
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Run, Watcher, simulate
from aedes_fem.simulation.timeline import rounded_days
from aedes_fem.solver.control import EMPTY_SHARE
from aedes_fem.solver.layout import Layout
from aedes_fem.solver.system import System

_SNAPSHOTS = 150  # besides those at and just after events
_LINEAR_TOLERANCE = 1e-3


def release_sensitivity(problem: Problem, release: Release, watch: Watcher) -> tuple[float, Floats]:
    """Return the female-days, and by site how many fewer one more mosquito would bring.

    That mosquito is spread over the times of `release`. The adjoint equations are stepped back by
    a first-order method, which is enough for a direction of search. Collective.
    """
    days, layout, model = problem.scenario.days, problem.layout, problem.model
    events = {until for _, until in problem.schedule.periods()}
    path: list[tuple[float, np.ndarray]] = []

    def remember(run: Run) -> None:
        watch(run)
        day = run.day
        age = day - max((event for event in events if event < day), default=0)
        gap = min(days / _SNAPSHOTS, age / 4)  # things change fastest just after an event
        if not path or day in events or day - path[-1][0] >= gap:
            path.append((day, run.state.astype(np.float32)))

    summary = simulate(problem, remember).summary
    female_days = days * sum(summary["mean"][name] for name in summary["model"]["females"])

    system = System(problem.equations, _LINEAR_TOLERANCE, adjoint=True)
    counted, adjoint, slope, change = np.zeros((4, layout.size))
    for species in model.counted:
        counted[layout.slices[species.name]] = 1
    instants = set(rounded_days(release.instants(days)).tolist())
    sensitivity, times = np.zeros(problem.space.sites), 0.0
    for (end, late), (start, early) in pairwise(reversed(path)):
        if end in events:
            system.force(problem.schedule.forcing(problem.space, start), 0, end)
        # The state at an event is the one before its release, so only the later end will do.
        state = (late if start in events or start == 0 else (late + early) / 2).astype(float)
        system.move_to((start + end) / 2)
        system.kernel.empty = max(EMPTY_SHARE * state.max(), 1e-100)
        system.stage_product(state, 0, adjoint, slope)
        system.stage_solve(state, 1 / (end - start), counted - slope, change)
        adjoint += change
        if release.per_day is None:
            weight = float(start in instants)
        else:
            weight = (end - start) * (release.start <= start < release.stop(days))
        sensitivity -= weight * _at_sites(layout, adjoint, release.species)
        times += weight
    return female_days, sensitivity / times


def _at_sites(layout: Layout, adjoint: Floats, name: str) -> Floats:
    """What a mosquito is worth does not jump at a kerb, though their density may."""
    values = adjoint[layout.slices[name]]
    return values[layout.space.site_vertex] if name in layout.mobile else values
