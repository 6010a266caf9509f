"""One variable of weather, joined over all the files that have it."""

from typing import NamedTuple

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.weather.file import WeatherFile
from aedes_fem.inputs.weather.times import HOUR, spacing
from aedes_fem.inputs.weather.values import Readings, read_variable

type Moment = tuple[float, float]  # the clock in days, and its hours ahead of UTC
type Values = dict[Moment, float]  # NaN in a gap


class Part(NamedTuple):
    """The readings of one variable in one of the files."""

    file: WeatherFile
    readings: Readings


def usual_step(values: Values) -> float:
    """Return the usual days from one value to the next.

    A station that is read several times a day may give a variable at only one of those times.
    """
    clock = np.array([clock for clock, _ in values])
    step = spacing(clock)
    with_value = clock[~np.isnan(list(values.values()))]
    is_at_one_hour = with_value.size > 1 and np.ptp(with_value % 1) < HOUR / 2
    if 1.5 * HOUR < step < 1 and is_at_one_hour:
        return 1
    return step


def parts_of(files: list[WeatherFile], role: str) -> list[Part]:
    """Return a variable in each of the files that has it."""
    parts = []
    for file in files:
        readings = read_variable(file, role)
        if readings is not None:
            parts.append(Part(file, readings))
    return parts


def gathered(files: list[WeatherFile], role: str) -> Values:
    """Return a variable from all the files that have it."""
    return merged(parts_of(files, role), role)


def merged(parts: list[Part], role: str) -> Values:
    """Return the values of all the parts, refusing rows that disagree."""
    values: Values = {}
    origins: dict[Moment, tuple[Readings, int]] = {}  # the readings and the row of each value
    for file, readings in parts:
        times = readings.times
        repeats = 0
        rows = zip(times.clock.tolist(), times.offsets.tolist(), readings.values, strict=True)
        for row, (clock, offset, value) in enumerate(rows):
            for day in range(readings.days[row]):
                moment = (clock + day, offset)
                if np.isnan(values.get(moment, np.nan)):
                    values[moment] = value
                    origins[moment] = (readings, row)
                elif value == values[moment]:
                    if day == 0:
                        repeats += 1
                elif not np.isnan(value):
                    earlier, earlier_row = origins[moment]
                    raise _conflict(readings, row, earlier, earlier_row, role)
        if repeats:
            file.notes.append(f"left out the rows that repeat others: {repeats:,} in all")
    return values


def _conflict(
    readings: Readings, row: int, earlier: Readings, earlier_row: int, role: str
) -> InputError:
    """Return the error for two rows that give different values for one moment."""
    place = earlier.table.place(earlier_row)
    if earlier is not readings:
        place += f" of {earlier.table.path}"
    problem = (
        f"the same date and time as {place}, with another {role}. If they are of two stations, "
        "name the column that tells them apart with weather.columns.station."
    )
    if not readings.times.has_hours:
        problem += " If they are of two hours, name the column of those with weather.columns.time."
    elif spacing(readings.times.clock) < 1.5 * HOUR:
        problem += " If the clocks went back, give the offsets, as in 01:00-05:00."
    return readings.table.error(row, problem)
