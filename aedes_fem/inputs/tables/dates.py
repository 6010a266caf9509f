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
        "jan feb mar apr may jun jul aug sep oct nov dec",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "ene feb mar abr may jun jul ago sep oct nov dic",
    )
    for number, name in enumerate(language.split(), start=1)
}
_CLOCK = re.compile(
    r"(?:^|[t ]+)(\d{1,2}):(\d\d)(?::\d\d(?:\.\d+)?)? ?(?:([ap])\.? ?m\.?)?"
    r" ?(?:z|utc|gmt)? ?(?:([+-])(\d\d):?(\d\d)?)?$"
)
_BARE_CLOCK = re.compile(r"(\d{1,2}?)(\d\d)?(?: ?utc)?")
_SERIAL = re.compile(r"\d{5}[.,]\d+")
_DATE_AND_HOUR = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)t?([0-2]\d)([0-5]\d)?")
_UNIX = re.compile(r"(\d{9,10})(\d{3})?(\.0*)?")  # in seconds or milliseconds
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_UNIX_EPOCH = datetime(1970, 1, 1)


def read_dates(table: Table, column: int, order: DateOrder | None, option: str) -> list[datetime]:
    """Return the moments in a column, by the file's own clock.

    `option` names the setting that gives the `order`.
    """
    if are_unix_times(table, column):
        return list(map(_from_unix, table.texts(column)))
    parsed = [_split_clock(text.lower()) for text in table.texts(column)]
    words = [_words(date) for date, _ in parsed]
    unordered = [row for row, parts in enumerate(words) if _needs_order(parts)]
    if order is None and unordered:
        if any(int(words[row][0]) > 12 for row in unordered):
            order = "day-first"
        elif any(int(words[row][1]) > 12 for row in unordered):
            order = "month-first"
        else:
            raise _ambiguous(table, unordered[0], table.rows[unordered[0]][column], option)
    moments = []
    for row, (parts, (_, clock)) in enumerate(zip(words, parsed, strict=True)):
        try:
            moments.append(_date(parts, order) + clock)
        except (ValueError, KeyError, OverflowError):
            raise table.error(row, f"'{table.rows[row][column][:40]}' is not a date") from None
    return moments


def readable_dates(
    table: Table, column: int, texts: Collection[str], order: DateOrder | None, option: str
) -> dict[str, datetime | None]:
    """Return the moment of each text from a table, or None where it is no date.

    If the `order` is needed and not given, the error points to a row of `column`.
    """
    filled = [row for row, text in enumerate(table.texts(column)) if text.lower() not in GAPS]
    if are_unix_times(table.only(filled), column):
        return {text: _from_unix(text) if _UNIX.fullmatch(text) else None for text in texts}
    for text in sorted(texts) if order is None else ():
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
    """Return the order in which more of the texts are dates, and by how many."""
    lead = sum(
        bool(date_or_none(text, "day-first")) - bool(date_or_none(text, "month-first"))
        for text in texts
    )
    return ("day-first" if lead > 0 else "month-first" if lead else None), abs(lead)


def _ambiguous(table: Table, row: int, text: str, option: str) -> InputError:
    return table.error(
        row,
        f"the date '{text}' is ambiguous: day or month may come first. Write dates as "
        f"2024-01-31, or set {option} to day-first or month-first.",
    )


def _from_unix(text: str) -> datetime:
    count = int(text.partition(".")[0])
    return _UNIX_EPOCH + timedelta(seconds=count if count < 1e10 else count // 1000)


def are_unix_times(table: Table, column: int) -> bool:
    """Return whether a column counts from 1970. 2024013112 does not: it is a date and an hour."""
    texts = table.texts(column)
    return all(map(_UNIX.fullmatch, texts)) and not all(map(_DATE_AND_HOUR.fullmatch, texts))


def read_offsets(table: Table, column: int) -> list[float | None]:
    """Return the hours by which each time is ahead of UTC, where it says so."""
    offsets: list[float | None] = []
    for text in table.texts(column):
        match = _CLOCK.search(text.lower())
        if match and match[4]:
            offsets.append(int(match[4] + "1") * (int(match[5]) + int(match[6] or 0) / 60))
        else:
            offsets.append(0 if text.lower().endswith(("z", "utc", "gmt")) else None)
    return offsets


def read_clock(table: Table, column: int) -> list[timedelta]:
    """Return the times of day in a column: 13:00, 1300 UTC or 13."""
    texts = [text.lower() for text in table.texts(column)]
    # A spreadsheet drops the zeros of 0100, so the column as a whole decides what 100 means.
    hundreds = any(re.match(r"\d{3}", text) for text in texts)
    times = []
    for row, text in enumerate(texts):
        rest, clock = _split_clock(text)
        if bare := _BARE_CLOCK.fullmatch(rest):
            number = int(bare[1] + (bare[2] or ""))
            hours, minutes = divmod(number, 100) if hundreds else (number, 0)
            clock = timedelta(hours=hours, minutes=minutes)
        if not text or (rest and not bare) or clock > timedelta(days=1):
            raise table.error(row, f"'{text[:40]}' is not a time of day")
        times.append(clock)
    return times


def _split_clock(text: str) -> tuple[str, timedelta]:
    if _SERIAL.fullmatch(text):
        return text[:5], timedelta(minutes=round(1440 * float(f"0.{text[6:]}")))
    if joined := _DATE_AND_HOUR.fullmatch(text):
        return joined[1], timedelta(hours=int(joined[2]), minutes=int(joined[3] or 0))
    match = _CLOCK.search(text)
    if not match:
        return text, timedelta()
    hours = int(match[1])
    if match[3]:
        hours = hours % 12 + (12 if match[3] == "p" else 0)
    return text[: match.start()], timedelta(hours=hours, minutes=int(match[2]))


def _words(date: str) -> list[str]:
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
    if len(parts) == 1 and len(parts[0]) == 5:
        return _SPREADSHEET_EPOCH + timedelta(days=int(parts[0]))
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    first, second, third = parts
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdigit() and order == "month-first"):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    number = int(month) if month.isdigit() else _MONTHS[month[:3]]
    return datetime(century + int(year), number, int(day))
