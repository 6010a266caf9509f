"""gmsh runs in processes of its own: a crash there is only an error, and its memory is freed."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from aedes_fem.base.cores import core_count
from aedes_fem.base.errors import AedesError, InputError, RunError
from aedes_fem.base.files import NO_ROOM, writing

# The process imports this very package, and nothing else from the folder that holds it.
_PROGRAM = (
    "import sys; sys.path.insert(0, sys.argv[1]); import aedes_fem; del sys.path[0]; "
    f"from {__name__} import serve; serve(sys.argv[2])"
)


def with_gmsh[T](failure: str, work: Callable[..., T], *arguments: object) -> T:
    """Return `work(gmsh, *arguments)`. If gmsh fails, raise an `InputError` led by `failure`."""
    return each_with_gmsh(failure, work, [arguments])[0]


def each_with_gmsh[T](failure: str, work: Callable[..., T], tasks: Sequence[tuple]) -> list[T]:
    """Return `work(gmsh, *arguments)` for each tuple of arguments in `tasks`, in their order.

    The tasks are left as files in a folder, from which a process on each core takes them in turn.
    """
    count = min(core_count(), len(tasks))
    with (
        writing(Path(f"in {tempfile.gettempdir()} (TMPDIR moves it)")),
        tempfile.TemporaryDirectory(prefix="aedes-fem-") as scratch,
        ExitStack() as running,
    ):
        folder = Path(scratch)
        for number, arguments in enumerate(tasks):
            (folder / f"{number:09}.task").write_bytes(pickle.dumps((work, arguments)))

        threads = core_count() if len(tasks) == 1 else 1
        waiting = running.enter_context(ThreadPoolExecutor(count))
        endings = []
        for _ in range(count):
            process = _start_process(folder, threads)
            running.callback(process.kill)
            endings.append(waiting.submit(_require_success, process, failure))
        for ending in as_completed(endings):
            ending.result()

        results = [pickle.loads(file.read_bytes()) for file in sorted(folder.glob("*.result"))]

    for result in results:
        if isinstance(result, AedesError | OSError):
            raise result
    return results


def _start_process(folder: Path, threads: int) -> subprocess.Popen[bytes]:
    limits = {"OMP_NUM_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM, Path(__file__).parents[2], folder],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        env=os.environ | limits | {"PYTHONPATH": _library_path()},
    )


def _require_success(process: subprocess.Popen[bytes], failure: str) -> None:
    """Wait for a process, and raise the error that best explains it if it fails."""
    _, error_output = process.communicate()
    if process.returncode == 0:
        return
    if process.returncode == -signal.SIGKILL:
        raise RunError("gmsh was killed, probably for lack of memory. Raise the cell size.")

    last_line = error_output.decode(errors="replace").strip().rpartition("\n")[2]
    for number in NO_ROOM:
        if last_line.startswith(f"OSError: [Errno {number}]"):
            raise OSError(number, last_line)
    reason = last_line.removeprefix("ValueError: ").removeprefix("Exception: ")
    raise InputError(f"{failure} (gmsh: {reason or 'crashed'})")


def _library_path() -> str:
    """Return PYTHONPATH without the working folder, where users keep scripts called gmsh.py."""
    folders = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return os.pathsep.join(f for f in folders if Path(f).resolve() != Path.cwd())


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
    gmsh.option.setNumber("General.NumThreads", int(os.environ["OMP_NUM_THREADS"]))
    # Threads would number the nodes of curves in any order, and so give another mesh each time.
    gmsh.option.setNumber("Mesh.MaxNumThreads1D", 1)
    return gmsh


def serve(scratch: str) -> None:
    """Do the tasks that are left in a folder, for as long as the process that wants them lives."""
    folder = Path(scratch)
    parent = os.getppid()
    gmsh = None
    os.chdir(folder)
    for task in sorted(folder.glob("*.task")):
        try:
            taken = task.rename(task.with_suffix(".taken"))
        except FileNotFoundError:  # another process has it
            continue

        work, arguments = pickle.loads(taken.read_bytes())
        try:
            if gmsh is None:
                gmsh = _start_gmsh()
            result = work(gmsh, *arguments)
        except AedesError as error:
            result = error
        except OSError as error:
            if error.filename2 is None:
                raise
            result = error  # a copy to the caller's file failed, and the caller reports it

        with task.with_suffix(".result").open("wb") as file:
            pickle.dump(result, file, protocol=5)
        if os.getppid() != parent:
            return
