"""The wind, from its two components or from its speed and direction."""

import numpy as np

from aedes_fem.inputs.weather.file import WeatherFile
from aedes_fem.inputs.weather.series import Values, gathered
from aedes_fem.inputs.weather.values import NO_DIRECTION

_SECONDS_PER_DAY = 86400


def read_wind(files: list[WeatherFile]) -> dict[str, Values]:
    """Return "wind_east" and "wind_north" in m per day, or nothing if the files have no wind."""
    east = gathered(files, "wind_east")
    north = gathered(files, "wind_north")
    if not east or not north or "wind" in files[0].options.columns:
        east, north = _from_speed_and_direction(files)
    if not east:
        return {}
    return {"wind_east": _per_day(east), "wind_north": _per_day(north)}


def _from_speed_and_direction(files: list[WeatherFile]) -> tuple[Values, Values]:
    """Return the air's velocity to the east and north. A direction is where the wind comes from."""
    directions = gathered(files, "wind_direction")
    if not directions:
        return {}, {}
    east: Values = {}
    north: Values = {}
    for moment, speed in gathered(files, "wind").items():
        direction = directions.get(moment, np.nan)
        is_still = speed == 0 or direction == NO_DIRECTION
        east[moment] = 0 if is_still else -speed * np.sin(np.radians(direction))
        north[moment] = 0 if is_still else -speed * np.cos(np.radians(direction))
    return east, north


def _per_day(per_second: Values) -> Values:
    return {moment: speed * _SECONDS_PER_DAY for moment, speed in per_second.items()}
