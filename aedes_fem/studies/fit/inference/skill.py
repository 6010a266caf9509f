"""Scores of forecasts, and two forecasts that need no model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from aedes_fem.base.arrays import Flags, Floats, Integers

# These define the baselines and the score.
RECENT_DAYS = 91  # that the frozen map remembers
_UNDER_THREE_MONTHS = 88  # days, which hold three monthly rows or thirteen weekly ones
SMOOTHING_METRES = 100  # of the frozen map
SMOOTHING_DAYS = 14  # of the seasonal mean
_SUREST = 0.99  # the highest probability that a forecast is taken to give

_YEAR = 365.25


def log_loss(positives: Floats, trials: Floats, expected: Floats) -> float:
    """Return the mean of −log(the forecast's probability) over the mosquitoes tested."""
    share = (expected / trials).clip(1 - _SUREST, _SUREST)
    log_likelihood = positives @ np.log(share) + (trials - positives) @ np.log1p(-share)
    return float(-log_likelihood / trials.sum())


def weekly_error(counts: Floats, weeks: Integers, expected: Floats) -> float:
    """Return the root mean square error of the weekly mean count over all traps."""
    _, week_of_row, rows_in_week = np.unique(weeks, return_inverse=True, return_counts=True)
    errors = np.bincount(week_of_row, weights=expected - counts) / rows_in_week
    return float(np.sqrt(np.mean(errors**2)))


class Scored(NamedTuple):
    """The rows on which a forecast is scored."""

    counts: Floats
    sizes: Floats
    weeks: Integers


class Score(NamedTuple):
    """A measure of a forecast, of which lower is better."""

    name: str
    meaning: str
    of: Callable[[Scored, Floats], float]  # some rows, and what is expected in each


LOG_LOSS = Score(
    "log-loss",
    "The log-loss is for each mosquito tested, with shares held between 0.01 and 0.99.",
    lambda rows, expected: log_loss(rows.counts, rows.sizes, expected),
)
WEEKLY_ERROR = Score(
    "weekly error",
    "The weekly error is the root mean square error of each week's mean.",
    lambda rows, expected: weekly_error(rows.counts, rows.weeks, expected),
)
ROOT_MEAN_SQUARE_ERROR = Score(
    "root mean square error",
    "Shares without counts are scored row by row.",
    lambda rows, expected: float(np.sqrt(np.mean((expected - rows.counts) ** 2))),
)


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
    if points is None:  # the traps then count as one
        points = np.zeros((1, 1))
        traps = np.zeros_like(traps)
    distances = cdist(points, points) / SMOOTHING_METRES
    rates = _smoothed_rates(distances, traps[recent], counts[recent], sizes[recent])
    return sizes * rates[traps]


def frozen_places(
    counts: Floats, sizes: Floats, days: Floats, places: Integers, fitted: Flags
) -> Floats:
    """Forecast each row from its own place's last fitted months, or else from those of all."""
    last_days = np.full(places.max() + 1, -np.inf)
    np.maximum.at(last_days, places[fitted], days[fitted])
    recent = fitted & (days > last_days[places] - _UNDER_THREE_MONTHS)
    totals = np.bincount(places[recent], weights=counts[recent], minlength=places.max() + 1)
    divisors = np.bincount(places[recent], weights=sizes[recent], minlength=places.max() + 1)
    overall = np.full(len(totals), totals.sum() / divisors.sum())
    return sizes * np.divide(totals, divisors, out=overall, where=divisors > 0)[places]


def seasonal_mean(counts: Floats, sizes: Floats, days: Floats, fitted: Flags) -> Floats:
    """Forecast each row from the fitted rows of about the same day of the year."""
    days_of_year, day_of_row = np.unique((days % _YEAR).round(), return_inverse=True)
    differences = days_of_year[:, None] - days_of_year
    gaps = np.abs((differences + _YEAR / 2) % _YEAR - _YEAR / 2)  # the shorter way round the year
    distances = gaps / SMOOTHING_DAYS
    rates = _smoothed_rates(distances, day_of_row[fitted], counts[fitted], sizes[fitted])
    return sizes * rates[day_of_row]


def _smoothed_rates(distances: Floats, groups: Integers, counts: Floats, sizes: Floats) -> Floats:
    """Return counts over sizes for each group of rows, with Gaussian weights on the other groups.

    `distances` are between groups, in standard deviations. Far from all data, the nearest prevail.
    """
    group_counts = np.bincount(groups, weights=counts, minlength=len(distances))
    group_sizes = np.bincount(groups, weights=sizes, minlength=len(distances))
    seen = group_sizes > 0
    weights = special.softmax(-(distances[:, seen] ** 2) / 2, axis=1)
    return (weights @ group_counts[seen]) / (weights @ group_sizes[seen])
