"""How lines of text divide into cells: by a separator, or by their place under the header."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from aedes_fem.base.errors import InputError

type Rows = Iterator[tuple[int, list[str]]]  # the cells of each row, after its line number

SEPARATORS = ";\t,| "
GAPS = {
    *("", "-", "--", "---", "–", "—", "na", "n/a", "#n/a", "#n/d", "nan", "null", "none"),
    *("nd", "n/d", "s/d", "nulo"),
}
_UNIT = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_BARE_UNIT = re.compile(
    r"(°|º|deg ?|degrees )?([cfk]|celsius|fahrenheit|kelvin)|[mc]?m|in|inch(es)?"
    r"|m/s|km/h|mph|knots|%|°",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_+| \t]*[-=_]{4}[-=_+| \t]*")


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
    filled = [cell for cell in cells if cell]
    units = [cell for cell in filled if _UNIT.fullmatch(cell) or _BARE_UNIT.fullmatch(cell)]
    units = [cell for cell in units if not re.fullmatch(r"\W[-+\d., ]+\W", cell)]
    return bool(units) and not any(re.search(r"\d", cell) for cell in set(filled) - set(units))


def has_only_units(line: str) -> bool:
    """Return whether a line holds units in brackets, after one word at most."""
    return bool(_UNIT.search(line) and re.fullmatch(r"\s*[^\W\d]*\s*", _UNIT.sub("", line)))


def separated_rows(path: Path, lines: list[str], start: int, separator: str) -> Rows:
    """Yield the rows below the header in `lines[start]`."""
    body = (line + "\n" for line in lines[start + 1 :])
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=False)
    first = start + 2
    try:
        for cells in reader:
            last = start + 1 + reader.line_num
            if any(cell.count("\n") and cell.count(separator) >= len(cells) > 0 for cell in cells):
                swallowed = lines[first:last]
                if any(len(split(line, separator)) >= max(len(cells), 2) for line in swallowed):
                    raise InputError(f"{path}, line {first}: a quotation mark is not closed")
            yield last, [cell.strip() for cell in cells]
            first = last + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {first}: {error}") from None


def join_header(lines: list[str], start: int) -> str | None:
    """Return a header whose first name stands a line lower, before the units, as one line."""
    below = lines[start + 1] if start + 1 < len(lines) else ""
    first = re.match(r"\s*[^\W\d]+", below)
    if not first or lines[start][: first.end()].strip():
        return None
    return first[0] + lines[start][first.end() :] if has_only_units(below) else None


def spaced_rows(path: Path, lines: list[str], start: int, header: str) -> Rows:
    """Yield rows that are parted by spaces. An empty cell is known by its place."""
    spans = [word.span() for word in re.finditer(r"\S+", header)]
    for number, line in enumerate(lines[start + 1 :], start=start + 2):
        words = line.split()
        if not words or words[0].startswith("#") or is_rule(line):
            continue
        if has_only_units(line):
            units = _UNIT.findall(line)
            if len(units) >= len(spans) - 1:
                yield number, [""] * (len(spans) - len(units)) + units
            else:
                yield number, _by_place(line, spans) or units[:1] + ["(?)"] * (len(spans) - 1)
        elif len(words) == len(spans) and not any(map(_is_text, words[:-1])):
            yield number, words
        elif cells := _by_place(line, spans):
            yield number, cells
        elif len(words) == len(spans) or _is_text("".join(words[len(spans) - 1 :][:1])):
            yield number, line.strip().split(maxsplit=len(spans) - 1)
        else:
            raise InputError(
                f"{path}, line {number}: {len(words)} values under {len(spans)} column names, and "
                "not in line with them. Separate the columns by commas or semicolons."
            )


def _is_text(word: str) -> bool:
    return word[:1].isalpha() and word.lower() not in GAPS


def _by_place(line: str, spans: list[tuple[int, int]]) -> list[str] | None:
    """Return each word under the one name that it touches. The last column may hold a phrase."""
    cells, previous = [""] * len(spans), -1
    for word in re.finditer(r"\S+", line):
        under = [i for i, (a, b) in enumerate(spans) if word.start() <= b and word.end() >= a]
        if len(under) != 1 or under[0] <= previous:
            return None
        previous = under[0]
        if previous == len(spans) - 1:
            rest = line[word.start() :].split()
            if len(rest) > 1 and not any(map(_is_text, rest)):
                return None
            return [*cells[:-1], " ".join(rest)]
        cells[previous] = word[0]
    return cells
