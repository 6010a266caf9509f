"""When each row of a weather file was measured."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.tables import layouts
from aedes_fem.inputs.tables.columns import Columns
from aedes_fem.inputs.tables.dates import (
    DateOrder,
    are_unix_times,
    read_clock,
    read_dates,
    read_offsets,
)
from aedes_fem.inputs.tables.table import Table
from aedes_fem.inputs.weather.file import WeatherFile

HOUR = 1 / 24
_HOURS_OF_CHANGE = (23, 0, 1, 2, 3)  # when clocks are put back or forward
_MONTH = re.compile(r"(19|20|21)\d\d[-/]?(0[1-9]|1[0-2])")
_JITTER = 4  # minutes by which a stored time may miss its hour


@dataclass(frozen=True)
class Times:
    """Days, counted as `date.toordinal` does, by the file's own clock."""

    clock: Floats
    offsets: Floats  # hours; they tell apart the two rows of an hour that is repeated
    skipped: Floats  # the hours that the clock jumped over
    has_hours: bool  # whether the file gives times of day, be they only midnight


def spacing(times: Floats) -> float:
    """Return the usual days from one reading to the next, or 1 if there is no next."""
    gaps = np.diff(np.unique(times))
    return float(np.median(gaps)) if gaps.size else 1


def time_of_day(days: float) -> str:
    """Return a part of a day as the clock shows it, such as 06:30."""
    return "{:02}:{:02}".format(*divmod(round(1440 * days) % 1440, 60))


def usual_hours(times: Floats) -> Floats | None:
    """Return the times of day, in days, if a station is read at the same few hours every day."""
    times = np.unique(times)
    if not 1.5 * HOUR < spacing(times) < 1:
        return None
    _, day_of, counts = np.unique(np.floor(times), return_inverse=True, return_counts=True)
    usual = np.sort(counts)[len(counts) // 2]
    whole = times[counts[day_of] == usual].reshape(-1, usual) % 1
    if usual < 2 or len(whole) < 2:
        return None
    hours = np.median(whole, axis=0)
    on_time = np.abs(times[:, None] % 1 - hours).min(axis=1) < 1.5 * HOUR
    return hours if on_time.mean() > 0.95 else None


def date_columns(file: WeatherFile) -> tuple[dict[str, int], int | None]:
    """Return the column of the date or those of its parts, and that of the time of day."""
    named = file.options.columns
    date = None if "year" in named else file.column("date")
    if date is None and (year := file.column("year")) is not None:
        month, day = file.column("month"), file.column("day")
        if month is not None and day is not None and "day_of_year" not in named:
            return {"%Y": year, "%m": month, "%d": day}, file.column("time")
        if (ordinal := file.column("day_of_year")) is not None:
            return {"%Y": year, "%j": ordinal}, file.column("time")
        if month is not None and _changes_in_every_row(file.table, month):
            return {"%Y": year, "%m": month}, None
        if file.column("time") is None or month is not None:
            raise file.table.columns.missing(
                "the month and the day, or the day of the year", "weather.columns"
            )
    clock = file.column("time")
    if date is None:
        date = file.column("day")
    if date is None:
        date, clock = clock, None
    if date is None:
        raise file.table.columns.missing("the date", "weather.columns.date")
    if file.table.columns.plain[date] == "valid time" and "time" not in named:
        clock = None  # beside it, `time` is when the forecast began
    return {"date": date}, clock


def _changes_in_every_row(table: Table, column: int) -> bool:
    return all(text != following for text, following in pairwise(table.texts(column)))


def drop_undated(file: WeatherFile) -> None:
    """Leave out the rows that have no date, and say so."""
    table, columns = file.table, date_columns(file)[0].values()
    dated = [any(row[i].lower() not in layouts.GAPS for i in columns) for row in table.rows]
    if not any(dated):
        raise table.error(0, "no row has a date")
    if not all(dated):
        file.warnings.append(
            f"left out the rows without a date: {dated.count(False):,} in all, "
            f"the first in {table.place(dated.index(False))}"
        )
        file.table = table.only(np.flatnonzero(dated))


@lru_cache(maxsize=1)  # the variables of a file mostly share their rows
def read_times(file: WeatherFile, table: Table) -> Times:
    """Return the time of each row of `table`, which is all or part of `file`."""
    parts, clock = date_columns(file)
    names = table.columns.spelled
    file.used.update({names[column]: "date" for column in parts.values()})
    if clock is not None:
        file.used[names[clock]] = "time"
    shift = 0.0
    if "date" in parts and all(map(_MONTH.fullmatch, table.texts(parts["date"]))):
        moments = [
            datetime(int(text[:4]), int(text[-2:]), 1) for text in table.texts(parts["date"])
        ]
    elif "date" in parts:
        order = file.options.date_order or _usual_order(file, table, parts["date"])
        moments = read_dates(table, parts["date"], order, "weather.date_order")
        if are_unix_times(table, parts["date"]):
            shift = _stated_offset(table)
    else:
        moments = _from_parts(table, parts)
    days: Floats = np.array([(m - datetime.min) / timedelta(days=1) + 1 for m in moments]) + shift
    if clock is not None:
        hours = np.array([time / timedelta(days=1) for time in read_clock(table, clock)])
        days = (np.floor(days) if hours.any() else days) + hours
    zoned = parts.get("date") if clock is None else clock
    stated = [] if zoned is None else read_offsets(table, zoned)
    offsets = np.zeros(len(days))
    if stated and None not in stated:
        offsets = np.array(stated)
        if np.ptp(offsets) > 1:  # more than summer time: one clock has to serve
            usual = np.sort(offsets)[len(offsets) // 2]
            days, offsets = days + (usual - offsets) * HOUR, np.full(len(days), usual)
    days = _without_jitter(np.round(days * 1440)) / 1440
    has_hours = clock is not None or bool((days % 1).any())
    if "date" in parts:
        has_hours = has_hours or ":" in table.rows[0][parts["date"]]
    if file.source.summer_time and spacing(days) < 1.5 * HOUR:
        again = np.flatnonzero(np.diff(days) == 0) + 1
        offsets[again[np.isin(np.round(days[again] % 1 / HOUR), _HOURS_OF_CHANGE)]] -= 1
        return Times(days, offsets, np.zeros(0), has_hours)
    order_in_time = np.argsort(days - offsets * HOUR, kind="stable")
    after = order_in_time[1:][np.diff(offsets[order_in_time]) > 0]
    skipped = days[after] - HOUR if spacing(days) < 1.5 * HOUR else np.zeros(0)
    return Times(days, offsets, skipped, has_hours)


def _without_jitter(minutes: Floats) -> Floats:
    """Return times on the hour or the half hour, if too few decimals have scattered them."""
    even = np.round(minutes / 30) * 30
    errors = np.abs(minutes - even)
    is_scattered = errors.max() <= _JITTER and (errors == 0).mean() >= 0.1
    stay_apart = len(np.unique(even)) == len(np.unique(minutes))
    return even if is_scattered and stay_apart and spacing(minutes / 1440) < 0.9 else minutes


def _usual_order(file: WeatherFile, table: Table, column: int) -> DateOrder | None:
    """Return the source's order, unless a spreadsheet has plainly turned the dates round."""
    month = 2 if file.source.date_order == "day-first" else 1
    found = (re.match(r"(\d\d?)\D(\d\d?)\D", text) for text in table.texts(column))
    return None if any(m and int(m[month]) > 12 for m in found) else file.source.date_order


def _stated_offset(table: Table) -> float:
    """Return the days ahead of UTC that Open-Meteo states above a table of Unix times."""
    titles = [layouts.split(line, table.separator or ",") for line in table.titles]
    for names, values in pairwise(titles):
        column = Columns(table.path, names).get("utc_offset_seconds")
        if column is not None and re.fullmatch(r"-?\d{1,5}", "".join(values[column : column + 1])):
            return int(values[column]) / 86400
    return 0


def _from_parts(table: Table, parts: dict[str, int]) -> list[datetime]:
    dates = []
    for row, cells in enumerate(table.rows):
        text = " ".join(re.sub(r"[.,]0+$", "", cells[column]) for column in parts.values())
        try:
            date = datetime.strptime(text, " ".join(parts))
            if date.year != int(text[:4]):  # day 366 of a common year
                raise ValueError(text)
        except ValueError:
            raise table.error(row, f"'{text[:40]}' is not a date") from None
        dates.append(date)
    return dates
