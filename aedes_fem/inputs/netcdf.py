"""The weather at one point of a NetCDF file, as a table with a row for each time."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from aedes_fem.base import limits
from aedes_fem.base.arrays import Floats
from aedes_fem.base.binding import own_libraries
from aedes_fem.base.errors import InputError
from aedes_fem.base.files import first_bytes
from aedes_fem.inputs.columns import Columns, listed
from aedes_fem.inputs.tables import Table
from aedes_fem.inputs.workbooks import cell_text

_FARTHEST = 0.7  # degrees; more than the width of a cell of any reanalysis in use
_GRID_POINTS = 30_000_000


def is_netcdf(path: Path) -> bool:
    """Return whether a file is NetCDF, of the classic kind or the newer one."""
    start = first_bytes(path, 4)
    if start == b"GRIB":
        raise InputError(f"{path}: this is a GRIB file. Download it as NetCDF or CSV.")
    return start in (b"CDF\1", b"CDF\2", b"CDF\5", b"\x89HDF")


def nearest_point(
    path: Path, longitudes: Floats, latitudes: Floats, station: str | Sequence[float] | None
) -> int:
    """Return the index of the point nearest to `station`, which is optional for one point."""
    longitudes = (longitudes + 180) % 360 - 180
    extent = (
        f"longitudes {longitudes.min():g} to {longitudes.max():g} and "
        f"latitudes {latitudes.min():g} to {latitudes.max():g}"
    )
    if station is None or isinstance(station, str):
        if len(longitudes) == 1:
            return 0
        raise InputError(
            f"{path} has {len(longitudes):,} points, at {extent}. Choose one by its longitude "
            f"and latitude, as in weather.station = [{longitudes[0]:g}, {latitudes[0]:g}]."
        )
    east = ((longitudes - station[0] + 180) % 360 - 180) * np.cos(np.radians(station[1]))
    distances = np.hypot(east, latitudes - station[1])
    if not distances.min() <= _FARTHEST:
        raise InputError(
            f"{path}: no point is near weather.station = {list(station)}, which is "
            f"[longitude, latitude]. The file has {extent}."
        )
    return int(distances.argmin())


def read_netcdf(
    path: Path, wanted: Callable[[str], bool], station: str | Sequence[float] | None
) -> Table:
    """Read the `wanted` variables at the point that is nearest to `station`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the NumPy that it was built with, and attributes
        with own_libraries():
            import netCDF4

        try:
            with netCDF4.Dataset(path) as dataset:
                _require_whole(path, dataset)
                return _table(path, dataset, wanted, station)
        except (OSError, RuntimeError, ValueError, IndexError, OverflowError, TypeError) as error:
            raise InputError(f"{path}: cannot be read as NetCDF weather ({error})") from None


def _require_whole(path: Path, dataset: Any) -> None:
    """Refuse a classic file that is cut short, since the library would read zeros there."""
    if dataset.data_model.startswith("NETCDF3"):
        size = sum(entry.size * entry.dtype.itemsize for entry in dataset.variables.values())
        if path.stat().st_size < size:
            raise InputError(f"{path}: the file is cut short. Download it again.")


def _table(
    path: Path, dataset: Any, wanted: Callable[[str], bool], station: str | Sequence[float] | None
) -> Table:
    import netCDF4

    variables = dataset.variables
    names = Columns(path, variables)
    clock, longitude, latitude = (
        None if (found := names.find(*patterns)) is None else variables[names.spelled[found]]
        for patterns in (("valid time", "time"), ("lon|longitude",), ("lat|latitude",))
    )
    if clock is None or clock.ndim != 1 or "since" not in getattr(clock, "units", ""):
        raise names.missing("the time, as one axis with units such as 'hours since 1900-01-01'")
    chosen = [
        v for v in variables.values() if wanted(v.name) and clock.dimensions[0] in v.dimensions
    ]
    if not chosen:
        raise names.missing("the weather", "weather.columns")
    limits.refuse_above(limits.ROWS, clock.size, f"{path}, times", "Download fewer years.")
    at, position = _point(path, longitude, latitude, station)
    # ERA5 splits its final and its latest months along `expver`, and masks each in the other.
    others = {name for v in chosen for name in v.dimensions} - {*at, *clock.dimensions, "expver"}
    if several := sorted(name for name in others if dataset.dimensions[name].size > 1):
        raise InputError(f"{path}: it has several values along {listed(several)}. Keep only one.")
    moments: Any = netCDF4.num2date(clock[:], clock.units, getattr(clock, "calendar", "standard"))
    cells = [[moment.isoformat() for moment in np.ravel(moments)]]
    for variable in chosen:
        values = np.ma.asarray(variable[tuple(at.get(n, slice(None)) for n in variable.dimensions)])
        axis = [name for name in variable.dimensions if name not in at].index(clock.dimensions[0])
        values = np.ma.masked_invalid(
            values.swapaxes(0, axis).reshape(clock.size, -1).astype(float)
        )
        cells.append([cell_text(value) for value in values.mean(axis=1).tolist()])
    header = ["valid_time", *(variable.name for variable in chosen), *position]
    units = ["", *(str(getattr(v, "units", "")) for v in chosen), *[""] * len(position)]
    rows = [[*row, *position.values()] for row in zip(*cells, strict=True)]
    if not rows:
        raise InputError(f"{path}: it has no times")
    lines = list(range(1, len(rows) + 1))
    return Table(path, [], Columns(path, header), units, rows, lines, "", "time number")


def _point(
    path: Path, longitude: Any, latitude: Any, station: str | Sequence[float] | None
) -> tuple[dict[str, int], dict[str, str]]:
    """Return the chosen point's index along each axis of space, and its coordinates."""
    if longitude is None or latitude is None:
        return {}, {}
    east, north = np.asarray(longitude[...], float), np.asarray(latitude[...], float)
    axes = longitude.dimensions
    if axes != latitude.dimensions:
        size = east.size * north.size
        limits.refuse_above(_GRID_POINTS, size, f"{path}, points", "Download a smaller area.")
        axes += latitude.dimensions
        shape = east.shape + north.shape
        east, north = (grid.reshape(shape) for grid in np.meshgrid(east, north, indexing="ij"))
    point = nearest_point(path, east.ravel(), north.ravel(), station)
    at = dict(zip(axes, map(int, np.unravel_index(point, east.shape)), strict=True))
    return at, {
        "longitude": f"{(east.flat[point] + 180) % 360 - 180:.4f}",
        "latitude": f"{north.flat[point]:.4f}",
    }
