"""A station's readings as one value for each day."""

import numpy as np

from aedes_fem.base.arrays import Flags, Floats, Integers
from aedes_fem.inputs.weather.station import Station
from aedes_fem.inputs.weather.times import usual_hours


def daily_values(station: Station, name: str, longest_gap: float) -> tuple[Floats, Flags]:
    """Return a value for each day of the file, and which days had a gap filled.

    Each day is cut into slots, one for each reading that it should have. Rain is summed over them
    and the rest averaged. Days in a gap of more than `longest_gap` days are NaN.
    """
    first_day = int(station.times[0])
    days = int(station.times[-1]) - first_day + 1
    readings = station.readings[name]
    valid = ~np.isnan(readings)
    per_day, slot_of_reading = _slots(station.times[valid] - first_day, station.steps[name])
    read_slots, index_of_reading = np.unique(slot_of_reading, return_inverse=True)
    if not read_slots.size:
        return np.full(days, np.nan), np.zeros(days, dtype=bool)

    sums = np.bincount(index_of_reading, readings[valid])
    all_slots = np.arange(days * per_day)
    if name == "rain":  # as a rate per day, so that the day's mean is its total. A gap is dry
        by_slot = np.bincount(read_slots, sums * per_day, len(all_slots))
    else:
        by_slot = np.interp(all_slots, read_slots, sums / np.bincount(index_of_reading))

    gap_lengths = np.diff(np.concatenate([[-1], read_slots, [len(all_slots)]])) - 1
    gap_around_slot = gap_lengths[np.searchsorted(read_slots, all_slots)]
    skipped_slots = np.round((station.skipped - first_day) * per_day)
    missing = ~np.isin(all_slots, [*read_slots, *skipped_slots])
    by_slot[missing & (gap_around_slot > longest_gap * per_day)] = np.nan
    return by_slot.reshape(days, per_day).mean(axis=1), missing.reshape(days, per_day).any(axis=1)


def _slots(times: Floats, step: float) -> tuple[int, Integers]:
    """Return how many readings a whole day has, and the slot of each time, counted from day 0."""
    hours = usual_hours(times)
    if hours is None:
        per_day = int(np.clip(round(1 / step), 1, 24))
        return per_day, np.floor(times * per_day + 1e-6).astype(int)
    nearest_hour = np.abs(times[:, None] % 1 - hours).argmin(axis=1)
    return len(hours), times.astype(int) * len(hours) + nearest_hour
