"""Trap tables that date their rows by epidemiological weeks, or by months."""

import re
from calendar import monthrange
from datetime import datetime, timedelta

import numpy as np

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.dates import other_dates
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.tables.column_values import NEARLY_ALL
from aedes_fem.inputs.tables.dates import date_or_none, is_ambiguous
from aedes_fem.inputs.tables.numbers import parse_number

_YEAR_AND_WEEK = re.compile(r"(?P<year>(?:19|20)\d\d)[-/ ]?(?:w|se?)?(?P<week>\d\d?)", re.I)
_WEEK_AND_YEAR = re.compile(r"(?P<week>\d\d?)[-/](?P<year>(?:19|20)\d\d)")


def weeks_by_values(file: ObservationFile, date_column: int | None) -> int | None:
    """Return a column whose values show it to hold weeks with their years, such as 2024-05.

    It is the `date_column` if there is one, and otherwise one of unknown name.
    """

    def holds_weeks(column: int) -> bool:
        weeks = [week for _, week in _years_and_weeks(file, column)]
        return 12 < max(weeks, default=0) <= 53  # and not months

    if "week" in file.options.columns or (date_column is None and other_dates(file)):
        return None
    candidates = file.unknown() if date_column is None else [date_column]
    columns = list(filter(holds_weeks, candidates))
    if len(columns) != 1:
        return None
    file.recognise("week", columns[0], "the year and week")
    return columns[0]


def _years_and_weeks(file: ObservationFile, column: int) -> list[tuple[int, int]]:
    """Return the years and weeks in a column, if nearly all its cells can be read as such."""
    texts = file.contents.distinct(column)
    pairs = [pair for pair in map(_year_and_week, texts) if pair]
    return pairs if len(pairs) >= NEARLY_ALL * len(texts) else []


def refuse_weeks_or_months(file: ObservationFile, date_column: int) -> None:
    """Ask what a column of dates holds, if it has only years with a number, such as 2024-05."""
    if _years_and_weeks(file, date_column):
        name = file.columns.spelled[date_column]
        raise InputError(
            f"{file.table.path}: each value under '{name}' may be a week or a month. Give "
            f'observations.columns.week = "{name}" or observations.columns.month = "{name}".'
        )


def month_ends(file: ObservationFile, month_column: int) -> list[datetime | None]:
    """Return the last day of each row's month, or None where there is no such month."""
    months = file.table.texts(month_column)
    year_column = file.column("year")
    years = [""] * len(months) if year_column is None else file.table.texts(year_column)
    file.use("month", month_column)
    file.use("year", year_column)
    file.note(file.used, f"each row covers the whole of its {file.title(month_column)}")

    pairs = list(zip(years, months, strict=True))
    ends = {(year, month): _end_of_month(year, month) for year, month in set(pairs)}
    if year_column is None and not any(ends.values()):
        raise file.missing(f"the year of {file.title(month_column)}", "year")
    return [ends[pair] for pair in pairs]


def _end_of_month(year: str, month: str) -> datetime | None:
    """Return the last day of a month that is written 2024-05, May 2024, 2024-05-01 or 5."""
    if year_and_month := _year_and_week(month):
        year, month = map(str, year_and_month)
    within = date_or_none(f"1 {month} {year}", "day-first")
    if within is None and not is_ambiguous(month):
        within = date_or_none(month, "day-first")
    return within and within.replace(day=monthrange(within.year, within.month)[1])


def weeks_give_times(file: ObservationFile, week_column: int) -> bool:
    """Return whether the weeks date the rows. Weeks without a year yield to any column of dates."""
    if file.column("year") is not None:
        return True
    if any(map(_year_and_week, file.contents.distinct(week_column))):
        return True
    return bool(file.named("week")) or not other_dates(file)


def week_ends(file: ObservationFile, week_column: int) -> list[datetime | None]:
    """Return the last day of each row's week, or None where there is no such week."""
    weeks = file.table.texts(week_column)
    year_column = file.column("year")
    if year_column is None and not any(map(_year_and_week, set(weeks))):
        raise file.missing(f"the year of {file.title(week_column)}", "year")
    years = [""] * len(weeks) if year_column is None else file.table.texts(year_column)
    file.use("week", week_column)
    file.use("year", year_column)

    from_sunday = file.options.week_start == "sunday"
    span = "Sunday to Saturday" if from_sunday else "Monday to Sunday"
    file.note(file.used, f"weeks are taken to run from {span}, as observations.week_start says")

    pairs = list(zip(years, weeks, strict=True))
    ends = {(year, week): _last_day(year, week, from_sunday) for year, week in set(pairs)}
    other_start = "monday" if from_sunday else "sunday"
    misfits = {pair for pair, end in ends.items() if not end and _last_day(*pair, not from_sunday)}
    file.note(
        np.array([pair in misfits for pair in pairs]),
        f'that year has a week 53 only with observations.week_start = "{other_start}", so every '
        "week may be misdated",
    )
    return [ends[pair] for pair in pairs]


def _last_day(year_text: str, week_text: str, from_sunday: bool) -> datetime | None:
    """Return the last day of a week. Week 1 is the one that holds 4 January."""
    year, week = _year_and_week(week_text) or (parse_number(year_text), parse_number(week_text))
    if year is None or week is None or year not in range(1900, 2200) or week not in range(1, 54):
        return None
    fourth = datetime(int(year), 1, 4)
    days_into_week = fourth.isoweekday() % 7 if from_sunday else fourth.weekday()
    end = fourth + timedelta(days=7 * week - 1 - days_into_week)
    middle = end - timedelta(days=3)
    return end if middle.year == year else None  # few years have a week 53


def _year_and_week(text: str) -> tuple[int, int] | None:
    match = _YEAR_AND_WEEK.fullmatch(text) or _WEEK_AND_YEAR.fullmatch(text)
    return (int(match["year"]), int(match["week"])) if match else None
