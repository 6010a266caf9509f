"""A scenario run to its last day, with its error measured. Everything here is collective."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace

from aedes_fem.base.errors import log
from aedes_fem.base.notices import without_warnings
from aedes_fem.base.parallel import Comm, stop_requests
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.results import folder as names
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.accuracy.answers import departures_of, is_measured, verdict_on
from aedes_fem.simulation.accuracy.search import Search
from aedes_fem.simulation.output import Destination
from aedes_fem.simulation.overview import describe_problem
from aedes_fem.simulation.problem import Problem
from aedes_fem.simulation.run import Progress, Run, Watcher
from aedes_fem.simulation.setup.build import build_problem

type Ended = tuple[Run, Watcher]  # a run on its last day, and what further runs call after a step


@contextmanager
def measured_run(
    scenario: Scenario, comm: Comm, progress: Progress, destination: Destination | None = None
) -> Iterator[Ended]:
    """Run a scenario from day 0 or from its checkpoint, and keep the run open within the block.

    With a `destination`, a signal to stop leaves a checkpoint and raises `Interrupted`.
    """
    if scenario.solver.adapts:
        with _to_accuracy(scenario, comm, progress, destination) as ended:
            yield ended
        return

    problem = build_problem(scenario, comm, _mesh_to_resume_on(destination))
    _announce(problem, destination)
    with Run(problem, destination) as run, _to_last_day(run, progress) as watch:
        if is_measured(scenario):
            with without_warnings():
                result = run.result()
            verdict = verdict_on(problem, None, result, departures_of(run), watch)
            run.engine.observers.append(verdict)
        yield run, watch


@contextmanager
def _to_accuracy(
    scenario: Scenario, comm: Comm, progress: Progress, destination: Destination | None
) -> Iterator[Ended]:
    """Each round's run is written to the folder, so the last need not be repeated."""
    if destination and destination.saved:
        search = Search.resume(scenario, comm, destination.folder, destination.saved)
    else:
        search = Search.begin(scenario, comm)
    problem = search.offered().problem(scenario, comm, _mesh_to_resume_on(destination))
    _announce(problem, destination)

    while True:
        with without_warnings():
            run = Run(problem, destination)
        with run:
            search.keep_with(run)
            with _to_last_day(run, progress) as watch:
                with without_warnings():
                    estimate = search.estimate(run.result(), watch)
                if not search.refine(estimate):
                    run.engine.observers.append(search.verdict(estimate))
                    run.repeat_warnings()
                    yield run, watch
                    return
        destination = destination and replace(destination, saved=None)
        del run, problem  # before the next takes its memory
        with without_warnings():
            problem = search.offered().problem(scenario, comm)


@contextmanager
def _to_last_day(run: Run, progress: Progress) -> Iterator[Watcher]:
    """Advance a run, and yield what keeps it safe from a stop while other runs are made."""
    last_day = run.problem.scenario.days
    comm = run.problem.space.comm
    with stop_requests(comm) if run.output else nullcontext(bool) as is_stop_requested:

        def checkpoint_if_due(_: Run) -> None:
            if run.output:
                run.output.checkpoint(stop=is_stop_requested())

        def after_step(_: Run) -> None:
            checkpoint_if_due(run)
            progress(run.day, last_day)

        run.advance(last_day, after_step)
        yield checkpoint_if_due


def _mesh_to_resume_on(destination: Destination | None) -> StoredMesh | None:
    """A stopped run goes on on its stored mesh, since another gmsh may not make the same."""
    if destination and destination.saved:
        return StoredMesh(destination.folder / names.FIELDS)
    return None


def _announce(problem: Problem, destination: Destination | None) -> None:
    if destination and problem.space.comm.rank == 0:
        log.info(describe_problem(problem))
        if destination.saved:
            log.info(f"Resuming from day {destination.saved.notes['ledger']['day']:g}")
