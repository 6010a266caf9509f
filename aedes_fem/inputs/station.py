"""The weather of one place, gathered from one file or several."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.columns import listed
from aedes_fem.inputs.station_choice import choose_station
from aedes_fem.inputs.weather_file import WeatherFile, WeatherOptions, open_weather
from aedes_fem.inputs.weather_names import VARIABLES
from aedes_fem.inputs.weather_rain import read_rain
from aedes_fem.inputs.weather_series import Values, gathered, usual_step
from aedes_fem.inputs.weather_sources import PLAIN
from aedes_fem.inputs.weather_times import drop_undated
from aedes_fem.inputs.weather_values import NO_DIRECTION, read_variable

_SECONDS_PER_DAY = 86400


@dataclass(frozen=True)
class Station:
    """The readings of a place, in order of time, with NaN in the gaps.

    `readings` may hold temperature (°C), rain (mm in that step), and wind_east and wind_north
    (m per day, the way the air goes).
    """

    paths: list[Path]
    times: Floats  # days, counted as `date.toordinal` does; twice the same when clocks go back
    readings: dict[str, Floats]
    steps: dict[str, float]  # the usual days between the rows of each of `readings`
    skipped: Floats  # the hours that the clock jumped over
    unread: dict[str, InputError] = field(default_factory=dict)  # why rain or wind is absent
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    wind_warnings: list[str] = field(default_factory=list)  # for a run that uses the wind
    listing: str = ""  # the columns of the files, for a message

    @property
    def path(self) -> str:
        """The files, for a message."""
        return " and ".join(map(str, self.paths))

    @property
    def name(self) -> str:
        """The names of the files, without their folders."""
        return " and ".join(path.name for path in self.paths)

    @property
    def mean_temperature(self) -> float:
        """The mean of the valid readings, in °C."""
        return float(np.nanmean(self.readings["temperature"]))


def read_station(paths: Path | Sequence[Path], options: WeatherOptions | None = None) -> Station:
    """Read weather files as they were downloaded, or as a spreadsheet saved them.

    Rain or wind that cannot be read stops only a run that needs it: see `Station.unread`.
    """
    paths = [paths] if isinstance(paths, Path) else list(paths)
    files = [open_weather(path, options or WeatherOptions(), len(paths) == 1) for path in paths]
    _require_named_columns(files)
    for file in files:
        drop_undated(file)
    places = list(dict.fromkeys(filter(None, map(choose_station, files))))
    if len(places) > 1:
        files[0].warnings.append(f"the files are from different stations: {listed(places)}")
    if not places and files[0].options.station is not None:
        files[0].warnings.append("weather.station has no effect: no column tells stations apart")
    skipped: list[float] = []
    series = {"temperature": _temperature(files, skipped)}
    unread = {}
    try:
        if rain := read_rain(files, min(series["temperature"])[0]):
            series["rain"] = rain
    except InputError as error:
        unread["rain"] = error
    try:
        series |= _wind(files)
    except InputError as error:
        unread["wind"] = error
    moments = sorted({m for values in series.values() for m in values}, key=lambda m: (m[0], -m[1]))
    notes, warnings = [], []
    for file in files:
        if file.source.days_per_row > 1:
            file.notes.append(
                f"each line counts as a row for each of {file.source.days_per_row} days"
            )
        if file.source.name != PLAIN.name:
            file.notes.insert(0, f"recognised as {file.source.name}")
        notes += [f"{file.table.path.name}: {text}" for text in dict.fromkeys(file.notes)]
        warnings += [f"{file.table.path.name}: {text}" for text in dict.fromkeys(file.warnings)]
    return Station(
        paths,
        np.array([clock for clock, _ in moments]),
        {name: np.array([v.get(m, np.nan) for m in moments]) for name, v in series.items()},
        {name: usual_step(values) for name, values in series.items()},
        np.array(skipped),
        unread,
        notes,
        warnings,
        [f"{file.table.path.name}: {text}" for file in files for text in file.wind_warnings],
        " ".join(dict.fromkeys(file.variable_names().listing() for file in files)),
    )


def _require_named_columns(files: list[WeatherFile]) -> None:
    for role, name in files[0].options.columns.items():
        every = [f.variable_names() if role in VARIABLES else f.table.columns for f in files]
        if all(columns.get(name) is None for columns in every):
            every[0].named(name, f"weather.columns.{role}")


def _any(values: Values) -> bool:
    return not np.isnan(list(values.values())).all()


def _temperature(files: list[WeatherFile], skipped: list[float]) -> Values:
    """Return the mean temperature, or failing that the midpoint of minimum and maximum."""
    named = files[0].options.columns.keys()
    by_extremes = bool({"tmin", "tmax"} & named) and "temperature" not in named
    means = {} if by_extremes else gathered(files, "temperature", skipped)
    if "temperature" not in named and (not _any(means) or usual_step(means) > 0.9):
        lacking = [f for f in files if by_extremes or f.source.patchy_mean or not _has_mean(f)]
        middles = _midpoints(gathered(lacking, "tmin"), gathered(lacking, "tmax"))
        known = {int(clock) for (clock, _), value in means.items() if not np.isnan(value)}
        middles = {moment: v for moment, v in middles.items() if int(moment[0]) not in known}
        means |= middles
        if count := np.isfinite(list(middles.values())).sum():
            files[0].notes.append(
                f"the temperature of {count:,} rows is the midpoint of minimum and maximum"
            )
    if _any(means):
        return means
    path = " and ".join(str(file.table.path) for file in files)
    if means:
        raise InputError(f"{path}: every temperature is missing")
    raise InputError(
        f"{path}: needs the mean temperature, or minimum and maximum. "
        f"{files[0].variable_names().listing()} Name them with weather.columns, or, if they are "
        'in separate files, list these, as in file = ["max.csv", "min.csv"].'
    )


def _has_mean(file: WeatherFile) -> bool:
    mean = read_variable(file, "temperature")
    return mean is not None and not np.isnan(mean.values).all()


def _midpoints(lows: Values, highs: Values) -> Values:
    if not lows or not highs:
        return {}
    if min(usual_step(lows), usual_step(highs)) > 0.9 and lows.keys() != highs.keys():
        # A day's two extremes may be read at different hours.
        lows, highs = ({(m[0] // 1, 0.0): v for m, v in ends.items()} for ends in (lows, highs))
    return {m: (lows.get(m, np.nan) + highs.get(m, np.nan)) / 2 for m in lows | highs}


def _wind(files: list[WeatherFile]) -> dict[str, Values]:
    east, north = gathered(files, "wind_east"), gathered(files, "wind_north")
    if not (east and north) or "wind" in files[0].options.columns:
        if not (origins := gathered(files, "wind_direction")):
            return {}
        east, north = {}, {}
        for moment, speed in gathered(files, "wind").items():
            origin = origins.get(moment, np.nan)
            still = speed == 0 or origin == NO_DIRECTION
            east[moment] = 0 if still else -speed * np.sin(np.radians(origin))
            north[moment] = 0 if still else -speed * np.cos(np.radians(origin))
    parts = {"wind_east": east, "wind_north": north} if east else {}
    return {
        name: {m: v * _SECONDS_PER_DAY for m, v in part.items()} for name, part in parts.items()
    }
