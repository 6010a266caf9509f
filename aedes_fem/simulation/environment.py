"""The setup of every API call: checks of MPI and DOLFINx, and one BLAS thread to a rank."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.errors import RunError
from aedes_fem.base.fenics import require_dolfinx
from aedes_fem.base.launch import launched
from aedes_fem.base.parallel import Comm, shared_errors
from aedes_fem.scenario.scenario import Scenario

type ScenarioLike = Scenario | str | Path

_WITH_REPLICATES = ("run", "sweep", "threshold")


@contextmanager
def collective(comm: Comm | None) -> Iterator[Comm]:
    """As `launched`, for a call that needs PETSc."""
    with launched(comm) as comm:
        require_dolfinx()
        _refuse_unusable_petsc()
        yield comm


def loaded(scenario: ScenarioLike, comm: Comm) -> Scenario:
    """Return a scenario, reading it if it is a path. Collective."""
    with shared_errors(comm):
        return scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)


def ignored_chance(scenario: Scenario, call: str) -> list[str]:
    """Return the warning for a call that makes no replicates, if the scenario asks for some."""
    if scenario.chance is None or call in _WITH_REPLICATES:
        return []
    return [
        f"{call} is deterministic, and ignores [chance]. Replicates are made only by "
        f"{', '.join(_WITH_REPLICATES)}."
    ]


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
