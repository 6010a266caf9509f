"""Timing the sides of a comparison: each in a process of its own, or in turns in this one."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem import Scenario, Simulation
from aedes_fem.base.notices import without_warnings

type Rows = Iterator[list[str]]
type Curve = list[tuple[float, float]]  # the error and the seconds, from coarse cells to fine

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
_MPIRUN = Path(sys.executable).with_name("mpirun")
_TURNS = 5
_LONG = 4  # seconds; a longer run is steady enough to be timed once


@dataclass(frozen=True)
class Timed:
    """Seconds, the peak memory in bytes of the largest process, and the answer."""

    whole: float
    stepping: float
    memory: int
    females: float
    summary: dict[str, Any]


def timed_process(words: list[object]) -> tuple[float, int, str]:
    """Return the seconds of a command, the peak bytes of its largest process, and its output."""
    began = time.perf_counter()
    child = subprocess.Popen(
        list(map(str, words)),
        env=os.environ | _ONE_THREAD,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert child.stdout is not None
    output = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{words} failed:\n{output}")
    return time.perf_counter() - began, 1024 * usage.ru_maxrss, output


def ours(scenario: Scenario, folder: Path, ranks: int = 1, repeats: int = 1) -> Timed:
    """Time the command with its mesh and kernels in the cache. Return the quickest repeat."""
    scenario.save(path := folder / "scenario.toml")
    command: list[object] = [sys.executable, "-m", "aedes_fem"]
    if not (warmed := folder / f"warm-{hash(scenario.domain.model_dump_json())}").exists():
        timed_process([*command, "check", path])
        warmed.touch()
    launcher: list[object] = [_MPIRUN, "-n", ranks] if ranks > 1 else []
    found = []
    for _ in range(repeats):
        whole, memory, _ = timed_process(
            [*launcher, *command, "run", path, "--out", folder / "out", "--overwrite"]
        )
        summary = json.loads((folder / "out" / "summary.json").read_text())
        females = sum(summary["final"][name] for name in summary["model"]["females"])
        found.append(Timed(whole, summary["timings"]["stepping"], memory, females, summary))
    return min(found, key=lambda timed: timed.stepping)


def peer(name: str, *arguments: object, repeats: int = 1) -> Timed:
    """Time one of the peer scripts. Return the quickest repeat."""
    found = []
    for _ in range(repeats):
        whole, memory, output = timed_process(
            [sys.executable, "-m", f"benchmarks.peer_{name}", *arguments]
        )
        answer = json.loads(output.splitlines()[-1])
        found.append(Timed(whole, answer["stepping"], memory, answer["females"], {}))
    return min(found, key=lambda timed: timed.stepping)


@dataclass(frozen=True)
class Stepped:
    """The processor seconds spent stepping, and the females on the last day."""

    seconds: float
    females: float
    steps: int
    warnings: tuple[str, ...] = ()


type Entrant = Callable[[], Stepped]


def stepping(scenario: Scenario) -> Entrant:
    """Return a run of aedes-fem. Its time includes the daily totals, and not the set-up."""

    def run() -> Stepped:
        with without_warnings(), Simulation(scenario) as simulation:
            began = time.process_time()
            simulation.advance(scenario.days)
            seconds = time.process_time() - began
            females, summary = simulation.totals["females"], simulation.result().summary
        return Stepped(seconds, females, summary["steps"], tuple(summary["warnings"]))

    return run


def looping(loop: Callable[[], float], steps: int) -> Entrant:
    """Return a run of a compiled loop that returns its females."""

    def run() -> Stepped:
        began = time.process_time()
        females = loop()
        return Stepped(time.process_time() - began, females, steps)

    return run


def in_turns[Name](entrants: Mapping[Name, Entrant]) -> dict[Name, Stepped]:
    """Return the quickest of a few runs of each. They take turns, as a machine's speed drifts."""
    best = {name: run() for name, run in entrants.items()}
    for name in (_TURNS - 1) * [name for name in best if best[name].seconds < _LONG]:
        best[name] = min(best[name], entrants[name](), key=lambda run: run.seconds)
    return best


def seconds_to_reach(error: float, curve: Curve) -> float:
    """Return the time at an error, interpolated in logarithms, or infinity if it is never reached.

    A run counts as no closer than the finer ones, so errors that cancel by luck earn nothing.
    Beyond the error of the coarsest run, the time is that run's.
    """
    errors, seconds = np.abs(curve[::-1]).T
    logs = np.log(np.maximum.accumulate(errors)), np.log(seconds)
    return float(np.exp(np.interp(np.log(error), *logs, left=np.inf)))
