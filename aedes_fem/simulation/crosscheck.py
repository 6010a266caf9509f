"""A second solution at the default settings, beside one whose error nothing else would measure.

A fixed step has no error control, and PETSc's options can undo it in more ways than can be listed.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.scenario.sections import Solver
from aedes_fem.simulation.integrator import (
    Departure,
    History,
    Integrator,
    integrating,
    linear_tolerance,
)
from aedes_fem.solver.vetting import numerical_options

_PREFIX = "cross_check_"  # keeps the user's options from the second solution
_MATTERS = 1e-3  # of a species' highest count
_WARNED, _REFUSED = 0.01, 0.02


class CrossCheck:
    """Keeps each species' largest departure in the history of the run. Collective."""

    def __init__(self, integrator: Integrator, control: Integrator) -> None:
        self._integrator, self._control, self._steps = integrator, control, iter(control)

    def compare(self, day: float, totals: Floats) -> None:
        """Set the run's count of each species on a day against the second solution's."""
        control, history = self._control, self._integrator.history
        while control.history.day < day:
            next(self._steps)
        expected = control.system.counts(control.state_at(day)).sum(axis=0)
        for name, found, right in zip(control.problem.model.names, totals, expected, strict=True):
            worst = history.departures.setdefault(name, Departure())
            worst.highest = max(worst.highest, float(right))
            if worst.count < _MATTERS * worst.highest:
                worst.error = 0
            count = float(max(found, right))
            if count > _MATTERS * worst.highest and abs(found - right) > worst.error * count:
                worst.error, worst.count, worst.day = float(abs(found - right) / count), count, day


@contextmanager
def cross_checked(integrator: Integrator) -> Iterator[CrossCheck | None]:
    """Yield the check of a run from where it stands, if its settings call for one. Collective."""
    problem = integrator.problem
    if not (problem.scenario.solver.cross_check and _unusual(problem.scenario.solver)):
        yield None
        return
    usual = replace(problem, scenario=problem.scenario.model_copy(update={"solver": Solver()}))
    with integrating(
        usual, integrator.state.copy(), deepcopy(integrator.history), _PREFIX
    ) as control:
        yield CrossCheck(integrator, control)


def departure_warnings(settings: Solver, history: History) -> list[str]:
    """Return a warning if the run departs from the second solution. Refuse options that do so."""
    if not history.departures:
        return []
    name, worst = max(history.departures.items(), key=lambda item: item[1].error)
    unusual = _unusual(settings)
    finding = (
        f"with {' and '.join(unusual) or 'the settings before resuming'}, the count of {name} on "
        f"day {worst.day:g} is {worst.error:.1%} away from a run with error control"
    )
    if settings.step is not None:
        order = 1 if settings.scheme == "lie" or settings.theta != 0.5 else 2
        step = settings.step * (0.003 / max(worst.error, _WARNED)) ** (1 / order)
        finding += f". Try solver.step = {step:.1g}, or the default scheme without a step."
    elif numerical_options() and settings.tolerance is None and worst.error > _REFUSED:
        raise InputError(f"solver.petsc: {finding}. Remove those options, or set solver.tolerance.")
    return [finding] if worst.error > _WARNED else []


def _unusual(settings: Solver) -> list[str]:
    """Return the settings under which the default accuracy does not hold."""
    usual = Solver()
    found = {
        f"solver.step = {settings.step or 0:g}": settings.step is not None,
        "solver.linear_tolerance": linear_tolerance(settings) > linear_tolerance(usual),
    }
    options = [f"the PETSc option {name}" for name in numerical_options()]
    return [name for name, given in found.items() if given] + options
