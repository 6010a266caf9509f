"""What the fits share: the level of their intervals, Poisson residuals and identifiability."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, xlogy

from aedes_fem.base.arrays import Floats

CONFIDENCE = 0.95
NORMAL_QUANTILE = float(ndtri((1 + CONFIDENCE) / 2))  # 1.96 standard deviations

# The names of two unknowns that are not keys of a scenario.
CATCH = "catch"  # m² a day: a trap's count for each day that it is set, per unit of density
MISREAD = "misread"  # the share of tests that say the opposite of the model: errors and strays

# These were set by hand. If they are wrong, tests/studies/fit/test_fit.py no longer recovers its
# known values, or misjudges what its traps and rings cannot tell apart.
DIFFERENCE_STEP = 0.01  # of a key's range: well above the noise of adaptive time steps
_NO_EFFECT = 1e-7  # of the largest column of a Jacobian, below which a column counts as 0
_CONFOUNDED = 1e-2  # the least singular value of unit columns that still separates them
_INVOLVED = 0.1  # the least part that a parameter must have in a direction that the data miss


def unknown_of(unknown: str, table: str | None) -> str:
    """Return the name of `CATCH` or `MISREAD` for one table of several, or for the only one."""
    return unknown if table is None else f"{unknown} of {table}"


def is_scenario_key(unknown: str) -> bool:
    """Return whether an unknown of a fit is a key of the scenario."""
    return unknown.partition(" of ")[0] not in (CATCH, MISREAD)


def poisson_residuals(counts: Floats, expected: Floats) -> Floats:
    """Return the deviance residuals ±√(2 (y log(y/m) − y + m)) of counts y with means m."""
    expected = expected.clip(1e-200)
    deviance = 2 * (xlogy(counts, counts / expected) - counts + expected)
    return np.sign(expected - counts) * np.sqrt(deviance.clip(0))


def confounded(jacobian: Floats, names: Sequence[str]) -> list[list[str]]:
    """Return the groups of parameters whose effects on the data cancel, or are nil.

    The `jacobian` has a column for each of the `names`. A group of one has no effect at all.
    """
    norms = np.linalg.norm(jacobian, axis=0)
    has_effect = norms > _NO_EFFECT * norms.max()
    unit_columns = jacobian / np.where(has_effect, norms, np.inf)

    eigenvalues, directions = np.linalg.eigh(unit_columns.T @ unit_columns)
    null_space = directions[:, eigenvalues < _CONFOUNDED**2]
    projector = null_space @ null_space.T
    linked = np.abs(projector) > _INVOLVED**2
    involved = np.diag(linked)
    groups = {tuple(np.flatnonzero(row).tolist()) for row in linked[involved]}
    return [[names[index] for index in group] for group in sorted(groups)]
