"""Single runs, and the checks made of them."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from aedes_fem.api.environment import ScenarioLike, collective, loaded, no_progress
from aedes_fem.base.errors import log
from aedes_fem.base.files import write_text
from aedes_fem.base.parallel import Comm, on_root
from aedes_fem.results import folder as names
from aedes_fem.results.result import Result
from aedes_fem.scenario.identity import identity, require_same
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.integrator import integrating
from aedes_fem.simulation.overview import describe_problem, describe_size
from aedes_fem.simulation.problem import build_problem
from aedes_fem.simulation.run import Progress, run_into, simulate, warn_of_mesh
from aedes_fem.studies.sweep import check_cases

if TYPE_CHECKING:
    from aedes_fem.validation.checks import Check


def run(
    scenario: ScenarioLike,
    out: str | Path | None = None,
    *,
    well_mixed: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress = no_progress,
    comm: Comm | None = None,
) -> Result:
    """Simulate a scenario, writing its results in the folder `out` if one is given.

    `well_mixed` solves its ODE reduction. `progress` is given the day reached and the last day.
    """
    with collective(comm) as comm:
        scenario = loaded(scenario, comm)
        if well_mixed:
            scenario = scenario.with_changes({"solver.well_mixed": True})
        if out is None:
            return _in_memory(scenario, comm, progress)
        folder = Path(out)
        with names.claimed(folder, comm, resume=resume, overwrite=overwrite):
            this = on_root(comm, lambda: identity(scenario))
            if resume and on_root(comm, (folder / names.SUMMARY).exists):
                result = on_root(comm, lambda: Result.load(folder))
                require_same(result.summary["identity"], this, folder)
            else:
                if scenario.solver.well_mixed:
                    result = _well_mixed_into(scenario, folder, comm, resume)
                else:
                    result = run_into(scenario, this, folder, comm, resume, progress)
                result = replace(result, summary=result.summary | {"identity": this})
                result = on_root(comm, lambda: result.save(folder))
            if scenario.output.report:
                on_root(comm, lambda: _report(result, folder))
        return result


def check(scenario: ScenarioLike, *, comm: Comm | None = None) -> str:
    """Do everything a run does before its first step. Return what was understood, in words."""
    with collective(comm) as comm:
        problem = build_problem(loaded(scenario, comm), comm)
        if not problem.scenario.sweep.is_empty:
            check_cases(problem.scenario)
        warn_of_mesh(problem)
        with integrating(problem, problem.initial_state()):
            return f"{describe_problem(problem)}\n{describe_size(problem)}"


def validate(*, full: bool = False, comm: Comm | None = None) -> list["Check"]:
    """Recompute the published checks. Each has name, published, reference, computed and passed.

    `full` adds the whole tables of the grid town on a fine mesh, which take some minutes.
    """
    from aedes_fem.validation.closed_forms import closed_forms
    from aedes_fem.validation.experiments import experiments
    from aedes_fem.validation.grid_town import town_checks

    with collective(comm) as comm:

        def solve(scenario: Scenario) -> Result:
            return _in_memory(scenario, comm, no_progress)

        return [*closed_forms(), *experiments(solve), *town_checks(solve, full)]


def _in_memory(scenario: Scenario, comm: Comm, progress: Progress) -> Result:
    problem = build_problem(scenario, comm)
    if not scenario.solver.well_mixed:
        return simulate(problem, lambda _, day: progress(day, scenario.days))
    from aedes_fem.simulation.well_mixed import solve_well_mixed

    return solve_well_mixed(problem)[0]


def _well_mixed_into(scenario: Scenario, folder: Path, comm: Comm, resume: bool) -> Result:
    from aedes_fem.results.checkpoint import read_checkpoint
    from aedes_fem.simulation.well_mixed import solve_well_mixed

    if resume and (saved := on_root(comm, lambda: read_checkpoint(folder))):
        require_same(saved.notes["identity"], identity(scenario), folder)
    problem = build_problem(scenario, comm)
    if comm.rank == 0:
        log.info(describe_problem(problem))
    result, series = solve_well_mixed(problem)

    def write() -> None:
        names.clear(folder)
        for name, text in series.tables():
            write_text(folder / name, text)

    on_root(comm, write)
    return result


def _report(result: Result, folder: Path) -> None:
    from aedes_fem.reports.run_page import report_run  # Matplotlib is slow to import

    report_run(result, folder)
