"""Linear functions of arrays as PETSc's matrices, and their outermost eigenvalues by SLEPc."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.parallel import Comm

type Operator = Callable[[Floats], Floats]  # of this rank's values. Collective
type Eigenvalues = np.ndarray  # complex


class Shell:
    """A function of arrays, as the context of a PETSc matrix or preconditioner."""

    def __init__(self, operator: Operator) -> None:
        self.failure: BaseException | None = None  # of the function, which PETSc would wrap
        self._operator = operator

    def mult(self, _: object, x: PETSc.Vec, out: PETSc.Vec) -> None:
        """Set out to the function of x. PETSc calls it by this name, or as `apply`."""
        try:
            out.array_w[:] = self._operator(x.array_r)
        except BaseException as error:
            self.failure = error
            raise

    apply = mult


def as_matrix(operator: Operator, size: int, comm: Comm) -> PETSc.Mat:
    """Return a linear function of this rank's `size` values as a PETSc matrix. Collective."""
    sizes = (size, comm.allreduce(size))
    matrix = PETSc.Mat().createPython((sizes, sizes), Shell(operator), comm=comm)
    matrix.setUp()
    return matrix


def solve_with(solver: PETSc.KSP, b: Floats) -> Floats:
    """Return a solver's solution for this rank's part of a right-hand side. Collective."""
    x, right = solver.getOperators()[0].createVecs()
    right.array_w[:] = b
    solver.solve(right, x)
    solution = x.array_r.copy()
    x.destroy()
    right.destroy()
    return solution


class Krylov(NamedTuple):
    """How closely and how long eigenvalues are sought."""

    basis_vectors: int
    tolerance: float  # relative to the eigenvalue
    restarts: int


def outermost(
    operator: Operator,
    start: Floats,
    comm: Comm,
    krylov: Krylov,
    *,
    count: int = 1,
    by_real_part: bool = False,
) -> tuple[Eigenvalues, Floats]:
    """Return the largest eigenvalues, and this rank's part of the first one's mode. Collective.

    They are all that have converged, which may be more than `count`, or fewer. If there are none,
    the mode is the `start`.
    """
    matrix = as_matrix(operator, len(start), comm)
    shell = matrix.getPythonContext()
    vector = matrix.createVecRight()
    vector.array_w[:] = start

    solver = SLEPc.EPS().create(comm)
    solver.setOperators(matrix)
    solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
    if by_real_part:
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
    solver.setDimensions(count, min(krylov.basis_vectors, vector.getSize()))
    solver.setTolerances(krylov.tolerance, krylov.restarts)
    solver.setInitialSpace([vector])
    try:
        solver.solve()
        eigenvalues = [solver.getEigenvalue(index) for index in range(solver.getConverged())]
        if not eigenvalues:
            return np.empty(0, complex), start
        solver.getEigenvector(0, vector)
        return np.array(eigenvalues, complex), vector.array_r.copy()
    except PETSc.Error:
        if shell.failure:
            raise shell.failure from None
        raise
    finally:
        for petsc_object in (solver, matrix, vector):
            petsc_object.destroy()
