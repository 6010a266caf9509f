"""The solve behind `smoothed`: w − reach² Δw = u, with no flux through the edge of the map.

With the lumped mass M and the matrix K of a diffusion of 1, that is (M + reach² K) w = M u. The
matrix is factorised once. On 50,000 vertices 10 m apart, with a reach of 300 m, a solve then takes
a seventh of the time of CG with multigrid, and a fiftieth of that of CG with Jacobi's method.

No entry off the diagonal of K is positive, on any mesh on which diffusion keeps densities from
going negative. The two triangular solves then only add positive numbers, so that even the tiniest
values keep their sign and their digits, which no iterative solve would do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from weakref import WeakKeyDictionary, proxy

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import reduce
from aedes_fem.base.recent import Recent
from aedes_fem.solver.backend.petsc_options import petsc_options
from aedes_fem.solver.space.space import Space
from aedes_fem.solver.transport.assembly import Assembler
from aedes_fem.solver.transport.joints import joints_of
from aedes_fem.solver.transport.movement import TransportCoefficients
from aedes_fem.solver.transport.paired_solves import PairedSolver

_PREFIX = "smoothing_"
_KEPT = 4  # factorisations for each space, which the runs of a study share
# In diagonals of the map. A longer reach gives the mean to 1e-6 all the same, and its matrix would
# be singular to rounding.
_LONGEST_REACH = 300
# Vertices times ranks, up to which each rank holds the whole factor, at about 600 bytes a vertex.
# Chosen by hand, to bound the memory: MUMPS shares the factor out, but solves several times slower.
_MOST_COPIED = 2_000_000
# Likewise for `PairedSolver`, whose factor takes several times that memory while it is made.
_MOST_PAIRED = 500_000


class Smoother:
    """Smooths fields on the sites. Built and called collectively.

    It keeps a field's total, and is its own transpose in the inner product ∫ a·b. It passes through
    every barrier.
    """

    def __init__(self, space: Space, reach: float) -> None:
        self._space = proxy(space)  # or the factorisations that are kept would keep it alive
        corners = [
            space.points.max(axis=0, initial=-np.inf),
            (-space.points).max(axis=0, initial=-np.inf),
        ]
        diagonal = float(np.linalg.norm(space.largest(corners).sum(axis=0)))
        self._is_capped = reach > _LONGEST_REACH * diagonal
        self._reach = min(reach, _LONGEST_REACH * diagonal)

        cuts = [cut.transpose(0, 2, 1).reshape(-1, 2) for cut in space.mesh.barriers.values()]
        joints = joints_of(space, np.concatenate(cuts)) if cuts else None
        diffusion = TransportCoefficients(_Constant(self._reach**2), joints=joints)
        matrix = Assembler(space).operator(diffusion.at(0))
        masses = matrix.createVecRight()
        masses.array_w[:] = space.vertex_weights
        matrix.setDiagonal(masses, addv=PETSc.InsertMode.ADD_VALUES)
        is_small = space.comm.size * matrix.getSize()[0] <= _MOST_PAIRED
        self._solver = PairedSolver(matrix, space.comm) if is_small else _PetscSolver(matrix)

    @property
    def paired_solver(self) -> PairedSolver | None:
        """What solves with M + reach² K, unless the mesh is too large for one."""
        return self._solver if isinstance(self._solver, PairedSolver) else None

    def __call__(self, values: Floats) -> Floats:
        """Return the smoothed field."""
        return self.each([values])[0]

    def each(self, fields: Sequence[Floats]) -> list[Floats]:
        """Return several fields smoothed, which is quicker than one by one."""
        amounts = [self._space.vertex_amounts(values) for values in fields]
        solutions = self._solver.solve(amounts)
        return list(map(self._with_true_total, solutions, amounts))

    def _with_true_total(self, solution: Floats, amounts: Floats) -> Floats:
        """Return a solution on the sites. Under a long reach, rounding has shown in its total."""
        space = self._space
        magnitudes = np.abs(solution)
        weights = space.vertex_weights
        totals = [amounts.sum(), weights @ solution, weights @ magnitudes]
        true_total, solved_total, total_magnitude = reduce(space.comm, totals)
        if not np.isfinite(true_total):  # as in a step that is about to be rejected
            return np.full(space.sites, np.nan)
        if not np.isfinite(solved_total):
            raise RunError("the solve of smoothed() failed")
        if total_magnitude > 0:  # put it right where the values are
            magnitudes *= (true_total - solved_total) / total_magnitude
            solution += magnitudes
        return space.on_sites(solution)

    def by_reach(self, argument: Floats, field: Floats, smoothed_seed: Floats) -> Floats:
        """Return a density whose integral is the derivative of ∫ seed · field by the reach.

        The `field` is the smoothed `argument`. Its derivative is 2/reach times the smoothing of
        their difference, and that smoothing has been moved over to the seed.
        """
        if self._is_capped:
            return np.zeros_like(field)
        return 2 / self._reach * smoothed_seed * (field - argument)


_smoothers: WeakKeyDictionary[Space, Recent[Smoother]] = WeakKeyDictionary()


def smoother_of(space: Space, reach: float) -> Smoother:
    """Return the smoother of a reach above 0, in metres. Collective."""
    return _smoothers.setdefault(space, Recent(_KEPT)).get(reach, lambda: Smoother(space, reach))


class _PetscSolver:
    """Does for a large mesh what `PairedSolver` does for a small one."""

    def __init__(self, matrix: PETSc.Mat) -> None:
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._solution, self._right = matrix.createVecs()
        self._solver = PETSc.KSP().create(matrix.comm)
        self._solver.setOptionsPrefix(_PREFIX)
        self._solver.setOperators(matrix)
        options = _direct_solve(matrix.comm.size, matrix.getSize()[0])
        with petsc_options(options, defaults=True, prefix=_PREFIX):
            self._solver.setFromOptions()
            self._solver.setUp()

    def solve(self, right_sides: Sequence[Floats]) -> list[Floats]:
        """Return this rank's rows of each solution, which are NaN if the solve fails."""
        solutions = []
        for right_side in right_sides:
            self._right.array_w[:] = right_side
            self._solver.solve(self._right, self._solution)
            if self._solver.reason < 0:
                self._solution.set(np.nan)
            solutions.append(self._solution.array_r.copy())
        return solutions


def _direct_solve(ranks: int, vertices: int) -> dict[str, object]:
    """Return PETSc's options for a Cholesky factorisation."""
    # The nested dissection of METIS leaves half the entries that PETSc's own does.
    ordering = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    cholesky = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": ordering}
    options: dict[str, object] = {"ksp_type": "preonly"}
    if ranks == 1:
        return options | cholesky
    if ranks * vertices > _MOST_COPIED and PETSc.Sys.hasExternalPackage("mumps"):
        return options | {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    on_each_rank = {f"redundant_{name}": value for name, value in cholesky.items()}
    return options | {"pc_type": "redundant"} | on_each_rank


@dataclass(frozen=True)
class _Constant:
    """One diffusion for the whole map and run, as a `Separable` coefficient."""

    value: float
    varies: bool = False
    shapes: tuple[float] = (1.0,)

    def at(self, day: float) -> float:
        return self.value

    def weights(self, day: float) -> Floats:
        return np.array([self.value])
