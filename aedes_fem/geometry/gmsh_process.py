"""gmsh runs in a process of its own: a crash there is only an error here, and its memory is freed.

`python -m aedes_fem.geometry.gmsh_process FOLDER` is that process.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aedes_fem.base.errors import AedesError, InputError, RunError


def with_gmsh[T](failure: str, work: Callable[..., T], *arguments: object) -> T:
    """Return `work(gmsh, *arguments)`. If gmsh fails, raise an `InputError` led by `failure`."""
    with tempfile.TemporaryDirectory(prefix="aedes-fem-") as scratch:
        folder = Path(scratch)
        (folder / "task").write_bytes(pickle.dumps((work, arguments)))
        finished = subprocess.run(
            [sys.executable, "-m", __name__, scratch],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"OMP_NUM_THREADS": str(_cores())},
            check=False,
        )
        if finished.returncode == -9:
            raise RunError("gmsh was killed, probably for lack of memory. Raise the cell size.")
        if finished.returncode != 0:
            last = finished.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise InputError(f"{failure} (gmsh: {last.removeprefix('Exception: ') or 'crashed'})")
        with (folder / "result").open("rb") as file:
            result = pickle.load(file)
    if isinstance(result, AedesError):
        raise result
    return result


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_gmsh() -> Any:
    try:
        import gmsh
    except (OSError, ImportError) as error:
        raise RunError(
            f"gmsh cannot be loaded ({error}). On Debian or Ubuntu: apt-get install libglu1-mesa "
            "libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1"
        ) from None
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("General.NumThreads", _cores())
    # Threads would number the nodes of curves in any order, and so give another mesh each time.
    gmsh.option.setNumber("Mesh.MaxNumThreads1D", 1)
    return gmsh


def _serve(folder: Path) -> None:
    work, arguments = pickle.loads((folder / "task").read_bytes())
    os.chdir(folder)
    try:
        result = work(_start_gmsh(), *arguments)
    except AedesError as error:
        result = error
    with (folder / "result").open("wb") as file:
        pickle.dump(result, file, protocol=5)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
