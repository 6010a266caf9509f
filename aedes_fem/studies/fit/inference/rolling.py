"""Rolling forecasts: from each held-out week, the means of the weeks that follow it.

The parameters stay as they were fitted. Only the rows up to that week update the effects, or the
baselines. Every forecast is told which traps were visited later, and with what effort.
"""

from typing import NamedTuple, TypedDict

import numpy as np
from scipy import optimize

from aedes_fem.base.arrays import Flags, Floats, Integers, distinct_rows
from aedes_fem.studies.fit.inference.predictive import Forecast, expected_counts
from aedes_fem.studies.fit.inference.skill import seasonal_mean

WEEKS_AHEAD = 8

# The work at an origin grows as the cube of the effects' unknowns. This bound on the sum of those
# cubes was set by hand, to under two minutes of one core. It changes no single forecast.
_MOST_WORK = 4e11


class Series(NamedTuple):
    """A table's rows. The mean of some of them is the sum of counts over that of `weights`."""

    counts: Floats  # NaN for a row that is yet to come
    sizes: Floats
    weights: Floats
    days: Floats
    weeks: Integers
    fitted: Flags


class RollingScores(TypedDict):
    """The root mean square error of a week's mean, by forecast and by how far ahead it lies."""

    weeks_ahead: list[int]
    origins: list[int]  # the number of forecasts that each error is taken over
    errors: dict[str, list[float]]
    persistence: float  # the share of the baseline's anomaly that is left after a week


class RollingForecasts(NamedTuple):
    """An entry for each pair of an origin and a later week, both of which have observations."""

    origins: Integers  # the last week that was known
    ahead: Integers
    observed: Floats  # the later week's mean
    means: dict[str, Floats]  # by forecast
    persistence: float

    def scores(self) -> RollingScores:
        """Return the errors at each number of weeks ahead."""
        ahead, group, origins = np.unique(self.ahead, return_inverse=True, return_counts=True)
        errors = {}
        for name, means in self.means.items():
            squares = np.bincount(group, weights=(means - self.observed) ** 2)
            errors[name] = np.sqrt(squares / origins).tolist()
        return {
            "weeks_ahead": ahead.tolist(),
            "origins": origins.tolist(),
            "errors": errors,
            "persistence": self.persistence,
        }


def rolling_forecasts(forecast: Forecast, series: Series) -> RollingForecasts | None:
    """Forecast from the last fitted week and later ones. Return None if nothing follows."""
    seen = ~np.isnan(series.counts)
    weeks, week_of_row = np.unique(series.weeks[seen], return_inverse=True)

    def totals(by_row: Floats) -> Floats:
        return np.bincount(week_of_row, weights=by_row[seen])

    lags = weeks - weeks[:, None]
    is_origin = np.isin(weeks, _origins(forecast, series, weeks))
    origin, target = np.nonzero(is_origin[:, None] & (lags > 0) & (lags <= WEEKS_AHEAD))
    if not len(origin):
        return None
    ahead = lags[origin, target]

    modelled = np.empty(len(origin))
    for number in np.unique(origin):
        known = np.flatnonzero(seen & (series.weeks <= weeks[number]))
        forecast = forecast.given(series.counts, series.sizes, known)
        eta = forecast.predictor(list(forecast.theta.scales))
        expected = totals(expected_counts(forecast.theta, series.sizes, eta))
        modelled[origin == number] = expected[target[origin == number]]

    # The baselines work with counts for each unit of size, since the effort may vary.
    sizes = totals(series.sizes)
    rates = totals(series.counts) / sizes
    usual = totals(seasonal_mean(series.counts, series.sizes, series.days, series.fitted)) / sizes
    anomalies = rates - usual
    wholly_fitted = totals(1.0 - series.fitted) == 0
    kept = _persistence(weeks[wholly_fitted], anomalies[wholly_fitted])
    highest = 1 if forecast.theta.likelihood.shares else np.inf
    with_anomaly = (usual[target] + kept**ahead * anomalies[origin]).clip(0, highest)

    weights = totals(series.weights)[target]
    to_mean = sizes[target] / weights
    means = {
        "expected": modelled / weights,
        "seasonal_ar1": to_mean * with_anomaly,
        "seasonal_mean": to_mean * usual[target],
        "last_count": to_mean * rates[origin],
    }
    return RollingForecasts(weeks[origin], ahead, to_mean * rates[target], means, kept)


def _origins(forecast: Forecast, series: Series, weeks: Integers) -> Integers:
    """Return the `weeks` from the last fitted one on, or every few if all are too much work."""
    origins = weeks[weeks >= series.weeks[series.fitted].max()]
    unknowns = np.zeros(len(origins))
    for effect in forecast.theta.sample.effects.values():
        places, place_of_row = distinct_rows(effect.places)
        first_weeks = np.full(len(places), series.weeks.max())
        np.minimum.at(first_weeks, place_of_row, series.weeks)
        unknowns += np.searchsorted(np.sort(first_weeks), origins, side="right")
    every = max(1, int(np.ceil((unknowns**3).sum() / _MOST_WORK)))
    return origins[::every]


def _persistence(weeks: Integers, anomalies: Floats) -> float:
    """Return φ from 0 to 1, for which φ^gap times each anomaly best gives the next one."""
    gaps = np.diff(weeks)
    if not anomalies[:-1].any():
        return 0.0

    def squares(kept: float) -> float:
        return float(((anomalies[1:] - kept**gaps * anomalies[:-1]) ** 2).sum())

    return float(optimize.minimize_scalar(squares, bounds=(0, 1), options={"xatol": 1e-8}).x)
