"""How far predictions follow the model's swings: its departures from its own usual season.

A seasonal effect mends the usual season, but swings that are wrong would still make predictions
worse than the seasonal mean. Where the fitted rows clearly follow only a share of the swings,
predictions keep that share. The fit of the parameters is not touched.
"""

from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.studies.fit.inference.posterior import Posterior
from aedes_fem.studies.fit.inference.skill import seasonal_mean

# These were set by hand. If they are wrong, a model with wrong swings loses to the seasonal mean
# in tests/studies/fit/test_effects.py, or a right one is tempered there.
_LEAST_SPAN = 550.0  # days of fitted rows, below which a swing cannot be told from the season
_CLEAR = 2.5  # standard errors, by which the share must fall short of 1


class Swings(NamedTuple):
    """The share of the swings that is `kept`, and the posterior with that share."""

    kept: float
    correction: Floats  # to the offset of every row
    posterior: Posterior


def temper_swings(posterior: Posterior, offset: Floats) -> Swings:
    """Return what becomes of the swings of an `offset` for all rows, fitted or not.

    What the posterior's own offset has beyond that one is kept whole.
    """
    untouched = Swings(1.0, np.zeros(len(offset)), posterior)
    effects = posterior.theta.sample.effects
    if "seasonal" not in effects or "weekly" not in effects:
        return untouched
    fitted = effects["weekly"].fitted
    days = effects["weekly"].places[:, -1]
    if np.ptp(days[fitted]) < _LEAST_SPAN:
        return untouched

    swings = _swings(offset, days, np.isin(np.arange(len(days)), fitted))
    # The share is one more parameter, which takes one Newton step from 1.
    jacobian = swings[fitted, None]
    gradient = float(posterior.gradient(jacobian)[0])
    information = float(posterior.information(jacobian)[0, 0])
    if gradient <= _CLEAR * np.sqrt(information + 1):
        return untouched
    kept = max(0.0, 1 - gradient / information)
    correction = (kept - 1) * swings
    tempered = Posterior(posterior.theta, posterior.offset + correction[fitted], posterior.mode)
    return Swings(kept, correction, tempered)


def _swings(offset: Floats, days: Floats, fitted: Flags) -> Floats:
    """Return by row how far its week's mean offset lies from that of the season.

    No swing counts as larger than those that were fitted, since the rows say nothing of others.
    """
    _, week_of_row = np.unique(days, return_inverse=True)
    departures = offset - seasonal_mean(offset, np.ones(len(days)), days, fitted)
    by_week = np.bincount(week_of_row, weights=departures) / np.bincount(week_of_row)
    swings = by_week[week_of_row]
    return swings.clip(swings[fitted].min(), swings[fitted].max())
