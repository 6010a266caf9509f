"""The fitted values with their intervals, and what the observations leave open."""

import numpy as np

from aedes_fem.studies.fit.estimation import CATCH, NORMAL_QUANTILE
from aedes_fem.studies.fit.inference.search import Optimum
from aedes_fem.studies.fit.inference.uncertainty import FLAT, covariance
from aedes_fem.studies.fit.ranges import Range, values_at
from aedes_fem.studies.fit.records import Estimates
from aedes_fem.studies.records import Estimate

_UNFIXED = 0.25  # a standard deviation, in ranges, at which an interval is as wide as its range


def estimates(optimum: Optimum, ranges: dict[str, Range]) -> Estimates:
    """Return normal intervals, widened to hold every other start that ended about as well."""
    point, slopes, names = optimum.point, optimum.slopes, list(ranges)
    joint, count = covariance(optimum), len(names)
    from_data = np.linalg.inv(point.posterior.information(slopes.offset) + FLAT * np.eye(count))
    spread = np.sqrt(joint.diagonal()[:count])
    close = [
        point.x,
        *(end.x for end in optimum.ends if end.loss < point.loss + NORMAL_QUANTILE**2 / 2),
    ]
    lows = np.minimum(point.x - NORMAL_QUANTILE * spread, np.min(close, axis=0))
    highs = np.maximum(point.x + NORMAL_QUANTILE * spread, np.max(close, axis=0))
    parameters = {
        name: Estimate(
            value=span.value(x),
            low=span.value(low) if low > 0 else None,
            high=span.value(high) if high < 1 else None,
        )
        for (name, span), x, low, high in zip(ranges.items(), point.x, lows, highs, strict=True)
    }
    if point.posterior.theta.sample.free_level:
        parameters[CATCH] = _catch(point.posterior.mode[-1], joint[-1, -1])
    return {
        "parameters": parameters,
        "ranges": {name: [span.low, span.high] for name, span in ranges.items()},
        "covariance": joint[:count, :count].tolist(),
        "not_identifiable": [
            [names[n]] for n in np.flatnonzero(from_data.diagonal() > _UNFIXED**2)
        ],
        "starts": [
            {
                "values": list(values_at(ranges, end.x).values()),
                "excess_loss": end.loss - point.loss,
            }
            for end in optimum.ends
        ],
    }


def _catch(logarithm: float, variance: float) -> Estimate:
    margin = NORMAL_QUANTILE * np.sqrt(variance)
    value, low, high = np.exp(logarithm + np.array([0, -margin, margin])).tolist()
    return (
        Estimate(value=value, low=low, high=high)
        if margin < np.log(1e3)
        else Estimate(value=value, low=None, high=None)
    )
