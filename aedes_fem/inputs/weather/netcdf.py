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
from aedes_fem.base.binding import own_libraries
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import first_bytes
from aedes_fem.inputs.tables.columns import Columns, listed, plain_name
from aedes_fem.inputs.tables.table import Table
from aedes_fem.inputs.tables.workbooks import cell_text
from aedes_fem.inputs.weather.grid import Place
from aedes_fem.inputs.weather.names import RAIN_WORDS
from aedes_fem.inputs.weather.netcdf_point import GridPoint, choose_point, values_at
from aedes_fem.inputs.weather.netcdf_times import TimeAxis, read_time_axis
from aedes_fem.inputs.weather.netcdf_variables import (
    attribute,
    coordinate,
    declared_roles,
    time_method,
)


@dataclass(frozen=True)
class Metadata:
    """What a NetCDF file declares about the columns of its table. Other files declare nothing."""

    roles: dict[str, list[str]] = field(default_factory=dict)  # the variables that may serve each
    methods: dict[str, str] = field(default_factory=dict)  # over time, such as "mean" or "sum"
    days: np.ndarray | None = None  # how many each time stands for, by its bounds
    variables: list[str] = field(default_factory=list)  # the time, and all that depend on it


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
    time_axis = clock.dimensions[0]
    bounds = dataset.variables.get(attribute(clock, "bounds") or attribute(clock, "climatology"))
    series = [
        variable
        for variable in dataset.variables.values()
        if time_axis in variable.dimensions and variable is not clock and variable is not bounds
    ]

    methods = {variable.name: time_method(variable, clock) for variable in series}
    roles = declared_roles(series, methods)
    declared = {name for names in roles.values() for name in names}
    chosen = [variable for variable in series if variable.name in declared or wanted(variable.name)]
    if not chosen:
        raise Columns(path, dataset.variables).missing("the weather", "weather.columns")
    point = choose_point(path, dataset, chosen, time_axis, station)
    chosen += [variable for variable in series if variable not in chosen and _may_be_rain(variable)]
    chosen = _on_one_level(path, dataset, chosen, {*point.indices, time_axis}, wanted)

    times = read_time_axis(clock, bounds)
    table = _as_table(path, chosen, point, time_axis, times)
    chosen_names = {variable.name for variable in chosen}
    for role, names in roles.items():
        roles[role] = [name for name in names if name in chosen_names]
    all_names = [clock.name, *(variable.name for variable in series)]
    return table, Metadata(roles, methods, times.days, all_names), point.notes + times.notes


def _as_table(
    path: Path, variables: list[Any], point: GridPoint, time_axis: str, times: TimeAxis
) -> Table:
    """Return a table with the time, each variable at the point, and the point's position."""
    names = ["valid_time"]
    units = [""]
    cells = [times.texts]
    for variable in variables:
        values = values_at(variable, point.indices, time_axis)[times.steps]
        names.append(variable.name)
        units.append(attribute(variable, "units"))
        cells.append([cell_text(value) for value in values.tolist()])
    for name, text in point.position.items():
        names.append(name)
        units.append("")
        cells.append([text] * len(times.steps))
    return Table(
        path,
        titles=[],
        columns=Columns(path, names),
        units=units,
        rows=[list(row) for row in zip(*cells, strict=True)],
        lines=[step + 1 for step in times.steps],
        separator="",
        line_word="time number",
    )


def _clock(path: Path, dataset: Any) -> Any:
    """Return the variable that holds the times."""
    clock = coordinate(
        path, dataset, ("valid time", "time"), standard_name="time", units=r"\w+ since .*"
    )
    if clock is None or clock.ndim != 1 or "since" not in attribute(clock, "units"):
        raise Columns(path, dataset.variables).missing(
            "the time, as one axis with units such as 'hours since 1900-01-01'"
        )
    if not clock.size:
        raise InputError(f"{path}: it has no times")
    limits.refuse_above(limits.ROWS, clock.size, f"{path}, times", "Download fewer years.")
    return clock


def _on_one_level(
    path: Path, dataset: Any, variables: list[Any], axes: set[str], wanted: Callable[[str], bool]
) -> list[Any]:
    """Return the variables that have one value at each place and time, which `axes` give.

    Refuse the file if a variable that is `wanted` has several, as on levels of height.
    """
    single = []
    layered = []
    level_axes: set[str] = set()
    for variable in variables:
        # ERA5 splits its final and its latest months along `expver`, and masks each in the other.
        further_axes = set(variable.dimensions) - axes - {"expver"}
        levels = {name for name in further_axes if dataset.dimensions[name].size > 1}
        if levels:
            layered.append(variable)
            level_axes |= levels
        else:
            single.append(variable)
    if not single or any(wanted(variable.name) for variable in layered):
        raise InputError(
            f"{path}: it has several values along {listed(sorted(level_axes))}. Keep only one."
        )
    return single


def _may_be_rain(variable: Any) -> bool:
    """Return whether a variable is called rain of some kind, so that its values need a look."""
    return variable.dtype != str and bool(re.search(RAIN_WORDS, plain_name(variable.name)))
