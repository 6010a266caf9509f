"""The growth rate and R₀ of sparse equations u' = (F − V) u, by SLEPc.

F has the births, and V the deaths, the passages between stages and the movement. No unknown lowers
the rate of another, so both figures are thresholds of an M-matrix: the growth rate is the least s
at which s + V − F is one, and R₀ the least r at which V − F/r is. A matrix Z with no positive entry
off its diagonal is an M-matrix exactly if Z x = 1 has a positive solution. SLEPc's estimate is
checked by that test from both sides, since a drift can make eigenvalues very ill-conditioned.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import RunError
from aedes_fem.base.parallel import Comm, reduce
from aedes_fem.solver.backend.lu import lu_options
from aedes_fem.solver.backend.petsc_options import petsc_options
from aedes_fem.solver.matrix_free import Krylov, Operator, outermost, solve_with

_PREFIX = "eigen_"
_ACCURACY = 1e-7
_SLOW = 1e-2  # per day: the accuracy of a slower rate is measured against this
_LEAST_R0 = 1e-20
_SMALL = 1e-200  # the right-hand side of the test, which leaves its solution room to grow
_ILL_CONDITIONED = 1e30  # an inverse this large leaves a Krylov method no digits

# These were set by hand. The first is judged by tests/studies/analyze/test_spatial.py. The others
# change only the time, which `python -m benchmarks spatial_r0` measures.
_RIPPLE = 0.05  # of the peak: how far below 0 a solution may dip on a mesh that is not Delaunay
_HALVINGS = 4  # of the bracket, after an estimate has failed
_KRYLOV = Krylov(basis_vectors=24, tolerance=_ACCURACY / 10, restarts=10)


class Unresolved(RunError):
    """No eigenvalue can be found on this mesh. The message is a clause that says why."""


@dataclass(frozen=True)
class Generations:
    """R₀, with two values for each of this rank's unknowns."""

    r0: float
    offspring: Floats  # in the lifetime of one individual that starts there
    newborn: Floats  # their density, up to a factor, after many generations


class Spectrum:
    """The thresholds of F, the `births`, and V, the `leaving`. Built and called collectively.

    As a context manager, it destroys the two matrices at the end. They are `monotone` if no entry
    of V off its diagonal is positive.
    """

    def __init__(self, births: PETSc.Mat, leaving: PETSc.Mat, monotone: bool) -> None:
        self._births = births
        self._leaving = leaving
        self._comm = births.getComm().tompi4py()
        self._ripple = 0 if monotone else _RIPPLE

        self._matrix = leaving.copy()  # Z, with room for the entries of both
        self._matrix.axpy(1, births, PETSc.Mat.Structure.DIFFERENT)
        self._solution, self._right = self._matrix.createVecs()
        self._solver = PETSc.KSP().create(self._comm)
        self._solver.setOptionsPrefix(_PREFIX)
        self._solver.setOperators(self._matrix)

        self._factored: tuple[float, float] | None = None  # the shift and the share of Z
        self._mode = np.zeros(0)  # the last positive solution of the test
        self._amplification = 0.0  # its largest entry, over the right-hand side

    def __enter__(self) -> "Spectrum":
        return self

    def __exit__(self, *_: object) -> None:
        for petsc_object in (self._solver, self._matrix, self._births, self._leaving):
            petsc_object.destroy()

    def growth_rate(self, guess: float) -> float:
        """Return the rightmost eigenvalue of F − V, per day. A `guess` just above it saves time."""
        diagonal = self._births.getDiagonal().array - self._leaving.getDiagonal().array
        low = float(reduce(self._comm, diagonal.max(initial=-np.inf), MPI.MAX))
        gap = _SLOW / 100
        high = max(guess, low) + gap
        while not self._is_m_matrix(shift=high, share=1):
            gap = max(4 * gap, _SLOW)
            low = high
            high += gap

        def holds(decay: float) -> bool:
            return self._is_m_matrix(shift=-decay, share=1)

        return -self._threshold(holds, direction=None, low=-high, high=-low, scale=_SLOW)

    def generations(self, weights: Floats) -> Generations | None:
        """Return the spectral radius of F V⁻¹, or None if some individuals never die.

        The `weights` are the m² that each unknown stands for.
        """
        if not self._is_m_matrix(shift=0, share=0):
            return None
        self._solution.array_w[:] = weights
        self._births.multTranspose(self._solution, self._right)
        self._solver.solveTranspose(self._right, self._solution)
        offspring = self._solution.array_r / weights

        def holds(share: float) -> bool:
            return self._is_m_matrix(shift=0, share=share)

        share = self._threshold(holds, direction=self._births, low=0, high=2 / _LEAST_R0, scale=0)
        r0 = 1 / share if share < 1 / _LEAST_R0 else 0.0

        self._solution.array_w[:] = self._mode
        self._births.mult(self._solution, self._right)
        return Generations(r0, offspring, newborn=self._right.array_r.copy())

    def _threshold(
        self,
        holds: Callable[[float], bool],
        direction: PETSc.Mat | None,
        low: float,
        high: float,
        scale: float,
    ) -> float:
        """Return the t up to which Z − t·direction is an M-matrix, which `holds` tests.

        It is one at `low`, and not at `high`. None stands for the identity. The error in t is
        relative to at least `scale`. With a scale of 0, the bracket is halved geometrically.
        """

        def narrow(trial: float) -> None:
            nonlocal low, high
            if not low < trial < high:
                return
            if holds(trial):
                low = trial
            else:
                high = trial

        def margin(value: float) -> float:
            return _ACCURACY * max(abs(value), scale)

        def is_narrow() -> bool:
            return high - low <= 3 * margin(low)

        def middle() -> float:
            if scale > 0:
                return (low + high) / 2
            return math.sqrt(max(low, _LEAST_R0 * high) * high)

        while high - low > 3 * margin(low):
            estimate = math.nan
            if holds(low):  # which leaves the factors at `low`
                estimate = low + self._distance(direction)

            if math.isfinite(estimate):
                narrow(estimate + margin(estimate))
                narrow(estimate - margin(estimate))
                if is_narrow() and low <= estimate <= high + margin(high):
                    return estimate

            for _ in range(_HALVINGS):
                narrow(middle())
        return (low + high) / 2

    def _distance(self, direction: PETSc.Mat | None) -> float:
        """Return an estimate of how far the threshold lies from the factored matrix, or NaN."""
        if self._amplification > _ILL_CONDITIONED:
            return math.nan

        def shift_invert(x: Floats) -> Floats:
            if direction is None:
                return solve_with(self._solver, x)
            self._solution.array_w[:] = x
            direction.mult(self._solution, self._right)
            return solve_with(self._solver, self._right.array_r)

        radii, _ = outermost(shift_invert, self._mode, self._comm, _KRYLOV, by_real_part=True)
        radius = float(radii[0].real) if len(radii) else 0
        return 1 / radius if radius > 0 else math.nan

    def _is_m_matrix(self, shift: float, share: float) -> bool:
        """Factor Z = shift + V − share·F, and return whether it is a nonsingular M-matrix."""
        if self._factored == (shift, share):
            return True
        self._factored = None
        self._matrix.zeroEntries()
        self._matrix.axpy(1, self._leaving, PETSc.Mat.Structure.SUBSET)
        self._matrix.axpy(-share, self._births, PETSc.Mat.Structure.SUBSET)
        self._matrix.shift(shift)

        self._right.set(_SMALL)
        options = lu_options(self._comm.size, may_pivot=False)
        with petsc_options(options, defaults=True, prefix=_PREFIX):
            self._solver.setFromOptions()
            self._solver.solve(self._right, self._solution)

        x = self._solution.array_r
        on_this_rank = [np.nanmax(-x, initial=0), np.nanmax(x, initial=0), np.isnan(x).any()]
        depth, peak, has_nan = reduce(self._comm, on_this_rank, MPI.MAX).tolist()
        if self._solver.getPC().getFailedReason() or depth > self._ripple * min(peak, 1e300):
            return False
        if has_nan or peak == math.inf:
            raise Unresolved("the drift makes densities on so long a map differ by over 500 digits")

        self._factored = (shift, share)
        self._amplification = peak / _SMALL
        self._mode = x / peak
        return True


def leading_pair(
    operator: Operator, start: Floats, comm: Comm, krylov: Krylov, sought: str
) -> tuple[float, Floats]:
    """Return the rightmost eigenvalue's real part, and this rank's part of its mode. Collective.

    If there is no convergence, `Unresolved` names what was `sought`.
    """
    with suppress(PETSc.Error):
        eigenvalues, mode = outermost(operator, start, comm, krylov, by_real_part=True)
        if len(eigenvalues):
            return float(eigenvalues[0].real), mode
    raise Unresolved(f"SLEPc found no {sought}")
