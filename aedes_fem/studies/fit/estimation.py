"""What the fits share: the level of their intervals, Poisson residuals and identifiability."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri, xlogy

from aedes_fem.base.arrays import Floats

CONFIDENCE = 0.95
NORMAL_QUANTILE = float(ndtri((1 + CONFIDENCE) / 2))  # 1.96 standard deviations
CATCH = "catch"  # m² a day: a trap's count for each day that it is set, per unit of density
MISREAD = "misread"  # the share of tests that say the opposite of the model: errors and strays
_CONFOUNDED = 1e-2  # the least singular value of unit columns that still separates them
_INVOLVED = 0.1


def poisson_residuals(counts: Floats, expected: Floats) -> Floats:
    """Return the deviance residuals ±√(2 (y log(y/m) − y + m)) of counts y with means m."""
    expected = expected.clip(1e-200)
    deviance = 2 * (xlogy(counts, counts / expected) - counts + expected)
    return np.sign(expected - counts) * np.sqrt(deviance.clip(0))


def confounded(sensitivities: Floats, names: Sequence[str]) -> list[list[str]]:
    """Return the groups of parameters whose effects on the data cancel, or are nil.

    `sensitivities` has a column per parameter. A group of one has no effect at all.
    """
    sizes = np.linalg.norm(sensitivities, axis=0)
    unit = sensitivities / np.where(sizes > 1e-7 * sizes.max(), sizes, np.inf)
    eigenvalues, directions = np.linalg.eigh(unit.T @ unit)
    null_space = directions[:, eigenvalues < _CONFOUNDED**2]
    linked = np.abs(null_space @ null_space.T) > _INVOLVED**2
    groups = {tuple(np.flatnonzero(row).tolist()) for row in linked[np.diag(linked)]}
    return [[names[index] for index in group] for group in sorted(groups)]
