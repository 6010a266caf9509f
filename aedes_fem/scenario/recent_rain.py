"""Rain that collects and dries: W' = (rain − W)/τ, a mean of past rain in mm a day."""

import math
from itertools import accumulate

import numpy as np

from aedes_fem.base.arrays import Floats

_MEMORY = 10  # drying times before day 0, after which the starting value is forgotten


def recent_rain(known: Floats, rain: Floats, days: float, drying: float) -> tuple[Floats, Floats]:
    """Return the middays around a run, and W on them, from the `rain` on the `known` days.

    Days that a daily record lacks, before it or in a long gap, have the mean of its first year.
    """
    middays = np.arange(-math.ceil(_MEMORY * drying), math.ceil(days) + 1) + 0.5
    daily = np.interp(middays, known, rain)
    if known[0] % 1:  # daily readings lie at midday, and monthly means change at midnight
        daily[~np.isin(middays, known)] = rain[:365].mean()
    kept = math.exp(-1 / drying)
    fading = accumulate(daily[:-1], lambda w, r: kept * w + (1 - kept) * r, initial=daily[0])
    midnight = np.fromiter(fading, float)
    water = daily + (midnight - daily) * math.sqrt(kept)
    return middays[middays > -1], water[middays > -1].clip(0)
