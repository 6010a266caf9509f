"""Choosing a resolution and measuring an error, for runs that a study or a script makes.

Everything here is collective.
"""

from dataclasses import replace

from aedes_fem.base.notices import without_warnings
from aedes_fem.base.parallel import Comm
from aedes_fem.results.result import Result
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.detail import missed_detail
from aedes_fem.simulation.accuracy.search import Search
from aedes_fem.simulation.accuracy.second_solution import measured_errors
from aedes_fem.simulation.accuracy.verdict import Verdict
from aedes_fem.simulation.crosscheck import CrossCheckMemory, WorstError
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Run, Watcher
from aedes_fem.simulation.setup.build import build_problem

type Departures = dict[str, WorstError]

_CHOSEN_BEFORE = "on the cells and steps that were chosen beforehand. Ask for a smaller accuracy"


def resolved_problem(
    scenario: Scenario, comm: Comm, watch: Watcher = lambda _: None
) -> tuple[Problem, Search | None]:
    """Return a scenario's problem on the cells that its run would have, and any search for them."""
    if not scenario.solver.adapts:
        return build_problem(scenario, comm), None
    search = Search.begin(scenario, comm)
    search.finish(watch)
    return search.offered().problem(scenario, comm), search


def is_measured(scenario: Scenario) -> bool:
    """Return whether the error of a scenario's run is to be measured."""
    solver = scenario.solver
    return solver.adapts or (solver.cross_check and not solver.well_mixed)


def departures_of(run: Run) -> Departures:
    """Return the errors of a run's fixed steps, which other cells would not show."""
    return run.engine.history.memory(CrossCheckMemory).departures


def verdict_on(
    problem: Problem, search: Search | None, result: Result, departures: Departures, watch: Watcher
) -> Verdict:
    """Measure a problem's result. Under an accuracy, `search` has its scenario and resolution."""
    with without_warnings():
        if search is None:
            errors = measured_errors(problem, result, watch)
            return Verdict(errors, departures=departures, detail=missed_detail(problem))
        verdict = search.verdict(search.estimate(result, watch))
    return replace(verdict, obstacle=verdict.obstacle or _CHOSEN_BEFORE)


def unmeasured_warning(what: str) -> str:
    """Return the warning that an accuracy says nothing of `what` a user is given."""
    return (
        "solver.accuracy chose the cells for a plain run of the scenario, so the error of "
        f"{what} is not measured. To see it, compare two values of domain.cell_size without "
        "solver.accuracy."
    )
