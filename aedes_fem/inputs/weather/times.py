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

HOUR = 1 / 24  # in days
_HOURS_OF_CHANGE = (23, 0, 1, 2, 3)  # when clocks are put back or forward
_MONTH = re.compile(r"(19|20|21)\d\d[-/]?(0[1-9]|1[0-2])")
# The minutes by which a stored time may miss its hour. It was chosen by hand. Too few show in
# the tests of rounded times, in tests/inputs/weather/test_netcdf.py.
_JITTER = 4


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
    hours, minutes = divmod(round(1440 * days) % 1440, 60)
    return f"{hours:02}:{minutes:02}"


def usual_hours(times: Floats) -> Floats | None:
    """Return the times of day, in days, if a station is read at the same few hours every day."""
    times = np.unique(times)
    if not 1.5 * HOUR < spacing(times) < 1:
        return None
    _, day_of, counts = np.unique(np.floor(times), return_inverse=True, return_counts=True)
    per_day = np.sort(counts)[len(counts) // 2]
    complete_days = times[counts[day_of] == per_day].reshape(-1, per_day) % 1
    if per_day < 2 or len(complete_days) < 2:
        return None
    hours = np.median(complete_days, axis=0)
    on_time = np.abs(times[:, None] % 1 - hours).min(axis=1) < 1.5 * HOUR
    return hours if on_time.mean() > 0.95 else None


def date_columns(file: WeatherFile) -> tuple[dict[str, int], int | None]:
    """Return the columns that give the date, and the column of the time of day if there is one.

    The first are by the key "date" for a whole date, or else by their codes in `strptime`.
    """
    named = file.options.columns
    date = None if "year" in named else file.column("date")
    year = file.column("year") if date is None else None
    if year is not None:
        month = file.column("month")
        day = file.column("day")
        if month is not None and day is not None and "day_of_year" not in named:
            return {"%Y": year, "%m": month, "%d": day}, file.column("time")
        day_of_year = file.column("day_of_year")
        if day_of_year is not None:
            return {"%Y": year, "%j": day_of_year}, file.column("time")
        if month is not None and _changes_in_every_row(file.table, month):
            return {"%Y": year, "%m": month}, None
        if file.column("time") is None or month is not None:
            raise file.table.columns.missing(
                "the month and the day, or the day of the year", "weather.columns"
            )

    # A column that is called "day" or "time" may hold whole dates.
    time = file.column("time")
    if date is None:
        date = file.column("day")
    if date is None:
        date = time
        time = None
    if date is None:
        raise file.table.columns.missing("the date", "weather.columns.date")
    if file.table.columns.plain[date] == "valid time" and "time" not in named:
        time = None  # beside it, `time` is when the forecast began
    return {"date": date}, time


def _changes_in_every_row(table: Table, column: int) -> bool:
    return all(text != following for text, following in pairwise(table.texts(column)))


def drop_undated(file: WeatherFile) -> None:
    """Leave out the rows that have no date, and say so."""
    table = file.table
    parts, _ = date_columns(file)
    dated = [any(row[i].lower() not in layouts.GAPS for i in parts.values()) for row in table.rows]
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
    parts, time_column = date_columns(file)
    date_column = parts.get("date")
    names = table.columns.spelled
    file.used.update({names[column]: "date" for column in parts.values()})

    days = _read_days(file, table, parts)
    if time_column is not None:
        file.used[names[time_column]] = "time"
        clock_times = read_clock(table, time_column)
        times_of_day = np.array([time / timedelta(days=1) for time in clock_times])
        if times_of_day.any():
            days = np.floor(days) + times_of_day
    days, offsets = _on_one_clock(table, date_column if time_column is None else time_column, days)
    days = _without_jitter(np.round(days * 1440)) / 1440

    date_has_time = date_column is not None and ":" in table.rows[0][date_column]
    has_hours = time_column is not None or bool((days % 1).any()) or date_has_time
    is_hourly = spacing(days) < 1.5 * HOUR
    skipped: Floats = np.zeros(0)
    if is_hourly and file.source.summer_time:
        # Such a source gives no offsets, so only an hour that comes twice shows the change.
        repeated = np.flatnonzero(np.diff(days) == 0) + 1
        at_night = np.isin(np.round(days[repeated] % 1 / HOUR), _HOURS_OF_CHANGE)
        offsets[repeated[at_night]] -= 1
    elif is_hourly:
        in_order = np.argsort(days - offsets * HOUR, kind="stable")
        after_a_jump = in_order[1:][np.diff(offsets[in_order]) > 0]
        skipped = days[after_a_jump] - HOUR
    return Times(days, offsets, skipped, has_hours)


def _read_days(file: WeatherFile, table: Table, parts: dict[str, int]) -> Floats:
    """Return the clock of each row, as far as the columns of the date give it."""
    shift = 0.0
    column = parts.get("date")
    if column is None:
        moments = _from_parts(table, parts)
    elif all(map(_MONTH.fullmatch, table.texts(column))):
        moments = [datetime(int(text[:4]), int(text[-2:]), 1) for text in table.texts(column)]
    else:
        order = file.options.date_order or _usual_order(file, table, column)
        moments = read_dates(table, column, order, "weather.date_order")
        if are_unix_times(table, column):
            shift = _stated_offset(table)
    ordinals = [(moment - datetime.min) / timedelta(days=1) + 1 for moment in moments]
    return np.array(ordinals) + shift


def _on_one_clock(table: Table, column: int | None, days: Floats) -> tuple[Floats, Floats]:
    """Return the times and their hours ahead of UTC, which are 0 unless every cell states them.

    Times whose offsets differ by more than summer time are moved to the usual offset.
    """
    stated = [] if column is None else read_offsets(table, column)
    if not stated or None in stated:
        return days, np.zeros(len(days))
    offsets = np.array(stated)
    if np.ptp(offsets) <= 1:
        return days, offsets
    usual_offset = np.sort(offsets)[len(offsets) // 2]
    return days + (usual_offset - offsets) * HOUR, np.full(len(days), usual_offset)


def _without_jitter(minutes: Floats) -> Floats:
    """Return times on the hour or the half hour, if too few decimals have scattered them."""
    even = np.round(minutes / 30) * 30
    errors = np.abs(minutes - even)
    is_scattered = errors.max() <= _JITTER and (errors == 0).mean() >= 0.1
    stay_apart = len(np.unique(even)) == len(np.unique(minutes))
    return even if is_scattered and stay_apart and spacing(minutes / 1440) < 0.9 else minutes


def _usual_order(file: WeatherFile, table: Table, column: int) -> DateOrder | None:
    """Return the source's order, unless a spreadsheet has plainly turned the dates round."""
    month_group = 2 if file.source.date_order == "day-first" else 1
    for text in table.texts(column):
        match = re.match(r"(\d\d?)\D(\d\d?)\D", text)
        if match and int(match[month_group]) > 12:
            return None
    return file.source.date_order


def _stated_offset(table: Table) -> float:
    """Return the days ahead of UTC that Open-Meteo states above a table of Unix times."""
    titles = [layouts.split(line, table.separator or ",") for line in table.titles]
    for names, values in pairwise(titles):
        column = Columns(table.path, names).get("utc_offset_seconds")
        if column is None or column >= len(values):
            continue
        if re.fullmatch(r"-?\d{1,5}", values[column]):
            return int(values[column]) / 86400
    return 0


def _from_parts(table: Table, parts: dict[str, int]) -> list[datetime]:
    """Return the dates in several columns, which are given by their codes in `strptime`."""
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
