"""Choosing one station, or one point of a grid, from a weather file that has several."""

import re

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.columns import listed, matching, name_key
from aedes_fem.inputs.tables.layouts import GAPS
from aedes_fem.inputs.weather.file import TEMPERATURE_ROLES, WeatherFile
from aedes_fem.inputs.weather.grid import nearest_land, nearest_point
from aedes_fem.inputs.weather.sources import PLAIN
from aedes_fem.inputs.weather.times import read_times


def choose_station(file: WeatherFile) -> str | None:
    """Keep the rows of one station, and return its name if the file gives any."""
    wanted, table = file.options.station, file.table
    columns = _naming_columns(file)
    if (wanted is not None and not isinstance(wanted, str)) or not columns:
        return _choose_point(file)
    file.used.update({table.columns.spelled[column]: "station" for column in columns})
    stations: dict[str, list[int]] = {}
    key = ""
    for row, cells in enumerate(table.rows):
        key = _key(cells[columns[0]]) or key  # a sheet may name a station only in its first row
        stations.setdefault(key, []).append(row)
    names = {key: [table.rows[rows[0]][i] for i in columns] for key, rows in stations.items()}
    labels = {key: ": ".join(filter(None, own)) for key, own in names.items()}
    choices = listed(list(labels.values()), most=200)
    if wanted is None:
        if len(stations) == 1:
            return labels[key] or None
        if file.source.name != PLAIN.name or _overlap(file, list(stations.values())):
            raise InputError(
                f"{table.path} has {len(stations):,} stations: {choices}. Choose one by its code "
                f'or its name, as in weather.station = "{names[key][0]}".'
            )
        file.warnings.append(f"joined the rows of {choices}, which are for different days")
        return None
    found = [
        key
        for key, own in names.items()
        if _key(wanted) in map(_key, [*own, labels[key], re.sub(r"\[\d+\]$", "", own[-1])])
    ]
    if len(found) != 1:
        raise InputError(
            f"{table.path}: weather.station = '{wanted}' matches {len(found) or 'none'} of its "
            f"stations, which are {choices}"
        )
    _keep(file, stations[found[0]], f"the station {labels[found[0]]}")
    return labels[found[0]]


def _naming_columns(file: WeatherFile) -> list[int]:
    """Return the columns of the station's code and name, as far as there are any."""
    if "station" in file.options.columns:
        return [] if (column := file.column("station")) is None else [column]
    plain = file.table.columns.plain
    found = (column for pattern in file.patterns("station") for column in matching(plain, pattern))
    return [column for column in found if any(file.table.texts(column))][:2]


def _key(name: str) -> str:
    """Return a name or code to compare, without the leading zeros that a spreadsheet drops."""
    return re.sub(r"^(ghcnd:|0+(?=.))", "", name_key(name))


def _overlap(file: WeatherFile, stations: list[list[int]]) -> bool:
    days = read_times(file, file.table).clock.astype(int)
    return sum(len(set(days[rows])) for rows in stations) > len(set(days))


def _choose_point(file: WeatherFile) -> str | None:
    table, wanted = file.table, file.options.station
    east, north = table.find("longitude?", "lon"), table.find("latitude?", "lat")
    if east is None or north is None:
        return None
    if wanted is None and len({(row[east], row[north]) for row in table.rows}) == 1:
        return None
    positions = np.column_stack([table.numbers(column, gaps=True) for column in (east, north)])
    points, point_of = np.unique(np.nan_to_num(positions), axis=0, return_inverse=True)
    point_of = point_of.ravel()  # NumPy 2.0.0 gives it as a column
    rows = [np.flatnonzero(point_of == point).tolist() for point in range(min(len(points), 50))]
    if wanted is None and not _overlap(file, rows):
        return None
    point = nearest_point(table.path, points[:, 0], points[:, 1], wanted)
    if isinstance(wanted, str):
        return None
    file.used.update({table.columns.spelled[column]: "position" for column in (east, north)})
    has_values = np.bincount(point_of, _rows_with_values(file), len(points)) > 0
    if wanted is not None and has_values.any() and not has_values[point]:
        point, note = nearest_land(table.path, points[:, 0], points[:, 1], has_values, wanted)
        file.notes.append(note)
    name = "longitude {:g}, latitude {:g}".format(*points[point])
    _keep(file, np.flatnonzero(point_of == point).tolist(), f"the point at {name}")
    return name


def _rows_with_values(file: WeatherFile) -> list[bool]:
    """Return which rows have a temperature, or rain in a file without temperatures."""
    columns = [column for role in TEMPERATURE_ROLES if (column := file.column(role)) is not None]
    if not columns and (rain := file.column("rain")) is not None:
        columns = [rain]
    return [any(row[column].lower() not in GAPS for column in columns) for row in file.table.rows]


def _keep(file: WeatherFile, rows: list[int], what: str) -> None:
    others = len(file.table.rows) - len(rows)
    file.notes.append(f"used {what}" + (f", and left out {others:,} other rows" if others else ""))
    file.table = file.table.only(rows)
