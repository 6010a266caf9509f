"""The mean air temperature, as it is given or from each day's minimum and maximum."""

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.weather.checks import check_hours
from aedes_fem.inputs.weather.file import WeatherFile
from aedes_fem.inputs.weather.series import Part, Values, merged, parts_of, usual_step
from aedes_fem.inputs.weather.unused import warn_of_unused_mean


def read_temperature(files: list[WeatherFile]) -> tuple[Values, list[float]]:
    """Return the mean temperature in °C, and the hours that the files' clocks jumped over.

    Failing a mean, it is the midpoint of minimum and maximum.
    """
    named = files[0].options.columns
    may_use_extremes = "temperature" not in named
    only_extremes = may_use_extremes and ("tmin" in named or "tmax" in named)
    parts = [] if only_extremes else parts_of(files, "temperature")
    check_hours(parts)
    means = merged(parts, "temperature")

    if may_use_extremes and not _without_gaps(means):
        means = _with_midpoints(files, means)
    elif may_use_extremes and usual_step(means) > 0.9 and _has_gaps(files, parts):
        try:
            means = _with_midpoints(files, means)
        except InputError as error:
            files[0].warnings.append(f"the extremes cannot stand in for missing means: {error}")
    if not _without_gaps(means):
        raise _no_temperature(files, has_column=bool(means))

    skipped_hours = [hour for part in parts for hour in part.readings.times.skipped]
    return means, skipped_hours


def _no_temperature(files: list[WeatherFile], has_column: bool) -> InputError:
    path = " and ".join(str(file.table.path) for file in files)
    if has_column:
        remedy = "Choose another station, or another column with weather.columns.temperature."
        if files[0].table.find("latitude?", "lat") is not None:
            remedy += " If the point is at sea, download an area that includes land."
        return InputError(f"{path}: every temperature is missing. {remedy}")
    return InputError(
        f"{path}: needs the mean temperature, or minimum and maximum. "
        f"{files[0].listing()} Name them with weather.columns, or, if they are "
        'in separate files, list these, as in file = ["max.csv", "min.csv"].'
    )


def _has_gaps(files: list[WeatherFile], means: list[Part]) -> bool:
    """Return whether some of the files' rows have no mean temperature."""
    rows_with_mean = sum(np.count_nonzero(~np.isnan(part.readings.values)) for part in means)
    return bool(rows_with_mean < sum(len(file.table.rows) for file in files))


def _with_midpoints(files: list[WeatherFile], means: Values) -> Values:
    """Return the means, with the midpoint of minimum and maximum on the days that have none."""
    lows = parts_of(files, "tmin")
    highs = parts_of(files, "tmax")
    days_with_mean = {int(clock) for clock, _ in _without_gaps(means)}
    all_midpoints = _midpoints(merged(lows, "tmin"), merged(highs, "tmax"))
    midpoints = {
        (clock, offset): value
        for (clock, offset), value in all_midpoints.items()
        if int(clock) not in days_with_mean
    }

    count = len(_without_gaps(midpoints))
    if count:
        files[0].notes.append(
            f"the temperature of {count:,} rows is the midpoint of minimum and maximum"
        )
    if count and not days_with_mean:
        warn_of_unused_mean(lows[0].file, lows[0].readings, highs[0].readings)
    return means | midpoints


def _midpoints(lows: Values, highs: Values) -> Values:
    if not lows or not highs:
        return {}
    at_same_moments = _without_gaps(lows).keys() == _without_gaps(highs).keys()
    if _are_daily(lows) and _are_daily(highs) and not at_same_moments:
        # A day's two extremes may be read at different hours.
        lows = _by_date(lows)
        highs = _by_date(highs)
    return {
        moment: (lows.get(moment, np.nan) + highs.get(moment, np.nan)) / 2
        for moment in lows | highs
    }


def _without_gaps(values: Values) -> Values:
    return {moment: value for moment, value in values.items() if not np.isnan(value)}


def _are_daily(values: Values) -> bool:
    return usual_step(_without_gaps(values)) > 0.9


def _by_date(values: Values) -> Values:
    """Return daily values at the midnight that begins each one's day."""
    dated: Values = {(clock // 1, 0.0): np.nan for clock, _ in values}
    for (clock, _), value in _without_gaps(values).items():
        dated[clock // 1, 0.0] = value
    return dated
