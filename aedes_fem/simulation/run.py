"""One run, start to end."""

import math
import time
from collections.abc import Callable
from itertools import chain
from pathlib import Path

import numpy as np

from aedes_fem.base.errors import log
from aedes_fem.base.parallel import Comm, note, on_root, stop_requests
from aedes_fem.meshing.store import StoredMesh
from aedes_fem.results import folder as names
from aedes_fem.results.checkpoint import Checkpoints, read_checkpoint
from aedes_fem.results.result import Result
from aedes_fem.results.series import Series
from aedes_fem.scenario.identity import require_same
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.bottlenecks import bottleneck_warnings
from aedes_fem.simulation.crosscheck import cross_checked, departure_warnings
from aedes_fem.simulation.describe import describe_problem
from aedes_fem.simulation.march import UNDERSHOOT, Ledger, March, marching
from aedes_fem.simulation.output import Output
from aedes_fem.simulation.problem import Problem, build_problem
from aedes_fem.simulation.recording import due, empty_series, measure, row_days
from aedes_fem.simulation.resolution import hindsight_warnings, resolution_warnings
from aedes_fem.simulation.summary import summarise
from aedes_fem.solver.vetting import unused_options

type Progress = Callable[[float, float], None]  # called with the work done, and all there is
type Watcher = Callable[[March, float], None]  # called with the day reached


def simulate(problem: Problem, watch: Watcher | None = None) -> Result:
    """Run a problem without writing anything. Collective."""
    series, warnings = empty_series(problem), warn_of_mesh(problem)
    started = time.perf_counter()
    with marching(problem, problem.initial_state()) as march:
        warnings += _march(march, series, watch or (lambda *_: None))
    return _result(march, series, {"stepping": time.perf_counter() - started}, warnings)


def warn_of_mesh(problem: Problem) -> list[str]:
    """Log and return what the mesh cannot resolve. Collective."""
    warnings = resolution_warnings(problem)
    for warning in warnings:
        note(problem.space.comm, warning)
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
    ledger = Ledger.from_dict(saved.notes["ledger"]) if saved else None
    if saved and comm.rank == 0:
        log.info(f"Resuming from day {saved.notes['ledger']['day']:g}")

    with marching(problem, state, ledger) as march, stop_requests(comm) as stop_requested:
        if not saved:
            on_root(comm, lambda: names.clear(folder))
        output = Output(
            march, folder, series, checkpoints, this, saved.notes["frames"] if saved else 0
        )
        prepared = time.perf_counter()

        def watch(_: March, day: float) -> None:
            output.write(day, stop_requested())
            progress(day, scenario.days)

        warnings += _march(march, series, watch)
    finished = time.perf_counter()
    timings = {
        "setup": prepared - started,
        "stepping": finished - prepared - output.seconds,
        "output": output.seconds,
    }
    return _result(march, series, timings, warnings)


def _march(march: March, series: Series, watch: Watcher) -> list[str]:
    """Go to the last day, recording rows. Log and return the warnings that the run gives."""
    problem, ledger = march.problem, march.ledger
    days, settings = row_days(problem.scenario), problem.scenario.solver
    with cross_checked(march) as check:
        for reached in chain([ledger.day], march):
            for day in due(days, len(series.rows), reached):
                series.rows.append(row := measure(march, day))
                if check:
                    check.compare(day, row.counts.sum(axis=0))
            watch(march, reached)
    warnings = [
        *unused_options(settings),
        *departure_warnings(settings, ledger),
        *hindsight_warnings(problem, ledger.troughs, series),
        *_undershoot(ledger),
        *bottleneck_warnings(ledger.troughs, problem.model),
    ]
    for warning in warnings:
        note(problem.space.comm, warning)
    return [*march.warnings, *warnings]


def _undershoot(ledger: Ledger) -> list[str]:
    share = float(np.min(ledger.lowest / np.clip(ledger.highest, 1e-300, None)))
    if share >= -UNDERSHOOT:
        return []
    return [
        f"a density fell below -1e{math.floor(math.log10(-share))} of its peak, and was filled in "
        "from its own species. If that matters, shorten the steps or improve the mesh. In your "
        "own model, see that no rate is negative where its species is 0."
    ]


def _result(march: March, series: Series, timings: dict[str, float], warnings: list[str]) -> Result:
    return Result.of(series, summarise(march.problem, march.ledger, series, timings, warnings))
