"""The rightmost eigenvalue of the equations on the whole map, linearised around a state.

The inverse s (s − J)⁻¹ takes the eigenvalues that decay into the disc about ½ that reaches 0 and 1.
SLEPc finds those that lie farthest from a point near its middle, which is a Cayley transform.
"""

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver.backend.petsc_options import petsc_options
from aedes_fem.solver.system import System

_PREFIX = "leading_"
_OPTIONS = {"ksp_type": "fgmres", "ksp_gmres_restart": 30, "ksp_rtol": 1e-5, "ksp_max_it": 600}
_BASIS, _RESTARTS = 24, 10
_CENTRE = 0.45  # a little under ½, which keeps the stiff modes at 0 out of the contest
_ROUGH, _FINE = 2e-2, 1e-3  # tolerances. The first only has to show that every mode decays


def leading_eigenvalue(system: System, state: Floats, shift: float) -> complex | None:
    """Return it, per day, or None if the search did not converge. Collective.

    Where every mode decays fast, the value is only some eigenvalue far to the left.

    The `shift` should be above any growth rate, and of the size of the rates that matter. A species
    that is absent from the whole map is no part of a disturbance.
    """
    layout = system.layout
    free = np.ones(layout.size)
    free[system.dirichlet] = 0
    for name, highest in zip(layout.names, system.statistics(state).highest, strict=True):
        if highest <= 0:
            free[layout.slices[name]] = 0
    system.linearise(state)
    noise = np.random.default_rng(system.comm.rank).standard_normal(layout.size)
    disturbance = free * np.abs(state) * noise
    if not layout.space.largest(disturbance.any()):
        return complex(-np.inf)
    resolvent = _Resolvent(system, state, shift, free)
    start = resolvent.smoothed(disturbance)
    images = _farthest(resolvent, start, _ROUGH)
    if not images or max(map(abs, images)) * (1 + 2 * _ROUGH) > 1 - _CENTRE:  # it may grow
        images = _farthest(resolvent, start, _FINE)
    resolvent.close()
    if resolvent.failed or not images:
        return None
    eigenvalues = [_eigenvalue(_CENTRE + image, shift) for image in images]
    return max(eigenvalues, key=lambda eigenvalue: eigenvalue.real)


def _eigenvalue(inverted: complex, shift: float) -> complex:
    """Return λ from s/(s − λ). A rough estimate of a stiff mode may lie on either side of 0."""
    if abs(inverted) < _ROUGH:
        return complex(-np.inf)
    return complex(shift - shift / inverted)


def _farthest(resolvent: "_Resolvent", start: PETSc.Vec, tolerance: float) -> list[complex]:
    """Return the largest eigenvalues of the resolvent less the centre, those that converge."""
    comm = start.getComm()
    operator = PETSc.Mat().createPython((start.getSizes(),) * 2, resolvent, comm=comm)
    operator.setUp()
    solver = SLEPc.EPS().create(comm)
    solver.setOperators(operator)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    solver.setDimensions(1, min(_BASIS, start.getSize()))
    solver.setTolerances(tolerance, _RESTARTS)
    solver.setInitialSpace(start)
    solver.solve()
    images = [solver.getEigenvalue(index) for index in range(solver.getConverged())]
    solver.destroy()
    operator.destroy()
    return images


class _Shifted:
    """s − J among the `free` values, and its preconditioner, as PETSc calls them."""

    def __init__(self, system: System, state: Floats, shift: float, free: Floats) -> None:
        self._system, self._state, self._shift, self._free = system, state, shift, free

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._system.stage_product(self._state, self._shift, x.array_r, out.array_w)
        out.array[:] *= self._free

    def apply(self, _: PETSc.PC, b: PETSc.Vec, out: PETSc.Vec) -> None:
        self._system.stage_solve(self._state, self._shift, b.array_r, out.array_w)
        out.array[:] *= self._free


class _Resolvent:
    """The context of the matrix s (s − J)⁻¹, less the centre."""

    def __init__(self, system: System, state: Floats, shift: float, free: Floats) -> None:
        shifted = _Shifted(system, state, shift, free)
        sizes = (len(state), None)
        self._matrix = PETSc.Mat().createPython((sizes, sizes), shifted, comm=system.comm)
        self._matrix.setUp()
        self.failed = False
        self._shift, self._free = shift, free
        self._right = self._matrix.createVecRight()
        self._solver = PETSc.KSP().create(system.comm)
        self._solver.setOptionsPrefix(_PREFIX)
        self._solver.setOperators(self._matrix)
        self._solver.getPC().setType("python")
        self._solver.getPC().setPythonContext(shifted)
        with petsc_options(_OPTIONS, defaults=True, prefix=_PREFIX):
            self._solver.setFromOptions()

    def smoothed(self, values: Floats) -> PETSc.Vec:
        """Return values without the stiff modes, which make up nearly all of white noise."""
        vector = self._right.duplicate()
        vector.array_w[:] = values
        for _ in range(2):
            vector.copy(self._right)
            self._solver.solve(self._right, vector)
        return vector

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._right.array_w[:] = self._free * x.array_r
        self._solver.solve(self._right, out)
        self.failed |= self._solver.reason < 0
        out.axpby(-_CENTRE, self._shift, self._right)

    def close(self) -> None:
        self._solver.destroy()
        self._matrix.destroy()
