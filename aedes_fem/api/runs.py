"""Single runs, and the checks made of them."""

from pathlib import Path
from typing import TYPE_CHECKING

from aedes_fem.api.public_result import Result
from aedes_fem.base.notices import without_warnings
from aedes_fem.base.parallel import Comm, held_stop_request, on_root
from aedes_fem.inputs.tables.column_use import recorded_columns
from aedes_fem.results.result import Result as StoredResult
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.environment import ScenarioLike, collective, loaded, no_progress
from aedes_fem.simulation.overview import describe_problem, describe_size, describe_tables
from aedes_fem.simulation.run import Progress, Run, simulate
from aedes_fem.simulation.run_folder import claimed_for_run, run_without_folder
from aedes_fem.simulation.setup.build import build_problem
from aedes_fem.studies.sweep.variants import check_cases

if TYPE_CHECKING:
    from aedes_fem.chance.beside_run import BesideRun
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
    With `[chance]` it is given the runs made and their number, which is the replicates and one.
    """
    with collective(comm) as comm:
        scenario = loaded(scenario, comm)
        if well_mixed:
            scenario = scenario.with_changes({"solver.well_mixed": True})
        if out is None and scenario.chance:
            beside = _beside_run(scenario, comm, progress)
            result = run_without_folder(scenario, comm, beside.deterministic_progress)
            return Result.wrap(beside.added_to(result))
        if out is None:
            return Result.wrap(run_without_folder(scenario, comm, progress))
        with (
            held_stop_request(comm),
            claimed_for_run(
                Path(out), scenario, comm, write_run_page, resume=resume, overwrite=overwrite
            ) as folder,
        ):
            if folder.stored_result is not None:
                return Result.wrap(folder.finish_stored_result())
            if scenario.chance:
                beside = _beside_run(scenario, comm, progress)
                return Result.wrap(
                    folder.run_to_end(beside.deterministic_progress, beside.added_to)
                )
            return Result.wrap(folder.run_to_end(progress))


def _beside_run(scenario: Scenario, comm: Comm, progress: Progress) -> "BesideRun":
    from aedes_fem.chance.beside_run import BesideRun  # which other runs do not pay for

    return BesideRun(scenario, comm, progress)


def check(scenario: ScenarioLike, *, comm: Comm | None = None) -> str:
    """Do everything a run does before its first step. Return what was understood, in words."""
    with collective(comm) as comm:
        with recorded_columns() as tables:
            problem = build_problem(loaded(scenario, comm), comm)
        if not problem.scenario.sweep.is_empty:
            check_cases(problem.scenario)
        with Run(problem):
            files = on_root(comm, lambda: describe_tables(problem, tables))
            lines = [describe_problem(problem), *files, describe_size(problem)]
        if chance := problem.scenario.chance:
            from aedes_fem.chance.beside_run import check_replicates

            check_replicates(problem)
            lines.append(f"{chance.replicates:,} replicates with whole individuals follow the run.")
        if problem.scenario.solver.adapts:
            lines.append(
                "This is the starting mesh. A run refines it to reach solver.accuracy, and then "
                "needs more output and memory."
            )
        return "\n".join(lines)


def validate(*, full: bool = False, comm: Comm | None = None) -> list["Check"]:
    """Recompute the published checks. Each has name, published, reference, computed and passed.

    `full` adds the whole tables of the grid town on a fine mesh, which take some minutes, and sets
    every built-in model against SciPy.
    """
    from aedes_fem.validation.closed_forms import closed_forms
    from aedes_fem.validation.experiments import experiments
    from aedes_fem.validation.grid_town import town_checks
    from aedes_fem.validation.well_mixed import well_mixed_checks

    with collective(comm) as comm:

        def solve(scenario: Scenario) -> Result:
            with without_warnings():  # some checks repeat a paper's coarse steps on purpose
                return Result.wrap(simulate(build_problem(scenario, comm)))

        return [
            *closed_forms(),
            *experiments(solve),
            *well_mixed_checks(solve, full),
            *town_checks(solve, full),
        ]


def write_run_page(result: StoredResult, folder: Path) -> None:
    """Write the pictures and the page of a finished run. It is called on one rank."""
    from aedes_fem.reports.pages.run import report_run  # Matplotlib is slow to import

    report_run(result, folder)
