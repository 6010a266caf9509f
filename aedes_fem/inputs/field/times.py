"""When traps were set and collected: from dates, epidemiological weeks or days of the run."""

import re
from calendar import MONDAY, SUNDAY
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.dates import collection_and_setting, date_order, other_dates
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.names import PERIOD_START, WEEK_BEGINNING, WEEK_ENDING, Kind
from aedes_fem.inputs.field.periods import ends_and_starts, starts_of_cases
from aedes_fem.inputs.field.weeks import (
    month_ends,
    refuse_weeks_or_months,
    week_ends,
    weeks_by_values,
    weeks_give_times,
)
from aedes_fem.inputs.refusals import all_refusals
from aedes_fem.inputs.tables.columns import matching
from aedes_fem.inputs.tables.dates import date_or_none, readable_dates

_ISO_RANGE = re.compile(r"(\d{4}-\d\d-\d\d[^/]*)/(\d{4}-\d\d-\d\d.*)")
LONGEST_PERIOD = 180  # days; a longer one has a mistyped year
_NO_SETTING = "a day of setting that is missing, after the collection or half a year before it"
_IGNORE_SETTING = 'To ignore the days of setting, give observations.columns.since = "".'


@dataclass(frozen=True)
class Times:
    """For each row, the day of the run on which its trap was collected, and how long it was set."""

    days: Floats
    periods: Floats  # in days, and NaN where unknown
    effort: Floats  # trap-days

    @property
    def has_periods(self) -> bool:
        """Whether the table says how long its traps were set."""
        return bool(np.isfinite(self.periods).any())

    @property
    def since(self) -> Floats:
        """The day of the run on which each trap was set, which may be before day 0."""
        return self.days - np.nan_to_num(self.periods)


class _Days(NamedTuple):
    """The days of the run as a table gives them, with NaN where it does not."""

    collected: Floats
    set_on: Floats | None
    columns: list[int]  # that they came from, to quote in an error
    is_calendar: bool = False  # whether the rows are whole weeks or months
    is_dated: bool = True  # or else the table counts the days of the run


def read_times(file: ObservationFile, start: date | None, last_day: float, kind: Kind) -> Times:
    """Return the times of all rows, and leave out those with none or outside the run."""
    days, set_on, columns, is_calendar, is_dated = _read_days(file, start)
    remedy = "Write dates as 2024-01-31, or name another column in observations.columns."
    file.leave_out_faulty(np.isnan(days), "no date that can be read", columns, remedy)
    if set_on is None:
        days, set_on = ends_and_starts(file, days, columns[0], kind)
    else:
        if file.options.period is not None:
            file.note(file.used, "observations.period is not used, as the file gives the periods")
        if kind == "cases" and not is_calendar:
            set_on = starts_of_cases(file, days, set_on)
    if kind == "cases" and is_dated and set_on is not None:
        # A trap is emptied on its date, but the cases of a date go on until its end.
        whole_date = days % 1 == 0
        days = days + whole_date
        set_on = set_on + whole_date
    span = f"days 0 to {last_day:g}" if np.isfinite(last_day) else "the days"
    if start:
        span += f" from {start}"
    file.leave_out((days < 0) | (days > last_day), f"outside the run, {span}")

    periods = np.full(len(days), np.nan) if set_on is None else days - set_on
    periods[(periods < 0) | (periods > LONGEST_PERIOD)] = np.nan
    periods = file.filled_in(periods)
    if kind == "cases":
        file.leave_out_faulty(~(periods > 0), _NO_SETTING, columns, _IGNORE_SETTING)
        file.leave_out(days < periods, "cases of a period that begins before the run")
        return Times(days, periods, effort=np.ones(len(days)))

    shares = kind in ("share", "bare_share")
    effort_column = file.column("effort")
    if effort_column is not None:
        effort = positive_numbers(file, effort_column, "effort", shares)
        if kind in ("count", "share"):  # behind a mean may be the nights of all its traps together
            periods = np.where(np.isnan(periods), effort, periods)
    else:
        effort = np.fmax(periods, 1)
        if set_on is not None and shares:
            text = f"taken as caught on the day of collection: {_NO_SETTING}"
            file.note(np.isnan(periods), text)
        elif set_on is not None:
            file.leave_out_faulty(np.isnan(periods), _NO_SETTING, columns, _IGNORE_SETTING)

    traps_column = file.column("traps")
    if traps_column is not None:
        effort = effort * positive_numbers(file, traps_column, "traps", shares)
        file.note(file.used, f"the effort is multiplied by the traps in {file.title(traps_column)}")
    return Times(days, periods, effort)


def positive_numbers(file: ObservationFile, column: int, role: str, shares: bool) -> Floats:
    """Return a column of nights or of traps, and leave out the rows that have none above 0.

    `shares` do not depend on the effort, so their rows all stay, with 1 where it is lacking.
    """
    values = file.filled_in(file.numbers(column))
    file.use(role, column)
    if not shares:
        remedy = f'To ignore that column, give observations.columns.{role} = "".'
        file.leave_out_faulty(~(values > 0), "no effort above 0", [column], remedy)
    return np.where(values > 0, values, 1)


def _read_days(file: ObservationFile, start: date | None) -> _Days:
    """Return the days of collecting and of setting, from whichever columns give them."""
    dated_weeks = _dated_weeks(file)
    if dated_weeks is not None:
        file.use("date", dated_weeks)
        return _from_dates(file, dated_weeks, None, start)
    date_column, day_column, week_column = _time_columns(file)
    month_column = None if day_column is None else file.column("month")

    if day_column is not None and month_column is None:
        if date_column is None or start is None:
            return _from_days_of_run(file, day_column, date_column)
        file.note(file.used, f"{file.title(day_column)} is ignored, since there are dates")
    if date_column is None:
        if day_column is not None and month_column is not None:
            return _from_day_and_month(file, day_column, month_column, start)
        if week_column is not None and weeks_give_times(file, week_column):
            return _from_weeks(file, week_column, start)
        month_column = file.column("month")
        if month_column is not None and _months_give_times(file, month_column):
            return _from_months(file, month_column, start)
    else:
        refuse_weeks_or_months(file, date_column)
    date_column, since_column = collection_and_setting(file, date_column)
    return _from_dates(file, date_column, since_column, start)


def _dated_weeks(file: ObservationFile) -> int | None:
    """Return the column that gives weeks by their first or last date, unless others give times."""
    named = [column for role in ("date", "week") for column in file.named(role)]
    for column in matching(file.columns.plain, f"{WEEK_BEGINNING}|{WEEK_ENDING}"):
        is_chosen = named == [column] if named else other_dates(file) == [column]
        has_rival = file.named("day") or file.column("since") not in (None, column)
        if is_chosen and not has_rival and file.contents.holds_dates(column):
            return column
    return None


def _time_columns(file: ObservationFile) -> tuple[int | None, int | None, int | None]:
    """Return the columns of dates, days and weeks. One that the user named displaces others."""
    date_column = file.column("date")
    day_column = file.column("day")
    week_column = file.column("week")
    if not file.named("date") and (file.named("day") or file.named("week")):
        date_column = None
        if not file.named("day"):
            day_column = None

    if date_column is None and day_column is not None and np.isnan(file.numbers(day_column)).all():
        date_column = day_column  # a column called "day" may hold whole dates
        day_column = None
    if day_column is None and week_column is None and not file.named("date"):
        week_column = weeks_by_values(file, date_column)
        if week_column is not None:
            date_column = None
    return date_column, day_column, week_column


def _from_day_and_month(
    file: ObservationFile, day_column: int, month_column: int, start: date | None
) -> _Days:
    if start is None:
        raise _needs_start(file)
    year_column = file.column("year")
    if year_column is None:
        what = f"the year of {file.title(day_column)} and {file.title(month_column)}"
        raise file.missing(what, "year")
    columns = [day_column, month_column, year_column]
    texts = [" ".join(cells[column] for column in columns) for cells in file.table.rows]
    moments = [date_or_none(text, "day-first") for text in texts]
    file.use("date", *columns)
    return _Days(_days_since(start, moments), None, columns)


def _from_weeks(file: ObservationFile, week_column: int, start: date | None) -> _Days:
    if start is None:
        raise _needs_start(file)
    days = _days_since(start, week_ends(file, week_column))
    return _Days(days, days - 7, [week_column], is_calendar=True)


def _months_give_times(file: ObservationFile, month_column: int) -> bool:
    """Return whether the months date the rows. Unless they were named, they yield to any dates."""
    dates = {*other_dates(file), *filter(file.contents.holds_serial_dates, file.unused())}
    return bool(file.named("month")) or (dates <= {month_column} and file.column("since") is None)


def _from_months(file: ObservationFile, month_column: int, start: date | None) -> _Days:
    if start is None:
        raise _needs_start(file)
    ends = month_ends(file, month_column)
    days = _days_since(start, ends)
    lengths = np.array([end.day if end else np.nan for end in ends])
    return _Days(days, days - lengths, [month_column], is_calendar=True)


def _needs_start(file: ObservationFile) -> InputError:
    path = file.table.path
    return InputError(f"{path} has dates, so the scenario needs a start, such as 2024-01-01")


def _days_since(start: date, moments: list[datetime | None]) -> Floats:
    """Return the days from the midnight of `start` to each moment, with NaN for None."""
    midnight = datetime.combine(start, time())
    days: dict[datetime | None, float] = {None: np.nan}
    for moment in filter(None, set(moments)):
        days[moment] = (moment - midnight) / timedelta(days=1)
    return np.array([days[moment] for moment in moments])


def _from_days_of_run(file: ObservationFile, day_column: int, date_column: int | None) -> _Days:
    """Return days that count from the start of the run, unless they seem to be part of a date."""
    days = file.numbers(day_column)
    title = file.title(day_column)
    if not file.named("day"):
        if np.isin(days[np.isfinite(days)], range(1, 32)).all():
            if date_column is not None and _repeats_the_date(file, days, date_column):
                raise _needs_start(file)
            file.note(file.used, f"{title} is taken as the day of the run, not of a month")
        year_column = file.column("year") if date_column is None else None
        if year_column is not None:
            raise InputError(
                f"{file.table.path}: beside {file.title(year_column)}, {title} may be a day of the "
                "year or month. Add dates, or name it as observations.columns.day if it counts "
                "from the start of the run."
            )

    since_column = file.column("since")
    file.use("day", day_column)
    file.use("since", since_column)
    set_on = None if since_column is None else file.numbers(since_column)
    return _Days(days, set_on, [day_column], is_dated=False)


def _repeats_the_date(file: ObservationFile, days: Floats, date_column: int) -> bool:
    """Return whether most of the days are the day of the month of their row's date."""

    def days_of_month(text: str) -> set[int]:
        readings = date_or_none(text, "day-first"), date_or_none(text, "month-first")
        return {moment.day for moment in readings if moment}

    pairs = zip(days, file.each(date_column, days_of_month), strict=True)
    return sum(day in possible for day, possible in pairs) > len(days) / 2


def _from_dates(
    file: ObservationFile, date_column: int, since_column: int | None, start: date | None
) -> _Days:
    """Return the days of two columns of dates, or of one whose cells may be ranges of dates."""
    columns = [date_column] if since_column is None else [date_column, since_column]
    ranges = file.each(date_column, _range_ends)
    collection_texts = [last for _, last in ranges]
    if since_column is None:
        setting_texts = [first for first, _ in ranges]
    else:
        setting_texts = file.table.texts(since_column)

    texts = {*setting_texts, *collection_texts}
    order = date_order(file, date_column, texts)
    with all_refusals() as attempt:
        with attempt():
            option = "observations.date_order"
            moments = readable_dates(file.table, date_column, texts, order, option)
        if start is None:
            raise _needs_start(file)

    collected = _days_since(start, [moments[text] for text in collection_texts])
    if since_column is None:
        if not any(setting_texts):
            return _Days(collected, None, columns)
        # Darwin Core writes a single date for a trap that was set for one day.
        setting_texts = [first or last for first, last in ranges]
    set_on = _days_since(start, [moments[text] for text in setting_texts])

    if since_column is not None and _may_begin_weeks(file, since_column):
        # The bounds of a calendar week both belong to it, unlike the days of two visits.
        weekdays = (set_on + start.weekday()) % 7
        is_week = (collected - set_on == 6) & np.isin(weekdays, (SUNDAY, MONDAY))
        if is_week.sum() > np.isfinite(collected - set_on).sum() / 2:
            names = f"{file.title(since_column)} to {file.title(date_column)}"
            file.note(is_week, f"{names} is taken as a whole week, of 7 days")
            set_on[is_week] -= 1
            return _Days(collected, set_on, columns, is_calendar=True)
    return _Days(collected, set_on, columns)


def _may_begin_weeks(file: ObservationFile, since_column: int) -> bool:
    """Return whether a column may give the first day of a week, and not a day of setting."""
    is_called_start = re.fullmatch(PERIOD_START, file.columns.plain[since_column])
    return bool(is_called_start) or file.column("week") is not None


def _range_ends(text: str) -> tuple[str, str]:
    """Return the two dates of a range such as 2024-01-01/2024-01-08. A single date has no first."""
    match = _ISO_RANGE.fullmatch(text)
    return (match[1], match[2]) if match else ("", text)
