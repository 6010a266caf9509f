"""One run, start to end."""

import math
import time
from collections.abc import Callable
from itertools import chain
from pathlib import Path

import numpy as np

from aedes_fem.base.errors import log
from aedes_fem.base.parallel import Comm, on_root, stop_requests, warn
from aedes_fem.geometry.stored_mesh import StoredMesh
from aedes_fem.results import folder as names
from aedes_fem.results.checkpoint import Checkpoints, read_checkpoint
from aedes_fem.results.result import Result
from aedes_fem.results.series import Series
from aedes_fem.scenario.identity import require_same
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.bottlenecks import bottleneck_warnings
from aedes_fem.simulation.crosscheck import cross_checked, departure_warnings
from aedes_fem.simulation.integrator import UNDERSHOOT, History, Integrator, integrating
from aedes_fem.simulation.output import Output
from aedes_fem.simulation.overview import describe_problem
from aedes_fem.simulation.problem import Problem, build_problem
from aedes_fem.simulation.recording import due, empty_series, measure, row_days
from aedes_fem.simulation.resolution import hindsight_warnings, resolution_warnings
from aedes_fem.simulation.summary import summarise
from aedes_fem.solver.vetting import unused_options

type Progress = Callable[[float, float], None]  # called with the work done, and all there is
type Watcher = Callable[[Integrator, float], None]  # called with the day reached


def simulate(problem: Problem, watch: Watcher | None = None) -> Result:
    """Run a problem without writing anything. Collective."""
    series, warnings = empty_series(problem), warn_of_mesh(problem)
    started = time.perf_counter()
    with integrating(problem, problem.initial_state()) as integrator:
        warnings += _integrator(integrator, series, watch or (lambda *_: None))
    return _result(integrator, series, {"stepping": time.perf_counter() - started}, warnings)


def warn_of_mesh(problem: Problem) -> list[str]:
    """Log and return what the mesh cannot resolve. Collective."""
    warnings = resolution_warnings(problem)
    for warning in warnings:
        warn(problem.space.comm, warning)
    return warnings


def run_into(
    scenario: Scenario,
    this: dict[str, str],
    folder: Path,
    comm: Comm,
    resume: bool,
    progress: Progress,
) -> Result:
    """Run a scenario, whose identity is `this`, into a folder that has been claimed. Collective."""
    started = time.perf_counter()
    saved = on_root(comm, lambda: read_checkpoint(folder)) if resume else None
    if saved:
        require_same(saved.notes["identity"], this, folder)
    # A resumed run takes its mesh from its own results, as another gmsh may not remake it.
    problem = build_problem(scenario, comm, StoredMesh(folder / names.FIELDS) if saved else None)
    if comm.rank == 0:
        log.info(describe_problem(problem))
    warnings = warn_of_mesh(problem)
    checkpoints = Checkpoints(folder, problem.layout)
    state = checkpoints.read_state() if saved else problem.initial_state()
    series = saved.series if saved else empty_series(problem)
    history = History.from_dict(saved.notes["ledger"]) if saved else None
    if saved and comm.rank == 0:
        log.info(f"Resuming from day {saved.notes['ledger']['day']:g}")

    with integrating(problem, state, history) as integrator, stop_requests(comm) as stop_requested:
        if not saved:
            on_root(comm, lambda: names.clear(folder))
        output = Output(
            integrator, folder, series, checkpoints, this, saved.notes["frames"] if saved else 0
        )
        prepared = time.perf_counter()

        def watch(_: Integrator, day: float) -> None:
            output.write(day, stop_requested())
            progress(day, scenario.days)

        warnings += _integrator(integrator, series, watch)
    finished = time.perf_counter()
    timings = {
        "setup": prepared - started,
        "stepping": finished - prepared - output.seconds,
        "output": output.seconds,
    }
    return _result(integrator, series, timings, warnings)


def _integrator(integrator: Integrator, series: Series, watch: Watcher) -> list[str]:
    """Go to the last day, recording rows. Log and return the warnings that the run gives."""
    problem, history = integrator.problem, integrator.history
    days, settings = row_days(problem.scenario), problem.scenario.solver
    with cross_checked(integrator) as check:
        for reached in chain([history.day], integrator):
            for day in due(days, len(series.rows), reached):
                series.rows.append(row := measure(integrator, day))
                if check:
                    check.compare(day, row.counts.sum(axis=0))
            watch(integrator, reached)
    warnings = [
        *unused_options(settings),
        *departure_warnings(settings, history),
        *hindsight_warnings(problem, history.troughs, series),
        *_undershoot(history),
        *bottleneck_warnings(history.troughs, problem.model),
    ]
    for warning in warnings:
        warn(problem.space.comm, warning)
    return [*integrator.warnings, *warnings]


def _undershoot(history: History) -> list[str]:
    share = float(np.min(history.lowest / np.clip(history.highest, 1e-300, None)))
    if share >= -UNDERSHOOT:
        return []
    return [
        f"a density fell below -1e{math.floor(math.log10(-share))} of its peak, and was filled in "
        "from its own species. If that matters, shorten the steps or improve the mesh. In your "
        "own model, see that no rate is negative where its species is 0."
    ]


def _result(
    integrator: Integrator, series: Series, timings: dict[str, float], warnings: list[str]
) -> Result:
    return Result.of(
        series, summarise(integrator.problem, integrator.history, series, timings, warnings)
    )
