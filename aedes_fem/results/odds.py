"""A probability that is estimated from replicates, with its sampling error."""

import math
from typing import TypedDict

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers

_Z = 1.959963984540054  # the normal quantile of a two-sided interval of 95%


class Odds(TypedDict):
    """The share of the replicates in which something happened, and its interval of 95%."""

    count: int
    chance: float
    low: float
    high: float


def wilson_interval(count: Integers | int, total: int) -> tuple[Floats, Floats]:
    """Return the ends of Wilson's score interval for `count` successes in `total` trials."""
    successes = np.asarray(count, dtype=float)
    failures = total - successes
    middle = (successes + _Z**2 / 2) / (total + _Z**2)
    half_width = _Z * np.sqrt(successes * failures / total + _Z**2 / 4) / (total + _Z**2)
    low = np.where(successes > 0, middle - half_width, 0.0)
    high = np.where(failures > 0, middle + half_width, 1.0)
    return low, high


def odds_of(happened: Flags) -> Odds:
    """Return the odds of an event, given whether it happened in each replicate."""
    count = int(happened.sum())
    low, high = wilson_interval(count, len(happened))
    return {"count": count, "chance": count / len(happened), "low": float(low), "high": float(high)}


def fewest_replicates(probability: float) -> int:
    """Return how many replicates it takes for an interval to fit on either side of this value."""
    nearest_end = min(probability, 1 - probability)
    return math.ceil(_Z**2 * (1 - nearest_end) / nearest_end)
