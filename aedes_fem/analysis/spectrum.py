"""The growth rate and R₀ of sparse equations M u' = (F − V) u, with diagonal M.

Nothing leaves one unknown through another, so both figures are thresholds of an M-matrix: the
growth rate is the least s at which s M + V − F is one, and R₀ the least r at which V − F/r is.
ARPACK's estimate is checked against that, since wind can make eigenvalues very ill-conditioned.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from aedes_fem.base.arrays import Floats

_ACCURACY = 1e-7
_DENSE = 20  # unknowns, below which ARPACK has too little room
_LOG_RANGE = 60.0  # an R₀ below e⁻⁶⁰ is 0


def growth_rate(operator: sparse.csr_array, mass: Floats) -> float:
    """Return the rightmost eigenvalue of `operator` u = s M u."""
    weights = sparse.diags_array(mass)

    def is_above(rate: float) -> bool:
        return _factors(rate * weights - operator) is not None

    diagonal = operator.diagonal() / mass
    low, gap = float(diagonal.max()), 1e-3
    while (factors := _factors((low + gap) * weights - operator)) is None:
        low, gap = low + gap, 4 * gap
    high, solve = low + gap, factors.solve
    estimate = high - 1 / _radius(lambda u: solve(mass * u), len(mass))
    return _threshold(is_above, estimate, low, high, 1e-3)


def reproduction_number(births: sparse.csr_array, leaving: sparse.csr_array) -> float | None:
    """Return the spectral radius of F V⁻¹, or None if some individuals never die."""
    if (factors := _factors(leaving)) is None:
        return None

    def is_above(power: float) -> bool:
        return _factors(leaving - np.exp(-power) * births) is not None

    if is_above(-_LOG_RANGE):
        return 0.0
    estimate = np.log(_radius(lambda u: factors.solve(births @ u), births.shape[0]))
    return float(np.exp(_threshold(is_above, estimate, -_LOG_RANGE, _LOG_RANGE, 1)))


def _factors(matrix: sparse.sparray) -> linalg.SuperLU | None:
    """Return the LU factors of a nonsingular M-matrix: one whose diagonal pivots are positive."""
    try:
        factors = linalg.splu(
            sparse.csc_array(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return None
    on_diagonal = np.array_equal(factors.perm_r, factors.perm_c)
    return factors if on_diagonal and (factors.U.diagonal() > 0).all() else None


def _radius(apply: Callable[[Floats], Floats], size: int) -> float:
    """Return an estimate of a linear map's spectral radius, or NaN."""
    if size < _DENSE:
        found = np.linalg.eigvals(np.array([apply(column) for column in np.eye(size)]))
    else:
        operator = linalg.LinearOperator((size, size), apply, dtype=float)
        try:
            found = linalg.eigs(operator, 1, v0=np.ones(size), maxiter=20, tol=1e-10)[0]
        except linalg.ArpackError:
            return np.nan
    return float(np.abs(found).max()) or np.nan


def _threshold(
    is_above: Callable[[float], bool], estimate: float, low: float, high: float, scale: float
) -> float:
    """Return where `is_above` becomes true: the estimate if it holds, or else by bisection."""
    margin = _ACCURACY * max(abs(estimate), scale)
    if np.isfinite(estimate) and is_above(estimate + margin) and not is_above(estimate - margin):
        return float(estimate)
    while high - low > _ACCURACY * max(abs(high), scale):
        middle = (low + high) / 2
        low, high = (low, middle) if is_above(middle) else (middle, high)
    return (low + high) / 2
