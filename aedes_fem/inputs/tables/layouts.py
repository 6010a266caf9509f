"""How lines of text divide into cells: by a separator, or by their place under the header."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from aedes_fem.base.errors import InputError

type Rows = Iterator[tuple[int, list[str]]]  # each row's line number, and its cells
type Span = tuple[int, int]  # where a name starts and ends in the header's line

SEPARATORS = ";\t,| "
# How people write an empty cell, in lower case.
GAPS = {
    *("", "-", "--", "---", "–", "—", "na", "n/a", "#n/a", "#n/d", "nan", "null", "none"),
    *("nd", "n/d", "s/d", "nulo"),
}
_BRACKETED_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_BARE_UNIT = re.compile(
    r"(°|º|deg ?|degrees )?([cfk]|celsius|fahrenheit|kelvin)|[mc]?m|in|inch(es)?"
    r"|m/s|km/h|mph|knots|%|°",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_+| \t]*[-=_]{4}[-=_+| \t]*")  # a line such as ----+----


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one line."""
    if separator == " ":
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def is_rule(line: str) -> bool:
    """Return whether a line is only drawn across the table."""
    return bool(_RULE.fullmatch(line))


def are_units(cells: list[str]) -> bool:
    """Return whether a row gives the units of the columns, and not values."""
    filled = {cell for cell in cells if cell}
    units = {cell for cell in filled if _is_unit(cell)}
    return bool(units) and not any(re.search(r"\d", cell) for cell in filled - units)


def _is_unit(cell: str) -> bool:
    if re.fullmatch(r"\W[-+\d., ]+\W", cell):  # a number in brackets
        return False
    return bool(_BRACKETED_UNIT.fullmatch(cell) or _BARE_UNIT.fullmatch(cell))


def has_only_units(line: str) -> bool:
    """Return whether a line holds units in brackets, after one word at most."""
    rest, units = _BRACKETED_UNIT.subn("", line)
    return units > 0 and bool(re.fullmatch(r"\s*[^\W\d]*\s*", rest))


def separated_rows(path: Path, lines: list[str], start: int, separator: str) -> Rows:
    """Yield the rows below the header in `lines[start]`. A quoted cell may span several lines."""
    body = (line + "\n" for line in lines[start + 1 :])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=False)
    first_line = start + 2  # of the row that is being read, counted from 1
    try:
        for cells in reader:
            last_line = start + 1 + reader.line_num
            if _swallows_rows(cells, lines[first_line:last_line], separator):
                raise InputError(f"{path}, line {first_line}: a quotation mark is not closed")
            yield last_line, [cell.strip() for cell in cells]
            first_line = last_line + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {first_line}: {error}") from None


def _swallows_rows(cells: list[str], further_lines: list[str], separator: str) -> bool:
    """Return whether the lines that a row runs on into look like rows of their own."""
    if not any("\n" in cell and cell.count(separator) >= len(cells) for cell in cells):
        return False
    return any(len(split(line, separator)) >= max(len(cells), 2) for line in further_lines)


def join_header(lines: list[str], start: int) -> str | None:
    """Return a header whose first name stands a line lower, before the units, as one line.

    Return None if `lines[start]` is no such header.
    """
    header = lines[start]
    below = lines[start + 1] if start + 1 < len(lines) else ""
    first_name = re.match(r"\s*[^\W\d]+", below)
    if not first_name or header[: first_name.end()].strip() or not has_only_units(below):
        return None
    return first_name[0] + header[first_name.end() :]


def spaced_rows(path: Path, lines: list[str], start: int, header: str) -> Rows:
    """Yield rows that are parted by spaces. An empty cell is known by its place."""
    spans = [word.span() for word in re.finditer(r"\S+", header)]
    width = len(spans)
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        words = line.split()
        if not words or words[0].startswith("#") or is_rule(line):
            continue
        ends_in_text = len(words) >= width and _is_text(words[width - 1])
        if has_only_units(line):
            yield number, _spaced_units(line, spans)
        elif len(words) == width and not any(map(_is_text, words[:-1])):
            yield number, words
        elif cells := _by_place(line, spans):
            yield number, cells
        elif len(words) == width or ends_in_text:
            yield number, line.strip().split(maxsplit=width - 1)
        else:
            raise InputError(
                f"{path}, line {number}: {len(words)} values under {width} column names, and "
                "not in line with them. Separate the columns by commas or semicolons."
            )


def _spaced_units(line: str, spans: list[Span]) -> list[str]:
    """Return the unit of each column from a line of units, with "(?)" where that is in doubt."""
    units = _BRACKETED_UNIT.findall(line)
    if len(units) >= len(spans) - 1:  # only the first column, the date, may lack one
        return [""] * (len(spans) - len(units)) + units
    return _by_place(line, spans) or units[:1] + ["(?)"] * (len(spans) - 1)


def _is_text(word: str) -> bool:
    return word[:1].isalpha() and word.lower() not in GAPS


def _by_place(line: str, spans: list[Span]) -> list[str] | None:
    """Return the cells of a line, with each word under the one name that it touches.

    The last column may hold a phrase. Return None if the words are not in line with the names.
    """
    cells = [""] * len(spans)
    previous_column = -1
    for word in re.finditer(r"\S+", line):
        touched = [
            column
            for column, (left, right) in enumerate(spans)
            if word.start() <= right and word.end() >= left
        ]
        if len(touched) != 1 or touched[0] <= previous_column:
            return None
        column = touched[0]
        if column == len(spans) - 1:
            phrase = line[word.start() :].split()
            if len(phrase) > 1 and not any(map(_is_text, phrase)):
                return None
            cells[column] = " ".join(phrase)
            return cells
        cells[column] = word[0]
        previous_column = column
    return cells
