"""Rain that collects and dries: W' = (rain − W)/τ, a mean of past rain in mm a day."""

import math

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.scenario.weather.climate import Series

_MEMORY = 10  # drying times before day 0, after which the starting value is forgotten


def recent_rain(rain: Series, days: float, drying_days: float) -> Series:
    """Return W on the middays around a run of this many days, where τ is `drying_days`.

    Days that a daily record lacks, before it or in a long gap, have the mean of its first year.
    """
    middays: Floats = np.arange(-math.ceil(_MEMORY * drying_days), math.ceil(days) + 1) + 0.5
    daily = rain.on(middays)
    is_daily_record = rain.days[0] % 1 != 0  # monthly means change at midnight, not at midday
    if is_daily_record:
        daily[~np.isin(middays, rain.days)] = rain.values[:365].mean()

    # Rain is constant within a day, so W relaxes towards it exactly.
    retained = math.exp(-1 / drying_days)  # over one day
    water = daily[0]
    at_midnight = np.empty(len(daily))  # with which each day begins
    for day, days_rain in enumerate(daily):
        at_midnight[day] = water
        water = retained * water + (1 - retained) * days_rain
    at_midday = daily + (at_midnight - daily) * math.sqrt(retained)
    around_run = middays > -1
    return Series(middays[around_run], at_midday[around_run].clip(0))
