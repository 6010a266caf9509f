"""The growth rate and R₀ of sparse equations u' = (F − V) u, by SLEPc.

Nothing leaves one unknown through another, so both figures are thresholds of an M-matrix: the
growth rate is the least s at which s + V − F is one, and R₀ the least r at which V − F/r is. A
matrix Z of this kind is one exactly if Z x = 1 has a positive solution. SLEPc's estimate is checked
against that from both sides, since a drift can make eigenvalues very ill-conditioned.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import reduce
from aedes_fem.solver.backend.petsc_options import petsc_options

_PREFIX = "eigen_"
_ACCURACY = 1e-7
_SLOW = 1e-2  # per day: the accuracy of a slower rate is measured against this
_LEAST_R0 = 1e-20
_SMALL = 1e-200  # the right-hand side of the test, which leaves its solution room to grow
_ILL_CONDITIONED = 1e30  # an inverse this large leaves a Krylov method no digits
_RIPPLE = 0.05  # of the peak: how far below 0 a solution may dip on a mesh that is not Delaunay
_HALVINGS = 4  # of the bracket, after an estimate has failed
_BASIS, _RESTARTS = 24, 10


class Unresolved(RunError):
    """No eigenvalue can be found on this mesh. The message is a clause that says why."""


@dataclass(frozen=True)
class Generations:
    """R₀, with two values for each of this rank's unknowns."""

    r0: float
    offspring: Floats  # in the lifetime of one individual that starts there
    newborn: Floats  # their density, up to a factor, after many generations


class Spectrum:
    """Built and called collectively, as a context manager that destroys the two matrices.

    They are `monotone` if no entry of V off its diagonal is positive.
    """

    def __init__(self, births: PETSc.Mat, leaving: PETSc.Mat, monotone: bool) -> None:
        self._births, self._leaving = births, leaving
        self._comm = births.getComm().tompi4py()
        self._ripple = 0 if monotone else _RIPPLE
        self._matrix = leaving.copy()
        self._matrix.axpy(1, births, PETSc.Mat.Structure.DIFFERENT)
        self._solution, self._right = self._matrix.createVecs()
        self._solver = PETSc.KSP().create(self._comm)
        self._solver.setOptionsPrefix(_PREFIX)
        self._solver.setOperators(self._matrix)
        self._factored: tuple[float, float] | None = None
        self._mode = np.zeros(0)  # the last positive solution of the test
        self._amplification = 0.0  # its largest entry, over the right-hand side

    def __enter__(self) -> "Spectrum":
        return self

    def __exit__(self, *_: object) -> None:
        for part in (self._solver, self._matrix, self._births, self._leaving):
            part.destroy()

    def growth_rate(self, guess: float) -> float:
        """Return the rightmost eigenvalue of F − V. A `guess` just above it saves time."""
        diagonal = self._births.getDiagonal().array - self._leaving.getDiagonal().array
        low = float(reduce(self._comm, diagonal.max(initial=-np.inf), MPI.MAX))
        gap = _SLOW / 100
        high = max(guess, low) + gap
        while not self._is_m_matrix(high, 1):
            gap = max(4 * gap, _SLOW)
            low, high = high, high + gap
        decay = self._threshold(
            lambda decay: self._is_m_matrix(-decay, 1), None, -high, -low, _SLOW
        )
        return -decay

    def generations(self, weights: Floats) -> Generations | None:
        """Return the spectral radius of F V⁻¹, or None if some individuals never die.

        The `weights` are the m² that each unknown stands for.
        """
        if not self._is_m_matrix(0, 0):
            return None
        self._solution.array_w[:] = weights
        self._births.multTranspose(self._solution, self._right)
        self._solver.solveTranspose(self._right, self._solution)
        offspring = self._solution.array_r / weights
        share = self._threshold(
            lambda share: self._is_m_matrix(0, share), self._births, 0, 2 / _LEAST_R0, 0
        )
        self._solution.array_w[:] = self._mode
        self._births.mult(self._solution, self._right)
        r0 = 1 / share if share < 1 / _LEAST_R0 else 0.0
        return Generations(r0, offspring, self._right.array_r.copy())

    def _threshold(
        self,
        holds: Callable[[float], bool],
        slope: PETSc.Mat | None,
        low: float,
        high: float,
        scale: float,
    ) -> float:
        """Return the t up to which Z − t·slope is an M-matrix, as it is at `low`.

        None stands for the identity. Without a `scale` for its error, t is sought in proportion.
        """

        def narrow(trial: float) -> None:
            nonlocal low, high
            if low < trial < high:
                low, high = (trial, high) if holds(trial) else (low, trial)

        def margin(value: float) -> float:
            return _ACCURACY * max(abs(value), scale)

        while high - low > 3 * margin(low):
            if holds(low) and math.isfinite(estimate := low + self._distance(slope)):
                narrow(estimate + margin(estimate))
                narrow(estimate - margin(estimate))
                if high - low <= 3 * margin(low) and low <= estimate <= high + margin(high):
                    return estimate
            for _ in range(_HALVINGS):
                narrow((low + high) / 2 if scale else math.sqrt(max(low, _LEAST_R0 * high) * high))
        return (low + high) / 2

    def _distance(self, slope: PETSc.Mat | None) -> float:
        """Return an estimate of how far the threshold lies from the factored matrix, or NaN."""
        if self._amplification > _ILL_CONDITIONED:
            return math.nan
        sizes = self._matrix.getSizes()
        inverse = PETSc.Mat().createPython(sizes, _ShiftInvert(self._solver, slope), self._comm)
        inverse.setUp()
        solver = SLEPc.EPS().create(self._comm)
        solver.setOptionsPrefix(_PREFIX)
        solver.setOperators(inverse)
        solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        solver.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        solver.setDimensions(1, min(_BASIS, sizes[0][1]))
        solver.setTolerances(_ACCURACY / 10, _RESTARTS)
        self._solution.array_w[:] = self._mode
        solver.setInitialSpace(self._solution)
        solver.setFromOptions()
        solver.solve()
        radius = solver.getEigenvalue(0).real if solver.getConverged() else 0
        solver.destroy()
        inverse.destroy()
        return 1 / radius if radius > 0 else math.nan

    def _is_m_matrix(self, shift: float, share: float) -> bool:
        """Factor shift + V − share·F, and return whether it is a nonsingular M-matrix."""
        if self._factored == (shift, share):
            return True
        self._factored = None
        self._matrix.zeroEntries()
        self._matrix.axpy(1, self._leaving, PETSc.Mat.Structure.SUBSET)
        self._matrix.axpy(-share, self._births, PETSc.Mat.Structure.SUBSET)
        self._matrix.shift(shift)
        self._right.set(_SMALL)
        with petsc_options(_direct_method(self._comm.size), defaults=True, prefix=_PREFIX):
            self._solver.setFromOptions()
            self._solver.solve(self._right, self._solution)
        found = self._solution.array_r
        depth, peak, undefined = reduce(
            self._comm,
            [np.nanmax(-found, initial=0), np.nanmax(found, initial=0), np.isnan(found).any()],
            MPI.MAX,
        ).tolist()
        if self._solver.getPC().getFailedReason() or depth > self._ripple * min(peak, 1e300):
            return False
        if undefined or peak == math.inf:
            raise Unresolved("the drift makes densities on so long a map differ by over 500 digits")
        self._factored, self._amplification = (shift, share), peak / _SMALL
        self._mode = found / peak
        return True


class _ShiftInvert:
    """The context of the matrix Z⁻¹·slope."""

    def __init__(self, solver: PETSc.KSP, slope: PETSc.Mat | None) -> None:
        self._solver, self._slope = solver, slope

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self._solver.solve(x if self._slope is None else self._slope * x, out)


def _direct_method(ranks: int) -> dict[str, object]:
    """Return LU without pivoting, which keeps the digits of an M-matrix's smallest densities."""
    method: dict[str, object] = {"ksp_type": "preonly", "pc_type": "lu"}
    if ranks == 1:
        quickest = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "qmd"
        return method | {"pc_factor_mat_ordering_type": quickest}
    if not PETSc.Sys.hasExternalPackage("mumps"):
        return method | {"pc_type": "redundant"}
    unpivoted = {"mat_mumps_cntl_1": 0, "mat_mumps_icntl_6": 0, "mat_mumps_icntl_8": 0}
    return method | {"pc_factor_mat_solver_type": "mumps", **unpivoted}
