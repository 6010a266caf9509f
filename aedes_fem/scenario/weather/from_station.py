"""The part of a run's climate that a weather file gives. Dates are ordinals, as `date` counts."""

import math
from collections.abc import Collection
from datetime import date

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.column_use import record_columns
from aedes_fem.inputs.weather.station import Station
from aedes_fem.scenario.weather.climate import WIND, Climate, Series
from aedes_fem.scenario.weather.daily import daily_values
from aedes_fem.scenario.weather.section import Weather

_YEAR = 365.25


def add_station(
    climate: Climate, station: Station, weather: Weather, days: float, used: Collection[str]
) -> None:
    """Add a station's temperature to a climate, and its rain and wind if the run needs them."""
    assert climate.start is not None
    for columns, roles in station.columns:
        record_columns(columns, roles)
    run = _days_of_run(station, climate.start, days, may_run_on=bool(weather.years_back))
    needs = {
        "rain": "rain" in used and "rain" not in climate.series,
        "wind": weather.wind_fraction is not None,
    }
    for name, error in station.unread.items():
        if needs[name]:
            raise error

    names = ["temperature"]
    if needs["rain"]:
        _require_rain(station)
        climate.warnings.extend(station.rain_warnings)
        names.append("rain")
    if needs["wind"]:
        _require_wind(station)
        climate.warnings.extend(station.wind_warnings)
        names += WIND

    for name in names:
        daily, filled = daily_values(station, name, weather.longest_gap)
        if weather.years_back:
            daily = _continued(daily, run.stop, round(_YEAR * weather.years_back))
        _refuse_gaps(station, name, daily, run, weather.longest_gap)
        if filled[run].any() and name != WIND[1]:  # the wind's two components share their gaps
            climate.warnings.append(_filled_gaps_warning(station, name, filled, run))
        if name == "temperature":
            climate.description.extend(_describe(station, daily, run))

        known = np.flatnonzero(~np.isnan(daily))
        values = daily[known]
        if name in WIND:
            assert weather.wind_fraction is not None
            values = values * weather.wind_fraction
        middays = known - run.start + 0.5
        climate.series[name] = Series(middays, values)

    if weather.years_back and climate.start.toordinal() + days > last_date(station).toordinal() + 1:
        climate.description.append(
            f"after {last_date(station)}, each day has the weather of {weather.years_back} "
            f"year{'s' if weather.years_back > 1 else ''} before"
        )
    climate.description.extend(station.notes)
    for name in station.unread:
        climate.description.append(
            f"{station.name}: its {name} could not be read, and the run does not need it"
        )
    climate.warnings.extend(station.warnings)


def last_date(station: Station) -> date:
    """Return the date of the last temperature."""
    return date.fromordinal(int(station.times[~np.isnan(station.readings["temperature"])][-1]))


def _continued(daily: Floats, length: int, lag: int) -> Floats:
    """Return at least `length` values. Each that is added is the one of `lag` days before."""
    end = int(np.flatnonzero(~np.isnan(daily)).max(initial=-1)) + 1
    sources = end - lag + np.arange(max(0, length - end)) % lag
    return np.append(daily[:end], np.where(sources < 0, np.nan, daily[sources.clip(0)]))


def _days_of_run(station: Station, start: date, days: float, *, may_run_on: bool) -> slice:
    """Return the run's days among those of the file, and refuse a run that leaves them."""
    first_in_file = int(station.times[0])
    last_in_file = int(station.times[-1])
    first = start.toordinal()
    last = first + math.ceil(days) - 1
    if first < first_in_file or (last > last_in_file and not may_run_on):
        raise InputError(
            f"{station.path} covers {_date(first_in_file)} to {_date(last_in_file)}, but the run "
            f"needs {_date(first)} to {_date(last)}. Change start or days."
        )
    return slice(first - first_in_file, last - first_in_file + 1)


def _require_rain(station: Station) -> None:
    if "rain" not in station.readings:
        raise InputError(
            f"{station.path}: a formula uses rain, but no column was found for it. "
            f"{station.listing} Name it with weather.columns.rain, or give weather.rain."
        )


def _require_wind(station: Station) -> None:
    if WIND[0] not in station.readings:
        raise InputError(
            f"{station.path}: wind_fraction needs wind speed and direction in it, and a "
            "minimum, a maximum or a gust will not do. weather.columns can name them, as "
            f"wind and wind_direction. {station.listing}"
        )


def _filled_gaps_warning(station: Station, name: str, filled: Flags, run: slice) -> str:
    how = "as dry" if name == "rain" else "by interpolation"
    first_filled = int(station.times[0]) + run.start + filled[run].argmax()
    return (
        f"{station.name}: filled gaps in {name.removesuffix('_east')} {how} on "
        f"{filled[run].sum()} days of the run, the first {_date(first_filled)}"
    )


def _describe(station: Station, temperatures: Floats, run: slice) -> list[str]:
    """Return a line on the whole file, and one on the run's part of its daily `temperatures`."""
    first = int(station.times[0])
    of_file = (
        f"{station.name}: {len(station.times):,} rows, {_date(first)} to "
        f"{_date(int(station.times[-1]))}, mean temperature {station.mean_temperature:.2f} °C"
    )
    if "rain" in station.readings:
        of_file += f", total rain {np.nansum(station.readings['rain']):,.1f} mm"
    of_run = (
        f"the run: {_date(first + run.start)} to {_date(first + run.stop - 1)}, "
        f"mean {temperatures[run].mean():.2f} °C"
    )
    return [of_file, of_run]


def _refuse_gaps(station: Station, name: str, daily: Floats, run: slice, longest: float) -> None:
    """Refuse the first gap in the run's part of some `daily` values, and say how to avoid it."""
    missing = np.flatnonzero(np.isnan(daily[run]))
    if not missing.size:
        return
    first_missing = run.start + missing[0]
    known = np.flatnonzero(~np.isnan(daily))
    before = known[known < first_missing].max(initial=-1)
    after = known[known > first_missing].min(initial=len(daily))
    first_in_file = int(station.times[0])

    if known.size:
        remedies = [f"Fill it with weather.longest_gap = {after - before - 1}"]
        if after < len(daily):
            remedies.append(f"move the run with start = {_date(first_in_file + after)}")
        if first_missing > run.start:
            remedies.append(f"end the run before it with days = {first_missing - run.start}")
    else:
        remedies = [f"Name another column with weather.columns, since it has no {name}"]
    raise InputError(
        f"{station.path}: {name} is missing from {_date(first_in_file + before + 1)} to "
        f"{_date(first_in_file + after - 1)}, a gap longer than weather.longest_gap = {longest:g} "
        f"days. {', or '.join(remedies)}."
    )


def _date(ordinal: int | np.integer) -> str:
    return date.fromordinal(int(min(ordinal, date.max.toordinal()))).isoformat()
