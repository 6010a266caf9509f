"""Columns of weather that were not used, and whose values could change the result."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.columns import plain_name
from aedes_fem.inputs.weather.file import Variable, WeatherFile
from aedes_fem.inputs.weather.names import RAIN_WORDS, SHOWERS
from aedes_fem.inputs.weather.times import HOUR, spacing
from aedes_fem.inputs.weather.units import find_unit, usual_unit
from aedes_fem.inputs.weather.values import Readings, read_values

_ALL_KINDS = r"prec|prcp|total|\btp\b"  # a name that leaves no kind of rain out
_NOT_RAIN = (
    r"snow|snwd|neve|nieve|evap|\bet[0o]?\b|runoff|soil|prob|chance|cover|hours|duration|days|"
    r"period|flag|attributes|quality|type|code|source|intens|cumul|\bmax|\bmin|%"
)
_MOST_TIMES = 30  # that another kind of rain may exceed the one that is used
_NOTABLE = 0.05  # the share of the rain that another column must add


def with_other_rain(file: WeatherFile, rain: Readings) -> Readings:
    """Return the rain with the other kinds that belong to it, and warn of any that may."""
    if "rain" in file.options.columns:
        others = [file.named_variable(name, "rain") for name in file.named_parts("rain")[1:]]
        return _added(file, rain, others)
    if file.source.long is not None:
        return rain
    is_whole = bool(re.search(_ALL_KINDS, plain_name(rain.name))) or any(
        rain.name in names for names in file.metadata.roles.values()
    )
    if not is_whole:
        showers = [v for v in _unused(file) if re.fullmatch(SHOWERS, plain_name(v.name))]
        rain = _added(file, rain, showers[:1])
    for variable in _unused(file):
        depths = _as_rain(variable, rain)
        if depths is None:
            continue
        known = ~np.isnan(rain.values)
        own, other = rain.values[known], np.nan_to_num(depths[known])
        more = (other - own).clip(0).sum()
        if not is_whole and np.abs(other - own).sum() > _NOTABLE * own.sum():
            more = other.sum()
        if more > _NOTABLE * own.sum():
            file.rain_warnings.append(
                f"'{variable.name}' looks like rain too, and is not used. Set "
                f'weather.columns.rain to "{rain.name} + {variable.name}" to add them, or to the '
                "one that holds all the rain."
            )
    return rain


def warn_of_unused_mean(file: WeatherFile, lows: Readings, highs: Readings) -> None:
    """Warn of a column that lies between the extremes, whose midpoint serves as the mean."""
    if lows.table is not highs.table or {"tmin", "tmax"} & file.options.columns.keys():
        return
    unit = lows.unit or usual_unit("temperature")
    is_daily = spacing(lows.times.clock) > 1.5 * HOUR
    for variable in _unused(file):
        if (raw := _numbers(variable)) is None:
            continue
        celsius = (raw + unit.shift) * unit.scale
        known = ~np.isnan(celsius + lows.values + highs.values)
        distance = np.abs(celsius - (lows.values + highs.values) / 2)[known]
        # A day's mean is near the midpoint, while an hour's reading may be at either extreme.
        reach = (highs.values - lows.values)[known] / (4 if is_daily else 2)
        if known.sum() >= 3 and (distance <= reach + 1e-6).mean() > 0.9:
            file.warnings.append(
                f"'{variable.name}' lies between the minimum and the maximum, and is not used. "
                f'If it is the mean temperature, set weather.columns.temperature = "{variable.name}'
                '". If not, name the extremes as weather.columns.tmin and tmax.'
            )


def _added(file: WeatherFile, rain: Readings, others: list[Variable]) -> Readings:
    for variable in others:
        more = read_values(file, variable, "rain")
        if more.table is not rain.table or _period(more) != _period(rain):
            raise InputError(
                f"{file.table.path}: '{more.name}' cannot be added to '{rain.name}', since they "
                "are not for the same times. Name one of them with weather.columns.rain."
            )
        if not np.isnan(more.values).all():
            rain = replace(rain, values=rain.values + np.nan_to_num(more.values))
            file.notes.append(f"'{more.name}' is added to '{rain.name}'")
    return rain


def _period(rain: Readings) -> float | None:
    return rain.unit.per_day if rain.unit else None


def _unused(file: WeatherFile) -> Iterator[Variable]:
    table = file.table
    known = file.columns_with_a_role()
    for column, name in enumerate(table.columns.spelled):
        if name and name not in file.used and column not in known:
            yield Variable(table, column, name, table.units[column])


def _numbers(variable: Variable) -> Floats | None:
    try:
        return variable.table.numbers(variable.column, gaps=True).clip(-1e99, 1e99)
    except InputError:
        return None


def _as_rain(variable: Variable, rain: Readings) -> Floats | None:
    """Return a column in the unit of `rain`, if its values are like those of rain."""
    name = plain_name(f"{variable.name} {variable.unit}")
    if re.search(_NOT_RAIN, name):
        return None
    unit = find_unit("rain", variable.unit) or find_unit("rain", variable.name)
    has_other_unit = plain_name(variable.unit) or re.search(r"[(\[].*[)\]]", variable.name)
    if unit is None and has_other_unit:
        return None
    if (raw := _numbers(variable)) is None:
        return None
    depths = np.where(raw >= 0, raw, np.nan)
    known = depths[~np.isnan(depths)]
    if not known.any():
        return None
    depths = depths * (unit or rain.unit or usual_unit("rain")).scale
    if unit and unit.per_day and (per_day := _period(rain)):
        depths = depths * unit.per_day / per_day
    if re.search(RAIN_WORDS, name):
        return depths
    is_fitful = (known == 0).mean() >= 0.1 and (raw < 0).mean() < 0.1
    has_depth_unit = unit is not None and unit.name != "m"  # metres measure much else
    is_measure = (known % 1).any()  # and not a count or a code
    if is_fitful and (has_depth_unit or (is_measure and _falls_with(depths, rain.values))):
        return depths
    return None


def _falls_with(depths: Floats, rain: Floats) -> bool:
    """Return whether a column of the size of the rain is above 0 mostly when it rains."""
    is_wet = rain > 0
    is_alike = bool(np.nansum(depths) < _MOST_TIMES * np.nansum(rain))
    share = np.nansum(depths[is_wet]) / np.nansum(depths)
    return is_alike and bool(share >= max(0.7, min(0.95, is_wet.mean() + 0.3)))
