"""The adjoint of the steady state on the map: one linear solve with the transposed Jacobian.

The state solves F(u, p) = 0. If its adjoint is λ, the gradient by p is μᵀ ∂F/∂p, where −Jᵀ μ = λ.
"""

from petsc4py import PETSc

from aedes_fem.adjoint.step import AdjointStep
from aedes_fem.base.arrays import Floats
from aedes_fem.solver.backend.petsc_options import Precision, petsc_options
from aedes_fem.solver.instant import UNFORCED
from aedes_fem.solver.stepping.local_modes import LocalModes
from aedes_fem.solver.stepping.shifted_jacobian import free_values
from aedes_fem.solver.stepping.step_limits import density_floor

_PREFIX = "steady_adjoint_"
_OPTIONS = {"ksp_type": "fgmres", "ksp_gmres_restart": 30, "ksp_rtol": 1e-7, "ksp_max_it": 1500}


def add_steady_gradients(step: AdjointStep, state: Floats, adjoint: Floats) -> bool:
    """Add the gradients by parameter through a steady state to those in `step`. Collective.

    Return whether that could be done. It cannot if the state is one of a family.
    """
    system = step.system
    statistics = system.statistics(state)
    system.set_instant(UNFORCED.at(0))
    system.kernel.density_floor = density_floor(float(statistics.highest.max()))
    step.reaction.use_factors({})
    step.transposed.use(Precision())

    free = free_values(system, statistics)
    sizes = (system.layout.size, None)
    right = PETSc.Vec().createWithArray(adjoint * free, sizes, comm=system.comm)
    multiplier = right.duplicate()
    solver = _solver(_TransposedJacobian(step, state, free), right)

    step.reaction.sums_gradients = False
    solver.solve(right, multiplier)
    step.reaction.sums_gradients = True
    converged = solver.reason > 0
    solver.destroy()

    if converged:
        step.product(state, multiplier.array_r.copy())  # for the gradients that it adds
    return converged


class _TransposedJacobian:
    """−Jᵀ among the `free` values, and its preconditioner, as PETSc calls them."""

    def __init__(self, step: AdjointStep, state: Floats, free: Floats) -> None:
        self._step = step
        self._state = state
        self._free = free
        self._split_days = LocalModes(step.system).split_days(state)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array_w[:] = -self._free * self._step.product(self._state, x.array_r)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, out: PETSc.Vec) -> None:
        solved = self._step.precondition(self._state, self._split_days, b.array_r)
        out.array_w[:] = self._free * solved


def _solver(context: _TransposedJacobian, right: PETSc.Vec) -> PETSc.KSP:
    """Return a KSP with the context as its matrix and its preconditioner, sized for `right`."""
    sizes = right.getSizes()
    matrix = PETSc.Mat().createPython((sizes, sizes), context, comm=right.comm)
    matrix.setUp()
    solver = PETSc.KSP().create(right.comm)
    solver.setOptionsPrefix(_PREFIX)
    solver.setOperators(matrix)
    solver.getPC().setType("python")
    solver.getPC().setPythonContext(context)
    with petsc_options(_OPTIONS, defaults=True, prefix=_PREFIX):
        solver.setFromOptions()
    return solver
