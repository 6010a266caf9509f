"""Products with K and solves with M + cK by PETSc's KSP, one species at a time."""

import math
from collections import Counter, OrderedDict
from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.backend.petsc_options import SolveSettings, petsc_options, reason_name
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.assembly import MassAndStiffness

PREFIX = "diffusion_"
_LEVELS_PER_DOUBLING = 2
_STIFF = 5  # cK over M on the diagonal, beyond which a direct solve is quicker than sweeps


def rounded(c: float, settings: SolveSettings) -> float:
    """Return the c that a solve uses for this one, unless it must be exact."""
    level = math.ceil(_LEVELS_PER_DOUBLING * math.log2(c)) / _LEVELS_PER_DOUBLING
    return c if settings.pointwise else 2**level


class KrylovOperator:
    """Built and called collectively. Solutions are 0 at the held vertices."""

    def __init__(
        self, space: Space, pencil: MassAndStiffness, settings: SolveSettings, work: Counter[str]
    ) -> None:
        self._space, self._pencil, self._settings, self._work = space, pencil, settings, work
        self._matrix, self._dirichlet = pencil.matrix, pencil.dirichlet
        self._x, self._right = self._matrix.createVecs()
        self._mass = self._x.duplicate()
        self._mass.array_w[:] = pencil.mass
        self._stiffness = self._matrix.getDiagonal().sum() / self._mass.sum()
        self._solvers: OrderedDict[float, PETSc.KSP] = OrderedDict()
        self._capacity = 1

    def multiply(self, x: Sequence[Floats], out: Sequence[Floats]) -> None:
        """Set out = K x for each species."""
        for given, product in zip(x, out, strict=True):
            self._x.array_w[:] = given
            self._matrix.mult(self._x, self._right)
            product[:] = self._right.array_r

    def solve(self, c: Floats, b: Sequence[Floats], out: Sequence[Floats], exact: bool) -> None:
        """Solve (M + cK) out = M b for each species.

        Unless it must be `exact`, c is rounded up to one of a few levels, whose preconditioners
        can then be reused. A W-method keeps its order whatever its matrix is.
        """
        self._capacity = len(set(c))
        for factor, right, solution in zip(c.tolist(), b, out, strict=True):
            solution[:] = right
            if self._dirichlet is not None:
                solution[self._dirichlet] = 0
            if factor > 0:
                solver = self._solver(factor if exact else rounded(factor, self._settings))
                self._solve_one(solver, right, solution)

    def _solve_one(self, solver: PETSc.KSP, b: Floats, out: Floats) -> None:
        weights = self._pencil.mass
        np.multiply(out, weights, out=self._right.array_w)
        solver.solve(self._right, self._x)
        out[:] = self._x.array_r
        self._work.update(linear_solves=1, linear_iterations=solver.its)
        if solver.reason < 0:
            raise RunError(f"a transport solve failed ({reason_name(solver)})")
        if self._pencil.conserves:
            # An iterative solve misses the total slightly. Put that right where the change is.
            sizes = np.abs(out)
            wanted, found, spread = reduce(self._space.comm, [weights @ v for v in (b, out, sizes)])
            if spread > 0:
                out += sizes * ((wanted - found) / spread)

    def _solver(self, c: float) -> PETSc.KSP:
        if c in self._solvers:
            self._solvers.move_to_end(c)
            return self._solvers[c]
        if len(self._solvers) >= self._capacity:
            solver = self._solvers.popitem(last=False)[1]
            stage = solver.getOperators()[0]
            self._matrix.copy(stage, PETSc.Mat.Structure.SAME)
        else:
            solver = PETSc.KSP().create(self._space.comm)
            solver.setOptionsPrefix(self._settings.prefix)
            stage = self._matrix.copy()
            stage.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        stage.scale(c)
        stage.setDiagonal(self._mass, addv=PETSc.InsertMode.ADD_VALUES)
        if self._dirichlet is not None:
            rows = self._dirichlet + stage.getOwnershipRange()[0]
            stage.zeroRowsColumns(rows.astype(PETSc.IntType), diag=1.0)
        solver.setOperators(stage)
        with petsc_options(self._method(c), defaults=True, prefix=self._settings.prefix):
            solver.setFromOptions()
            solver.setUp()
            solver.getPC().setUpOnBlocks()
        self._work.update(preconditioner_setups=1)
        self._solvers[c] = solver
        return solver

    def _method(self, c: float) -> dict[str, object]:
        settings, alone = self._settings, self._space.comm.size == 1
        krylov, incomplete = ("cg", "icc") if self._pencil.symmetric else ("bcgs", "ilu")
        method: dict[str, object] = {
            "ksp_type": "richardson" if settings.pointwise else krylov,
            "ksp_rtol": settings.tolerance,
            "ksp_atol": 1e-140,  # below this, a sum of squares underflows
            "ksp_divtol": 1e30,
        }
        stiff = settings.pointwise and c * self._stiffness > _STIFF
        if stiff and (alone or PETSc.Sys.hasExternalPackage("mumps")):
            return method | {"pc_type": "lu"}
        if alone:
            return method | {"pc_type": incomplete}
        return method | {"pc_type": "bjacobi", "sub_pc_type": incomplete}
