"""The weather of one place, gathered from one file or several."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.columns import Columns, listed
from aedes_fem.inputs.weather.checks import doubts_about_temperature
from aedes_fem.inputs.weather.file import WeatherFile, WeatherOptions, open_weather
from aedes_fem.inputs.weather.names import VARIABLES
from aedes_fem.inputs.weather.rain import read_rain
from aedes_fem.inputs.weather.series import (
    Moment,
    Values,
    usual_step,
)
from aedes_fem.inputs.weather.sources import PLAIN
from aedes_fem.inputs.weather.station_choice import choose_station
from aedes_fem.inputs.weather.temperature import read_temperature
from aedes_fem.inputs.weather.times import drop_undated
from aedes_fem.inputs.weather.wind import read_wind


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
    # The columns of each file, and the role of each one that was used.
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
    if options is None:
        options = WeatherOptions()
    files = [open_weather(path, options, alone=len(paths) == 1) for path in paths]
    _require_named_columns(files)
    for file in files:
        drop_undated(file)
    _keep_one_station(files)

    temperature, skipped_hours = read_temperature(files)
    files[0].warnings += doubts_about_temperature(temperature)
    series = {"temperature": temperature}
    unread = {}
    try:
        rain = read_rain(files, first=min(clock for clock, _ in temperature))
        if rain:
            series["rain"] = rain
    except InputError as error:
        unread["rain"] = error
    try:
        series |= read_wind(files)
    except InputError as error:
        unread["wind"] = error

    for file in files:
        if file.source.name != PLAIN.name:
            file.notes.insert(0, f"recognised as {file.source.name}")
    moments = _all_moments(series)
    return Station(
        paths,
        times=np.array([clock for clock, _ in moments]),
        readings={name: _at(moments, values) for name, values in series.items()},
        steps={name: usual_step(values) for name, values in series.items()},
        skipped=np.array(skipped_hours),
        unread=unread,
        notes=[text for file in files for text in _about(file, file.notes)],
        warnings=[text for file in files for text in _about(file, file.warnings)],
        rain_warnings=[text for file in files for text in _about(file, file.rain_warnings)],
        wind_warnings=[text for file in files for text in _about(file, file.wind_warnings)],
        listing=" ".join(dict.fromkeys(file.listing() for file in files)),
        columns=[_column_use(file) for file in files],
    )


def _keep_one_station(files: list[WeatherFile]) -> None:
    """Keep one station's rows in each file, and warn if the files name different ones."""
    names = [choose_station(file) for file in files]
    stations = list(dict.fromkeys(name for name in names if name))
    if len(stations) > 1:
        files[0].warnings.append(f"the files are from different stations: {listed(stations)}")
    if not stations and files[0].options.station is not None:
        files[0].warnings.append("weather.station has no effect: no column tells stations apart")


def _all_moments(series: dict[str, Values]) -> list[Moment]:
    """Return the moments of all variables, in order of time."""
    moments = {moment for values in series.values() for moment in values}
    # Of an hour that is repeated, the reading on summer time comes first.
    return sorted(moments, key=lambda moment: (moment[0], -moment[1]))


def _at(moments: list[Moment], values: Values) -> Floats:
    return np.array([values.get(moment, np.nan) for moment in moments])


def _about(file: WeatherFile, texts: list[str]) -> list[str]:
    """Return each remark once, after the name of its file."""
    return [f"{file.table.path.name}: {text}" for text in dict.fromkeys(texts)]


def _column_use(file: WeatherFile) -> tuple[Columns, dict[int, str]]:
    """Return the columns or variables of a file, and the role of each one that was used."""
    names = file.table.columns.spelled
    used = file.used
    if file.metadata.variables:
        names = file.metadata.variables
        used = used | {names[0]: "date"}
    elif file.source.long is not None:
        names = names + file.variable_names().spelled
    roles = {column: used[name] for column, name in enumerate(names) if name in used}
    return Columns(file.table.path, names), roles


def _require_named_columns(files: list[WeatherFile]) -> None:
    """Refuse a name in `weather.columns` that none of the files has."""
    first = files[0]
    for role, name in first.options.columns.items():
        if role in VARIABLES:
            columns = [file.column(role, among=file.variable_names()) for file in files]
            listing = first.listing()
        else:
            columns = [file.column(role) for file in files]
            listing = first.table.columns.listing()
        if all(column is None for column in columns):
            raise InputError(
                f"{first.table.path}: weather.columns.{role} = '{name}' is not a column. {listing}"
            )
