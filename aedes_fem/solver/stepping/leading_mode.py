"""The rightmost eigenvalue of the equations on the whole map, linearised around a state.

It is found by the Cayley transform of `solver/cayley.py`, with the edge at 0. The solves are
iterative, so no matrix is assembled or factored.
"""

import numpy as np
from petsc4py import PETSc

from aedes_fem.base.arrays import Floats
from aedes_fem.solver import cayley
from aedes_fem.solver.backend.petsc_options import petsc_options
from aedes_fem.solver.matrix_free import Eigenvalues, Krylov, solve_with
from aedes_fem.solver.stepping.shifted_jacobian import ShiftedJacobian, free_values
from aedes_fem.solver.system import System

_PREFIX = "leading_"

# These were set by hand. In tests/solver/stepping/test_instabilities.py, the tests of a steady
# start and of a user's terms fail if the search then misses a growing mode or does not converge.
_OPTIONS = {"ksp_type": "fgmres", "ksp_gmres_restart": 30, "ksp_rtol": 1e-5, "ksp_max_it": 600}
_BASIS_VECTORS = 24
_MOST_RESTARTS = 10
_ROUGH_TOLERANCE = 2e-2  # of a first search, which only has to show that every mode decays
_FINE_TOLERANCE = 1e-3


def leading_eigenvalue(
    system: System, state: Floats, shift: float, slow: float = 0
) -> complex | None:
    """Return the rightmost eigenvalue, per day, or None if it was not found. Collective.

    Where every mode decays fast, the value is only some eigenvalue far to the left. One whose
    modulus is under `slow` is only rough.

    The `shift` should be above any growth rate, and of the size of the rates that matter. A species
    that is absent from the whole map is no part of a disturbance.
    """
    layout = system.layout
    free = free_values(system, system.statistics(state))
    system.linearise(state)
    noise = np.random.default_rng(system.comm.rank).standard_normal(layout.size)
    disturbance = free * np.abs(state) * noise
    if not layout.space.largest(disturbance.any()):
        return complex(-np.inf)

    resolvent = _Resolvent(system, state, shift, free)
    start = resolvent.smoothed(disturbance)

    def search(tolerance: float) -> Eigenvalues | None:
        krylov = Krylov(_BASIS_VECTORS, tolerance, _MOST_RESTARTS)
        return cayley.search(resolvent, shift, free, start, system.comm, krylov, edge=0)

    eigenvalues = search(_ROUGH_TOLERANCE)
    if eigenvalues is not None and not _is_enough(eigenvalues, shift, slow):
        eigenvalues = search(_FINE_TOLERANCE)
    resolvent.close()
    if eigenvalues is None or not len(eigenvalues):
        return None
    return _rightmost(eigenvalues, shift)


def _rightmost(eigenvalues: Eigenvalues, shift: float) -> complex:
    """Return the rightmost but for stiff modes, whose rough images may lie either side of 0."""
    is_stiff = np.abs(shift / (shift - eigenvalues)) < _ROUGH_TOLERANCE
    return complex(next(iter(eigenvalues[~is_stiff]), -np.inf))


def _is_enough(rough: Eigenvalues, shift: float, slow: float) -> bool:
    """Return whether a rough search shows that the leading mode is `slow`, or that all decay.

    They do if every image is surely nearer to the centre than 1 is.
    """
    if not len(rough):
        return False
    if abs(_rightmost(rough, shift)) < slow:
        return True
    farthest = np.abs(shift / (shift - rough) - cayley.CENTRE).max()
    return bool(farthest * (1 + 2 * _ROUGH_TOLERANCE) <= 1 - cayley.CENTRE)


class _Resolvent:
    """The function (shift − J)⁻¹ b among the `free` values, which is NaN if its solve fails."""

    def __init__(self, system: System, state: Floats, shift: float, free: Floats) -> None:
        shifted_jacobian = ShiftedJacobian(system, state, free=free)
        shifted_jacobian.set_shift(shift)
        self._matrix = shifted_jacobian.create_matrix()
        self._solver = PETSc.KSP().create(system.comm)
        self._solver.setOptionsPrefix(_PREFIX)
        self._solver.setOperators(self._matrix)
        shifted_jacobian.precondition(self._solver)
        with petsc_options(_OPTIONS, defaults=True, prefix=_PREFIX):
            self._solver.setFromOptions()

    def __call__(self, b: Floats) -> Floats:
        x = solve_with(self._solver, b)
        return np.full_like(b, np.nan) if self._solver.reason < 0 else x

    def smoothed(self, values: Floats) -> Floats:
        """Return values without the stiff modes, which make up nearly all of white noise."""
        return solve_with(self._solver, solve_with(self._solver, values))

    def close(self) -> None:
        """Free PETSc's objects."""
        self._solver.destroy()
        self._matrix.destroy()
