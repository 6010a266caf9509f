"""One variable of weather, joined over all the files that have it."""

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.weather_file import WeatherFile
from aedes_fem.inputs.weather_times import HOUR, spacing
from aedes_fem.inputs.weather_values import Readings, read_variable

type Moment = tuple[float, float]  # the clock, and its hours ahead of UTC
type Values = dict[Moment, float]
type Part = tuple[WeatherFile, Readings]


def usual_step(values: Values) -> float:
    """Return the usual days from one value to the next."""
    return spacing(np.array([clock for clock, _ in values]))


def parts_of(files: list[WeatherFile], role: str) -> list[Part]:
    """Return a variable in each of the files that has it."""
    return [(file, readings) for file in files if (readings := read_variable(file, role))]


def gathered(files: list[WeatherFile], role: str, skipped: list[float] | None = None) -> Values:
    """Return a variable from all the files that have it, adding to the hours `skipped`."""
    parts = parts_of(files, role)
    if skipped is not None:
        skipped.extend(hour for _, readings in parts for hour in readings.times.skipped)
    return merged(parts, role)


def merged(parts: list[Part], role: str) -> Values:
    """Return the values of all the parts, refusing rows that disagree."""
    values: Values = {}
    origins: dict[Moment, tuple[Readings, int]] = {}
    for file, readings in parts:
        times, repeats = readings.times, 0
        rows = zip(times.clock.tolist(), times.offsets.tolist(), readings.values, strict=True)
        for row, (clock, offset, value) in enumerate(rows):
            for day in range(file.source.days_per_row):
                moment = (clock + day, offset)
                if np.isnan(values.get(moment, np.nan)):
                    share = file.source.days_per_row if role == "rain" else 1
                    values[moment], origins[moment] = value / share, (readings, row)
                elif value == origins[moment][0].values[origins[moment][1]]:
                    repeats += day == 0
                elif not np.isnan(value):
                    raise _conflict(readings, row, *origins[moment], role)
        if repeats:
            file.notes.append(f"left out the rows that repeat others: {repeats:,} in all")
    return values


def _conflict(readings: Readings, row: int, other: Readings, first: int, role: str) -> InputError:
    place = other.table.place(first) + ("" if other is readings else f" of {other.table.path}")
    hourly = spacing(readings.times.clock) < 1.5 * HOUR
    return readings.table.error(
        row,
        f"the same date and time as {place}, with another {role}. If they are of two stations, "
        "name the column that tells them apart with weather.columns.station."
        + " If the clocks went back, give the offsets, as in 01:00-05:00."
        * hourly,
    )
