"""The `aedes-fem` command. It exits with 0 on success, 2 on bad input and 1 on a failed run."""

import gc
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from aedes_fem.base.errors import AedesError, InputError, RunError
from aedes_fem.cli.arguments import parse
from aedes_fem.cli.console import is_first_process, show_log

_CURE = (
    "On Linux x86-64, pip install dolfinx-solver-real. Elsewhere, take fenics-dolfinx 0.11 from "
    "conda-forge or Spack, and install aedes-fem there with pip install --no-deps."
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    for threads in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(threads, "1")
    try:
        arguments = parse(argv)
        with _quick_imports():
            command = _load(arguments.command)
        with show_log():
            code = command(arguments)
        sys.stdout.flush()
    except AedesError as error:
        return _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 1)
    except MemoryError:
        return _fail("out of memory. Raise the cell size, crop the map, or use more nodes.", 1)
    except BrokenPipeError:  # the reader of our output has gone, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return code or 0


@contextmanager
def _quick_imports() -> Iterator[None]:
    """Save about a quarter of the start-up time."""
    gc.disable()  # imports make many objects and no garbage
    masked = sys.modules.setdefault("numba", None) is None  # type: ignore[arg-type]
    try:  # FFCx loads Numba wherever it is installed, for a feature that is not used here
        yield
    finally:
        if masked:
            del sys.modules["numba"]
        gc.freeze()
        gc.enable()


def _load(name: str) -> Callable[[Namespace], int | None]:
    if name == "mesh":
        with _required_libraries():
            import mpi4py.MPI
        from aedes_fem.cli.mesh_command import mesh

        return mesh
    with _required_libraries():
        import mpi4py.MPI  # noqa: F401 (loads the MPI library that the others link against)

        import petsc4py

        petsc4py.init(["aedes-fem", "-no_signal_handler"])  # signals are for checkpoints here
        import dolfinx.fem.petsc  # noqa: F401
    import aedes_fem.api.runs  # noqa: F401 (most commands need it, and imports are quickest here)
    from aedes_fem.cli import commands

    return getattr(commands, name)


@contextmanager
def _required_libraries() -> Iterator[None]:
    try:
        yield
    except (ImportError, RuntimeError) as error:
        reason = str(error).partition("\n")[0]
        raise RunError(f"DOLFINx, PETSc or MPI cannot be loaded ({reason}). {_CURE}") from None


def _fail(message: str, code: int) -> int:
    if is_first_process():
        print(f"error: {message}", file=sys.stderr, flush=True)
    return code
