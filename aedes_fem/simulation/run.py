"""One run, start to end."""

import math
import time
from collections.abc import Callable
from pathlib import Path

from aedes_fem.base.errors import log
from aedes_fem.base.parallel import Comm, note, on_root, stop_requests
from aedes_fem.meshing.store import StoredMesh
from aedes_fem.results import folder as names
from aedes_fem.results.checkpoint import Checkpoints, read_checkpoint
from aedes_fem.results.result import Result
from aedes_fem.results.series import Series
from aedes_fem.scenario.identity import require_same
from aedes_fem.scenario.scenario import Scenario
from aedes_fem.simulation.describe import describe_problem
from aedes_fem.simulation.march import UNDERSHOOT, Ledger, March, marching
from aedes_fem.simulation.output import Output
from aedes_fem.simulation.problem import Problem, build_problem
from aedes_fem.simulation.recording import due, empty_series, measure, row_days
from aedes_fem.simulation.summary import summarise

type Progress = Callable[[float, float], None]  # called with the work done, and all there is
type Watcher = Callable[[March, float], None]  # called with the day reached


def simulate(problem: Problem, watch: Watcher | None = None) -> Result:
    """Run a problem without writing anything. Collective."""
    started, series = time.perf_counter(), empty_series(problem)
    with marching(problem, problem.initial_state()) as march:
        _march(march, series, watch or (lambda *_: None))
    return _result(march, series, {"stepping": time.perf_counter() - started})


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
    checkpoints = Checkpoints(folder, problem.layout)
    state = checkpoints.read_state() if saved else problem.initial_state()
    series = saved.series if saved else empty_series(problem)
    ledger = Ledger(**saved.notes["ledger"]) if saved else None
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

        _march(march, series, watch)
    finished = time.perf_counter()
    timings = {
        "setup": prepared - started,
        "stepping": finished - prepared - output.seconds,
        "output": output.seconds,
    }
    return _result(march, series, timings)


def _march(march: March, series: Series, watch: Watcher) -> None:
    days = row_days(march.problem.scenario)

    def record(reached: float) -> None:
        for day in due(days, len(series.rows), reached):
            series.rows.append(measure(march, day))
        watch(march, reached)

    record(march.ledger.day)
    for reached in march:
        record(reached)


def _result(march: March, series: Series, timings: dict[str, float]) -> Result:
    summary = summarise(march.problem, march.ledger, series, timings)
    if (share := summary["lowest_share_of_peak"]) < -UNDERSHOOT:
        note(
            march.problem.space.comm,
            f"a density fell below -1e{math.floor(math.log10(-share))} of its peak, and was "
            "filled in from its own species. If that matters, shorten the steps or improve the "
            "mesh. In your own model, see that no rate is negative where its species is 0.",
        )
    return Result.of(series, summary)
