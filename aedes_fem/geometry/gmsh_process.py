"""gmsh runs in a process of its own: a crash there is only an error, and its memory is freed."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aedes_fem.base.errors import AedesError, InputError, RunError

# The process imports this very package, and nothing else from the folder that holds it.
_PROGRAM = (
    "import sys; sys.path.insert(0, sys.argv[1]); import aedes_fem; del sys.path[0]; "
    f"from {__name__} import serve; serve(sys.argv[2])"
)


def with_gmsh[T](failure: str, work: Callable[..., T], *arguments: object) -> T:
    """Return `work(gmsh, *arguments)`. If gmsh fails, raise an `InputError` led by `failure`."""
    with tempfile.TemporaryDirectory(prefix="aedes-fem-") as scratch:
        folder = Path(scratch)
        (folder / "task").write_bytes(pickle.dumps((work, arguments)))
        finished = subprocess.run(
            [sys.executable, "-P", "-c", _PROGRAM, Path(__file__).parents[2], scratch],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | {"OMP_NUM_THREADS": str(_cores()), "PYTHONPATH": _library_path()},
            check=False,
        )
        if finished.returncode == -9:
            raise RunError("gmsh was killed, probably for lack of memory. Raise the cell size.")
        if finished.returncode != 0:
            last = finished.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            last = last.removeprefix("ValueError: ")
            raise InputError(f"{failure} (gmsh: {last.removeprefix('Exception: ') or 'crashed'})")
        with (folder / "result").open("rb") as file:
            result = pickle.load(file)
    if isinstance(result, AedesError):
        raise result
    return result


def _library_path() -> str:
    """Return PYTHONPATH without the working folder, where users keep scripts called gmsh.py."""
    folders = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return os.pathsep.join(f for f in folders if Path(f).resolve() != Path.cwd())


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


def serve(scratch: str) -> None:
    """Do the task that `with_gmsh` left in a folder."""
    folder = Path(scratch)
    work, arguments = pickle.loads((folder / "task").read_bytes())
    os.chdir(folder)
    try:
        result = work(_start_gmsh(), *arguments)
    except AedesError as error:
        result = error
    with (folder / "result").open("wb") as file:
        pickle.dump(result, file, protocol=5)
