"""From the `[weather]` section to the climate of a run."""

from collections.abc import Collection
from datetime import date

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_file
from aedes_fem.base.recent import Recent
from aedes_fem.inputs.weather.station import Station
from aedes_fem.models.terms import USUAL_RAIN
from aedes_fem.scenario.weather.climate import WIND, Climate, Series
from aedes_fem.scenario.weather.from_station import add_station
from aedes_fem.scenario.weather.recent_rain import recent_rain
from aedes_fem.scenario.weather.section import Weather

DEFAULT_TEMPERATURE = 26.0  # °C
NEW_YEAR = date(2001, 1, 1)  # day 0 of monthly means without a start date

_stations: Recent[Station | None] = Recent(2)  # a study would otherwise read its file for every run


def build_climate(
    weather: Weather, start: date | None, days: float, used: Collection[str]
) -> Climate:
    """Return the weather of a run. Only the `used` variables must be present and without gaps."""
    station = station_of(weather)
    station_has_rain = station is not None and "rain" in (*station.readings, *station.unread)
    if "recent_rain" in used and (station_has_rain or weather.rain is not None):
        used = {*used, "rain"}
    if station and start is None:
        times_with_temperature = station.times[~np.isnan(station.readings["temperature"])]
        start = date.fromordinal(int(times_with_temperature[0]))

    climate = Climate({}, start)
    _add_given_values(climate, weather, days)
    if station:
        add_station(climate, station, weather, days, used)
    if "temperature" in used and "temperature" not in climate.series:
        climate.series["temperature"] = Series.constant(DEFAULT_TEMPERATURE)
        climate.warnings.append(f"no [weather] is given: using {DEFAULT_TEMPERATURE:g} °C")
    for key in _idle_keys(weather, used):
        climate.warnings.append(
            f"weather.{key} has no effect: no parameter follows it. Give one a formula of "
            "temperature or rain, or use a model whose defaults have one."
        )
    if "rain" in used and "rain" not in climate.series:
        raise InputError("weather: a formula uses rain. Give weather.rain, or a file that has it.")
    if "recent_rain" in used:
        _add_recent_rain(climate, days, weather.drying_days, station)
    return climate


def station_of(weather: Weather) -> Station | None:
    """Return the readings of the weather's file, if it has one."""
    if weather.file is None:
        return None
    files = weather.file if isinstance(weather.file, list) else [weather.file]
    for file in files:
        require_file(file)
    reading = weather.model_copy(update={"years_back": None})
    return _stations.get(digest(repr(reading), *files), weather.read)


def _add_given_values(climate: Climate, weather: Weather, days: float) -> None:
    """Add the constants and the monthly means that the section itself gives."""
    for name in weather.given("temperature", "rain"):
        given = getattr(weather, name)
        if isinstance(given, list):
            climate.series[name] = _monthly(given, climate.start or NEW_YEAR, days)
            climate.description.append(f"{name}: monthly, from {min(given):g} to {max(given):g}")
        else:
            climate.series[name] = Series.constant(given)
            climate.description.append(f"{name}: {given:g} throughout")
    if weather.wind is not None:
        speeds = [*weather.wind, 0]  # one speed alone is eastward
        for name, speed in zip(WIND, speeds, strict=False):
            climate.series[name] = Series.constant(speed)
        climate.description.append(f"wind: a drift of {weather.wind} m per day")


def _monthly(means: list[float], start: date, days: float) -> Series:
    """Return a series that stays at each mean from the first to the last instant of its month."""
    limits.refuse_above(limits.ROWS, days, "days of monthly weather", "Give a constant instead.")
    offsets = np.arange(-1, int(days) // 28 + 4).astype("timedelta64[M]")  # with months to spare
    months = np.datetime64(start, "M") + offsets
    first_days = (months.astype("datetime64[D]") - np.datetime64(start)).astype(float)
    both_ends = np.column_stack([first_days[:-1], first_days[1:]]).ravel()
    month_of_year = months[:-1].astype(int) % 12
    return Series(both_ends, np.array(means)[month_of_year].repeat(2))


def _idle_keys(weather: Weather, used: Collection[str]) -> list[str]:
    """Return the keys that give weather which nothing follows."""
    idle = [name for name in weather.given("temperature", "rain") if name not in used]
    file_is_used = "temperature" in used or "rain" in used or weather.wind_fraction is not None
    if weather.file is not None and not file_is_used:
        idle.append("file")
    return idle


def _add_recent_rain(
    climate: Climate, days: float, drying_days: float, station: Station | None
) -> None:
    rain = climate.series.get("rain")
    if rain is None:
        rain = Series.constant(USUAL_RAIN)
        warning = f"no rain is given: using a recent_rain of {USUAL_RAIN} mm a day"
        if station:
            warning += (
                f". If {station.name} has rain, name it with weather.columns.rain. "
                f"{station.listing}"
            )
        climate.warnings.append(warning)
    climate.series["recent_rain"] = recent_rain(rain, days, drying_days) if rain.varies else rain
