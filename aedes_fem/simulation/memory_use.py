"""The memory that a run needs, and the memory that there is."""

import os
from pathlib import Path

from mpi4py import MPI

from aedes_fem.base.parallel import Comm

# Fitted by hand to `memory` in benchmarks/scale.py, which shows whether they still hold.
BYTES_PER_RANK = 250e6
_BYTES_PER_VERTEX = 550
_BYTES_PER_UNKNOWN = 130
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


def bytes_needed(vertices: float, species: int) -> float:
    """Return about the memory of a run on one rank."""
    return BYTES_PER_RANK + vertices * (_BYTES_PER_VERTEX + _BYTES_PER_UNKNOWN * species)


def bytes_at_hand(comm: Comm) -> float:
    """Return the memory that these ranks may use, on all their machines together. Collective."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    by_machine = dict(comm.allgather((MPI.Get_processor_name(), min(physical, _job_limit()))))
    return float(sum(by_machine.values()))


def _job_limit() -> float:
    """Return the limit that a container or a scheduler has set through control groups, if any."""
    try:
        line = Path("/proc/self/cgroup").read_text().splitlines()[-1]
        group = _CONTROL_GROUPS / line.rpartition(":")[2].lstrip("/")
        files = [folder / "memory.max" for folder in (group, *group.parents)]
        texts = [file.read_text().strip() for file in files if file.exists()]
    except (OSError, IndexError):
        return float("inf")
    return min((float(text) for text in texts if text.isdecimal()), default=float("inf"))
