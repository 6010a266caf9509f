"""Choosing the point of a grid of weather that is nearest to a place."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError

type Place = str | Sequence[float] | None  # as `weather.station` gives it

_FARTHEST = 0.7  # degrees; more than the width of a cell of any reanalysis in use
_KILOMETRES_PER_DEGREE = 111.2


def nearest_point(path: Path, longitudes: Floats, latitudes: Floats, station: Place) -> int:
    """Return the index of the point nearest to `station`, which is optional for one point."""
    longitudes = wrapped(longitudes)
    extent = (
        f"longitudes {np.nanmin(longitudes):g} to {np.nanmax(longitudes):g} and "
        f"latitudes {np.nanmin(latitudes):g} to {np.nanmax(latitudes):g}"
    )
    if station is None or isinstance(station, str):
        if len(longitudes) == 1:
            return 0
        raise InputError(
            f"{path} has {len(longitudes):,} points, at {extent}. Choose one by its longitude "
            f"and latitude, as in weather.station = [{longitudes[0]:g}, {latitudes[0]:g}]."
        )
    distances = _degrees_from(station, longitudes, latitudes)
    if distances.min() > _FARTHEST:
        raise InputError(
            f"{path}: no point is near weather.station = {list(station)}, which is "
            f"[longitude, latitude]. The file has {extent}."
        )
    return int(distances.argmin())


def nearest_land(
    path: Path,
    longitudes: Floats,
    latitudes: Floats,
    has_values: np.ndarray,
    station: Sequence[float],
) -> tuple[int, str]:
    """Return the nearest point that has values, and a note that says how far away it is."""
    distances = np.where(has_values, _degrees_from(station, longitudes, latitudes), np.inf)
    point = int(distances.argmin())
    kilometres = distances[point] * _KILOMETRES_PER_DEGREE
    if distances[point] > _FARTHEST:
        east = wrapped(longitudes[point])
        raise InputError(
            f"{path}: the points near weather.station have no values, as at sea. The nearest "
            f"that has any is {kilometres:,.0f} km away. To use it, set weather.station = "
            f"[{east:g}, {latitudes[point]:g}]."
        )
    return point, (
        "the point nearest to weather.station has no values, as at sea, so the nearest land "
        f"is used, {kilometres:.1f} km from weather.station"
    )


def wrapped[T: (float, Floats)](longitude: T) -> T:
    """Return a longitude, or an array of them, in degrees from −180 up to 180."""
    return (longitude + 180) % 360 - 180


def _degrees_from(station: Sequence[float], longitudes: Floats, latitudes: Floats) -> Floats:
    """Return each point's distance in degrees of latitude, or infinity if it has no position."""
    longitude = station[0]
    latitude = station[1]
    east = wrapped(longitudes - longitude) * np.cos(np.radians(latitude))
    return np.nan_to_num(np.hypot(east, latitudes - latitude), nan=np.inf)
