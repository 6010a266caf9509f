"""Single runs, and the checks made of them."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from aedes_fem.api.public_result import Result
from aedes_fem.base.errors import InputError, log
from aedes_fem.base.notices import without_warnings
from aedes_fem.base.parallel import Comm, held_stop_request, on_root, stop_requests
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.inputs.tables.column_use import recorded_columns
from aedes_fem.results import folder as names
from aedes_fem.results.checkpoint import read_checkpoint
from aedes_fem.results.packing import pack_fields
from aedes_fem.scenario.identity import identity, require_same
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.baseline import baseline_of
from aedes_fem.simulation.environment import ScenarioLike, collective, loaded, no_progress
from aedes_fem.simulation.output import Destination
from aedes_fem.simulation.overview import describe_problem, describe_size, describe_tables
from aedes_fem.simulation.run import Progress, Run, Watcher, simulate
from aedes_fem.simulation.setup.build import build_problem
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
            return _run_to_end(Run(build_problem(scenario, comm)), progress)
        refuse_own_start(scenario, folder := Path(out))
        with (
            held_stop_request(comm),
            names.claimed(folder, comm, resume=resume, overwrite=overwrite),
        ):
            this = on_root(comm, lambda: identity(scenario))
            if resume and on_root(comm, (folder / names.SUMMARY).exists):
                result = on_root(comm, lambda: Result.load(folder))
                require_same(result.summary["identity"], this, folder)
                with stop_requests(comm):
                    return _completed(result, scenario, comm)
            saved = on_root(comm, lambda: read_checkpoint(folder)) if resume else None
            return _run_to_end(
                _open_run(Destination(folder, this, saved), scenario, comm), progress
            )


def check(scenario: ScenarioLike, *, comm: Comm | None = None) -> str:
    """Do everything a run does before its first step. Return what was understood, in words."""
    with collective(comm) as comm:
        with recorded_columns() as tables:
            problem = build_problem(loaded(scenario, comm), comm)
        if not problem.scenario.sweep.is_empty:
            check_cases(problem.scenario)
        with Run(problem):
            files = on_root(comm, lambda: describe_tables(problem, tables))
            return "\n".join([describe_problem(problem), *files, describe_size(problem)])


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


def finish(run: Run, comparable: bool = True, watch: Watcher = lambda _: None) -> Result:
    """Return the result of a run on its last day, and complete its folder. Collective.

    `watch` is called at each step of the baseline.
    """
    scenario, comm, result = run.problem.scenario, run.problem.space.comm, run.result()
    drawn = run.output is not None and scenario.output.report
    result.summary["baseline"] = baseline_of(run, drawn, watch) if comparable else None
    if run.output is None:
        return Result.wrap(result)
    run.output.keep_state()
    destination = run.output.destination
    result.summary["identity"] = destination.identity
    saved = on_root(comm, lambda: result.save(destination.folder))
    return _completed(Result.wrap(saved), scenario, comm)


def refuse_own_start(scenario: Scenario, folder: Path) -> None:
    """Refuse to write over the results that a run starts from."""
    if scenario.initial.earlier and scenario.initial.earlier.resolve() == folder.resolve():
        raise InputError(f"initial.from: the run starts from {folder}, so give it another folder")


def _open_run(destination: Destination, scenario: Scenario, comm: Comm) -> Run:
    folder, saved = destination.folder, destination.saved
    if saved:
        require_same(saved.notes["identity"], destination.identity, folder)
    # A resumed run takes its mesh from its own results, as another gmsh may not remake it.
    problem = build_problem(scenario, comm, StoredMesh(folder / names.FIELDS) if saved else None)
    if comm.rank == 0:
        log.info(describe_problem(problem))
        if saved:
            log.info(f"Resuming from day {saved.notes['ledger']['day']:g}")
    return Run(problem, destination)


def _run_to_end(run: Run, progress: Progress) -> Result:
    days, comm = run.problem.scenario.days, run.problem.space.comm
    with run, stop_requests(comm) if run.output else nullcontext(bool) as stop_requested:

        def save_if_due(_: Run) -> None:
            if run.output:
                run.output.checkpoint(stop_requested())

        def watch(_: Run) -> None:
            save_if_due(run)
            progress(run.day, days)

        run.advance(days, watch)
        return finish(run, watch=save_if_due)


def _completed(result: Result, scenario: Scenario, comm: Comm) -> Result:
    """Draw the page of a finished run, and compress its fields if they are large."""
    folder = result.folder
    assert folder is not None

    def draw() -> None:
        from aedes_fem.reports.pages.run import report_run  # Matplotlib is slow to import

        report_run(result, folder)

    if scenario.output.report:
        on_root(comm, draw)
    if scenario.output.precision is None and not scenario.solver.well_mixed:
        on_root(comm, lambda: pack_fields(folder / names.FIELDS))
    return result
