"""Trap tables that date their rows by epidemiological weeks."""

import re
from datetime import datetime, timedelta

from aedes_fem.inputs.field.dates import other_dates
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.tables.numbers import parse_number

_YEAR_AND_WEEK = re.compile(r"(?P<year>(?:19|20)\d\d)[-/ ]?(?:w|se?)?(?P<week>\d\d?)", re.I)
_WEEK_AND_YEAR = re.compile(r"(?P<week>\d\d?)[-/](?P<year>(?:19|20)\d\d)")


def weeks_by_values(file: ObservationFile, date_column: int | None) -> int | None:
    """Return a column whose values show it to hold weeks with their years, such as 2024-05.

    It is the `date_column` if there is one, and otherwise one of unknown name.
    """

    def holds_weeks(column: int) -> bool:
        pairs = [_year_and_week(text) for text in file.contents.distinct(column)]
        weeks = [pair[1] for pair in pairs if pair is not None]
        return len(weeks) == len(pairs) and 12 < max(weeks, default=0) <= 53  # and not months

    if "week" in file.options.columns or (date_column is None and other_dates(file)):
        return None
    candidates = file.unknown() if date_column is None else [date_column]
    columns = list(filter(holds_weeks, candidates))
    if len(columns) != 1:
        return None
    file.recognise("week", columns[0], "the year and week")
    return columns[0]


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
