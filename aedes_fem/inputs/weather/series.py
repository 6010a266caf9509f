"""One variable of weather, joined over all the files that have it."""

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.weather.file import WeatherFile
from aedes_fem.inputs.weather.times import HOUR, spacing
from aedes_fem.inputs.weather.values import Readings, read_variable

type Moment = tuple[float, float]  # the clock, and its hours ahead of UTC
type Values = dict[Moment, float]
type Part = tuple[WeatherFile, Readings]


def usual_step(values: Values) -> float:
    """Return the usual days from one value to the next.

    A station that is read several times a day may give a variable at only one of those times.
    """
    clock = np.array([clock for clock, _ in values])
    step = spacing(clock)
    given = clock[~np.isnan(list(values.values()))]
    if 1.5 * HOUR < step < 1 and given.size > 1 and np.ptp(given % 1) < HOUR / 2:
        return 1
    return step


def parts_of(files: list[WeatherFile], role: str) -> list[Part]:
    """Return a variable in each of the files that has it."""
    return [(file, readings) for file in files if (readings := read_variable(file, role))]


def gathered(files: list[WeatherFile], role: str) -> Values:
    """Return a variable from all the files that have it."""
    return merged(parts_of(files, role), role)


def merged(parts: list[Part], role: str) -> Values:
    """Return the values of all the parts, refusing rows that disagree."""
    values: Values = {}
    origins: dict[Moment, tuple[Readings, int]] = {}
    for file, readings in parts:
        times, repeats = readings.times, 0
        rows = zip(times.clock.tolist(), times.offsets.tolist(), readings.values, strict=True)
        for row, (clock, offset, value) in enumerate(rows):
            for day in range(readings.days[row]):
                moment = (clock + day, offset)
                if np.isnan(values.get(moment, np.nan)):
                    values[moment] = value
                    origins[moment] = (readings, row)
                elif value == origins[moment][0].values[origins[moment][1]]:
                    repeats += day == 0
                elif not np.isnan(value):
                    raise _conflict(readings, row, *origins[moment], role)
        if repeats:
            file.notes.append(f"left out the rows that repeat others: {repeats:,} in all")
    return values


def _conflict(readings: Readings, row: int, other: Readings, first: int, role: str) -> InputError:
    place = other.table.place(first) + ("" if other is readings else f" of {other.table.path}")
    problem = (
        f"the same date and time as {place}, with another {role}. If they are of two stations, "
        "name the column that tells them apart with weather.columns.station."
    )
    if not readings.times.has_hours:
        problem += " If they are of two hours, name the column of those with weather.columns.time."
    elif spacing(readings.times.clock) < 1.5 * HOUR:
        problem += " If the clocks went back, give the offsets, as in 01:00-05:00."
    return readings.table.error(row, problem)
