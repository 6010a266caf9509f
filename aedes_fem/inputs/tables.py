"""The one reader of users' CSV files: title lines, separators, decimal commas and gaps."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.columns import matching, plain_name
from aedes_fem.inputs.text import read_text

_TITLE_LINES = 200
_GAPS = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "#n/d", "nan", "null", "none", "nd"}
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<group>[., '])\d{3}((?P=group)\d{3})*([.,]\d+)?")
_THOUSANDS_OR_DECIMALS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    """Rows of text under a header, with the line of the file that each came from."""

    path: Path
    titles: list[str]  # the lines above the header
    header: list[str]  # lower case, without accents, words joined by single spaces
    rows: list[list[str]]
    lines: list[int]
    separator: str

    def error(self, row: int, problem: str) -> InputError:
        """Return an error that names the line of `row`."""
        return InputError(f"{self.path}, line {self.lines[row]}: {problem}")

    def find(self, pattern: str) -> int | None:
        """Return the column whose name matches `pattern`, refusing two of them."""
        found = matching(self.header, pattern)
        if len(found) > 1:
            names = " and ".join(f"'{self.header[column]}'" for column in found)
            raise InputError(f"{self.path}: the columns {names} mean the same. Keep one.")
        return found[0] if found else None

    def texts(self, column: int) -> list[str]:
        """Return the cells of a column."""
        return [row[column] for row in self.rows]

    def numbers(self, column: int, *, gaps: bool = False, counts: bool = False) -> Floats:
        """Return a column of numbers, with NaN in its `gaps` if those are allowed.

        In a column of `counts`, 1.234 may as well be a thousand, and is refused.
        """
        cells = [text.replace("−", "-").replace("\u202f", " ") for text in self.texts(column)]
        unclear = [bool(_THOUSANDS_OR_DECIMALS.fullmatch(text)) for text in cells]
        marks = {
            max(".,", key=text.rfind)
            for text, doubt in zip(cells, unclear, strict=True)
            if not doubt and (text.count(".") == 1 or text.count(",") == 1)
        }
        usual = set() if counts else {".", ","} if self.separator == ";" else {"."}
        name = self.header[column]
        values = np.full(len(cells), np.nan)
        for row, text in enumerate(cells):
            if gaps and text.lower() in _GAPS:
                continue
            if unclear[row] and text[-4] not in (marks or usual):
                raise self.error(
                    row,
                    f"'{text}' under '{name}' may hold decimals or thousands. "
                    "Save the file without thousands separators.",
                )
            value = _number(text)
            if value is None or not np.isfinite(value):
                raise self.error(row, f"'{text[:40]}' under '{name}' is not a number")
            values[row] = value
        return values


def read_table(path: Path, is_header: Callable[[list[str]], bool], expected: str) -> Table:
    """Read the table under the first line that `is_header` accepts, whatever its separator."""
    lines = read_text(path).split("\n")
    for start, line in enumerate(lines[:_TITLE_LINES]):
        for separator in ";\t,| ":
            header = [plain_name(cell) for cell in _split(line, separator)]
            following = next((text for text in lines[start + 1 : start + 4] if text.strip()), "")
            if separator == " " and any(other in line + following for other in ";\t|"):
                continue
            if is_header(header) and (separator != " " or following.lstrip()[:1].isdigit()):
                return _table(path, lines, start, header, separator)
    raise InputError(f"{path}: found no header line with {expected}")


def _table(path: Path, lines: list[str], start: int, header: list[str], separator: str) -> Table:
    table = Table(path, lines[:start], header, [], [], separator)
    body = (
        line + "\n" if separator != " " else " ".join(line.split()) for line in lines[start + 1 :]
    )
    reader = csv.reader(body, delimiter=separator, skipinitialspace=True, strict=False)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if not any(cells) or cells[0].startswith("#"):
                continue
            if plain_name(cells[0]) == header[0] and list(map(plain_name, cells)) == header:
                continue
            table.rows.append(cells + [""] * (len(header) - len(cells)))
            table.lines.append(start + 1 + reader.line_num)
            if any(cells[len(header) :]):
                raise table.error(
                    -1,
                    f"{len(cells)} values under {len(header)} column names. "
                    "With decimal commas, separate the columns by semicolons.",
                )
    except csv.Error as error:
        raise InputError(f"{path}, line {start + 1 + reader.line_num}: {error}") from None
    if not table.rows:
        raise InputError(f"{path}: there are no rows under the header in line {start + 1}")
    return table


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def _number(text: str) -> float | None:
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    grouped = _GROUPED.fullmatch(text)
    # Points alone, as in 27.080.000, are what a spreadsheet leaves of a damaged decimal.
    if grouped and not (grouped["group"] == "." and "," not in text):
        return float(text.replace(grouped["group"], "").replace(",", "."))
    return None
