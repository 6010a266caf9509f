"""The `aedes-fem` command. It exits with 0 on success, 2 on bad input and 1 on a failed run."""

import gc
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from aedes_fem.base import signals
from aedes_fem.base.errors import AedesError, InputError, Interrupted
from aedes_fem.base.files import NO_ROOM
from aedes_fem.cli.arguments import parse
from aedes_fem.cli.console import is_first_process, show_log


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code. Without `argv`, this process is the command."""
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(threads, "1")
    if argv is None:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # or it could spoil a finished run's exit
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so it tidies up, as Ctrl-C does
    try:
        with signals.deferred(signal.SIGUSR1):
            code = _execute(parse(argv))
        sys.stdout.flush()
    except AedesError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        return _fail(signals.INTERRUPTED, 1)
    except MemoryError:
        return _fail("out of memory. Raise the cell size, crop the map, or use more nodes.", 1)
    except BrokenPipeError:  # the reader of our output has gone, as `head` does
        _discard_output()
        return 1
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        _discard_output()
        target = error.filename or "the command's output, or a temporary file"
        return _fail(f"cannot write {target}: {os.strerror(error.errno)}", 1)
    return code or 0


def _execute(arguments: Namespace) -> int | None:
    """Load the libraries that a command needs, and run it."""
    # A rank that left while the others were still starting MPI would leave them waiting.
    with signals.deferred(*signals.STOP_SIGNALS), _quick_imports():
        command = _load(arguments.command)
        _stop_if_requested()
    with show_log():
        return command(arguments)


@contextmanager
def _quick_imports() -> Iterator[None]:
    """Import without the garbage collector or Numba, which saves about a quarter of start-up."""
    gc.disable()  # imports make many objects and no garbage
    # FFCx loads Numba wherever it is installed, for a feature that is not used here.
    hides_numba = sys.modules.get("numba") is None
    if hides_numba:
        sys.modules["numba"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        if hides_numba:
            del sys.modules["numba"]
        gc.freeze()
        gc.enable()


def _load(name: str) -> Callable[[Namespace], int | None]:
    """Return the function of a command, after starting MPI and, unless it is `mesh`, PETSc."""
    from aedes_fem.base.fenics import require_dolfinx, required_libraries

    with required_libraries():
        import mpi4py.MPI  # noqa: F401 (loads the MPI library that the others link against)
    if name == "mesh":
        from aedes_fem.cli.mesh_command import mesh

        return mesh
    with required_libraries():
        import petsc4py

        petsc4py.init(["aedes-fem", "-no_signal_handler"])  # signals are for checkpoints here
        require_dolfinx()
        import dolfinx.fem.petsc  # noqa: F401
    import aedes_fem.api.runs  # noqa: F401 (most commands need it, and imports are quickest here)
    from aedes_fem.cli import commands

    return getattr(commands, name)


def _stop_if_requested() -> None:
    from mpi4py import MPI

    from aedes_fem.base.parallel import is_stop_requested

    if is_stop_requested(MPI.COMM_WORLD):
        raise Interrupted(signals.INTERRUPTED)


def _discard_output() -> None:
    """Send standard output nowhere, so that Python's flush at exit cannot fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str, code: int) -> int:
    if is_first_process():
        print(f"error: {message}", file=sys.stderr, flush=True)
    return code
