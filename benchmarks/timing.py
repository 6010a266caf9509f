"""Running one side of a comparison in a process of its own."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aedes_fem import Scenario

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")
_MPIRUN = Path(sys.executable).with_name("mpirun")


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
