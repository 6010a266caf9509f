"""The weather at one point of a NetCDF file, as a table with a row for each time.

The file is read by the CF conventions. netCDF4 unpacks values and masks them by their fill codes
and valid ranges, and cftime reads the calendars.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.binding import own_libraries
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import first_bytes
from aedes_fem.inputs.tables.columns import Columns, listed, plain_name
from aedes_fem.inputs.tables.table import Table
from aedes_fem.inputs.tables.workbooks import cell_text
from aedes_fem.inputs.weather.grid import Place, nearest_land, nearest_point
from aedes_fem.inputs.weather.names import NAMES, RAIN_WORDS
from aedes_fem.inputs.weather.netcdf_times import read_time_axis
from aedes_fem.inputs.weather.units import find_unit

_GRID_POINTS = 30_000_000
# CF's standard names. The first pattern that a variable has serves for the role.
_STANDARD_NAMES = {
    "temperature": ("air_temperature",),
    "rain": (
        "precipitation_(flux|amount)|lwe_(thickness_of_precipitation_amount|precipitation_rate)",
        "rainfall_(flux|amount|rate)|thickness_of_rainfall_amount",
    ),
    "wind": ("wind_speed",),
    "wind_direction": ("wind_from_direction",),
    "wind_east": ("eastward_wind",),
    "wind_north": ("northward_wind",),
}
_EXTREMES = {"minimum": "tmin", "maximum": "tmax"}


@dataclass(frozen=True)
class Metadata:
    """What a NetCDF file declares about the columns of its table. Other files declare nothing."""

    roles: dict[str, list[str]] = field(default_factory=dict)  # the variables that may serve each
    methods: dict[str, str] = field(default_factory=dict)  # over time, such as "mean" or "sum"
    days: np.ndarray | None = None  # that each time stands for, by its bounds
    variables: list[str] = field(default_factory=list)  # the time and all that follow it


def is_netcdf(path: Path) -> bool:
    """Return whether a file is NetCDF, of the classic kind or the newer one."""
    start = first_bytes(path, 4)
    if start == b"GRIB":
        raise InputError(f"{path}: this is a GRIB file. Download it as NetCDF or CSV.")
    return start in (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")


def read_netcdf(
    path: Path, wanted: Callable[[str], bool], station: Place
) -> tuple[Table, Metadata, list[str]]:
    """Read the weather at the point that is nearest to `station`, and return notes on it too.

    The weather is the variables with a standard name for it, and those whose name is `wanted`.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the NumPy that it was built with, and attributes
        with own_libraries():
            import netCDF4

        try:
            with netCDF4.Dataset(path) as dataset:
                _require_whole(path, dataset)
                return _read(path, dataset, wanted, station)
        except (OSError, RuntimeError, ValueError, IndexError, OverflowError, TypeError) as error:
            raise InputError(f"{path}: cannot be read as NetCDF weather ({error})") from None


def _require_whole(path: Path, dataset: Any) -> None:
    """Refuse a classic file that is cut short, since the library would read zeros there."""
    if dataset.data_model.startswith("NETCDF3"):
        size = sum(entry.size * entry.dtype.itemsize for entry in dataset.variables.values())
        if path.stat().st_size < size:
            raise InputError(f"{path}: the file is cut short. Download it again.")


def _read(
    path: Path, dataset: Any, wanted: Callable[[str], bool], station: Place
) -> tuple[Table, Metadata, list[str]]:
    clock = _clock(path, dataset)
    time = clock.dimensions[0]
    bounds = dataset.variables.get(_attribute(clock, "bounds") or _attribute(clock, "climatology"))
    series = [
        variable
        for variable in dataset.variables.values()
        if time in variable.dimensions and variable is not clock and variable is not bounds
    ]
    methods = {variable.name: _method(variable, clock) for variable in series}
    roles = _roles(series, methods)
    declared = {name for names in roles.values() for name in names}
    chosen = [v for v in series if v.name in declared or wanted(v.name)]
    if not chosen:
        raise Columns(path, dataset.variables).missing("the weather", "weather.columns")
    at, position, notes = _point(path, dataset, chosen, time, station)
    chosen += [v for v in series if v not in chosen and _may_be_rain(v)]
    chosen = _on_one_level(path, dataset, chosen, {*at, time}, wanted)
    axis = read_time_axis(clock, bounds)
    cells = [axis.texts]
    for variable in chosen:
        values = _values_at(variable, at, time)[axis.steps]
        cells.append([cell_text(value) for value in values.tolist()])
    names = [variable.name for variable in chosen]
    table = Table(
        path,
        titles=[],
        columns=Columns(path, ["valid_time", *names, *position]),
        units=["", *(_attribute(v, "units") for v in chosen), *[""] * len(position)],
        rows=[[*row, *position.values()] for row in zip(*cells, strict=True)],
        lines=[step + 1 for step in axis.steps],
        separator="",
        line_word="time number",
    )
    roles = {role: [name for name in own if name in names] for role, own in roles.items()}
    variables = [clock.name, *(variable.name for variable in series)]
    return table, Metadata(roles, methods, axis.days, variables), notes + axis.notes


def _attribute(variable: Any, name: str) -> str:
    return str(getattr(variable, name, "")).strip()


def _coordinate(
    path: Path, dataset: Any, standard_name: str, units: str, *names: str
) -> Any | None:
    """Return a coordinate by its usual name, or else by its standard name or its units."""
    columns = Columns(path, dataset.variables)
    if (column := columns.find(*names)) is not None:
        return dataset.variables[columns.spelled[column]]
    bounds = {_attribute(variable, "bounds") for variable in dataset.variables.values()}
    for key, pattern in (("standard_name", standard_name), ("units", units)):
        for variable in dataset.variables.values():
            if variable.name not in bounds and re.fullmatch(pattern, _attribute(variable, key)):
                return variable
    return None


def _clock(path: Path, dataset: Any) -> Any:
    clock = _coordinate(path, dataset, "time", r"\w+ since .*", "valid time", "time")
    if clock is None or clock.ndim != 1 or "since" not in _attribute(clock, "units"):
        raise Columns(path, dataset.variables).missing(
            "the time, as one axis with units such as 'hours since 1900-01-01'"
        )
    if not clock.size:
        raise InputError(f"{path}: it has no times")
    limits.refuse_above(limits.ROWS, clock.size, f"{path}, times", "Download fewer years.")
    return clock


def _method(variable: Any, clock: Any) -> str:
    """Return how a value was first drawn from its period, by its `cell_methods` or long name."""
    axes = "|".join(map(re.escape, ["time", clock.name, *clock.dimensions]))
    methods = _attribute(variable, "cell_methods")
    if method := re.search(rf"\b(?:{axes}): *(?:\w+: *)*(\w+)", methods):
        return method[1].lower()
    long_name = _attribute(variable, "long_name").lower().replace("average", "mean")
    method = re.search(r"\b(minimum|maximum|mean)\b", long_name)
    return method[1] if method else ""


def _roles(variables: list[Any], methods: dict[str, str]) -> dict[str, list[str]]:
    """Return the variables that have the standard name of each role."""
    roles: dict[str, list[str]] = {}
    for role, patterns in _STANDARD_NAMES.items():
        for pattern in patterns:
            if role in roles:
                break
            for variable in variables:
                if not re.fullmatch(pattern, _standard_name(variable)):
                    continue
                extreme = _EXTREMES.get(methods[variable.name])
                if extreme is None:
                    roles.setdefault(role, []).append(variable.name)
                elif role == "temperature":
                    roles.setdefault(extreme, []).append(variable.name)
    return roles


def _standard_name(variable: Any) -> str:
    """Return the standard name, which the usual name of the air's temperature implies."""
    if re.fullmatch("|".join(NAMES["temperature"]), plain_name(variable.name)):
        return "air_temperature"
    return _attribute(variable, "standard_name")


def _on_one_level(
    path: Path, dataset: Any, variables: list[Any], axes: set[str], wanted: Callable[[str], bool]
) -> list[Any]:
    """Return the variables that have one value at a place and time. Those `wanted` must."""
    kept, several = [], set()
    for variable in variables:
        # ERA5 splits its final and its latest months along `expver`, and masks each in the other.
        others = set(variable.dimensions) - axes - {"expver"}
        levels = {name for name in others if dataset.dimensions[name].size > 1}
        several |= levels
        if not levels:
            kept.append(variable)
    if not kept or any(wanted(v.name) and v not in kept for v in variables):
        raise InputError(
            f"{path}: it has several values along {listed(sorted(several))}. Keep only one."
        )
    return kept


def _values_at(variable: Any, at: dict[str, int], time: str) -> np.ma.MaskedArray:
    """Return the value at each time at one point."""
    index = tuple(at.get(name, slice(None)) for name in variable.dimensions)
    axis = [name for name in variable.dimensions if name not in at].index(time)
    values = np.ma.asarray(variable[index]).swapaxes(0, axis).astype(float)
    return np.ma.masked_invalid(values.reshape(len(values), -1)).mean(axis=1)


def _point(
    path: Path, dataset: Any, variables: list[Any], time: str, station: Place
) -> tuple[dict[str, int], dict[str, str], list[str]]:
    """Return the chosen point's index along each axis of space, its coordinates, and notes."""
    longitude = _coordinate(path, dataset, "longitude", "degrees?_?(east|E)", "lon|longitude")
    latitude = _coordinate(path, dataset, "latitude", "degrees?_?(north|N)", "lat|latitude")
    if longitude is None or latitude is None:
        return {}, {}, []
    axes, east, north = _grid(path, longitude, latitude)

    def index(point: int) -> dict[str, int]:
        return dict(zip(axes, map(int, np.unravel_index(point, east.shape)), strict=True))

    point = nearest_point(path, east.ravel(), north.ravel(), station)
    notes = []
    if station is not None and not isinstance(station, str):
        gridded = [v for v in variables if set(axes) <= set(v.dimensions)]
        empty = [v for v in gridded if not _values_at(v, index(point), time).count()]
        # A variable that is empty beside a temperature is only a gap.
        if empty and (len(empty) == len(gridded) or any(map(_is_temperature, empty))):
            has_values = np.any([_land(variable, axes, time) for variable in empty], axis=0)
            if has_values.any():
                point, note = nearest_land(
                    path, east.ravel(), north.ravel(), has_values.ravel(), station
                )
                notes.append(note)
    position = {
        "longitude": f"{(east.flat[point] + 180) % 360 - 180:.4f}",
        "latitude": f"{north.flat[point]:.4f}",
    }
    return index(point), position, notes


def _may_be_rain(variable: Any) -> bool:
    """Return whether a variable is called rain of some kind, so that its values need a look."""
    return variable.dtype != str and bool(re.search(RAIN_WORDS, plain_name(variable.name)))


def _is_temperature(variable: Any) -> bool:
    return find_unit("temperature", _attribute(variable, "units")) is not None


def _grid(path: Path, longitude: Any, latitude: Any) -> tuple[tuple[str, ...], Floats, Floats]:
    """Return the axes of space, and the longitude and latitude of every point along them."""
    east = np.asarray(longitude[...], float)
    north = np.asarray(latitude[...], float)
    if longitude.dimensions == latitude.dimensions:
        return longitude.dimensions, east, north
    size = east.size * north.size
    limits.refuse_above(_GRID_POINTS, size, f"{path}, points", "Download a smaller area.")
    shape = east.shape + north.shape
    east, north = np.meshgrid(east, north, indexing="ij")
    return longitude.dimensions + latitude.dimensions, east.reshape(shape), north.reshape(shape)


def _land(variable: Any, axes: tuple[str, ...], time: str) -> np.ndarray:
    """Return which points have a value at the first, the middle or the last time."""
    names = variable.dimensions
    count = variable.shape[names.index(time)]
    sample = sorted({0, count // 2, count - 1})
    values = variable[tuple(sample if name == time else slice(None) for name in names)]
    valid = ~np.ma.getmaskarray(np.ma.masked_invalid(values))
    valid = np.moveaxis(valid, [names.index(name) for name in axes], range(len(axes)))
    return valid.any(axis=tuple(range(len(axes), valid.ndim)))
