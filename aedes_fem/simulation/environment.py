"""What every call needs around it: a sound MPI and DOLFINx, and one BLAS thread to a rank."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from threadpoolctl import threadpool_limits

from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import Comm, abort_on_surprise, shared_errors
from aedes_fem.scenario.scenario import Scenario

type ScenarioLike = Scenario | str | Path

_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


@contextmanager
def collective(comm: Comm | None) -> Iterator[Comm]:
    """Yield the communicator of a call, whose other ranks are ended if this one fails alone."""
    _refuse_foreign_launcher()
    _refuse_unusable_petsc()
    comm = MPI.COMM_WORLD if comm is None else comm
    with abort_on_surprise(comm), threadpool_limits(1):
        yield comm


def loaded(scenario: ScenarioLike, comm: Comm) -> Scenario:
    """Return a scenario, reading it if it is a path. Collective."""
    with shared_errors(comm):
        return scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)


def no_progress(done: float, total: float) -> None:
    """Show nothing."""


def _refuse_unusable_petsc() -> None:
    scalar = np.dtype(PETSc.ScalarType)
    if scalar != np.float64:
        kind = "complex numbers" if scalar.kind == "c" else "another precision"
        raise RunError(
            f"this PETSc was built for {kind} ({scalar.name}), and aedes-fem needs real numbers in "
            "double precision (float64). With pip, install dolfinx-solver-real in a new "
            "environment; with conda, install 'petsc=*=real*'; with Spack, petsc~complex+double. "
            "Where several builds are installed, PETSC_DIR and PETSC_ARCH choose between them."
        )


def _refuse_foreign_launcher() -> None:
    launched = next((os.environ[name] for name in _LAUNCHED if name in os.environ), "1")
    if MPI.COMM_WORLD.size == 1 and launched != "1":
        library = " ".join(MPI.Get_library_version().splitlines()[0].split())
        raise RunError(
            f"{launched} processes were started, but each believes that it is alone: this mpirun "
            f"does not belong to the MPI in use ({library}). Use the mpirun beside the aedes-fem "
            "command, such as .venv/bin/mpirun, or srun --mpi=pmi2. For separate serial runs, "
            f"unset {' and '.join(name for name in _LAUNCHED if name in os.environ)}."
        )
