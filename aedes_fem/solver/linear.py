"""A transport matrix K, and solves with M + cK."""

import math
from collections import Counter, OrderedDict

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats, Integers
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.options import petsc_options, reason_name
from aedes_fem.solver.space import Space

PREFIX = "diffusion_"
_LEVELS_PER_DOUBLING = 2


class Operator:
    """Built and called collectively. `held` are the owned vertices with Dirichlet values."""

    def __init__(
        self,
        space: Space,
        matrix: PETSc.Mat,
        symmetric: bool,
        held: Integers | None,
        tolerance: float,
        work: Counter[str],
    ) -> None:
        self.matrix = matrix
        self.capacity = 1  # how many values of c to keep a solver for
        self._space, self._symmetric, self._held = space, symmetric, held
        self._tolerance, self._work = tolerance, work
        sizes = matrix.getSizes()[0]
        self._mass = PETSc.Vec().createWithArray(space.vertex_weights, sizes, comm=space.comm)
        self._x, self._y = (
            PETSc.Vec().createWithArray(space.vertex_weights, sizes, comm=space.comm) for _ in "xy"
        )  # shells around the caller's arrays
        self._right = self._mass.duplicate()
        self._solvers: OrderedDict[float, PETSc.KSP] = OrderedDict()

    def multiply(self, x: Floats, out: Floats) -> None:
        """Set out = K x."""
        self._x.placeArray(x)
        self._y.placeArray(out)
        self.matrix.mult(self._x, self._y)
        self._x.resetArray()
        self._y.resetArray()

    def solve(self, c: float, b: Floats, out: Floats, exact: bool = False) -> None:
        """Solve (M + cK) out = M b, with out = 0 at the held vertices.

        Unless it must be `exact`, c is rounded up to one of a few levels, whose preconditioners
        can then be reused. A W-method keeps its order whatever its matrix is.
        """
        out[:] = b
        if self._held is not None:
            out[self._held] = 0
        if c == 0:
            return
        if not exact:
            c = 2 ** (math.ceil(_LEVELS_PER_DOUBLING * math.log2(c)) / _LEVELS_PER_DOUBLING)
        solver = self._solver(c)
        weights = self._space.vertex_weights
        np.multiply(out, weights, out=self._right.array_w)
        self._x.placeArray(out)
        solver.solve(self._right, self._x)
        self._x.resetArray()
        self._work.update(linear_solves=1, linear_iterations=solver.its)
        if solver.reason < 0:
            raise RunError(f"a transport solve failed ({reason_name(solver)})")
        if self._held is None:
            # An iterative solve misses the total slightly. Put that right where the change is.
            sizes = np.abs(out, out=self._right.array_w)
            wanted, found, spread = reduce(self._space.comm, [weights @ v for v in (b, out, sizes)])
            if spread > 0:
                sizes *= (wanted - found) / spread
                out += sizes

    def _solver(self, c: float) -> PETSc.KSP:
        if c in self._solvers:
            self._solvers.move_to_end(c)
            return self._solvers[c]
        if len(self._solvers) >= self.capacity:
            solver = self._solvers.popitem(last=False)[1]
            stage = solver.getOperators()[0]
            self.matrix.copy(stage, PETSc.Mat.Structure.SAME)
        else:
            solver = PETSc.KSP().create(self._space.comm)
            solver.setOptionsPrefix(PREFIX)
            stage = self.matrix.copy()
            stage.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        stage.scale(c)
        stage.setDiagonal(self._mass, addv=PETSc.InsertMode.ADD_VALUES)
        if self._held is not None:
            rows = self._held + stage.getOwnershipRange()[0]
            stage.zeroRowsColumns(rows.astype(PETSc.IntType), diag=1.0)
        solver.setOperators(stage)
        with petsc_options({PREFIX + k: v for k, v in self._method().items()}, defaults=True):
            solver.setFromOptions()
            solver.setUp()
            solver.getPC().setUpOnBlocks()
        self._work.update(preconditioner_setups=1)
        self._solvers[c] = solver
        return solver

    def _method(self) -> dict[str, object]:
        incomplete = "icc" if self._symmetric else "ilu"
        method: dict[str, object] = {
            "ksp_type": "cg" if self._symmetric else "bcgs",
            "ksp_rtol": self._tolerance,
            "ksp_atol": 1e-140,  # below this, a sum of squares underflows
            "ksp_divtol": 1e30,
        }
        if self._space.comm.size == 1:
            return method | {"pc_type": incomplete}
        return method | {"pc_type": "bjacobi", "sub_pc_type": incomplete}
