"""The one place where weather, from whatever source, is set against what the world has.

The limits lie beyond the records of any place where people live, so real weather passes them.
"""

from datetime import date

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.weather.periods import months_of
from aedes_fem.inputs.weather.series import Part, Values
from aedes_fem.inputs.weather.times import HOUR, time_of_day, usual_hours

# All of these were chosen by hand. tests/inputs/weather/test_values.py has weather that must be
# warned of, and a desert and a rain forest that must pass.
_YEAR = 300  # days that are enough to judge a year by
_HOTTEST_WEEKS = 45  # °C, as the median of a record
_HOTTEST_YEAR = 36  # °C, as a mean
_GREATEST_CHANGE = 22  # °C, between the means of one day and the next
_WETTEST_YEAR = 75  # mm a day; none has had more
_WET_YEAR = 35  # mm a day; more than the usual year of the wettest place
_WET_MONTH = 60  # mm a day; a few mountain slopes reach it in the monsoon
_WETTEST_DAY = 1900  # mm
_LEAST_SHOWER = 0.3  # mm; the wettest of many rainy days has more


def doubts_about_temperature(temperature: Values) -> list[str]:
    """Return warnings about temperatures in °C that no place has."""
    days, sums, counts = _by_day(temperature)
    means = sums / counts
    if np.median(means) > _HOTTEST_WEEKS or (len(days) >= _YEAR and means.mean() > _HOTTEST_YEAR):
        return [
            f"its mean temperature is {means.mean():.1f} °C, which is hot enough to be °F or a "
            "daily maximum. Set weather.units.temperature, or weather.columns.temperature."
        ]
    changes = np.where(np.diff(days) == 1, np.abs(np.diff(means)), 0)
    if changes.size and changes.max() > _GREATEST_CHANGE:
        day = int(changes.argmax())
        return [
            f"the mean temperature goes from {means[day]:.1f} to {means[day + 1]:.1f} °C on "
            f"{_date(days[day + 1])}. If one of them marks a gap, add it to weather.missing. "
            "If the unit changes there, split the file, and give each part's unit in its header."
        ]
    return []


def check_hours(parts: list[Part]) -> None:
    """Warn of temperatures that are read in too small a part of the day to give its mean."""
    clocks = [readings.times.clock[~np.isnan(readings.values)] for _, readings in parts]
    if not any(clock.size for clock in clocks):
        return
    hours = usual_hours(np.concatenate(clocks))
    if hours is not None and np.ptp(hours) < 0.4:
        parts[0].file.warnings.append(
            f"each day's temperatures are read within {24 * np.ptp(hours):.0f} hours, so their "
            "mean may not be that of the whole day"
        )

    all_times = np.unique(np.concatenate(clocks))
    days, readings_per_day = np.unique(all_times // 1, return_counts=True)
    for (file, readings), clock in zip(parts, clocks, strict=True):
        if clock.size < 2 or readings.is_mean or not readings.times.has_hours:
            continue
        if np.median(readings_per_day[np.searchsorted(days, clock // 1)]) > 1:
            continue
        hour = float(np.median(clock % 1))
        is_model_hour = file.source.hourly_model and readings.days.max() == 1
        is_instant = is_model_hour or file.metadata.methods.get(readings.name) == "point"
        if hour > HOUR / 2 or is_instant:  # elsewhere, midnight is how a date is written
            file.warnings.append(
                f"'{readings.name}' is read once a day, at {time_of_day(hour)}, and one hour is "
                "not the day's mean. Use more hours, or weather.columns.tmin and tmax. If these "
                f'are daily means, set weather.units.temperature = "{readings.unit or "C"} mean".'
            )


def doubts_about_rain(rain: Values, parts: list[Part]) -> list[str]:
    """Return warnings about rain in mm that no place has, or refuse it if none could."""
    days, depths, _ = _by_day(rain)
    if not depths.any():
        return []
    file, readings = parts[0]
    unit = readings.unit or "mm"
    mean = depths.mean()
    remedy = (
        f'Check weather.units.rain: "{unit}/day" is for a daily rate, "{unit}/month" for the '
        f'total of a month, "{unit} accumulated" for a running total, and "0.1 mm" for tenths.'
    )

    too_much = f"'{readings.name}' gives {mean:,.0f} mm of rain a day over {len(days):,} days"
    if len(days) >= _YEAR and mean > _WETTEST_YEAR:
        raise InputError(f"{file.table.path}: {too_much}, which no place has had. {remedy}")
    if (len(days) >= _YEAR and mean > _WET_YEAR) or (len(days) >= 20 and mean > _WET_MONTH):
        return [f"{too_much}, which hardly any place has. {remedy}"]
    if depths.max() > _WETTEST_DAY:
        return [
            f"'{readings.name}' gives {depths.max():,.0f} mm of rain on "
            f"{_date(days[depths.argmax()])}, which no place has had in a day. {remedy}"
        ]

    wet_days = days[depths > 0]
    if len(wet_days) >= 5 and depths.max() < _LEAST_SHOWER and _is_unit_in_doubt(parts, depths):
        return [
            f"'{readings.name}' has rain on {len(wet_days):,} days, but never more than "
            f"{depths.max():.2g} mm. If it is in metres or inches, or is a rate, set "
            'weather.units.rain, as in "m" or "mm/h".'
        ]
    firsts, lengths = months_of(wet_days)
    if len(wet_days) >= 4 and (
        (wet_days == firsts).all() or (wet_days == firsts + lengths - 1).all()
    ):
        return [
            f"all the rain of '{readings.name}' falls on the same day of {len(wet_days):,} "
            f'months. If these are the totals of months, set weather.units.rain = "{unit}/month", '
            "which spreads them over their days."
        ]
    return []


def _is_unit_in_doubt(parts: list[Part], depths: Floats) -> bool:
    """Return whether nothing gives the unit, and the values are finer than a gauge's in mm."""
    is_fine = bool(depths[depths > 0].min() < 0.09)
    return is_fine and any(readings.unit is None for _, readings in parts)


def _by_day(values: Values) -> tuple[np.ndarray, Floats, np.ndarray]:
    """Return the days that have values, and for each day the sum and the number of its values."""
    numbers = np.array(list(values.values()))
    valid = ~np.isnan(numbers)
    clock = np.array([clock for clock, _ in values])[valid]
    days, day_of, counts = np.unique(clock.astype(int), return_inverse=True, return_counts=True)
    return days, np.bincount(day_of, numbers[valid]), counts


def _date(ordinal: int) -> str:
    return date.fromordinal(min(int(ordinal), date.max.toordinal())).isoformat()
