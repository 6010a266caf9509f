"""The fitted values with their intervals, and what the observations leave open."""

import numpy as np
from scipy import stats

from aedes_fem.studies.estimation import CONFIDENCE
from aedes_fem.studies.field_records import Estimates
from aedes_fem.studies.inference.search import Optimum
from aedes_fem.studies.ranges import Range
from aedes_fem.studies.records import Estimate

CATCH = "catch"  # m² a day: a trap's count for each day that it is set, per unit of density
_Z = stats.norm.ppf((1 + CONFIDENCE) / 2)
_FLAT = 0.1  # the precision that is added, so that what nothing fixes has a finite variance
_UNFIXED = 0.25  # a standard deviation, in ranges, at which an interval is as wide as its range


def estimates(optimum: Optimum, ranges: dict[str, Range]) -> Estimates:
    """Return normal intervals, widened to hold every other start that ended about as well."""
    point, slopes, names = optimum.point, optimum.slopes, list(ranges)
    flat = _FLAT * np.eye(len(names))
    covariance = np.linalg.inv(point.information(slopes) + flat)
    from_data = np.linalg.inv(point.posterior.information(slopes.offset) + flat)
    spread = np.sqrt(covariance.diagonal())
    close = [point.x, *(end.x for end in optimum.ends if end.loss < point.loss + _Z**2 / 2)]
    lows = np.minimum(point.x - _Z * spread, np.min(close, axis=0))
    highs = np.maximum(point.x + _Z * spread, np.max(close, axis=0))
    parameters = {
        name: Estimate(
            value=span.value(x),
            low=span.value(low) if low > 0 else None,
            high=span.value(high) if high < 1 else None,
        )
        for (name, span), x, low, high in zip(ranges.items(), point.x, lows, highs, strict=True)
    }
    if point.posterior.scatter.sample.free_level:
        parameters[CATCH] = _catch(optimum, covariance)
    return {
        "parameters": parameters,
        "ranges": {name: [span.low, span.high] for name, span in ranges.items()},
        "covariance": covariance.tolist(),
        "not_identifiable": [
            [names[n]] for n in np.flatnonzero(from_data.diagonal() > _UNFIXED**2)
        ],
        "starts": [
            {
                "values": [span.value(x) for span, x in zip(ranges.values(), end.x, strict=True)],
                "excess_loss": end.loss - point.loss,
            }
            for end in optimum.ends
        ],
    }


def _catch(optimum: Optimum, covariance: np.ndarray) -> Estimate:
    """Its logarithm is the last of u, and follows the parameters."""
    posterior = optimum.point.posterior
    following = posterior.compensation(optimum.slopes.offset)[-1]
    margin = _Z * np.sqrt(posterior.root[-1, -1] ** -2 + following @ covariance @ following)
    value, low, high = np.exp(posterior.mode[-1] + np.array([0, -margin, margin])).tolist()
    return (
        Estimate(value=value, low=low, high=high)
        if margin < np.log(1e3)
        else Estimate(value=value, low=None, high=None)
    )
