"""The adjoint of the steady state on the map: one linear solve with the transposed Jacobian."""

from petsc4py import PETSc

from aedes_fem.adjoint.step import AdjointStep
from aedes_fem.base.arrays import Floats
from aedes_fem.solver.backend.petsc_options import Precision, petsc_options
from aedes_fem.solver.instant import UNFORCED
from aedes_fem.solver.stepping.local_modes import LocalModes
from aedes_fem.solver.stepping.shifted_jacobian import free_values
from aedes_fem.solver.stepping.step_limits import EMPTY_SHARE

_PREFIX = "steady_adjoint_"
_OPTIONS = {"ksp_type": "fgmres", "ksp_gmres_restart": 30, "ksp_rtol": 1e-7, "ksp_max_it": 1500}


def add_steady_slopes(reversal: AdjointStep, state: Floats, slopes: Floats) -> bool:
    """Turn the `slopes` by a steady `state` into the reversal's by parameter. Collective.

    Return whether that could be done. It cannot if the state is one of a family.
    """
    system, layout = reversal.system, reversal.system.layout
    found = system.statistics(state)
    system.set_instant(UNFORCED.at(0))
    system.kernel.density_floor = max(EMPTY_SHARE * float(found.highest.max()), 1e-100)
    reversal.pullback.use_factors({})
    reversal.transposed.use(Precision())
    free = free_values(system, found)

    right = PETSc.Vec().createWithArray(slopes * free, (layout.size, None), comm=system.comm)
    solution, context = right.duplicate(), _Transposed(reversal, state, free)
    matrix = PETSc.Mat().createPython((right.getSizes(),) * 2, context, comm=system.comm)
    matrix.setUp()
    solver = PETSc.KSP().create(system.comm)
    solver.setOptionsPrefix(_PREFIX)
    solver.setOperators(matrix)
    solver.getPC().setType("python")
    solver.getPC().setPythonContext(context)
    with petsc_options(_OPTIONS, defaults=True, prefix=_PREFIX):
        solver.setFromOptions()
    reversal.pullback.by_parameters = False
    solver.solve(right, solution)
    reversal.pullback.by_parameters, converged = True, solver.reason > 0
    solver.destroy()
    if converged:
        reversal.product(state, solution.array_r.copy())
    return converged


class _Transposed:
    """−Jᵀ among the `free` values, and its preconditioner, as PETSc calls them."""

    def __init__(self, reversal: AdjointStep, state: Floats, free: Floats) -> None:
        self._reversal, self._state, self._free = reversal, state, free
        self._split_days = LocalModes(reversal.system).split_days(state)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array_w[:] = -self._free * self._reversal.product(self._state, x.array_r)

    def apply(self, _: PETSc.PC, b: PETSc.Vec, out: PETSc.Vec) -> None:
        solved = self._reversal.precondition(self._state, self._split_days, b.array_r)
        out.array_w[:] = self._free * solved
