"""The fitted values with their intervals, and what the observations leave open."""

from collections.abc import Sequence

import numpy as np

from aedes_fem.studies.fit.estimation import NORMAL_QUANTILE
from aedes_fem.studies.fit.inference.jacobian import Respond
from aedes_fem.studies.fit.inference.profiles import RISE_AT_AN_END, interval_ends
from aedes_fem.studies.fit.inference.search import Optimum
from aedes_fem.studies.fit.inference.uncertainty import FLAT_PRECISION, covariance
from aedes_fem.studies.fit.ranges import Range, values_at
from aedes_fem.studies.fit.records import Estimate, Estimates, StartRecord

_UNFIXED = 0.25  # a standard deviation, in ranges, at which an interval is as wide as its range
_WIDEST_CATCH = 1e3  # the factor on either side beyond which the catch's interval counts as open


def estimates(
    respond: Respond, optimum: Optimum, ranges: dict[str, Range], catches: Sequence[str]
) -> Estimates:
    """Return the intervals, widened to hold every other start that ended about as well.

    `catches` has, for each table, the name under which its free level is reported if it has one.
    """
    best = optimum.point
    count = len(ranges)
    joint = covariance(optimum)  # of x, and then of the free levels
    lows, highs = interval_ends(respond, optimum, joint[:count, :count])

    cutoff = best.loss + RISE_AT_AN_END
    about_as_good = [best.x, *(end.x for end in optimum.ends if end.loss < cutoff)]
    lows = np.minimum(lows, np.min(about_as_good, axis=0))
    highs = np.maximum(highs, np.max(about_as_good, axis=0))

    parameters = {}
    for (name, span), x, low, high in zip(ranges.items(), best.x, lows, highs, strict=True):
        parameters[name] = Estimate(
            value=span.value(x),
            low=span.value(low) if low > 0 else None,
            high=span.value(high) if high < 1 else None,
        )
    level_variances = iter(joint.diagonal()[count:])
    for name, posterior in zip(catches, best.posteriors, strict=True):
        if posterior.theta.sample.free_level:
            parameters[name] = _catch(posterior.mode[-1], next(level_variances))

    starts = []
    for end in optimum.ends:
        values = list(values_at(ranges, end.x).values())
        starts.append(StartRecord(values=values, excess_loss=end.loss - best.loss))
    return {
        "parameters": parameters,
        "ranges": {name: [span.low, span.high] for name, span in ranges.items()},
        "covariance": joint[:count, :count].tolist(),
        "not_identifiable": [[name] for name in _unfixed(optimum, list(ranges))],
        "starts": starts,
    }


def _unfixed(optimum: Optimum, names: list[str]) -> list[str]:
    """Return the unknowns that the observations alone, without the priors, leave open."""
    information = optimum.point.information(optimum.jacobian)
    variances = np.linalg.inv(information + FLAT_PRECISION * np.eye(len(names))).diagonal()
    return [names[index] for index in np.flatnonzero(variances > _UNFIXED**2)]


def _catch(logarithm: float, variance: float) -> Estimate:
    """Return the catch in m² a day, from the mean and the variance of its logarithm."""
    margin = NORMAL_QUANTILE * np.sqrt(variance)
    value, low, high = np.exp(logarithm + np.array([0, -margin, margin])).tolist()
    if margin < np.log(_WIDEST_CATCH):
        return Estimate(value=value, low=low, high=high)
    return Estimate(value=value, low=None, high=None)
