"""The wait around the solve: a run's page, an analysis, and the files of a large run."""

import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

from aedes_fem import Scenario
from aedes_fem.simulation.baseline import baseline_of
from aedes_fem.simulation.run import Run
from aedes_fem.simulation.setup.build import build_problem
from benchmarks import cases
from benchmarks.timing import Rows, time_command

_REPEATS = 5
# As in the command, all that a run needs is loaded before the page is drawn.
_PAGE = """
import gc, sys, time
from aedes_fem import Result
from aedes_fem.cli import commands
gc.freeze()
result = Result.load(sys.argv[1])
began = time.perf_counter()
used = time.process_time()
from aedes_fem.reports.pages.run import report_run
report_run(result, result.folder)
print(time.perf_counter() - began, time.process_time() - used)
"""


class _Wait(NamedTuple):
    """The seconds that something took."""

    elapsed: float
    processor: float

    def row(self, name: str) -> list[str]:
        return [name, f"{self.elapsed:.2f} s", f"{self.processor:.2f} s"]


def _time_page(results: Path) -> _Wait:
    """Return the wait for the page of a run's folder, drawn in a process of its own."""
    output = subprocess.check_output([sys.executable, "-c", _PAGE, str(results)], text=True)
    elapsed, processor = output.split()
    return _Wait(float(elapsed), float(processor))


def _time_whole_command(*words: str) -> _Wait:
    """Return the wait for `aedes-fem` with these arguments, from the start of its process."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    began = time.perf_counter()
    subprocess.check_output([sys.executable, "-m", "aedes_fem", *words])
    elapsed = time.perf_counter() - began
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return _Wait(elapsed, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)


def page(folder: Path, _: Path | None) -> Rows:
    """Case A. Its baseline is the second run, without releases, that the page compares with."""
    yield ["After the steps of A", "Elapsed", "Processor time"]
    scenario = cases.releases(folder)
    time_command(scenario, folder)
    quickest = min(_time_page(folder / "out") for _ in range(_REPEATS))
    yield quickest.row("the page and pictures, with imports")

    with Run(build_problem(scenario, MPI.COMM_SELF)) as run:
        run.advance(scenario.days)
        began = time.perf_counter()
        used = time.process_time()
        baseline_of(run, drawn=True)
        yield _Wait(time.perf_counter() - began, time.process_time() - used).row("the baseline run")


def analysis(_folder: Path, _: Path | None) -> Rows:
    """The analysis of the model with the most species."""
    yield ["The whole command", "Elapsed", "Processor time"]
    quickest = min(_time_whole_command("analyze", "sit-replacement") for _ in range(_REPEATS))
    yield quickest.row("analyze sit-replacement")


def disk(folder: Path, rio: Path | None) -> Rows:
    """GM males on 3 × 3 km of Rio at 5 m for 100 days, on 2 ranks."""
    if rio is None:
        yield ["The files of a large run are skipped: they need --rio"]
        return
    yield ["3 × 3 km of Rio", "Vertices", "Fields", "The whole folder", "Writing the fields"]
    where = {"circle": [*cases.RIO_CENTRE, 500], "zone": "street"}
    content = {
        "model": "gm-males",
        "days": 100,
        "domain": {"map": rio, "cell_size": 5, "centre": cases.RIO_CENTRE, "size": 3000},
        "parameters": {"capacity": cases.MAP_CAPACITY},
        "initial": {"state": "equilibrium"},
        "release": [{"species": "gm_males", "per_day": 1e6, "where": where}],
    }
    for name, output in {"in double precision": {"precision": "double"}, "by default": {}}.items():
        scenario = Scenario.from_dict(content | {"output": output})
        summary = time_command(scenario, folder, ranks=2).summary
        sizes = {path.name: path.stat().st_size / 1e6 for path in (folder / "out").iterdir()}
        yield [
            name,
            f"{summary['mesh']['vertices']:,}",
            f"{sizes['fields.h5']:.0f} MB",
            f"{sum(sizes.values()):.0f} MB",
            f"{summary['timings']['output']:.1f} s",
        ]
