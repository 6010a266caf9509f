"""The wait around the solve: a run's page, an analysis, and the files of a large run."""

import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from mpi4py import MPI

from aedes_fem import Scenario
from aedes_fem.simulation.baseline import baseline_of
from aedes_fem.simulation.run import Run
from aedes_fem.simulation.setup.build import build_problem
from aedes_fem.validation.grid_town import CAPACITY
from benchmarks import cases
from benchmarks.timing import ours

_REPEATS = 5
# As in the command, all that a run needs is loaded before the page is drawn.
_PAGE = """
import gc, sys, time
from aedes_fem import Result
from aedes_fem.cli import commands
gc.freeze()
result = Result.load(sys.argv[1])
began = time.perf_counter(), time.process_time()
from aedes_fem.reports.pages.run import report_run
report_run(result, result.folder)
print(time.perf_counter() - began[0], time.process_time() - began[1])
"""


def _python(*words: object) -> tuple[float, float, str]:
    """Return the elapsed and the processor seconds of a process, and what it printed."""
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    output = subprocess.check_output([sys.executable, *map(str, words)], text=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    used = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return time.perf_counter() - began, used, output


def _row(name: str, elapsed: float, processor: float) -> list[str]:
    return [name, f"{elapsed:.2f} s", f"{processor:.2f} s"]


def page(folder: Path, _: Path | None) -> Iterator[list[str]]:
    """Case A. Its baseline is the second run, without releases, that the page compares with."""
    yield ["After the steps of A", "Elapsed", "Processor time"]
    scenario = cases.releases(folder)
    ours(scenario, folder)
    drawn = (_python("-c", _PAGE, folder / "out")[2].split() for _ in range(_REPEATS))
    yield _row("the page and pictures, with imports", *min(list(map(float, d)) for d in drawn))
    with Run(build_problem(scenario, MPI.COMM_SELF)) as run:
        run.advance(scenario.days)
        began = time.perf_counter(), time.process_time()
        baseline_of(run, drawn=True)
        yield _row(
            "the baseline run", time.perf_counter() - began[0], time.process_time() - began[1]
        )


def analysis(_folder: Path, _: Path | None) -> Iterator[list[str]]:
    """The model with the most species."""
    yield ["The whole command", "Elapsed", "Processor time"]
    words = ("-m", "aedes_fem", "analyze", "sit-replacement")
    yield _row("analyze sit-replacement", *min(_python(*words)[:2] for _ in range(_REPEATS)))


def disk(folder: Path, rio: Path | None) -> Iterator[list[str]]:
    """GM males on 3 × 3 km of Rio at 5 m for 100 days, on 2 ranks."""
    if rio is None:
        yield ["The files of a large run are skipped: they need --rio"]
        return
    yield ["3 × 3 km of Rio", "Vertices", "Fields", "The whole folder", "Writing the fields"]
    where = {"circle": [-43.2, -22.805, 500], "zone": "street"}
    content = {
        "model": "gm-males",
        "days": 100,
        "domain": {"map": rio, "cell_size": 5, **cases.RIO_WINDOW, "size": 3000},
        "parameters": {"capacity": CAPACITY | {"default": 0.02}},
        "initial": {"state": "equilibrium"},
        "release": [{"species": "gm_males", "per_day": 1e6, "where": where}],
    }
    for name, output in {"in double precision": {"precision": "double"}, "by default": {}}.items():
        summary = ours(Scenario.from_dict(content | {"output": output}), folder, 2).summary
        sizes = {path.name: path.stat().st_size / 1e6 for path in (folder / "out").iterdir()}
        yield [
            name,
            f"{summary['mesh']['vertices']:,}",
            f"{sizes['fields.h5']:.0f} MB",
            f"{sum(sizes.values()):.0f} MB",
            f"{summary['timings']['output']:.1f} s",
        ]
