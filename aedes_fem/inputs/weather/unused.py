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

# These two, and the shares in the functions below, were chosen by hand. The columns that they must
# warn of or pass over are in tests/inputs/weather/test_values.py.
_MOST_TIMES = 30  # another kind of rain is less than this many times the one that is used
_NOTABLE = 0.05  # the share of the rain that another column must add


def with_other_rain(file: WeatherFile, rain: Readings) -> Readings:
    """Return the rain with the other kinds that belong to it, and warn of any that may."""
    if "rain" in file.options.columns:
        others = [file.named_variable(name, "rain") for name in file.named_parts("rain")[1:]]
        return _added(file, rain, others)
    if file.source.long is not None:
        return rain

    is_declared = any(rain.name in names for names in file.metadata.roles.values())
    has_all_kinds = is_declared or bool(re.search(_ALL_KINDS, plain_name(rain.name)))
    if not has_all_kinds:
        showers = [
            variable
            for variable in _unused(file)
            if re.fullmatch(SHOWERS, plain_name(variable.name))
        ]
        rain = _added(file, rain, showers[:1])

    for variable in _unused(file):
        depths = _as_rain(variable, rain)
        if depths is not None and _would_add_notably(depths, rain.values, has_all_kinds):
            file.rain_warnings.append(
                f"'{variable.name}' looks like rain too, and is not used. Set "
                f'weather.columns.rain to "{rain.name} + {variable.name}" to add them, or to the '
                "one that holds all the rain."
            )
    return rain


def _would_add_notably(other: Floats, rain: Floats, has_all_kinds: bool) -> bool:
    """Return whether an `other` column holds a notable depth that the rain in use lacks."""
    has_rain = ~np.isnan(rain)
    other = np.nan_to_num(other[has_rain])
    rain = rain[has_rain]
    notable_depth = _NOTABLE * rain.sum()
    if not has_all_kinds and np.abs(other - rain).sum() > notable_depth:
        added = other.sum()  # it is no copy, so it may be a further kind
    else:
        added = (other - rain).clip(0).sum()
    return bool(added > notable_depth)


def warn_of_unused_mean(file: WeatherFile, lows: Readings, highs: Readings) -> None:
    """Warn of a column that lies between the extremes, whose midpoint serves as the mean."""
    if lows.table is not highs.table or {"tmin", "tmax"} & file.options.columns.keys():
        return
    unit = lows.unit or usual_unit("temperature")
    is_daily = spacing(lows.times.clock) > 1.5 * HOUR
    for variable in _unused(file):
        raw = _numbers(variable)
        if raw is None:
            continue
        celsius = unit.convert(raw)
        has_all = ~np.isnan(celsius + lows.values + highs.values)
        distance = np.abs(celsius - (lows.values + highs.values) / 2)[has_all]
        # A day's mean is near the midpoint, while an hour's reading may be at either extreme.
        reach = (highs.values - lows.values)[has_all] / (4 if is_daily else 2)
        if has_all.sum() >= 3 and (distance <= reach + 1e-6).mean() > 0.9:
            file.warnings.append(
                f"'{variable.name}' lies between the minimum and the maximum, and is not used. "
                f'If it is the mean temperature, set weather.columns.temperature = "{variable.name}'
                '". If not, name the extremes as weather.columns.tmin and tmax.'
            )


def _added(file: WeatherFile, rain: Readings, others: list[Variable]) -> Readings:
    """Return the rain with some other columns added to it, whose gaps count as dry."""
    for variable in others:
        other = read_values(file, variable, "rain")
        if other.table is not rain.table or _periods_per_day(other) != _periods_per_day(rain):
            raise InputError(
                f"{file.table.path}: '{other.name}' cannot be added to '{rain.name}', since they "
                "are not for the same times. Name one of them with weather.columns.rain."
            )
        if not np.isnan(other.values).all():
            rain = replace(rain, values=rain.values + np.nan_to_num(other.values))
            file.notes.append(f"'{other.name}' is added to '{rain.name}'")
    return rain


def _periods_per_day(rain: Readings) -> float | None:
    return rain.unit.per_day if rain.unit else None


def _unused(file: WeatherFile) -> Iterator[Variable]:
    """Yield the columns that were not read, and whose names give them no role."""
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
    """Return a column in mm for the same period as `rain`, if its values are like those of rain."""
    name = plain_name(f"{variable.name} {variable.unit}")
    if re.search(_NOT_RAIN, name):
        return None
    unit = find_unit("rain", variable.unit) or find_unit("rain", variable.name)
    has_other_unit = plain_name(variable.unit) or re.search(r"[(\[].*[)\]]", variable.name)
    if unit is None and has_other_unit:
        return None
    raw = _numbers(variable)
    if raw is None:
        return None

    depths = np.where(raw >= 0, raw, np.nan)
    amounts = depths[~np.isnan(depths)]
    if not amounts.any():
        return None
    depths = depths * (unit or rain.unit or usual_unit("rain")).scale
    per_day = _periods_per_day(rain)
    if unit and unit.per_day and per_day:
        depths = depths * unit.per_day / per_day
    if re.search(RAIN_WORDS, name):
        return depths

    is_intermittent = (amounts == 0).mean() >= 0.1 and (raw < 0).mean() < 0.1
    has_depth_unit = unit is not None and unit.name != "m"  # metres measure much else
    is_measure = (amounts % 1).any()  # and not a count or a code
    if is_intermittent and (has_depth_unit or (is_measure and _falls_with(depths, rain.values))):
        return depths
    return None


def _falls_with(depths: Floats, rain: Floats) -> bool:
    """Return whether a column of the size of the rain is above 0 mostly when it rains."""
    is_wet = rain > 0
    is_alike = bool(np.nansum(depths) < _MOST_TIMES * np.nansum(rain))
    share_when_wet = np.nansum(depths[is_wet]) / np.nansum(depths)
    # By chance alone, that share would be the share of wet rows.
    telling_share = np.clip(is_wet.mean() + 0.3, 0.7, 0.95)
    return is_alike and bool(share_when_wet >= telling_share)
