"""The time axis of a NetCDF file, by the CF conventions: units, calendar and bounds."""

import re
from calendar import monthrange
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from aedes_fem.base.arrays import Floats

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_MINUTES_PER_DAY = 1440


@dataclass(frozen=True)
class TimeAxis:
    """The rows that a time axis gives in the real calendar, in order of time."""

    steps: list[int]  # the index along the axis of each row
    texts: list[str]  # its date, and its time of day unless it stands for whole days
    days: np.ndarray | None  # how many days each step's bounds span, if they are whole days
    notes: list[str]


def read_time_axis(clock: Any, bounds: Any | None) -> TimeAxis:
    """Return the rows of a time variable. A step with bounds is dated by their start."""
    calendar = str(getattr(clock, "calendar", "standard")).lower()
    if calendar == "360" or clock.units.lower().startswith("month"):
        calendar = "360_day"  # the only one in which a month is a unit
    numbers = _numbers(clock)
    edges = _edges(bounds, len(numbers))

    days = None
    if edges is None:
        moments = _moments(numbers, clock.units, calendar)
        are_days = _only_number_days(numbers, clock.units, moments)
    else:
        moments = _moments(edges[:, 0], clock.units, calendar)
        ends = _moments(edges[:, 1], clock.units, calendar)
        lengths = (ends - moments).astype("timedelta64[m]").astype(float) / _MINUTES_PER_DAY
        are_days = bool(lengths.min() > 0.9)
        if are_days:
            days = np.round(lengths).astype(int)
            moments = moments + timedelta(hours=12)  # a day from 21:00 is mostly the next one

    steps, real = _in_real_calendar(moments, calendar)
    texts = [moment.date().isoformat() if are_days else moment.isoformat() for moment in real]
    notes = []
    if sorted(steps) != list(range(len(moments))):
        notes.append(
            f"its calendar is {calendar}: a date that it lacks repeats the day before, "
            "and a date that does not exist is left out"
        )
    return TimeAxis(steps, texts, days, notes)


def _numbers(variable: Any) -> Floats:
    numbers = np.ma.masked_invalid(variable[...].astype(float))
    if np.ma.is_masked(numbers):
        raise ValueError(f"some of the times in '{variable.name}' are missing")
    return np.asarray(numbers)


def _edges(bounds: Any | None, count: int) -> Floats | None:
    """Return the start and the end of each step, if they are periods that do not overlap."""
    if bounds is None or bounds.shape != (count, 2) or np.ma.is_masked(bounds[...]):
        return None
    edges = np.sort(_numbers(bounds), axis=1)
    lengths = edges[:, 1] - edges[:, 0]
    order = edges[:, 0].argsort()
    if lengths.min() <= 0 or (np.diff(edges[order, 0]) < 0.5 * lengths[order][:-1]).any():
        return None
    return edges


def _moments(numbers: Floats, units: str, calendar: str) -> np.ndarray:
    """Return the moments in the file's own calendar, to the nearest minute."""
    import cftime

    moments = np.ravel(cftime.num2date(numbers, units, calendar)) + timedelta(seconds=30)
    seconds = [
        timedelta(seconds=moment.second, microseconds=moment.microsecond) for moment in moments
    ]
    return moments - np.array(seconds)


def _only_number_days(numbers: Floats, units: str, moments: np.ndarray) -> bool:
    """Return whether the times only number the days, by their starts or their middles."""
    if not re.match(r"d(ays?)? |months? ", units.lower()):
        return False
    hours = {moment.hour + moment.minute / 60 for moment in moments}
    at_start = hours == {0}
    at_middle = hours == {12} and bool((numbers % 1 == 0.5).all())
    return at_start or at_middle


def _in_real_calendar(moments: np.ndarray, calendar: str) -> tuple[list[int], list[datetime]]:
    """Return a step and a real moment for each row. Every step keeps its month and its day."""
    steps_on: dict[tuple[int, int, int], list[int]] = {}
    for step, moment in enumerate(moments):
        steps_on.setdefault((moment.year, moment.month, moment.day), []).append(step)
    months = {(year, month) for year, month, _ in steps_on}
    is_daily = len(steps_on) > len(months)

    steps = []
    real = []
    for (year, month, day), steps_of_day in sorted(steps_on.items()):
        if calendar in _REAL_CALENDARS:
            dates = [date(year, month, day)]
        else:
            is_last = is_daily and day == moments[steps_of_day[0]].daysinmonth
            dates = _real_dates(year, month, day, is_last, is_daily)
        for real_date in dates:
            for step in steps_of_day:
                moment = moments[step]
                steps.append(step)
                real.append(datetime(year, month, real_date.day, moment.hour, moment.minute))
    return steps, real


def _real_dates(year: int, month: int, day: int, is_last: bool, is_daily: bool) -> list[date]:
    """Return the real dates that a model's day stands for. The last of a month fills it up."""
    length = monthrange(year, month)[1]
    if not is_daily:
        return [date(year, month, min(day, length))]
    last = length if is_last else min(day, length)
    return [date(year, month, number) for number in range(day, last + 1)]
