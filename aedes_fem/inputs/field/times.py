"""When traps were set and collected: from dates, epidemiological weeks or days of the run."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.dates import collection_and_setting, date_order, other_dates
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.names import PERIOD_START
from aedes_fem.inputs.refusals import all_refusals
from aedes_fem.inputs.tables.dates import date_or_none, readable_dates
from aedes_fem.inputs.tables.numbers import parse_number

_ISO_RANGE = re.compile(r"(\d{4}-\d\d-\d\d[^/]*)/(\d{4}-\d\d-\d\d.*)")
_YEAR_AND_WEEK = re.compile(r"((?:19|20)\d\d)[-/ ]?(?:w|se?)?(\d\d?)", re.IGNORECASE)
_WEEK_AND_YEAR = re.compile(r"(\d\d?)[-/]((?:19|20)\d\d)")
_LONGEST_PERIOD = 180  # days; a longer one has a mistyped year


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
        """The day of the run on which each trap was set, or 0 if that was earlier."""
        return (self.days - np.nan_to_num(self.periods)).clip(0)


def read_times(file: ObservationFile, start: date | None, last_day: float, shares: bool) -> Times:
    """Return the times of all rows, and leave out those with none or outside the run."""
    days, since, shown = _collected_and_set(file, start)
    remedy = "Write dates as 2024-01-31, or name another column in observations.columns."
    file.leave_out_faulty(np.isnan(days), "no date that can be read", shown, remedy)
    span = f"days 0 to {last_day:g}" + (f" from {start}" if start else "")
    file.leave_out((days < 0) | (days > last_day), f"outside the run, {span}")
    period = np.full(len(days), np.nan) if since is None else days - since
    period[(period < 0) | (period > _LONGEST_PERIOD)] = np.nan
    unknown = "a day of setting that is missing, after the collection or half a year before it"
    if (column := file.column("effort")) is not None:
        effort = positive_numbers(file, column, "effort", shares)
        period = np.where(np.isnan(period), effort, period)
    else:
        effort = np.fmax(period, 1)
        if since is not None and shares:
            file.note(np.isnan(period), f"taken as caught on the day of collection: {unknown}")
        elif since is not None:
            remedy = 'To ignore the days of setting, give observations.columns.since = "".'
            file.leave_out_faulty(np.isnan(period), unknown, shown, remedy)
    if (column := file.column("traps")) is not None:
        effort = effort * positive_numbers(file, column, "traps", shares)
        file.note(file.used, f"the effort is multiplied by the traps in {file.title(column)}")
    return Times(days, period, effort)


def positive_numbers(file: ObservationFile, column: int, role: str, shares: bool) -> Floats:
    """Return a column of effort. A share does not depend on it, so keeps rows that lack it."""
    values = file.numbers(column)
    file.use(role, column)
    if not shares:
        remedy = f'To ignore that column, give observations.columns.{role} = "".'
        file.leave_out_faulty(~(values > 0), "no effort above 0", [column], remedy)
    return np.where(values > 0, values, 1)


def _collected_and_set(
    file: ObservationFile, start: date | None
) -> tuple[Floats, Floats | None, list[int]]:
    """Return the days of collecting and of setting, and the columns that they came from."""
    dated, day, week = (file.column(role) for role in ("date", "day", "week"))
    if not file.named("date") and (file.named("day") or file.named("week")):
        dated, day = None, day if file.named("day") else None
    if dated is None and day is not None and np.isnan(file.numbers(day)).all():
        dated, day = day, None  # a column called "day" may hold whole dates
    if day is None and not file.named("date"):
        dated, week = _weeks_by_values(file, dated, week)
    month = None if day is None else file.column("month")
    if day is not None and month is None and (dated is None or start is None):
        return _days_of_run(file, day, dated)
    if dated is not None or (day is None and not _has_weeks(file, week)):
        if day is not None and month is None:
            file.note(file.used, f"{file.title(day)} is ignored, since there are dates")
        return _from_dates(file, *collection_and_setting(file, dated), start)
    if start is None:
        raise _needs_start(file)
    if day is not None and month is not None:
        if (year := file.column("year")) is None:
            raise file.missing(f"the year of {file.title(day)} and {file.title(month)}", "year")
        parts = zip(*map(file.table.texts, (day, month, year)), strict=True)
        moments = [date_or_none(" ".join(cells), "day-first") for cells in parts]
        file.use("date", day, month, year)
        return _days(moments, start), None, [day, month, year]
    assert week is not None
    days = _days(_week_ends(file, week), start)
    return days, days - 7, [week]


def _weeks_by_values(
    file: ObservationFile, dated: int | None, week: int | None
) -> tuple[int | None, int | None]:
    """Return the columns of dates and weeks, where one such as 2024-05 may stand in for dates."""

    def holds_weeks(column: int) -> bool:
        weeks = list(map(_year_and_week, file.contents.distinct(column)))
        numbers = [pair[1] for pair in weeks if pair is not None]
        return len(numbers) == len(weeks) and 12 < max(numbers, default=0) <= 53  # not months

    if week is not None or "week" in file.options.columns or (dated is None and other_dates(file)):
        return dated, week
    columns = list(filter(holds_weeks, file.unknown() if dated is None else [dated]))
    if len(columns) != 1:
        return dated, week
    file.recognise("week", columns[0], "the year and week")
    return None, columns[0]


def _has_weeks(file: ObservationFile, week: int | None) -> bool:
    """Return whether weeks give the times. Those without a year yield to any column of dates."""
    if week is None:
        return False
    has_year = file.column("year") is not None
    if has_year or any(map(_year_and_week, file.contents.distinct(week))):
        return True
    return bool(file.named("week")) or not other_dates(file)


def _needs_start(file: ObservationFile) -> InputError:
    path = file.table.path
    return InputError(f"{path} has dates, so the scenario needs a start, such as 2024-01-01")


def _days(moments: list[datetime | None], start: date) -> Floats:
    zero = datetime.combine(start, time())
    days = {m: np.nan if m is None else (m - zero) / timedelta(days=1) for m in set(moments)}
    return np.array([days[moment] for moment in moments])


def _days_of_run(
    file: ObservationFile, day: int, dated: int | None
) -> tuple[Floats, Floats | None, list[int]]:
    days = file.numbers(day)
    if not file.named("day") and np.isin(days[np.isfinite(days)], range(1, 32)).all():
        if dated is not None and _repeats_the_date(file, days, dated):
            raise _needs_start(file)
        file.note(file.used, f"{file.title(day)} is taken as the day of the run, not of a month")
    if not file.named("day") and dated is None and (year := file.column("year")) is not None:
        raise InputError(
            f"{file.table.path}: beside {file.title(year)}, {file.title(day)} may be a day of the "
            "year or month. Add dates, or name it as observations.columns.day if it counts from "
            "the start of the run."
        )
    since = file.column("since")
    file.use("day", day)
    file.use("since", since)
    return days, None if since is None else file.numbers(since), [day]


def _repeats_the_date(file: ObservationFile, days: Floats, dated: int) -> bool:
    """Return whether most of the days are the day of the month of their row's date."""

    def days_of_month(text: str) -> set[int]:
        readings = date_or_none(text, "day-first"), date_or_none(text, "month-first")
        return {moment.day for moment in readings if moment}

    pairs = zip(days, file.each(dated, days_of_month), strict=True)
    return sum(day in possible for day, possible in pairs) > len(days) / 2


def _from_dates(
    file: ObservationFile, dated: int, since: int | None, start: date | None
) -> tuple[Floats, Floats | None, list[int]]:
    shown = [dated] if since is None else [dated, since]
    ranges = file.each(dated, _ends)
    ends = [end for _, end in ranges]
    starts = [first for first, _ in ranges] if since is None else file.table.texts(since)
    texts = {*starts, *ends}
    order = date_order(file, dated, texts)
    with all_refusals() as attempt:
        with attempt():
            read = readable_dates(file.table, dated, texts, order, "observations.date_order").get
        if start is None:
            raise _needs_start(file)
    days = _days(list(map(read, ends)), start)
    if since is None and not any(starts):
        return days, None, shown
    if since is None:  # Darwin Core writes a single date for a trap that was set for one day
        starts = [first or end for first, end in ranges]
    set_on = _days(list(map(read, starts)), start)
    if since is not None and (
        re.fullmatch(PERIOD_START, file.columns.plain[since]) or file.column("week") is not None
    ):
        # The bounds of a calendar week both belong to it, unlike the days of two visits.
        weeks = (days - set_on == 6) & np.isin((set_on + start.weekday()) % 7, (6, 0))
        if weeks.sum() > np.isfinite(days - set_on).sum() / 2:
            names = f"{file.title(since)} to {file.title(dated)}"
            file.note(weeks, f"{names} is taken as a whole week, of 7 days")
            set_on = set_on - weeks
    return days, set_on, shown


def _ends(text: str) -> tuple[str, str]:
    found = _ISO_RANGE.fullmatch(text)
    return (found[1], found[2]) if found else ("", text)


def _week_ends(file: ObservationFile, week: int) -> list[datetime | None]:
    """Return the last day of each row's week. Week 1 is the one that holds 4 January."""
    weeks, year = file.table.texts(week), file.column("year")
    if year is None and not any(map(_year_and_week, set(weeks))):
        raise file.missing(f"the year of {file.title(week)}", "year")
    years = [""] * len(weeks) if year is None else file.table.texts(year)
    file.use("week", week)
    file.use("year", year)
    sunday = file.options.week_start == "sunday"
    span = "Sunday to Saturday" if sunday else "Monday to Sunday"
    file.note(file.used, f"weeks are taken to run from {span}, as observations.week_start says")

    def last_day(year_text: str, week_text: str) -> datetime | None:
        year, number = _year_and_week(week_text) or map(parse_number, (year_text, week_text))
        if year not in range(1900, 2200) or number not in range(1, 54):
            return None
        assert year is not None and number is not None
        fourth = datetime(int(year), 1, 4)
        end = fourth + timedelta(days=7 * number - 1 - (fourth.weekday() + sunday) % 7)
        return end if (end - timedelta(days=3)).year == year else None  # few years have week 53

    pairs = list(zip(years, weeks, strict=True))
    ends = {pair: last_day(*pair) for pair in set(pairs)}
    return [ends[pair] for pair in pairs]


def _year_and_week(text: str) -> tuple[float, float] | None:
    if found := _YEAR_AND_WEEK.fullmatch(text):
        return int(found[1]), int(found[2])
    found = _WEEK_AND_YEAR.fullmatch(text)
    return (int(found[2]), int(found[1])) if found else None
