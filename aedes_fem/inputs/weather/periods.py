"""Rows of weather that stand for several days, such as the means of months."""

from dataclasses import replace
from datetime import date

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.tables.table import Table
from aedes_fem.inputs.weather.file import WeatherFile
from aedes_fem.inputs.weather.times import Times

_UNIX_EPOCH = date(1970, 1, 1).toordinal()
_FEWEST_MONTHS = 3
_LONGEST_PERIOD = 366  # days


def months_of(clock: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return the first day of the month that each time is in, and the days in that month."""
    month = (clock.astype(int) - _UNIX_EPOCH).astype("datetime64[D]").astype("datetime64[M]")
    first = month.astype("datetime64[D]").astype(int)
    following = (month + np.timedelta64(1, "M")).astype("datetime64[D]").astype(int)
    return first + _UNIX_EPOCH, following - first


def are_monthly(clock: Floats) -> bool:
    """Return whether the times are on one day of each month: its first, middle or last."""
    days = np.unique(clock.astype(int))
    firsts, lengths = months_of(days)
    if len(days) < _FEWEST_MONTHS or len(np.unique(firsts)) < len(days):
        return False
    day_of_month = days - firsts + 1
    is_first = day_of_month == 1
    in_middle = (day_of_month >= 14) & (day_of_month <= 17)
    is_last = day_of_month == lengths
    is_regular = is_first.all() or in_middle.all() or is_last.all()
    return bool(is_regular and np.median(np.diff(days)) <= 31)


def without_padding(clock: Floats, totals: Floats) -> Floats:
    """Return the totals of months, with NaN for the zeros that fill the days between them."""
    if not are_monthly(clock[totals > 0]):
        return totals
    firsts, lengths = months_of(clock)
    for day in (firsts, firsts + lengths - 1):
        is_total = clock // 1 == day
        if is_total[totals > 0].all():
            return np.where(is_total, totals, np.nan)
    return totals


def _weeks(clock: Floats) -> np.ndarray | None:
    """Return the days from each time to the next, if they are all about a week or two."""
    order = clock.argsort()
    steps = np.round(np.diff(clock[order]))
    if len(steps) < 3 or steps.min() < 5 or steps.max() > 16 or np.ptp(steps) > 3:
        return None
    lengths = np.empty(len(clock), dtype=int)
    lengths[order] = np.append(steps, np.median(steps))
    return lengths


def periods(
    file: WeatherFile, table: Table, times: Times, values: Floats, is_rate: bool
) -> tuple[Times, np.ndarray]:
    """Return when the period of each row begins, and how many days it has."""
    valid = ~np.isnan(values)
    days = np.full(len(values), file.source.days_per_row)
    in_months = np.full(len(values), are_monthly(times.clock))
    if not in_months.any() and are_monthly(times.clock[valid]):
        in_months = valid  # a column of months in a table of days
    if file.metadata.days is not None:
        days = file.metadata.days[np.array(table.lines) - 1].clip(max=_LONGEST_PERIOD)
        in_months &= (days >= 28) & (days <= 31)

    if in_months.any():
        firsts, month_lengths = months_of(times.clock)
        clock = np.where(in_months, firsts + times.clock % 1, times.clock)
        file.notes.append("a value that is given once a month stands for every day of its month")
        return replace(times, clock=clock), np.where(in_months, month_lengths, days)
    lengths = _weeks(times.clock[valid]) if is_rate and days.max() == 1 else None
    if lengths is not None:
        days[valid] = lengths
        file.notes.append("a rate of rain that is given every few days holds until the next")
    elif days.max() > 1:
        file.notes.append(f"each line counts as a row for each of {np.median(days):.0f} days")
    return times, days
