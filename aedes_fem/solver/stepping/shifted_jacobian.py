"""The matrix shift·I − J and its preconditioner, in the form in which PETSc's solvers call them.

J is the Jacobian of u′. It is never stored: the `System` applies it to one vector at a time.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.equations import Statistics
from aedes_fem.solver.system import System

type StageSolve = Callable[[Floats, float, Floats, Floats], None]  # as `System.stage_solve`


class ShiftedJacobian:
    """The context of a PETSc matrix of type "python", and of a preconditioner. Collective.

    J is taken at `state`, which is not copied. The preconditioner is `solve`, by default the
    system's split into transport and reaction. With a mask of `free_values`, the rest are set to 0.
    """

    def __init__(
        self,
        system: System,
        state: Floats,
        *,
        solve: StageSolve | None = None,
        free: Floats | None = None,
    ) -> None:
        self.state = state
        self._system = system
        self._solve = solve or system.stage_solve
        self._free = free
        self.set_shift(1.0)

    def set_shift(self, shift: float, preconditioner_shift: float | None = None) -> None:
        """Set the shift, per day. The preconditioner has the same one, unless it is given."""
        self._shift = shift
        self._preconditioner_shift = shift if preconditioner_shift is None else preconditioner_shift

    def create_matrix(self) -> PETSc.Mat:
        """Return a PETSc matrix whose products are those of `mult`."""
        sizes = (len(self.state), None)
        matrix = PETSc.Mat().createPython((sizes, sizes), self, comm=self._system.comm)
        matrix.setUp()
        return matrix

    def precondition(self, solver: PETSc.KSP) -> None:
        """Make `apply` the preconditioner of a solver."""
        solver.getPC().setType("python")
        solver.getPC().setPythonContext(self)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, out: PETSc.Vec) -> None:
        """Set out = (shift·I − J) x. PETSc calls it by this name."""
        self._system.stage_product(self.state, self._shift, x.array_r, out.array_w)
        if self._free is not None:
            out.array[:] *= self._free

    def apply(self, _: PETSc.PC, b: PETSc.Vec, out: PETSc.Vec) -> None:
        """Set out ≈ (shift·I − J)⁻¹ b. PETSc calls it by this name."""
        self._solve(self.state, self._preconditioner_shift, b.array_r, out.array_w)
        if self._free is not None:
            out.array[:] *= self._free


def free_values(system: System, statistics: Statistics) -> Floats:
    """Return 1 for each value of a state that a disturbance can change, and 0 for the others.

    The others are those on a Dirichlet boundary, and those of a species that is absent from the
    whole map, by the `statistics` of that state.
    """
    layout = system.layout
    free = np.ones(layout.size)
    free[system.dirichlet] = 0
    for name, highest in zip(layout.names, statistics.highest, strict=True):
        if highest <= 0:
            free[layout.slices[name]] = 0
    return free
