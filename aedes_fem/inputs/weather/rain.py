"""The depth of rain in each step, from rates, running totals and totals over several days."""

from dataclasses import replace

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.columns import plain_name
from aedes_fem.inputs.weather.checks import doubts_about_rain
from aedes_fem.inputs.weather.file import WeatherFile
from aedes_fem.inputs.weather.periods import months_of
from aedes_fem.inputs.weather.running import Kind, counter, daily_totals, kind_of, moment_text
from aedes_fem.inputs.weather.series import Part, Values, merged, parts_of, usual_step
from aedes_fem.inputs.weather.times import HOUR, read_times, spacing, time_of_day, usual_hours
from aedes_fem.inputs.weather.units import unit_names, usual_unit
from aedes_fem.inputs.weather.unused import with_other_rain
from aedes_fem.inputs.weather.values import ROUNDING, Readings

_MOST_DAYS = 366  # that one total may cover
# Above these mm, the mean and the greatest of monthly values cannot be the rain of a mean day.
# Both were chosen by hand. tests/inputs/weather/test_values.py has months of either kind.
_MEAN_OF_MONTHS = 35
_WETTEST_MONTH = 120


def read_rain(files: list[WeatherFile], first: float) -> Values:
    """Return the mm of rain in each step. `first` is the clock of the first temperature."""
    parts = [Part(file, with_other_rain(file, rain)) for file, rain in parts_of(files, "rain")]
    totals_of_days = parts_of(files, "rain_of_days")
    _require_units(files, parts + totals_of_days)

    running = _running_totals(parts)
    running_files = {part.file for part in running}
    plain = [Part(file, _depths(file, rain)) for file, rain in parts if file not in running_files]
    depths = merged(plain, "rain")
    for moment, depth in _between_totals(running).items():
        if abs(depths.get(moment, np.nan) - depth) > ROUNDING:
            raise InputError(f"{_paths(parts)}: two different rains for {moment_text(moment)}")
        depths[moment] = depth

    for file, totals in totals_of_days:
        earliest = min([first, *(clock for clock, _ in depths)])
        _share_out(file, totals, depths, earliest)
    if parts:
        parts[0].file.rain_warnings += doubts_about_rain(depths, parts)
    return depths


def _running_totals(parts: list[Part]) -> list[Part]:
    """Return the parts that hold running totals, by their unit or else by their values."""
    parts = [part for part in parts if not _is_of_several_days(part.readings)]
    running = [part for part in parts if part.readings.unit and part.readings.unit.accumulated]
    undecided = [part for part in parts if _may_be_running(part.readings)]
    if undecided and _are_running(undecided):
        running += undecided
    return running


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


def _is_of_several_days(rain: Readings) -> bool:
    """Return whether each value is for a week or a month, and not for one hour of its days."""
    clock = np.unique(rain.times.clock[~np.isnan(rain.values)])
    return bool(rain.days.max() > 1) and len(np.unique(clock // 1)) == len(clock)


def _depths(file: WeatherFile, rain: Readings) -> Readings:
    """Return the rain of each row, or of each of its days if it has several."""
    unit = rain.unit or usual_unit("rain")
    if unit.per_month:
        return _from_rate(rain, rain.values / months_of(rain.times.clock)[1])
    if unit.per_day:
        return _from_rate(rain, rain.values * unit.per_day)
    if _is_of_several_days(rain) and _are_sums(file, rain):
        return replace(rain, values=rain.values / rain.days)
    return rain


def _are_sums(file: WeatherFile, rain: Readings) -> bool:
    """Return whether the rain of months is their sums, and not that of their mean days."""
    unit = rain.unit or usual_unit("rain")
    depths = rain.values[~np.isnan(rain.values)]
    is_said = unit.per_row or file.metadata.methods.get(rain.name) == "sum"
    if is_said or rain.days.max() < 28 or not depths.any():
        return True
    if depths.mean() > _MEAN_OF_MONTHS or depths.max() > _WETTEST_MONTH:
        file.notes.append(f"'{rain.name}' is read as the sum of each month")
        return True
    doubt = (
        f"'{rain.name}' gives {365.25 * depths.mean():,.0f} mm a year as each month's mean day, or "
        f'{12 * depths.mean():,.0f} mm as its sum. Set weather.units.rain to "{unit}/day" for '
        f'means, or to "{unit}/month" for sums.'
    )
    if unit.name != "m":
        raise InputError(f"{file.table.path}: {doubt}")
    file.rain_warnings.append(f"{doubt} It is read as means, which is usual for rain in metres.")
    return False


def _from_rate(rain: Readings, per_day: Floats) -> Readings:
    """Return the mm of rain in each row, from its rate in mm a day."""
    if _is_of_several_days(rain):
        return replace(rain, values=per_day)
    times, time_of_row = np.unique(rain.times.clock, return_inverse=True)
    _, readings_per_day = np.unique(times // 1, return_counts=True)
    hours = usual_hours(times)
    if hours is not None and readings_per_day.max() <= len(hours):
        return replace(rain, values=per_day / len(hours))
    # A rate holds until the next reading. After the usual step without one, a gap is reported.
    steps = np.diff(times, append=np.inf).clip(max=spacing(times))
    lengths = [_whole_minutes(step) for step in steps.tolist()]
    days = np.array(lengths)[time_of_row]
    return replace(rain, values=per_day * days)


def _whole_minutes(step: float) -> float:
    """Return a step in days, rounded to whole minutes. One of none, or of over a day, is a day."""
    minutes = round(1440 * step)
    return minutes / 1440 if 0 < minutes < 1440 else 1


def _may_be_running(rain: Readings) -> bool:
    """Return whether nothing says how long the rain of a row took to fall."""
    unit = rain.unit or usual_unit("rain")
    return not (unit.per_day or unit.per_month or unit.per_row or unit.accumulated)


def _is_hourly_model(file: WeatherFile, rain: Readings) -> bool:
    """Return whether this is a reanalysis's own rain, which may be an hour's or a running total."""
    if rain.unit is None or file.metadata.methods.get(rain.name) == "sum":
        return False
    return file.source.hourly_model and (rain.unit.name == "m" or plain_name(rain.name) == "tp")


def _are_running(parts: list[Part]) -> bool:
    """Return whether the files hold daily running totals. Ask or warn if they do not show it."""
    models = [part for part in parts if _is_hourly_model(part.file, part.readings)]
    file, rain = models[0] if models else parts[0]
    unit = rain.unit or "mm"
    all_rain = merged(parts, "rain")
    step = usual_step(all_rain)
    for _, readings in models:
        if len(readings.values) > 1:
            step = max(step, spacing(readings.times.clock))
    is_sparse = step > 1.5 * HOUR
    expected = bool(models) and not is_sparse
    kind = kind_of(all_rain, expected)

    remedy = (
        f'Set weather.units.rain to "{unit} accumulated" for running totals, or to '
        f'"{unit} per row" for what fell in each step.'
    )
    if kind is Kind.COUNTER:
        raise InputError(
            f"{_paths(parts)}: '{rain.name}' hardly ever falls, like a total. {remedy}"
        )
    if kind is not Kind.DAILY_TOTAL and len(parts) > 1:
        kinds = [kind_of(merged([part], "rain"), expected) for part in parts]
        if kind is Kind.STEPS and Kind.DAILY_TOTAL in kinds:
            raise InputError(
                f"{_paths(parts)}: only some of the files look like running totals, and all "
                f"must be of one kind. {remedy}"
            )
    if models and "rain" not in file.options.units and (kind is Kind.UNCLEAR or is_sparse):
        if is_sparse:
            doubt = f"its rows are {24 * step:g} hours apart"
        else:
            doubt = "its values could be hourly or running totals"
        raise InputError(
            f"{_paths(parts)}: {doubt}, and {file.source.name} does not say how long "
            f"'{rain.name}' took to fall. Set weather.units.rain to "
            f'"{unit}/h" for hours from ERA5 or daily means of them, '
            f'to "{unit} accumulated" for hours from ERA5-Land, or to "{unit}" for sums.'
        )
    if kind is Kind.UNCLEAR:
        file.rain_warnings.append(
            f"'{rain.name}' is added up row by row, but it eases at only one time of day, like a "
            f"running total. {remedy} If each row repeats its day's rain, set it to "
            f'"{unit}/day".'
        )
    return kind is Kind.DAILY_TOTAL


def _between_totals(parts: list[Part]) -> Values:
    """Return the rain between running totals, dated by the start of the step in which it fell."""
    rain = merged(parts, "rain")
    if not rain:
        return {}
    expected = any(_is_hourly_model(part.file, part.readings) for part in parts)
    is_counter = kind_of(rain, expected) is Kind.COUNTER
    totals = counter(rain) if is_counter else daily_totals(rain)

    falls = np.flatnonzero(totals.falls)
    if falls.size:
        problem = f"the rain falls back within a day, at {moment_text(totals.moments[falls[0]])}"
        if not totals.never_falls:
            raise InputError(
                f"{_paths(parts)}: {problem}: it is not accumulated. Take that word out of "
                "weather.units.rain."
            )
        parts[0].file.rain_warnings.append(
            f"{problem}, and in {falls.size:,} rows in all, which count as dry"
        )

    depths = totals.depths()
    step = _whole_minutes(usual_step(rain))
    if totals.restart is None:
        how = "a running total, which starts again whenever it falls"
        depths[0] = np.nan  # nothing shows what it began from
        if step == 1:
            step = 0  # a total to date includes its own day
    elif totals.restart == 0:
        how = "a total that runs from midnight"
    else:
        how = f"a total that starts again each day, after {time_of_day(totals.restart)}"
    for file, readings in parts:
        file.notes.append(f"'{readings.name}' is read as {how}")

    first_day = min(clock for clock, _ in rain) // 1
    by_start = {}
    for (clock, offset), depth in zip(totals.moments, depths, strict=True):
        start = round((clock - step) * 1440) / 1440
        if start >= first_day:
            by_start[start, offset] = depth
    return by_start


def _share_out(file: WeatherFile, totals: Readings, depths: Values, first: float) -> None:
    """Share each total of several days among the days that have no rain of their own, in `depths`.

    A total is dated by its last day. Days before the clock `first` are not added.
    """
    lengths = {}
    days = file.variable("days_of_rain")
    if days is not None:
        counts = days.table.numbers(days.column, gaps=True)
        file.used[days.name] = "days of rain"
        lengths = dict(zip(read_times(file, days.table).clock, counts, strict=True))

    rows = np.flatnonzero(~np.isnan(totals.values))
    for row in rows:
        end = float(totals.times.clock[row])
        offset = float(totals.times.offsets[row])
        stated_length = lengths.get(end, np.nan)
        length = int(stated_length) if 1 <= stated_length <= _MOST_DAYS else 1
        clocks = [end - days_before for days_before in range(length)]
        measured = np.array([depths.get((clock, offset), np.nan) for clock in clocks])
        rest = max(0, totals.values[row] - np.nansum(measured))
        unmeasured = [clock for clock, mm in zip(clocks, measured, strict=True) if np.isnan(mm)]
        for clock in unmeasured:
            if clock >= first:
                depths[clock, offset] = rest / len(unmeasured)
        if not unmeasured:
            depths[end, offset] += rest
    if rows.size:
        file.notes.append(
            f"shared each total of '{totals.name}' among the days that it covers: "
            f"{rows.size:,} in all, the first in {totals.table.place(int(rows[0]))}"
        )


def _paths(parts: list[Part]) -> str:
    return " and ".join(str(file.table.path) for file, _ in parts)
