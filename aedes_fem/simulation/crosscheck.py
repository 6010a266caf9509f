"""A second solution at the default settings, to measure the error of a run with unusual ones.

A fixed step has no error control, and PETSc's options can undo it in more ways than can be listed.
"""

from copy import deepcopy
from dataclasses import dataclass, field, replace

from aedes_fem.base.errors import InputError
from aedes_fem.results.series import Row
from aedes_fem.scenario.sections import Solver
from aedes_fem.simulation.engines.engine import Engine
from aedes_fem.simulation.engines.on_mesh import OnMesh
from aedes_fem.simulation.history import History
from aedes_fem.simulation.observers.catches import CatchMemory
from aedes_fem.simulation.observers.observer import Observer
from aedes_fem.solver.stepping.option_checks import numerical_options
from aedes_fem.solver.stepping.tolerances import linear_tolerance

_PREFIX = "cross_check_"  # keeps the user's options from the second solution
TRAPPED = "trapped mosquitoes"  # stands for the catch of all traps, beside the names of species

# Shares of a count, chosen by hand about the 2% within which a run counts as right. The tests of
# fixed steps and of PETSc's options in tests/simulation/test_warnings.py would show a wrong one.
WARNED_DEPARTURE = 0.01  # a larger one is warned of
_REFUSED = 0.02  # PETSc options that cause a larger one are refused
_ADVISED = 0.003  # the departure at which the advised step aims

# The random scenarios are judged with the same cut, in tests/random_scenarios/judging/measure.py.
_MATTERS = 1e-3  # of a species' highest count: the errors of smaller counts are ignored


@dataclass
class WorstError:
    """A species' largest relative error in the course of a run, and its count on that day."""

    error: float = 0
    count: float = 0
    day: float = 0
    highest: float = 0  # the highest count of the whole run

    def note(self, gap: float, count: float, expected: float, day: float) -> None:
        """Enter the absolute error `gap` of a count, unless that count is too small to matter.

        A count is too small if it is tiny beside the highest `expected` one so far.
        """
        self.highest = max(self.highest, float(expected))
        if self.count < _MATTERS * self.highest:
            self.error = 0  # the worst so far was of a count that no longer matters
        if count > _MATTERS * self.highest and gap > self.error * count:
            self.error = float(gap / count)
            self.count = float(count)
            self.day = day


@dataclass
class CrossCheckMemory:
    """The largest departure of each count from the second solution."""

    departures: dict[str, WorstError] = field(default_factory=dict)


class CrossCheck(Observer):
    """Keeps each species' largest departure in the history of the run. Collective."""

    def __init__(self, history: History, reference: Engine) -> None:
        self._history = history
        self.reference = reference  # the engine of the second solution

    def catch_up(self, day: float) -> None:
        """Bring the second solution to exactly this day."""
        while self.reference.history.day < day:
            self.reference.step(day)

    def observe_row(self, row: Row) -> None:
        """Set a row of the run against the second solution's."""
        reference = self.reference
        history = self._history
        day = row.day
        self.catch_up(day)

        totals = row.counts.sum(axis=0)
        expected_totals = reference.measure(day).counts.sum(axis=0)
        pairs = list(zip(reference.problem.model.names, totals, expected_totals, strict=True))
        caught = history.memory(CatchMemory).caught
        if caught and history.day == day:
            expected_catch = sum(reference.history.memory(CatchMemory).caught.values())
            pairs.append((TRAPPED, sum(caught.values()), expected_catch))

        departures = history.memory(CrossCheckMemory).departures
        for name, count, expected in pairs:
            worst = departures.setdefault(name, WorstError())
            worst.note(abs(count - expected), max(count, expected), expected, day)


def cross_check_of(engine: Engine) -> CrossCheck | None:
    """Return the check of a run from where it stands, if its settings call for one. Collective."""
    problem = engine.problem
    history = engine.history
    settings = problem.scenario.solver
    if settings.well_mixed or not (settings.cross_check and _unusual(settings)):
        return None
    default_scenario = problem.scenario.model_copy(update={"solver": Solver()})
    unobserved = replace(problem.overrides, observers=())
    default_problem = replace(problem, scenario=default_scenario, overrides=unobserved)
    state = engine.state_at(history.day).copy()
    return CrossCheck(history, OnMesh(default_problem, state, deepcopy(history), _PREFIX))


def departure_warnings(settings: Solver, history: History) -> list[str]:
    """Return a warning if the run departs from the second solution. Refuse options that do so."""
    departures = history.memory(CrossCheckMemory).departures
    if not departures:
        return []
    name, worst = max(departures.items(), key=lambda item: item[1].error)
    unusual = _unusual(settings)
    finding = (
        f"with {' and '.join(unusual) or 'the settings before resuming'}, the count of {name} on "
        f"day {worst.day:g} is {worst.error:.1%} away from a run with error control"
    )

    if settings.step is not None:
        order = 1 if settings.scheme == "lie" or settings.theta != 0.5 else 2
        step = settings.step * (_ADVISED / max(worst.error, WARNED_DEPARTURE)) ** (1 / order)
        finding += f". Try solver.step = {step:.1g}, or the default scheme without a step."
    elif numerical_options() and settings.tolerance is None and worst.error > _REFUSED:
        raise InputError(f"solver.petsc: {finding}. Remove those options, or set solver.tolerance.")
    return [finding] if worst.error > WARNED_DEPARTURE else []


def _unusual(settings: Solver) -> list[str]:
    """Return the settings under which the default accuracy does not hold."""
    unusual = []
    if settings.step is not None:
        unusual.append(f"solver.step = {settings.step:g}")
    if linear_tolerance(settings) > linear_tolerance(Solver()):
        unusual.append("solver.linear_tolerance")
    unusual += [f"the PETSc option {name}" for name in numerical_options()]
    return unusual
