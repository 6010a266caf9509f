"""Choosing one station, or one point of a grid, from a weather file that has several."""

import re
from dataclasses import dataclass

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.columns import listed, matching, name_key
from aedes_fem.inputs.tables.layouts import GAPS
from aedes_fem.inputs.weather.file import TEMPERATURE_ROLES, WeatherFile
from aedes_fem.inputs.weather.grid import nearest_land, nearest_point
from aedes_fem.inputs.weather.sources import PLAIN
from aedes_fem.inputs.weather.times import read_times


@dataclass(frozen=True)
class _StationRows:
    """The rows of one station, with its code and its name as far as the file has them."""

    names: list[str]
    rows: list[int]

    @property
    def label(self) -> str:
        """The code and the name together, for a message."""
        return ": ".join(filter(None, self.names))

    def is_called(self, name: str) -> bool:
        """Return whether the user may mean this station by `name`."""
        without_code = re.sub(r"\[\d+\]$", "", self.names[-1])  # as in "NAME [21205791]"
        return _key(name) in map(_key, [*self.names, self.label, without_code])


def choose_station(file: WeatherFile) -> str | None:
    """Keep the rows of one station, and return its name if the file gives any."""
    wanted = file.options.station
    table = file.table
    columns = _naming_columns(file)
    if (wanted is not None and not isinstance(wanted, str)) or not columns:
        return _choose_point(file)
    file.used.update({table.columns.spelled[column]: "station" for column in columns})

    rows_by_key: dict[str, list[int]] = {}
    key = ""
    for row, cells in enumerate(table.rows):
        key = _key(cells[columns[0]]) or key  # a sheet may name a station only in its first row
        rows_by_key.setdefault(key, []).append(row)
    stations = {
        key: _StationRows(names=[table.rows[rows[0]][column] for column in columns], rows=rows)
        for key, rows in rows_by_key.items()
    }
    last_station = stations[key]
    choices = listed([station.label for station in stations.values()], most=200)

    if wanted is None:
        if len(stations) == 1:
            return last_station.label or None
        if file.source.name != PLAIN.name or _overlap(file, list(rows_by_key.values())):
            raise InputError(
                f"{table.path} has {len(stations):,} stations: {choices}. Choose one by its code "
                f'or its name, as in weather.station = "{last_station.names[0]}".'
            )
        file.warnings.append(f"joined the rows of {choices}, which are for different days")
        return None

    matches = [station for station in stations.values() if station.is_called(wanted)]
    if len(matches) != 1:
        raise InputError(
            f"{table.path}: weather.station = '{wanted}' matches {len(matches) or 'none'} of its "
            f"stations, which are {choices}"
        )
    station = matches[0]
    _keep(file, station.rows, f"the station {station.label}")
    return station.label


def _naming_columns(file: WeatherFile) -> list[int]:
    """Return the columns of the station's code and name, as far as there are any."""
    if "station" in file.options.columns:
        column = file.column("station")
        return [] if column is None else [column]
    columns = []
    for pattern in file.patterns("station"):
        columns += matching(file.table.columns.plain, pattern)
    filled = [column for column in columns if any(file.table.texts(column))]
    return filled[:2]


def _key(name: str) -> str:
    """Return a name or code to compare, without the leading zeros that a spreadsheet drops."""
    return re.sub(r"^(ghcnd:|0+(?=.))", "", name_key(name))


def _overlap(file: WeatherFile, stations: list[list[int]]) -> bool:
    """Return whether two of the stations, each given by its rows, have a day in common."""
    days = read_times(file, file.table).clock.astype(int)
    return sum(len(set(days[rows])) for rows in stations) > len(set(days))


def _choose_point(file: WeatherFile) -> str | None:
    """Keep the rows of the point that is nearest to `weather.station`, and return its name."""
    table = file.table
    wanted = file.options.station
    east = table.find("longitude?", "lon")
    north = table.find("latitude?", "lat")
    if east is None or north is None:
        return None
    if wanted is None and len({(row[east], row[north]) for row in table.rows}) == 1:
        return None

    positions = np.column_stack([table.numbers(column, gaps=True) for column in (east, north)])
    points, point_of_row = np.unique(np.nan_to_num(positions), axis=0, return_inverse=True)
    point_of_row = point_of_row.ravel()  # NumPy 2.0.0 gives it as a column
    longitudes, latitudes = points.T

    def rows_of(point: int) -> list[int]:
        return np.flatnonzero(point_of_row == point).tolist()

    some_points = range(min(len(points), 50))
    if wanted is None and not _overlap(file, [rows_of(point) for point in some_points]):
        return None  # one station that has moved
    point = nearest_point(table.path, longitudes, latitudes, wanted)
    if isinstance(wanted, str):
        return None

    file.used.update({table.columns.spelled[column]: "position" for column in (east, north)})
    has_values = np.bincount(point_of_row, _rows_with_values(file), len(points)) > 0
    if wanted is not None and has_values.any() and not has_values[point]:
        point, note = nearest_land(table.path, longitudes, latitudes, has_values, wanted)
        file.notes.append(note)
    name = f"longitude {longitudes[point]:g}, latitude {latitudes[point]:g}"
    _keep(file, rows_of(point), f"the point at {name}")
    return name


def _rows_with_values(file: WeatherFile) -> list[bool]:
    """Return which rows have a temperature, or rain in a file without temperatures."""
    temperatures = [file.column(role) for role in TEMPERATURE_ROLES]
    columns = [column for column in temperatures if column is not None]
    if not columns:
        rain = file.column("rain")
        columns = [] if rain is None else [rain]
    return [any(row[column].lower() not in GAPS for column in columns) for row in file.table.rows]


def _keep(file: WeatherFile, rows: list[int], what: str) -> None:
    others = len(file.table.rows) - len(rows)
    note = f"used {what}"
    if others:
        note += f", and left out {others:,} other rows"
    file.notes.append(note)
    file.table = file.table.only(rows)
