"""The one reader of users' tables: title lines, separators, workbooks, decimal commas and gaps."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError, log
from aedes_fem.inputs.tables import layouts
from aedes_fem.inputs.tables.columns import Columns, listed, name_key, plain_name
from aedes_fem.inputs.tables.layouts import GAPS, Rows
from aedes_fem.inputs.tables.numbers import may_be_thousands, parse_number, plain_signs
from aedes_fem.inputs.tables.workbooks import is_workbook, read_sheets
from aedes_fem.inputs.text import read_text

_TITLE_LINES = 200
_NAMING = r"\b(name|nome|nombre|id|trap|probe|site|point|label|station)\b"


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of text under a header, with the line of the file that each came from."""

    path: Path
    titles: list[str]  # the lines above the header
    columns: Columns
    units: list[str]  # of each column, where the file has a row of them
    rows: list[list[str]]
    lines: list[int]
    separator: str = ","
    line_word: str = "line"  # what `lines` counts

    def place(self, row: int) -> str:
        """Return the words that locate `row` in its file."""
        return f"{self.line_word} {self.lines[row]}"

    def error(self, row: int, problem: str) -> InputError:
        """Return an error that names the line of `row`."""
        return InputError(f"{self.path}, {self.place(row)}: {problem}")

    def find(self, *patterns: str, key: str | None = None) -> int | None:
        """Return the column whose name matches a pattern, as `Columns.find` does."""
        return self.columns.find(*patterns, key=key)

    def only(self, rows: Iterable[int]) -> "Table":
        """Return a table of some of the rows."""
        kept = list(rows)
        return replace(self, rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])

    def texts(self, column: int) -> list[str]:
        """Return the cells of a column."""
        return [row[column] for row in self.rows]

    def numbers(self, column: int, *, gaps: bool = False, counts: bool = False) -> Floats:
        """Return a column of numbers, with NaN in its `gaps` if those are allowed.

        In a column of `counts`, 1.234 may as well be a thousand, and is refused.
        """
        cells = list(map(plain_signs, self.texts(column)))
        unclear = list(map(may_be_thousands, cells))
        marks = {
            max(".,", key=text.rfind)
            for text, doubt in zip(cells, unclear, strict=True)
            if not doubt and (text.count(".") == 1 or text.count(",") == 1)
        }
        usual = set() if counts else {".", ","} if self.separator == ";" else {"."}
        name = self.columns.spelled[column]
        values = np.full(len(cells), np.nan)
        for row, text in enumerate(cells):
            if gaps and text.lower() in GAPS:
                continue
            if unclear[row] and text[-4] not in (marks or usual):
                raise self.error(
                    row,
                    f"'{text}' under '{name}' may hold decimals or thousands. "
                    "Save the file without thousands separators.",
                )
            value = parse_number(text)
            if value is None or not np.isfinite(value):
                raise self.error(row, f"'{text[:40]}' under '{name}' is not a number")
            values[row] = value
        return values

    def counts(self, column: int) -> Floats:
        """Return a column of numbers that cannot be negative."""
        values, name = self.numbers(column, counts=True), self.columns.spelled[column]
        for row in np.flatnonzero(values < 0):
            raise self.error(int(row), f"'{name}' cannot be negative; found {values[row]:g}")
        return values


def read_table(
    path: Path, is_header: Callable[[Columns], bool], expected: str, sheet: str | None = None
) -> Table:
    """Read the table under the first line that `is_header` accepts, from text or a workbook.

    `expected` says what such a line holds. `sheet` chooses among the sheets that have one.
    """
    if is_workbook(path):
        return _from_workbook(path, is_header, expected, sheet)
    lines = read_text(path).split("\n")
    seen = []
    for start, separator, header in _possible_headers(lines):
        seen.append(columns := Columns(path, layouts.split(header, separator)))
        if is_header(columns):
            rows = (
                layouts.spaced_rows(path, lines, start, header)
                if separator == " "
                else layouts.separated_rows(path, lines, start, separator)
            )
            return _filled(Table(path, lines[:start], columns, [], [], [], separator), rows)
    raise _no_header(path, expected, seen)


def read_any_table(path: Path, is_header: Callable[[Columns], bool], expected: str) -> Table:
    """Read as `read_table` does, or else under the line that has the most names and no numbers.

    This is for a reader that can recognise columns by their values, or say which one it lacks.
    """
    try:
        return read_table(path, is_header, expected)
    except _NoHeaderError as error:
        names = error.likeliest
        if not names or any(re.fullmatch(r"[\W\d]*\d[\W\dTZ]*", name) for name in names):
            raise
        try:
            return read_table(path, lambda columns: columns.spelled == names, expected)
        except InputError as second:
            raise InputError(f"{error}\n{second}") from None


class _NoHeaderError(InputError):
    """No line has the names that a reader looks for."""

    likeliest: Sequence[str] = ()  # the cells of the line that looks most like a header


def _possible_headers(lines: list[str]) -> Iterator[tuple[int, str, str]]:
    for start, line in enumerate(lines[:_TITLE_LINES]):
        for separator in layouts.SEPARATORS.strip(" "):
            yield start, separator, line
        below = (text for text in lines[start + 1 : start + 6] if text.strip())
        data = (
            text for text in below if not (layouts.is_rule(text) or layouts.has_only_units(text))
        )
        following = next(data, "")
        if following.lstrip()[:1].isdigit() and not re.search(r"[;\t|]", line + following):
            yield start, " ", layouts.join_header(lines, start) or line


def _from_workbook(
    path: Path, is_header: Callable[[Columns], bool], expected: str, wanted: str | None
) -> Table:
    sheets = read_sheets(path)
    chosen = [name for name in sheets if wanted is None or name_key(name) == name_key(wanted)]
    if wanted is not None and not chosen:
        raise InputError(f"{path}: it has no sheet '{wanted}', only {listed(list(sheets))}")
    seen, starts = [], {}
    for name in chosen:
        for start, cells in enumerate(sheets[name][:_TITLE_LINES]):
            seen.append(columns := Columns(path, cells))
            if is_header(columns):
                starts[name] = start
                break
    if not starts:
        raise _no_header(path, expected, seen)
    if len(starts) > 1:
        raise InputError(
            f"{path}: the sheets {listed(list(starts))} each have such a table. Hide or delete "
            "all but one. For weather, weather.sheet can choose it."
        )
    ((name, start),) = starts.items()
    rows = sheets[name]
    titles = [",".join(cells) for cells in rows[:start]]
    table = Table(path, titles, Columns(path, rows[start]), [], [], [], "", f"sheet '{name}', row")
    return _filled(table, islice(enumerate(rows, start=1), start + 1, None))


def _no_header(path: Path, expected: str, seen: list[Columns]) -> InputError:
    def names(columns: Columns) -> int:
        return sum(1 if name[:1].isalpha() else -1 for name in columns.spelled if name)

    likeliest = max(
        (columns for columns in seen if len(columns.spelled) > 1), key=names, default=None
    )
    message = f"{path}: found no header line with {expected}."
    if likeliest is None or names(likeliest) <= 0:
        return InputError(message)
    error = _NoHeaderError(f"{message} {likeliest.listing()}")
    error.likeliest = likeliest.spelled
    return error


def _filled(table: Table, numbered: Rows) -> Table:
    """Return the table with its rows, less comments, rules, units and repeats of the header."""
    names, plain = table.columns.spelled, table.columns.plain
    units: list[str] = []
    comments: list[int] = []
    for line, cells in numbered:
        if not any(cells):
            continue
        if cells[0].startswith("#") and not _is_value(cells[0], plain[0]):
            comments += [line] * (len(cells) >= len(names))
            continue
        if layouts.is_rule(cells[0]) and layouts.is_rule("".join(cells)):
            continue
        is_number = cells[0].isdigit() and cells[0] != names[0]  # a short cut for long files
        if (
            not is_number
            and plain_name(cells[0]) == plain[0]
            and [*map(plain_name, cells)] == plain
        ):
            continue
        if cells == units or (not table.rows and not units and layouts.are_units(cells)):
            units = cells
            continue
        table.rows.append(cells)
        table.lines.append(line)
    if not table.rows:
        raise InputError(
            f"{table.path}: there are no rows under the header in line {len(table.titles) + 1}"
        )
    if comments:
        log.info(
            f"{table.path}: left out the rows that begin with #: {len(comments):,} in all, the "
            f"first in {table.line_word} {comments[0]}"
        )
    units = units + [""] * (len(names) - len(units))
    named = [column for column, name in enumerate(names) if name]
    widest = max(map(len, table.rows))
    if table.separator == "\t" and widest == len(named) <= named[-1]:
        # Tabs were doubled to bring the names into line with their values.
        names, units = [names[i] for i in named], [units[i] for i in named]
    for row, cells in enumerate(table.rows):
        if any(cells[len(names) :]) and table.separator:
            raise table.error(
                row,
                f"{len(cells)} values under {len(names)} column names. "
                "With decimal commas, separate the columns by semicolons.",
            )
        cells.extend([""] * (len(names) - len(cells)))
    return replace(table, columns=Columns(table.path, names), units=units)


def _is_value(cell: str, column: str) -> bool:
    """Return whether a cell that begins with # is a spreadsheet's error, or a name such as #12."""
    numbered = re.fullmatch(r"# ?\d+", cell) and re.search(_NAMING, column)
    return bool(numbered or re.fullmatch(r"#([A-Z/0]+[!?]|N/[AD])", cell))
