"""Choosing one point of a NetCDF file's grid, and reading a variable there."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.weather.grid import Place, nearest_land, nearest_point, wrapped
from aedes_fem.inputs.weather.netcdf_variables import attribute, coordinate
from aedes_fem.inputs.weather.units import find_unit

_MOST_GRID_POINTS = 30_000_000


@dataclass(frozen=True)
class GridPoint:
    """The chosen point of a grid. It is empty for a file without longitudes and latitudes."""

    indices: dict[str, int] = field(default_factory=dict)  # along each axis of space
    position: dict[str, str] = field(default_factory=dict)  # its longitude and latitude, as text
    notes: list[str] = field(default_factory=list)


def choose_point(
    path: Path, dataset: Any, variables: list[Any], time_axis: str, station: Place
) -> GridPoint:
    """Return the point nearest to `station`, or the nearest land if the `variables` are empty."""
    longitude = coordinate(
        path, dataset, ("lon|longitude",), standard_name="longitude", units="degrees?_?(east|E)"
    )
    latitude = coordinate(
        path, dataset, ("lat|latitude",), standard_name="latitude", units="degrees?_?(north|N)"
    )
    if longitude is None or latitude is None:
        return GridPoint()
    axes, east, north = _grid(path, longitude, latitude)

    def indices(point: int) -> dict[str, int]:
        return dict(zip(axes, map(int, np.unravel_index(point, east.shape)), strict=True))

    point = nearest_point(path, east.ravel(), north.ravel(), station)
    notes = []
    if station is not None and not isinstance(station, str):
        gridded = [variable for variable in variables if set(axes) <= set(variable.dimensions)]
        empty = [
            variable
            for variable in gridded
            if not values_at(variable, indices(point), time_axis).count()
        ]
        # A variable that is empty beside a temperature is only a gap.
        if empty and (len(empty) == len(gridded) or any(map(_is_temperature, empty))):
            has_values = np.any([_land(variable, axes, time_axis) for variable in empty], axis=0)
            if has_values.any():
                point, note = nearest_land(
                    path, east.ravel(), north.ravel(), has_values.ravel(), station
                )
                notes.append(note)

    position = {
        "longitude": f"{wrapped(float(east.flat[point])):.4f}",
        "latitude": f"{north.flat[point]:.4f}",
    }
    return GridPoint(indices(point), position, notes)


def values_at(variable: Any, indices: dict[str, int], time_axis: str) -> np.ma.MaskedArray:
    """Return a variable's value at each time at one point, as the mean over any further axes."""
    selection = tuple(indices.get(name, slice(None)) for name in variable.dimensions)
    remaining_axes = [name for name in variable.dimensions if name not in indices]
    values = np.ma.asarray(variable[selection]).swapaxes(0, remaining_axes.index(time_axis))
    by_time = values.astype(float).reshape(len(values), -1)
    return np.ma.masked_invalid(by_time).mean(axis=1)


def _is_temperature(variable: Any) -> bool:
    return find_unit("temperature", attribute(variable, "units")) is not None


def _grid(path: Path, longitude: Any, latitude: Any) -> tuple[tuple[str, ...], Floats, Floats]:
    """Return the axes of space, and the longitude and latitude of every point along them."""
    east = np.asarray(longitude[...], float)
    north = np.asarray(latitude[...], float)
    if longitude.dimensions == latitude.dimensions:
        return longitude.dimensions, east, north
    size = east.size * north.size
    limits.refuse_above(_MOST_GRID_POINTS, size, f"{path}, points", "Download a smaller area.")
    shape = east.shape + north.shape
    east, north = np.meshgrid(east, north, indexing="ij")
    return longitude.dimensions + latitude.dimensions, east.reshape(shape), north.reshape(shape)


def _land(variable: Any, axes: tuple[str, ...], time_axis: str) -> np.ndarray:
    """Return which points have a value at the first, the middle or the last time."""
    names = variable.dimensions
    count = variable.shape[names.index(time_axis)]
    sample = sorted({0, count // 2, count - 1})
    values = variable[tuple(sample if name == time_axis else slice(None) for name in names)]
    valid = ~np.ma.getmaskarray(np.ma.masked_invalid(values))
    space_first = np.moveaxis(valid, [names.index(name) for name in axes], range(len(axes)))
    return space_first.any(axis=tuple(range(len(axes), valid.ndim)))
