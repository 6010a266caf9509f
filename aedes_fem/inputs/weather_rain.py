"""The depth of rain in each step, from rates, running totals and totals over several days."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.columns import plain_name
from aedes_fem.inputs.weather_file import WeatherFile
from aedes_fem.inputs.weather_series import Moment, Part, Values, merged, parts_of, usual_step
from aedes_fem.inputs.weather_times import HOUR, read_times, spacing, usual_hours
from aedes_fem.inputs.weather_units import unit_names
from aedes_fem.inputs.weather_values import ROUNDING, Readings

_TELLING_HOURS = 6  # of rain that never eases before midnight; fewer could be chance
_MOST_DAYS = 366  # that one total may cover


def read_rain(files: list[WeatherFile], first: float) -> Values:
    """Return the mm of rain in each step. `first` is when the temperatures begin."""
    parts, totals = parts_of(files, "rain"), parts_of(files, "rain_of_days")
    _require_units(files, parts + totals)
    running = [(file, rain) for file, rain in parts if rain.unit and rain.unit.accumulated]
    unsaid = [part for part in parts if _may_be_running(*part)]
    if unsaid and _are_running(unsaid):
        running += unsaid
    for file, rain in running:
        file.notes.append(f"'{rain.name}' is read as a total that runs from midnight")
    taken = {file for file, _ in running}
    depths = merged([(file, _depths(rain)) for file, rain in parts if file not in taken], "rain")
    for moment, depth in _between_totals(running).items():
        if abs(depths.get(moment, np.nan) - depth) > ROUNDING:
            raise InputError(f"{_paths(parts)}: two different rains for {_when(moment)}")
        depths[moment] = depth
    for file, total in totals:
        _share_out(file, total, depths, min([first, *(clock for clock, _ in depths)]))
    return depths


def _require_units(files: list[WeatherFile], parts: list[Part]) -> None:
    """Refuse to take rain for mm beside a temperature that is not in °C."""
    unusual = next((file.temperature_unit for file in files if file.temperature_unit), None)
    for file, rain in parts:
        if unusual and rain.unit is None:
            raise InputError(
                f"{file.table.path}: nothing gives the unit of '{rain.name}', and with the "
                f"temperature in {unusual} it may not be mm. "
                f"Set weather.units.rain to {unit_names('rain')}."
            )


def _depths(rain: Readings) -> Readings:
    if not (rain.unit and rain.unit.per_day):
        return rain
    times, row = np.unique(rain.times.clock, return_inverse=True)
    hours = usual_hours(times)
    if hours is not None and np.unique(times // 1, return_counts=True)[1].max() <= len(hours):
        return replace(rain, values=rain.values * rain.unit.per_day / len(hours))
    # A rate holds until the next reading. After the usual step without one, a gap is reported.
    steps = np.diff(times, append=np.inf).clip(max=spacing(times))
    lengths = [_whole_minutes(step) for step in steps.tolist()]
    days = np.array(lengths)[row]
    return replace(rain, values=rain.values * rain.unit.per_day * days)


def _whole_minutes(step: float) -> float:
    return min(1, round(1440 * step) / 1440 or 1)


def _may_be_running(file: WeatherFile, rain: Readings) -> bool:
    if rain.unit is None or rain.unit.per_day or rain.unit.accumulated:
        return False
    return file.source.hourly_or_running_rain and (
        rain.unit.name == "m" or plain_name(rain.name) == "tp"
    )


def _are_running(parts: list[Part]) -> bool:
    """Return whether the files hold totals since midnight, or ask if they do not show it."""
    file, rain = parts[0]
    given = "rain" in file.options.units  # as a plain depth, which settles a doubt
    every = merged(parts, "rain")
    steps = [spacing(own.times.clock) for _, own in parts if len(own.values) > 1]
    if (step := max(usual_step(every), *steps, 0)) > 1.5 * HOUR:
        running, doubt = None, f"its rows are {24 * step:g} hours apart"
    else:
        running, doubt = _look_running(every), "its values could be hourly or running totals"
        if running is False and any(_look_running(merged([part], "rain")) for part in parts):
            running, doubt = None, "only some of the files look like running totals"
    if running is None and not given:
        unit = rain.unit
        raise InputError(
            f"{_paths(parts)}: {doubt}, and {file.source.name} does not say how long "
            f"'{rain.name}' took to fall. Set weather.units.rain to "
            f'"{unit}/h" for hours from ERA5 or daily means of them, '
            f'to "{unit} accumulated" for hours from ERA5-Land, or to "{unit}" for sums.'
        )
    return bool(running)


def _look_running(hours: Values) -> bool | None:
    """Return whether hourly values are totals since midnight, or None if they may be either."""
    _, values, rises, continues = _steps(hours)
    held = np.count_nonzero(continues & (values - rises > ROUNDING))
    if not held or (rises[continues] < -ROUNDING).any():
        return False  # where nothing is held over, both readings give the same rain
    if np.ptp(values) <= ROUNDING:  # a total would have started again on a new day
        return None if continues[1:].all() else False
    return True if held >= _TELLING_HOURS else None


def _steps(totals: Values) -> tuple[list[Moment], Floats, Floats, np.ndarray]:
    """Return the valid moments in order, their values and rises, and which continue a day.

    The row at midnight ends the day before.
    """
    moments = sorted(moment for moment, value in totals.items() if not np.isnan(value))
    values = np.array([totals[moment] for moment in moments])
    day = np.ceil(np.array([clock for clock, _ in moments]) - 1e-6)
    return moments, values, np.diff(values, prepend=0), np.diff(day, prepend=0) == 0


def _between_totals(parts: list[Part]) -> Values:
    """Return the rain between running totals, dated by the start of the step in which it fell."""
    if not (totals := merged(parts, "rain")):
        return {}
    moments, values, rises, continues = _steps(totals)
    for row in np.flatnonzero(continues & (rises < -10 * ROUNDING)):
        raise InputError(
            f"{_paths(parts)}: the rain falls back within a day, at {_when(moments[row])}: "
            "it is not accumulated"
        )
    step, first = _whole_minutes(usual_step(totals)), min(totals)[0] // 1
    starts = [(round((clock - step) * 1440) / 1440, offset) for clock, offset in moments]
    depths = np.where(continues, rises, values).clip(0)
    return {start: mm for start, mm in zip(starts, depths, strict=True) if start[0] >= first}


def _share_out(file: WeatherFile, totals: Readings, depths: Values, first: float) -> None:
    """Share each total among those of its days that have no rain of their own."""
    lengths = {}
    if (days := file.variable("days_of_rain")) is not None:
        counts = days.table.numbers(days.column, gaps=True)
        lengths = dict(zip(read_times(file, days.table).clock, counts, strict=True))
    rows = np.flatnonzero(~np.isnan(totals.values))
    for row in rows:
        end, offset = float(totals.times.clock[row]), float(totals.times.offsets[row])
        length = lengths.get(end, np.nan)
        period = [(end - n, offset) for n in range(int(length) if 1 <= length <= _MOST_DAYS else 1)]
        own = np.array([depths.get(moment, np.nan) for moment in period])
        rest = max(0, totals.values[row] - np.nansum(own))
        empty = [moment for moment, mm in zip(period, own, strict=True) if np.isnan(mm)]
        depths.update({moment: rest / len(empty) for moment in empty if moment[0] >= first})
        if not empty:
            depths[period[0]] += rest
    if rows.size:
        file.notes.append(
            f"shared each total of '{totals.name}' among the days that it covers: "
            f"{rows.size:,} in all, the first in {totals.table.place(int(rows[0]))}"
        )


def _paths(parts: list[Part]) -> str:
    return " and ".join(str(file.table.path) for file, _ in parts)


def _when(moment: Moment) -> str:
    time = datetime.min + timedelta(minutes=round(1440 * (moment[0] - 1)))
    return time.isoformat(" ", "minutes")
