"""Dates in a table, in the spellings of weather services and spreadsheets."""

import re
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Literal

from aedes_fem.base.errors import InputError
from aedes_fem.inputs.tables.columns import plain_name
from aedes_fem.inputs.tables.layouts import GAPS
from aedes_fem.inputs.tables.table import Table
from aedes_fem.inputs.typography import has_special_digits

type DateOrder = Literal["day-first", "month-first"]

_MONTHS = {
    name: number
    for language in (
        "jan feb mar apr may jun jul aug sep oct nov dec",  # English
        "jan fev mar abr mai jun jul ago set out nov dez",  # Portuguese
        "ene feb mar abr may jun jul ago sep oct nov dic",  # Spanish
    )
    for number, name in enumerate(language.split(), start=1)
}
_CLOCK = re.compile(
    r"(?:^|[t ]+)(?P<hours>\d{1,2}):(?P<minutes>\d\d)(?::\d\d(?:\.\d+)?)?"
    r" ?(?:(?P<half_of_day>[ap])\.? ?m\.?)?"
    r" ?(?:z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<offset_hours>\d\d):?(?P<offset_minutes>\d\d)?)?$"
)
_BARE_CLOCK = re.compile(r"(\d{1,2}?)(\d\d)?(?: ?utc)?")
_SERIAL = re.compile(r"\d{5}[.,]\d+")  # a spreadsheet's count of days, with a time of day
_DATE_AND_HOUR = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)t?([0-2]\d)([0-5]\d)?")
_UNIX = re.compile(r"(\d{9,10})(\d{3})?(\.0*)?")  # in seconds or milliseconds
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1)


def read_dates(table: Table, column: int, order: DateOrder | None, option: str) -> list[datetime]:
    """Return the moments in a column, by the file's own clock.

    `option` names the setting that gives the `order`.
    """
    texts = table.texts(column)
    if are_unix_times(table, column):
        return [_from_unix(text) for text in texts]

    dates_and_clocks = [_split_clock(text.lower()) for text in texts]
    words = [_words(date) for date, _ in dates_and_clocks]
    unordered_rows = [row for row, parts in enumerate(words) if _needs_order(parts)]
    if order is None and unordered_rows:
        if any(int(words[row][0]) > 12 for row in unordered_rows):
            order = "day-first"
        elif any(int(words[row][1]) > 12 for row in unordered_rows):
            order = "month-first"
        else:
            row = unordered_rows[0]
            raise _ambiguous(table, row, texts[row], option)

    moments = []
    for row, (_, clock) in enumerate(dates_and_clocks):
        try:
            moments.append(_date(words[row], order) + clock)
        except (ValueError, KeyError, OverflowError):
            raise table.error(row, f"'{texts[row][:40]}' is not a date") from None
    return moments


def readable_dates(
    table: Table, column: int, texts: Collection[str], order: DateOrder | None, option: str
) -> dict[str, datetime | None]:
    """Return the moment of each text from a table, or None where it is no date.

    `column` shows whether the texts are Unix times. `option` names the setting that gives the
    `order`, for the error if that is needed and not given.
    """
    filled = [row for row, text in enumerate(table.texts(column)) if text.lower() not in GAPS]
    if are_unix_times(table.only(filled), column):
        return {text: _from_unix(text) if _UNIX.fullmatch(text) else None for text in texts}
    if order is None:
        for text in sorted(texts):
            if is_ambiguous(text):
                row = next(row for row, cells in enumerate(table.rows) if text in cells)
                raise _ambiguous(table, row, text, option)
    return {text: date_or_none(text, order) for text in texts}


def date_or_none(text: str, order: DateOrder | None) -> datetime | None:
    """Return the moment that a text spells, if it is one."""
    day, clock = _split_clock(text.lower())
    try:
        return _date(_words(day), order) + clock
    except (ValueError, KeyError, OverflowError):
        return None


def is_ambiguous(text: str) -> bool:
    """Return whether a date depends on the order of day and month."""
    return date_or_none(text, "day-first") != date_or_none(text, "month-first")


def order_shown(texts: Collection[str]) -> tuple[DateOrder | None, int]:
    """Return the order in which more of the texts are dates, and by how many. A tie has None."""
    day_first = sum(1 for text in texts if date_or_none(text, "day-first"))
    month_first = sum(1 for text in texts if date_or_none(text, "month-first"))
    if day_first > month_first:
        return "day-first", day_first - month_first
    if month_first > day_first:
        return "month-first", month_first - day_first
    return None, 0


def _ambiguous(table: Table, row: int, text: str, option: str) -> InputError:
    return table.error(
        row,
        f"the date '{text}' is ambiguous: day or month may come first. Write dates as "
        f"2024-01-31, or set {option} to day-first or month-first.",
    )


def _from_unix(text: str) -> datetime:
    count = int(text.partition(".")[0])
    seconds = count if count < 1e10 else count // 1000  # a larger count is in milliseconds
    return _UNIX_EPOCH + timedelta(seconds=seconds)


def are_unix_times(table: Table, column: int) -> bool:
    """Return whether a column counts from 1970. 2024013112 does not: it is a date and an hour."""
    texts = table.texts(column)
    return all(map(_UNIX.fullmatch, texts)) and not all(map(_DATE_AND_HOUR.fullmatch, texts))


def read_offsets(table: Table, column: int) -> list[float | None]:
    """Return the hours by which each time is ahead of UTC, where it says so."""
    offsets: list[float | None] = []
    for text in table.texts(column):
        match = _CLOCK.search(text.lower())
        if match and match["sign"]:
            hours = int(match["offset_hours"]) + int(match["offset_minutes"] or 0) / 60
            offsets.append(-hours if match["sign"] == "-" else hours)
        elif text.lower().endswith(("z", "utc", "gmt")):
            offsets.append(0)
        else:
            offsets.append(None)
    return offsets


def read_clock(table: Table, column: int) -> list[timedelta]:
    """Return the times of day in a column: 13:00, 1300 UTC or 13."""
    texts = [text.lower() for text in table.texts(column)]
    # A spreadsheet drops the zeros of 0100, so the column as a whole decides what 100 means.
    has_minutes = any(re.match(r"\d{3}", text) for text in texts)
    times = []
    for row, text in enumerate(texts):
        rest, clock = _split_clock(text)
        bare = _BARE_CLOCK.fullmatch(rest)
        if bare:
            number = int(bare[1] + (bare[2] or ""))
            hours, minutes = divmod(number, 100) if has_minutes else (number, 0)
            clock = timedelta(hours=hours, minutes=minutes)
        if not text or (rest and not bare) or clock > timedelta(days=1):
            raise table.error(row, f"'{text[:40]}' is not a time of day")
        times.append(clock)
    return times


def _split_clock(text: str) -> tuple[str, timedelta]:
    """Return the date of a lower-case text, still as text, and its time of day."""
    if _SERIAL.fullmatch(text):
        share_of_day = float(f"0.{text[6:]}")
        return text[:5], timedelta(minutes=round(1440 * share_of_day))
    if joined := _DATE_AND_HOUR.fullmatch(text):
        return joined[1], timedelta(hours=int(joined[2]), minutes=int(joined[3] or 0))
    match = _CLOCK.search(text)
    if not match:
        return text, timedelta()
    hours = int(match["hours"])
    if match["half_of_day"] == "a":
        hours = hours % 12
    elif match["half_of_day"] == "p":
        hours = hours % 12 + 12
    return text[: match.start()], timedelta(hours=hours, minutes=int(match["minutes"]))


def _words(date: str) -> list[str]:
    """Return the numbers and the names of months in a date, in the order of the text."""
    if has_special_digits(date):  # the mark of a footnote would join the number before it
        return []
    parts = re.findall(r"[0-9]+|[a-z]{3,}", plain_name(date))
    if len(parts) == 1 and re.fullmatch(r"\d{3,4}(19|20)\d\d", parts[0]):
        # No month is 19 or 20, so the year comes last. A spreadsheet drops the first zero.
        digits = parts[0].zfill(8)
        return [digits[:2], digits[2:4], digits[4:]]
    return parts


def _needs_order(parts: list[str]) -> bool:
    return len(parts) == 3 and all(part.isdigit() and len(part) <= 2 for part in parts[:2])


def _date(parts: list[str], order: DateOrder | None) -> datetime:
    """Return the day that the `_words` of a date give. Raise a ValueError or KeyError if none."""
    if len(parts) == 1 and len(parts[0]) == 5:
        return _SPREADSHEET_EPOCH + timedelta(days=int(parts[0]))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    first, second, _ = parts
    if first.isdigit() and len(first) == 4:
        year, month, day = parts
    elif first.isalpha() or (second.isdigit() and order == "month-first"):
        month, day, year = parts
    else:
        day, month, year = parts
    month_number = int(month) if month.isdigit() else _MONTHS[month[:3]]
    return datetime(_full_year(year), month_number, int(day))


def _full_year(year: str) -> int:
    """Return a year of four digits, or of two, which stand for 1969 to 2068 as in POSIX."""
    if len(year) == 4:
        return int(year)
    if len(year) != 2:
        raise ValueError(year)
    century = 2000 if int(year) < 69 else 1900
    return century + int(year)
