"""Scores of forecasts, and two forecasts that need no model."""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from aedes_fem.base.arrays import Flags, Floats, Integers

RECENT_DAYS, SMOOTHING_METRES = 91, 100
SMOOTHING_DAYS = 14
_YEAR = 365.25
_SUREST = 0.99


def log_loss(positives: Floats, trials: Floats, expected: Floats) -> float:
    """Return the mean of −log(the forecast's probability) over the mosquitoes tested."""
    share = (expected / trials).clip(1 - _SUREST, _SUREST)
    return float(
        -(positives @ np.log(share) + (trials - positives) @ np.log1p(-share)) / trials.sum()
    )


def weekly_error(counts: Floats, weeks: Integers, expected: Floats) -> float:
    """Return the root mean square error of the weekly mean count over all traps."""
    _, week, rows = np.unique(weeks, return_inverse=True, return_counts=True)
    return float(np.sqrt(np.mean((np.bincount(week, expected - counts) / rows) ** 2)))


def frozen_map(
    counts: Floats,
    sizes: Floats,
    days: Floats,
    points: Floats | None,
    traps: Integers,
    fitted: Flags,
) -> Floats:
    """Forecast each row from the last fitted months, smoothed between the traps' `points`."""
    recent = fitted & (days > days[fitted].max() - RECENT_DAYS)
    if points is None:
        points, traps = np.zeros((1, 1)), 0 * traps
    sums = [np.bincount(traps[recent], values[recent], len(points)) for values in (counts, sizes)]
    return sizes * _smoothed(cdist(points, points) / SMOOTHING_METRES, *sums)[traps]


def seasonal_mean(counts: Floats, sizes: Floats, days: Floats, fitted: Flags) -> Floats:
    """Forecast each row from the fitted rows of about the same day of the year."""
    season, index = np.unique((days % _YEAR).round(), return_inverse=True)
    sums = [np.bincount(index[fitted], values[fitted], len(season)) for values in (counts, sizes)]
    gaps = np.abs((season[:, None] - season + _YEAR / 2) % _YEAR - _YEAR / 2)
    return sizes * _smoothed(gaps / SMOOTHING_DAYS, *sums)[index]


def _smoothed(distances: Floats, counts: Floats, sizes: Floats) -> Floats:
    """Return counts over sizes, with Gaussian weights. Far from all data, the nearest prevail."""
    seen = sizes > 0
    weights = special.softmax(-(distances[:, seen] ** 2) / 2, axis=1)
    return (weights @ counts[seen]) / (weights @ sizes[seen])
