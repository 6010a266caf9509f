"""The weather of one place, gathered from one file or several."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.columns import Columns, listed
from aedes_fem.inputs.weather.checks import check_hours, doubts_about_temperature
from aedes_fem.inputs.weather.file import WeatherFile, WeatherOptions, open_weather
from aedes_fem.inputs.weather.names import VARIABLES
from aedes_fem.inputs.weather.rain import read_rain
from aedes_fem.inputs.weather.series import Part, Values, gathered, merged, parts_of, usual_step
from aedes_fem.inputs.weather.sources import PLAIN
from aedes_fem.inputs.weather.station_choice import choose_station
from aedes_fem.inputs.weather.times import drop_undated
from aedes_fem.inputs.weather.unused import warn_of_unused_mean
from aedes_fem.inputs.weather.values import NO_DIRECTION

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
    rain_warnings: list[str] = field(default_factory=list)  # for a run that uses the rain
    wind_warnings: list[str] = field(default_factory=list)  # for a run that uses the wind
    listing: str = ""  # the columns of the files, for a message
    # The columns of each file, and what those that were used were read as.
    columns: list[tuple[Columns, dict[int, str]]] = field(default_factory=list)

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
    files[0].warnings += doubts_about_temperature(series["temperature"])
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
    for file in files:
        if file.source.name != PLAIN.name:
            file.notes.insert(0, f"recognised as {file.source.name}")
    return Station(
        paths,
        np.array([clock for clock, _ in moments]),
        {name: np.array([v.get(m, np.nan) for m in moments]) for name, v in series.items()},
        {name: usual_step(values) for name, values in series.items()},
        np.array(skipped),
        unread,
        notes=[text for file in files for text in _about(file, file.notes)],
        warnings=[text for file in files for text in _about(file, file.warnings)],
        rain_warnings=[text for file in files for text in _about(file, file.rain_warnings)],
        wind_warnings=[text for file in files for text in _about(file, file.wind_warnings)],
        listing=" ".join(dict.fromkeys(_listing(file) for file in files)),
        columns=[_column_use(file) for file in files],
    )


def _about(file: WeatherFile, texts: list[str]) -> list[str]:
    return [f"{file.table.path.name}: {text}" for text in dict.fromkeys(texts)]


def _listing(file: WeatherFile) -> str:
    if file.metadata.variables:
        return Columns(file.table.path, file.metadata.variables).listing()
    return file.variable_names().listing()


def _column_use(file: WeatherFile) -> tuple[Columns, dict[int, str]]:
    """Return the columns or variables of a file, and what those that were used were read as."""
    names, used = file.table.columns.spelled, file.used
    if file.metadata.variables:
        names = file.metadata.variables
        used = used | {names[0]: "date"}
    elif file.source.long is not None:
        names = names + file.variable_names().spelled
    roles = {column: used[name] for column, name in enumerate(names) if name in used}
    return Columns(file.table.path, names), roles


def _require_named_columns(files: list[WeatherFile]) -> None:
    for role, name in files[0].options.columns.items():
        every = [f.variable_names() if role in VARIABLES else f.table.columns for f in files]
        if all(file.column(role, among) is None for file, among in zip(files, every, strict=True)):
            raise InputError(
                f"{files[0].table.path}: weather.columns.{role} = '{name}' is not a column. "
                + (_listing(files[0]) if role in VARIABLES else every[0].listing())
            )


def _any(values: Values) -> bool:
    return not np.isnan(list(values.values())).all()


def _temperature(files: list[WeatherFile], skipped: list[float]) -> Values:
    """Return the mean temperature, or failing that the midpoint of minimum and maximum."""
    named = files[0].options.columns.keys()
    by_extremes = bool({"tmin", "tmax"} & named) and "temperature" not in named
    parts = [] if by_extremes else parts_of(files, "temperature")
    check_hours(parts)
    skipped.extend(hour for _, readings in parts for hour in readings.times.skipped)
    means = merged(parts, "temperature")
    if "temperature" not in named and not _any(means):
        means = _with_midpoints(files, means)
    elif "temperature" not in named and usual_step(means) > 0.9 and _has_gaps(files, parts):
        try:
            means = _with_midpoints(files, means)
        except InputError as error:
            files[0].warnings.append(f"the extremes cannot stand in for missing means: {error}")
    if _any(means):
        return means
    path = " and ".join(str(file.table.path) for file in files)
    if means:
        remedy = "Choose another station, or another column with weather.columns.temperature."
        if files[0].table.find("latitude?", "lat") is not None:
            remedy += " If the point is at sea, download an area that includes land."
        raise InputError(f"{path}: every temperature is missing. {remedy}")
    raise InputError(
        f"{path}: needs the mean temperature, or minimum and maximum. "
        f"{_listing(files[0])} Name them with weather.columns, or, if they are "
        'in separate files, list these, as in file = ["max.csv", "min.csv"].'
    )


def _has_gaps(files: list[WeatherFile], means: list[Part]) -> bool:
    """Return whether some of the files' rows have no mean temperature."""
    rows = sum(np.count_nonzero(~np.isnan(readings.values)) for _, readings in means)
    return bool(rows < sum(len(file.table.rows) for file in files))


def _with_midpoints(files: list[WeatherFile], means: Values) -> Values:
    """Return the means, with the midpoint of minimum and maximum on the days that have none."""
    lows, highs = parts_of(files, "tmin"), parts_of(files, "tmax")
    known = {int(clock) for clock, _ in _given(means)}
    middles = _midpoints(merged(lows, "tmin"), merged(highs, "tmax"))
    middles = {moment: value for moment, value in middles.items() if int(moment[0]) not in known}
    if count := len(_given(middles)):
        files[0].notes.append(
            f"the temperature of {count:,} rows is the midpoint of minimum and maximum"
        )
    if count and not known:
        warn_of_unused_mean(*lows[0], highs[0][1])
    return means | middles


def _midpoints(lows: Values, highs: Values) -> Values:
    if not lows or not highs:
        return {}
    if _are_daily(lows) and _are_daily(highs) and _given(lows).keys() != _given(highs).keys():
        lows, highs = _by_date(lows), _by_date(highs)  # they may be read at different hours
    return {m: (lows.get(m, np.nan) + highs.get(m, np.nan)) / 2 for m in lows | highs}


def _given(values: Values) -> Values:
    return {moment: value for moment, value in values.items() if not np.isnan(value)}


def _are_daily(values: Values) -> bool:
    return usual_step(_given(values)) > 0.9


def _by_date(values: Values) -> Values:
    dates: Values = {(clock // 1, 0.0): np.nan for clock, _ in values}
    return dates | {(clock // 1, 0.0): value for (clock, _), value in _given(values).items()}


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
