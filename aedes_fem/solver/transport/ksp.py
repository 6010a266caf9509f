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

# Both were set by hand. They trade setting up preconditioners against iterating, so a poor value
# shows in the `preconditioner_setups` and `linear_iterations` of a run's summary, and in its time.
_LEVELS_PER_DOUBLING = 2  # to which c is rounded up
_STIFF = 5  # cK over M on the diagonal, beyond which a direct solve is quicker than sweeps


def rounded(c: float, settings: SolveSettings) -> float:
    """Return the c that a solve with M + cK really uses, unless it is asked to be exact."""
    if settings.pointwise:
        return c
    level = math.ceil(_LEVELS_PER_DOUBLING * math.log2(c)) / _LEVELS_PER_DOUBLING
    return 2**level


class KrylovOperator:
    """Multiplies and solves for the species that share one K. Built and called collectively.

    Solutions are 0 at the Dirichlet vertices. Solves and iterations are counted in `work`.
    """

    def __init__(
        self, space: Space, matrices: MassAndStiffness, settings: SolveSettings, work: Counter[str]
    ) -> None:
        self._space = space
        self._matrices = matrices
        self._settings = settings
        self._work = work
        self._matrix = matrices.matrix
        self._dirichlet = matrices.dirichlet

        self._x, self._right = self._matrix.createVecs()
        self._mass = self._x.duplicate()
        self._mass.array_w[:] = matrices.mass
        self._mean_stiffness = self._matrix.getDiagonal().sum() / self._mass.sum()

        self._solvers: OrderedDict[float, PETSc.KSP] = OrderedDict()  # by c; the latest used last
        self._most_solvers = 1

    def multiply(self, x: Sequence[Floats], out: Sequence[Floats]) -> None:
        """Set out = K x for each species."""
        for values, product in zip(x, out, strict=True):
            self._x.array_w[:] = values
            self._matrix.mult(self._x, self._right)
            product[:] = self._right.array_r

    def solve(self, c: Floats, b: Sequence[Floats], out: Sequence[Floats], exact: bool) -> None:
        """Solve (M + cK) out = M b for each species.

        Unless it must be `exact`, c is rounded up to one of a few levels, whose preconditioners
        can then be reused. A W-method keeps its order whatever its matrix is.
        """
        self._most_solvers = len(set(c))
        for factor, right, solution in zip(c.tolist(), b, out, strict=True):
            solution[:] = right
            if self._dirichlet is not None:
                solution[self._dirichlet] = 0
            if factor > 0:
                solver = self._solver(factor if exact else rounded(factor, self._settings))
                self._solve_one(solver, right, solution)

    def _solve_one(self, solver: PETSc.KSP, b: Floats, out: Floats) -> None:
        """Solve for one species. On entry `out` is `b`, with 0 at the Dirichlet vertices."""
        mass = self._matrices.mass
        np.multiply(out, mass, out=self._right.array_w)
        solver.solve(self._right, self._x)
        out[:] = self._x.array_r
        self._work.update(linear_solves=1, linear_iterations=solver.its, petsc_linear_solves=1)
        if solver.reason < 0:
            raise RunError(f"a transport solve failed ({reason_name(solver)})")

        if self._matrices.conserves:
            # An iterative solve misses the total slightly. Put that right where the change is.
            magnitudes = np.abs(out)
            totals = [mass @ b, mass @ out, mass @ magnitudes]
            true_total, solved_total, total_magnitude = reduce(self._space.comm, totals)
            if total_magnitude > 0:
                out += magnitudes * ((true_total - solved_total) / total_magnitude)

    def _solver(self, c: float) -> PETSc.KSP:
        """Return a KSP for M + cK. A new c takes over the one that was used longest ago."""
        if c in self._solvers:
            self._solvers.move_to_end(c)
            return self._solvers[c]

        if len(self._solvers) >= self._most_solvers:
            _, solver = self._solvers.popitem(last=False)
            shifted, _ = solver.getOperators()
            self._matrix.copy(shifted, PETSc.Mat.Structure.SAME)
        else:
            solver = PETSc.KSP().create(self._space.comm)
            solver.setOptionsPrefix(self._settings.prefix)
            shifted = self._matrix.copy()
            shifted.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)

        shifted.scale(c)
        shifted.setDiagonal(self._mass, addv=PETSc.InsertMode.ADD_VALUES)
        if self._dirichlet is not None:
            rows = self._dirichlet + shifted.getOwnershipRange()[0]
            shifted.zeroRowsColumns(rows.astype(PETSc.IntType), diag=1.0)

        solver.setOperators(shifted)
        with petsc_options(self._default_options(c), defaults=True, prefix=self._settings.prefix):
            solver.setFromOptions()
            solver.setUp()
            solver.getPC().setUpOnBlocks()
        self._work.update(preconditioner_setups=1)
        self._solvers[c] = solver
        return solver

    def _default_options(self, c: float) -> dict[str, object]:
        """Return the method and the preconditioner for M + cK, which a user's options override."""
        settings = self._settings
        is_serial = self._space.comm.size == 1
        krylov = "cg" if self._matrices.symmetric else "bcgs"
        incomplete = "icc" if self._matrices.symmetric else "ilu"
        options: dict[str, object] = {
            "ksp_type": "richardson" if settings.pointwise else krylov,
            "ksp_rtol": settings.tolerance,
            "ksp_atol": 1e-140,  # below this, a sum of squares underflows
            "ksp_divtol": 1e30,
        }

        is_stiff = settings.pointwise and c * self._mean_stiffness > _STIFF
        if is_stiff and (is_serial or PETSc.Sys.hasExternalPackage("mumps")):
            return options | {"pc_type": "lu"}
        if is_serial:
            return options | {"pc_type": incomplete}
        return options | {"pc_type": "bjacobi", "sub_pc_type": incomplete}
