"""Timing the sides of a comparison: each in a process of its own, or in turns in this one."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aedes_fem import Scenario, Simulation
from aedes_fem.base.notices import without_warnings

type Rows = Iterator[list[str]]
type Curve = list[tuple[float, float]]  # the error and the seconds, from coarse cells to fine

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
_MPIRUN = Path(sys.executable).with_name("mpirun")
_TURNS = 5
_LONG = 4  # seconds; a longer run is steady enough to be timed once


class Process(NamedTuple):
    """A command that has ended."""

    seconds: float
    processor_seconds: float  # of all its processes
    memory: int  # the peak bytes of its largest process
    last_line: str  # of its output


@dataclass(frozen=True)
class Timed:
    """A run in a process of its own."""

    whole: float  # seconds
    stepping: float  # seconds
    memory: int  # the peak bytes of its largest process
    females: float  # on the last day
    summary: dict[str, Any]  # empty for a peer


@dataclass(frozen=True)
class Stepped:
    """A run in this process."""

    seconds: float  # of the processor, spent stepping
    females: float  # on the last day
    steps: int
    warnings: tuple[str, ...] = ()


type Entrant = Callable[[], Stepped]


def processor_time[Answer](call: Callable[[], Answer]) -> tuple[float, Answer]:
    """Return the processor seconds that a call takes, and what it returns."""
    began = time.process_time()
    answer = call()
    return time.process_time() - began, answer


def iterations_a_solve(summary: Mapping[str, Any]) -> float:
    """Return the mean number of iterations in a run's transport solves."""
    return summary["work"]["linear_iterations"] / summary["work"]["linear_solves"]


def time_process(words: list[object]) -> Process:
    """Run a command on one thread, and stop the benchmarks if it fails."""
    began = time.perf_counter()
    child = subprocess.Popen(
        [str(word) for word in words],
        env=os.environ | _ONE_THREAD,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert child.stdout is not None
    output = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        raise SystemExit(f"{words} failed:\n{output}")
    last_line = output.rstrip("\n").rpartition("\n")[2]
    seconds = time.perf_counter() - began
    return Process(seconds, usage.ru_utime + usage.ru_stime, 1024 * usage.ru_maxrss, last_line)


def time_with_cache(scenario: Scenario, folder: Path, cache: Path, ranks: int = 1) -> Process:
    """Time `aedes-fem run` with this folder as its cache."""
    path = folder / "scenario.toml"
    scenario.save(path)
    launcher: list[object] = [_MPIRUN, "-n", ranks] if ranks > 1 else []
    program = ["env", f"AEDES_FEM_CACHE={cache}", *launcher, sys.executable, "-m", "aedes_fem"]
    return time_process([*program, "run", path, "--out", folder / "out", "--overwrite"])


def time_command(scenario: Scenario, folder: Path, ranks: int = 1, repeats: int = 1) -> Timed:
    """Time `aedes-fem run` with its mesh and kernels in the cache. Return the quickest repeat.

    The run makes no second solution to measure its error, unless it asks for an accuracy.
    """
    path = folder / "scenario.toml"
    scenario.with_changes({"solver.cross_check": False}).save(path)
    command: list[object] = [sys.executable, "-m", "aedes_fem"]
    cache_is_warm = folder / f"warm-{hash(scenario.domain.model_dump_json())}"
    if not cache_is_warm.exists():
        time_process([*command, "check", path])
        cache_is_warm.touch()

    launcher: list[object] = [_MPIRUN, "-n", ranks] if ranks > 1 else []
    out = folder / "out"
    runs = []
    for _ in range(repeats):
        process = time_process([*launcher, *command, "run", path, "--out", out, "--overwrite"])
        summary = json.loads((out / "summary.json").read_text())
        females = sum(summary["final"][name] for name in summary["model"]["females"])
        stepping = summary["timings"]["stepping"]
        runs.append(Timed(process.seconds, stepping, process.memory, females, summary))
    return min(runs, key=lambda timed: timed.stepping)


def time_peer(name: str, *arguments: object) -> Timed:
    """Time the script `peer_NAME.py`."""
    process = time_process([sys.executable, "-m", f"benchmarks.peer_{name}", *arguments])
    answer = json.loads(process.last_line)
    return Timed(process.seconds, answer["stepping"], process.memory, answer["females"], {})


def simulation_entrant(scenario: Scenario) -> Entrant:
    """Return a run of aedes-fem. Its time includes the daily totals, and not the set-up."""
    scenario = scenario.with_changes({"solver.cross_check": False})

    def run() -> Stepped:
        with without_warnings(), Simulation(scenario) as simulation:
            seconds, _ = processor_time(lambda: simulation.advance(scenario.days))
            females = simulation.totals["females"]
            summary = simulation.result().summary
        return Stepped(seconds, females, summary["steps"], tuple(summary["warnings"]))

    return run


def loop_entrant(loop: Callable[[], float], steps: int) -> Entrant:
    """Return a run of a compiled loop that returns its females."""

    def run() -> Stepped:
        seconds, females = processor_time(loop)
        return Stepped(seconds, females, steps)

    return run


def in_turns[Name](entrants: Mapping[Name, Entrant]) -> dict[Name, Stepped]:
    """Return the quickest of a few runs of each. They take turns, as a machine's speed drifts."""
    quickest = {name: run() for name, run in entrants.items()}
    repeated = [name for name, run in quickest.items() if run.seconds < _LONG]
    for _ in range(_TURNS - 1):
        for name in repeated:
            quickest[name] = min(quickest[name], entrants[name](), key=lambda run: run.seconds)
    return quickest


def seconds_to_reach(error: float, curve: Curve) -> float:
    """Return the time at an error, interpolated in logarithms, or infinity if it is never reached.

    A run counts as no closer than the finer ones, so errors that cancel by luck earn nothing.
    Beyond the error of the coarsest run, the time is that run's.
    """
    errors, seconds = np.abs(curve[::-1]).T  # from fine cells to coarse
    rising_errors = np.maximum.accumulate(errors)
    log_seconds = np.interp(np.log(error), np.log(rising_errors), np.log(seconds), left=np.inf)
    return float(np.exp(log_seconds))
