"""A station's readings as one value for each day."""

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.weather.station import Station
from aedes_fem.inputs.weather.times import usual_hours


def daily_values(station: Station, name: str, longest_gap: float) -> tuple[Floats, np.ndarray]:
    """Return a value for each day of the file, and which days had a gap filled.

    Rain is summed over the day and the rest averaged. Days in a longer gap are NaN.
    """
    first = int(station.times[0])
    days = int(station.times[-1]) - first + 1
    values = station.readings[name]
    valid = ~np.isnan(values)
    times, step = station.times[valid] - first, station.steps[name]
    per_day, places = _slots(times, step)
    slots, slot_of = np.unique(places, return_inverse=True)
    if not slots.size:
        return np.full(days, np.nan), np.zeros(days, dtype=bool)
    sums = np.bincount(slot_of, values[valid])
    every = np.arange(days * per_day)
    if name == "rain":
        grid = np.bincount(slots, sums * per_day, len(every))
    else:
        grid = np.interp(every, slots, sums / np.bincount(slot_of))
    edges = np.concatenate([[-1], slots, [len(every)]])
    gap = (np.diff(edges) - 1)[np.searchsorted(slots, every)]
    missing = ~np.isin(every, [*slots, *np.round((station.skipped - first) * per_day)])
    grid[missing & (gap > longest_gap * per_day)] = np.nan
    return grid.reshape(days, per_day).mean(axis=1), missing.reshape(days, per_day).any(axis=1)


def _slots(times: Floats, step: float) -> tuple[int, np.ndarray]:
    """Return how many readings a whole day has, and the place of each time among them."""
    if (hours := usual_hours(times)) is None:
        per_day = int(np.clip(round(1 / step), 1, 24))
        return per_day, np.floor(times * per_day + 1e-6).astype(int)
    nearest = np.abs(times[:, None] % 1 - hours).argmin(axis=1)
    return len(hours), times.astype(int) * len(hours) + nearest
