"""Run cases through the product, on one rank in this process or on two in a batch."""

import logging
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from logging.handlers import BufferingHandler
from pathlib import Path

from mpi4py import MPI

from random_scenarios.judging.measure import with_catch
from random_scenarios.judging.verdict import causes
from random_scenarios.limits import RUN_SECONDS, time_limit
from support import started

import aedes_fem


@dataclass
class Outcome:
    days: object = None
    totals: dict = field(default_factory=dict)
    warnings: list = field(default_factory=list)
    failure: str | None = None
    seconds: float = 0
    estimate: dict | None = None  # of its largest error
    vertices: int | None = None


@contextmanager
def warnings_logged():
    handler, logger = BufferingHandler(sys.maxsize), logging.getLogger("aedes_fem")
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)


def run_file(path, run=aedes_fem.run):
    began, outcome = time.process_time(), Outcome()
    with warnings_logged() as records:
        try:
            with time_limit(RUN_SECONDS):
                result = run(path)
            catches = [catch for table in result.summary["traps"] for catch in table["caught"]]
            totals = with_catch(result.totals, catches)
            outcome = Outcome(result.days, totals, result.summary.get("warnings", []))
            outcome.estimate = result.summary.get("largest_error")
            outcome.vertices = result.summary["mesh"]["vertices"]
        except Exception as error:
            outcome.failure = f"{type(error).__name__}: {error}"
    outcome.warnings = list(dict.fromkeys([*outcome.warnings, *(r.getMessage() for r in records)]))
    outcome.seconds = time.process_time() - began
    return outcome


def run_case(case, run=aedes_fem.run):
    """Run a case in this process, on one rank."""
    with tempfile.TemporaryDirectory() as folder:
        return run_file(case.write(Path(folder)), run)


def run_as_advised(case):
    """Run a case, and again with the accuracy that is advised if it warns of its cells or steps."""
    outcome = run_case(case)
    if not causes(outcome.warnings):
        return outcome
    case.scenario["solver"] = {"accuracy": 0.01}
    return run_case(case)


def stop_and_resume(path):
    """Like `aedes_fem.run`, with a SIGTERM a quarter of the way through."""
    out = path.with_name("out")

    def stop(day, days):
        if days / 4 <= day < days:
            signal.raise_signal(signal.SIGTERM)

    with suppress(aedes_fem.Interrupted):
        aedes_fem.run(path, out, progress=stop)
    return aedes_fem.run(path, out, resume=True)


def run_on_two_ranks(cases):
    """Return the outcomes from one `mpirun`, and from another after any case that ends it."""
    outcomes = []
    with tempfile.TemporaryDirectory() as folder:
        paths = [case.write(Path(folder, str(number))) for number, case in enumerate(cases)]
        while waiting := paths[len(outcomes) :]:
            last_words = _launch(waiting)
            for path in waiting:
                if not _outcome_file(path).exists():
                    outcomes.append(Outcome(failure=f"mpirun ended: {last_words}"))
                    break
                outcomes.append(pickle.loads(_outcome_file(path).read_bytes()))
    return outcomes


def _outcome_file(path):
    return path.with_name("outcome.pickle")


def _launch(paths):
    """Run until every scenario is done, or until none has finished for too long."""
    tests = str(Path(__file__).parent.parent)
    code = f"import sys; sys.path.insert(0, {tests!r}); import {__name__} as p; p.serve()"
    with started(*paths, ranks=2, program=("-c", code)) as process:
        before = -1
        while (done := sum(_outcome_file(path).exists() for path in paths)) > before:
            before = done
            with suppress(subprocess.TimeoutExpired):
                return process.communicate(timeout=RUN_SECONDS)[1][-500:]
    return "it hung"


def serve():
    for path in map(Path, sys.argv[1:]):
        outcome = run_file(path)
        if MPI.COMM_WORLD.rank == 0:
            _outcome_file(path).write_bytes(pickle.dumps(outcome))
