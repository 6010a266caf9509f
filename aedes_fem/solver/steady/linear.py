"""Solves with shift·I − J, which near a fold or an unstable state is far from definite.

The factors of an assembled matrix precondition GMRES on the true products. They may be those of an
earlier state or another shift, and they leave out the terms that couple distant places.
"""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import Comm, reduce
from aedes_fem.solver.backend.lu import lu_options
from aedes_fem.solver.backend.petsc_options import petsc_options
from aedes_fem.solver.matrix_free import Operator, Shell, as_matrix, solve_with
from aedes_fem.solver.steady.frozen import Jacobian

_PREFIX = "branch_"
# These were set by hand, and change only the time, which `python -m benchmarks branch` measures.
_STALE_ITERATIONS = 25  # after which old factors are replaced
_MOST_ITERATIONS = 600
_RESTART = 100


class NoSolution(RunError):
    """An iteration did not converge. The message is a clause that says why."""


class Border(NamedTuple):
    """One more unknown y and one more equation: A x − column·y = b, and row·x + corner·y = c."""

    column: Floats
    row: Floats
    corner: float


class LinearSolver:
    """Keeps the last factors from solve to solve. Everything here is collective."""

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._matrix: PETSc.Mat | None = None
        self._pattern: tuple[np.ndarray, ...] = ()
        self._factored: tuple[Jacobian, float] | None = None
        self._ksp = PETSc.KSP()
        self._options: dict[str, object] = {}

    def __enter__(self) -> "LinearSolver":
        return self

    def __exit__(self, error_type: type | None, *_: object) -> None:
        # Destroying is collective, and only a RunError is sure to be raised on every rank.
        if error_type is None or issubclass(error_type, RunError):
            self._destroy()
            PETSc.garbage_cleanup(self._comm)

    def factor(self, jacobian: Jacobian, shift: float) -> None:
        """Factor the assembled part of shift·I − J."""
        if self._factored == (jacobian, shift):
            return
        unknowns = jacobian.unknowns
        rows = jacobian.rows
        if reduce(self._comm, not np.isfinite(rows.data).all()):
            raise NoSolution("the derivatives of the rates are not finite")
        values = shift * jacobian.is_diagonal - rows.data

        starts = rows.indptr.astype(PETSc.IntType)
        columns = rows.indices.astype(PETSc.IntType)
        pattern = (starts, columns, jacobian.groups)
        is_new = self._matrix is None or not all(map(np.array_equal, pattern, self._pattern))
        if reduce(self._comm, is_new):
            self._destroy()
            sizes = (unknowns.size, unknowns.global_size)
            csr = (starts, columns, values)
            self._matrix = PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=self._comm)
            self._pattern = pattern
            self._create_solver(jacobian)
        else:  # the order of elimination is kept
            assert self._matrix is not None
            self._matrix.setValuesCSR(starts, columns, values)
            self._matrix.assemble()
        with petsc_options(self._options, defaults=True, prefix=_PREFIX):
            self.precondition(np.zeros(unknowns.size))
        self._factored = (jacobian, shift)

    def precondition(self, b: Floats) -> Floats:
        """Return the solution by the last factors."""
        assert self._matrix is not None
        return solve_with(self._ksp, b)

    def solve(
        self,
        jacobian: Jacobian,
        shift: float,
        b: Floats,
        metric: Floats,
        tolerance: float,
        border: Border | None = None,
        c: float = 0,
    ) -> tuple[Floats, float]:
        """Return x and y, with A = shift·I − J. The residual is measured times the `metric`."""
        size = len(b)
        extra = int(border is not None and self._comm.rank == 0)  # rank 0 holds y

        def pack(x: Floats, y: float) -> Floats:
            return np.append(x * metric, [y] * extra)

        def unpack(packed: Floats) -> tuple[Floats, float]:
            y = float(reduce(self._comm, packed[size:].sum())) if border else 0.0
            return packed[:size] / metric, y

        def multiply(packed: Floats) -> Floats:
            x, y = unpack(packed)
            product = shift * x - jacobian.product(x)
            if border is None:
                return pack(product, 0)
            last = jacobian.unknowns.dot(border.row, x) + border.corner * y
            return pack(product - y * border.column, last)

        def preconditioner() -> Operator:
            if border is None:
                return lambda packed: pack(self.precondition(packed / metric), 0)
            response = self.precondition(border.column)
            pivot = np.float64(jacobian.unknowns.dot(border.row, response) + border.corner)

            def eliminate(packed: Floats) -> Floats:
                right, last = unpack(packed)
                x = self.precondition(right)
                y = (last - jacobian.unknowns.dot(border.row, x)) / pivot
                return pack(x + y * response, y)

            return eliminate

        solution = None
        if self._matrix is not None:
            solution = self._gmres(
                multiply, preconditioner(), pack(b, c), tolerance, _STALE_ITERATIONS
            )
        if solution is None:
            self.factor(jacobian, shift)
            solution = self._gmres(
                multiply, preconditioner(), pack(b, c), tolerance, _MOST_ITERATIONS
            )
        if solution is None:
            raise NoSolution("a linear solve did not converge")
        return unpack(solution)

    def resolvent(self, jacobian: Jacobian, shift: float, tolerance: float) -> Operator:
        """Return the function that gives (shift·I − J)⁻¹ b, until the next factors are made."""
        self.factor(jacobian, shift)
        if jacobian.is_assembled:
            return self.precondition

        def multiply(x: Floats) -> Floats:
            return shift * x - jacobian.product(x)

        def solve(b: Floats) -> Floats:
            x = self._gmres(multiply, self.precondition, b, tolerance, _MOST_ITERATIONS)
            return np.full_like(b, np.nan) if x is None else x

        return solve

    def _gmres(
        self, multiply: Operator, precondition: Operator, b: Floats, tolerance: float, most: int
    ) -> Floats | None:
        matrix = as_matrix(multiply, len(b), self._comm)
        ksp = PETSc.KSP().create(self._comm)
        ksp.setOperators(matrix)
        ksp.setType("fgmres")
        ksp.setGMRESRestart(_RESTART)
        ksp.setTolerances(rtol=tolerance, atol=1e-200, max_it=most)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(Shell(precondition))
        with np.errstate(all="ignore"):
            solution = solve_with(ksp, b)
        has_converged = ksp.reason > 0
        ksp.destroy()
        matrix.destroy()
        return solution if has_converged else None

    def _create_solver(self, jacobian: Jacobian) -> None:
        """Set up LU for each group of species that affect one another, which is far cheaper."""
        unknowns = jacobian.unknowns
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix(_PREFIX)
        self._ksp.setOperators(self._matrix)
        direct = lu_options(self._comm.size, may_pivot=True)
        self._options = dict(direct)

        groups = jacobian.groups
        if len(groups) > 1:
            self._options = {"ksp_type": "preonly", "pc_type": "fieldsplit"}
            self._options["pc_fieldsplit_type"] = "multiplicative"
            self._ksp.getPC().setType("fieldsplit")
            for number, is_member in enumerate(groups):
                places = unknowns.first + np.flatnonzero(is_member[unknowns.species])
                members = PETSc.IS().createGeneral(places.astype(PETSc.IntType), self._comm)
                self._ksp.getPC().setFieldSplitIS((str(number), members))
                self._options |= {f"fieldsplit_{number}_{key}": direct[key] for key in direct}
        with petsc_options(self._options, defaults=True, prefix=_PREFIX):
            self._ksp.setFromOptions()

    def _destroy(self) -> None:
        if self._matrix is not None:
            self._ksp.destroy()
            self._matrix.destroy()
            self._matrix = None
