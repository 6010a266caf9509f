"""The weather as functions of the day of a run."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.cache import digest
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import require_file
from aedes_fem.base.recent import Recent
from aedes_fem.inputs.tables.column_use import record_columns
from aedes_fem.inputs.weather.station import Station
from aedes_fem.models.terms import USUAL_RAIN
from aedes_fem.scenario.daily_weather import daily_values
from aedes_fem.scenario.recent_rain import recent_rain
from aedes_fem.scenario.weather_section import Weather

DEFAULT_TEMPERATURE = 26.0  # °C
WIND = ("wind_east", "wind_north")
NEW_YEAR = date(2001, 1, 1)  # day 0 of monthly means without a start date


@dataclass(frozen=True)
class Series:
    """Linear interpolation of values on given days. It jumps on a day that is given twice."""

    days: Floats
    values: Floats

    @classmethod
    def constant(cls, value: float) -> "Series":
        """Return a series that never changes."""
        return cls(np.zeros(1), np.array([value], dtype=float))

    @property
    def varies(self) -> bool:
        """Whether it changes over time."""
        return bool(np.ptp(self.values) > 0)

    def __call__(self, day: float) -> float:
        return float(np.interp(day, self.days, self.values))

    def on(self, days: Floats) -> Floats:
        """Return the values on many days."""
        return np.interp(days, self.days, self.values)


@dataclass(frozen=True)
class Climate:
    """Those of temperature (°C), rain (mm per day) and `WIND` (m per day) that a run has."""

    series: dict[str, Series]
    start: date | None
    description: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


_stations = Recent[Station | None](2)  # a study would otherwise read its file for every run


def build_climate(
    weather: Weather, start: date | None, days: float, used: Collection[str]
) -> Climate:
    """Return the weather of a run. Only the `used` variables must be present and without gaps."""
    files = weather.file if isinstance(weather.file, list) else [*filter(None, [weather.file])]
    for file in files:
        require_file(file)
    station = _stations.get(digest(repr(weather), *files), weather.read) if files else None
    measured = station and "rain" in (*station.readings, *station.unread)
    if "recent_rain" in used and (measured or weather.rain is not None):
        used = {*used, "rain"}
    if station and start is None:
        valid = station.times[~np.isnan(station.readings["temperature"])]
        start = date.fromordinal(int(valid[0]))
    climate = Climate({}, start)
    for name in ("temperature", "rain"):
        given = getattr(weather, name)
        if isinstance(given, list):
            climate.series[name] = _monthly(given, start or NEW_YEAR, days)
            climate.description.append(f"{name}: monthly, from {min(given):g} to {max(given):g}")
        elif given is not None:
            climate.series[name] = Series.constant(given)
            climate.description.append(f"{name}: {given:g} throughout")
    if weather.wind is not None:
        climate.series.update(zip(WIND, map(Series.constant, [*weather.wind, 0]), strict=False))
        climate.description.append(f"wind: a drift of {weather.wind} m per day")
    if station:
        _add_station(climate, station, weather, days, used)
    if "temperature" in used and "temperature" not in climate.series:
        climate.series["temperature"] = Series.constant(DEFAULT_TEMPERATURE)
        climate.warnings.append(f"no [weather] is given: using {DEFAULT_TEMPERATURE:g} °C")
    idle = [name for name in weather.given("temperature", "rain") if name not in used]
    if station and weather.wind_fraction is None and not {"temperature", "rain"} & set(used):
        idle.append("file")
    climate.warnings.extend(
        f"weather.{key} has no effect: no parameter follows it. Give one a formula of temperature "
        "or rain, or use a model whose defaults have one."
        for key in idle
    )
    if "rain" in used and "rain" not in climate.series:
        raise InputError("weather: a formula uses rain. Give weather.rain, or a file that has it.")
    if "recent_rain" in used:
        _add_recent_rain(climate, days, weather.drying_days, station)
    return climate


def _add_recent_rain(climate: Climate, days: float, drying: float, station: Station | None) -> None:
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
    if rain.varies:
        rain = Series(*recent_rain(rain.days, rain.values, days, drying))
    climate.series["recent_rain"] = rain


def _monthly(means: list[float], start: date, days: float) -> Series:
    """Return a series that stays at each mean from the first to the last instant of its month."""
    limits.refuse_above(limits.ROWS, days, "days of monthly weather", "Give a constant instead.")
    months = np.datetime64(start, "M") + np.arange(-1, int(days) // 28 + 4).astype("timedelta64[M]")
    edges = (months.astype("datetime64[D]") - np.datetime64(start)).astype(float)
    ends = np.column_stack([edges[:-1], edges[1:]]).ravel()
    return Series(ends, np.array(means)[months[:-1].astype(int) % 12].repeat(2))


def _add_station(
    climate: Climate, station: Station, weather: Weather, days: float, used: Collection[str]
) -> None:
    assert climate.start is not None
    for columns, roles in station.columns:
        record_columns(columns, roles)
    first, last = int(station.times[0]), int(station.times[-1])
    begin = climate.start.toordinal()
    end = begin + math.ceil(days) - 1
    if begin < first or end > last:
        raise InputError(
            f"{station.path} covers {_date(first)} to {_date(last)}, but the run needs "
            f"{_date(begin)} to {_date(end)}. Change start or days."
        )
    needs = {
        "rain": "rain" in used and "rain" not in climate.series,
        "wind": weather.wind_fraction is not None,
    }
    for name, error in station.unread.items():
        if needs[name]:
            raise error
    wanted = ["temperature"]
    if needs["rain"]:
        if "rain" not in station.readings:
            raise InputError(
                f"{station.path}: a formula uses rain, but no column was found for it. "
                f"{station.listing} Name it with weather.columns.rain, or give weather.rain."
            )
        climate.warnings.extend(station.rain_warnings)
        wanted.append("rain")
    if needs["wind"]:
        if WIND[0] not in station.readings:
            raise InputError(
                f"{station.path}: wind_fraction needs wind speed and direction in it, and a "
                "minimum, a maximum or a gust will not do. weather.columns can name them, as "
                f"wind and wind_direction. {station.listing}"
            )
        climate.warnings.extend(station.wind_warnings)
        wanted += WIND
    for name in wanted:
        daily, filled = daily_values(station, name, weather.longest_gap)
        run = slice(begin - first, end - first + 1)
        _refuse_gaps(station, name, daily, run, weather.longest_gap)
        if filled[run].any() and name != WIND[1]:
            how = "as dry" if name == "rain" else "by interpolation"
            climate.warnings.append(
                f"{station.name}: filled gaps in {name.removesuffix('_east')} {how} on "
                f"{filled[run].sum()} days of the run, "
                f"the first {_date(begin + filled[run].argmax())}"
            )
        known = np.flatnonzero(~np.isnan(daily))
        scale = weather.wind_fraction if name in WIND else 1.0
        climate.series[name] = Series(known + first - begin + 0.5, daily[known] * (scale or 0))
        if name == "temperature":
            climate.description.append(
                f"{station.name}: {len(station.times):,} rows, {_date(first)} to "
                f"{_date(last)}, mean temperature {station.mean_temperature:.2f} °C"
                + (
                    f", total rain {np.nansum(station.readings['rain']):,.1f} mm"
                    if "rain" in station.readings
                    else ""
                )
            )
            climate.description.append(
                f"the run: {_date(begin)} to {_date(end)}, mean {daily[run].mean():.2f} °C"
            )
    climate.description.extend(station.notes)
    climate.description.extend(
        f"{station.name}: its {name} could not be read, and the run does not need it"
        for name in station.unread
    )
    climate.warnings.extend(station.warnings)


def _refuse_gaps(station: Station, name: str, daily: Floats, run: slice, longest: float) -> None:
    missing = np.flatnonzero(np.isnan(daily[run]))
    if missing.size:
        day = run.start + missing[0]
        known = np.concatenate([[-1], np.flatnonzero(~np.isnan(daily)), [len(daily)]])
        before, after = known[known < day][-1], known[known > day][0]
        first = int(station.times[0])
        remedies = [f"Fill it with weather.longest_gap = {after - before - 1}"]
        if after < len(daily):
            remedies.append(f"move the run with start = {_date(first + after)}")
        if day > run.start:
            remedies.append(f"end the run before it with days = {day - run.start}")
        if len(known) == 2:
            remedies = [f"Name another column with weather.columns, since it has no {name}"]
        raise InputError(
            f"{station.path}: {name} is missing from {_date(first + before + 1)} to "
            f"{_date(first + after - 1)}, a gap longer than weather.longest_gap = {longest:g} "
            f"days. {', or '.join(remedies)}."
        )


def _date(ordinal: int | np.integer) -> str:
    return date.fromordinal(int(min(ordinal, date.max.toordinal()))).isoformat()
