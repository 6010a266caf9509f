"""The one reader of users' tables: title lines, separators, workbooks, decimal commas and gaps."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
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

_MOST_TITLE_LINES = 200
# The name of a column in which a cell such as #12 is a label, and not the start of a comment.
_NAMING = r"\b(name|nome|nombre|id|trap|probe|site|point|label|station)\b"


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of text under a header, with the line of the file that each came from."""

    path: Path
    titles: list[str]  # the lines above the header
    columns: Columns
    units: list[str] = field(default_factory=list)  # of each column; "" where the file gives none
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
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
        chosen = list(rows)
        return replace(
            self,
            rows=[self.rows[row] for row in chosen],
            lines=[self.lines[row] for row in chosen],
        )

    def texts(self, column: int) -> list[str]:
        """Return the cells of a column."""
        return [row[column] for row in self.rows]

    def numbers(self, column: int, *, gaps: bool = False, counts: bool = False) -> Floats:
        """Return a column of numbers, with NaN in its `gaps` if those are allowed.

        In a column of `counts`, 1.234 may as well be a thousand, and is refused.
        """
        cells = [plain_signs(text) for text in self.texts(column)]
        decimal_marks = _decimal_marks(cells)
        if not decimal_marks and not counts:
            decimal_marks = {".", ","} if self.separator == ";" else {"."}

        name = self.columns.spelled[column]
        values = np.full(len(cells), np.nan)
        for row, text in enumerate(cells):
            if gaps and text.lower() in GAPS:
                continue
            if may_be_thousands(text) and text[-4] not in decimal_marks:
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
        values = self.numbers(column, counts=True)
        negative_rows = np.flatnonzero(values < 0)
        if len(negative_rows):
            row = int(negative_rows[0])
            name = self.columns.spelled[column]
            raise self.error(row, f"'{name}' cannot be negative; found {values[row]:g}")
        return values


def _decimal_marks(cells: list[str]) -> set[str]:
    """Return the signs, a point or a comma, that some cell uses for its decimals beyond doubt."""
    marks = set()
    for text in cells:
        has_mark = text.count(".") == 1 or text.count(",") == 1
        if has_mark and not may_be_thousands(text):
            marks.add(max(".,", key=text.rfind))  # of both signs, the last is the decimal mark
    return marks


def read_table(
    path: Path, is_header: Callable[[Columns], bool], expected: str, sheet: str | None = None
) -> Table:
    """Read the table under the first line that `is_header` accepts, from text or a workbook.

    `expected` says what such a line holds. `sheet` chooses among the sheets that have one.
    """
    if is_workbook(path):
        return _from_workbook(path, is_header, expected, sheet)
    lines = read_text(path).split("\n")
    rejected = []
    for start, separator, header in _possible_headers(lines):
        columns = Columns(path, layouts.split(header, separator))
        if is_header(columns):
            if separator == " ":
                rows = layouts.spaced_rows(path, lines, start, header)
            else:
                rows = layouts.separated_rows(path, lines, start, separator)
            return _filled(Table(path, lines[:start], columns, separator=separator), rows)
        rejected.append(columns)
    raise _no_header(path, expected, rejected)


def read_any_table(path: Path, is_header: Callable[[Columns], bool], expected: str) -> Table:
    """Read as `read_table` does, or else under the line that has the most names and no numbers.

    This is for a reader that can recognise columns by their values, or say which one it lacks.
    """
    try:
        return read_table(path, is_header, expected)
    except _NoHeaderError as error:
        names = error.likeliest
        has_number_or_date = any(re.fullmatch(r"[\W\d]*\d[\W\dTZ]*", name) for name in names)
        if not names or has_number_or_date:
            raise
        try:
            return read_table(path, lambda columns: columns.spelled == names, expected)
        except InputError as second:
            raise InputError(f"{error}\n{second}") from None


class _NoHeaderError(InputError):
    """No line has the names that a reader looks for."""

    likeliest: Sequence[str] = ()  # the cells of the line that looks most like a header


def _possible_headers(lines: list[str]) -> Iterator[tuple[int, str, str]]:
    """Yield the index, the separator and the text of each way to read a line as the header."""
    for start, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for separator in layouts.SEPARATORS.strip(" "):
            yield start, separator, line
        # Any title splits at spaces, so those separate columns only above a row of numbers.
        first_row = _first_row(lines[start + 1 : start + 6])
        if first_row.lstrip()[:1].isdigit() and not re.search(r"[;\t|]", line + first_row):
            yield start, " ", layouts.join_header(lines, start) or line


def _first_row(lines: list[str]) -> str:
    """Return the first line that is not blank, a rule or a line of units, or else ""."""
    for line in lines:
        if line.strip() and not layouts.is_rule(line) and not layouts.has_only_units(line):
            return line
    return ""


def _from_workbook(
    path: Path, is_header: Callable[[Columns], bool], expected: str, wanted: str | None
) -> Table:
    sheets = read_sheets(path)
    chosen = [name for name in sheets if wanted is None or name_key(name) == name_key(wanted)]
    if wanted is not None and not chosen:
        raise InputError(f"{path}: it has no sheet '{wanted}', only {listed(list(sheets))}")

    rejected = []
    starts = {}  # the index of the header, in each sheet that has one
    for name in chosen:
        for start, cells in enumerate(sheets[name][:_MOST_TITLE_LINES]):
            columns = Columns(path, cells)
            if is_header(columns):
                starts[name] = start
                break
            rejected.append(columns)
    if not starts:
        raise _no_header(path, expected, rejected)
    if len(starts) > 1:
        raise InputError(
            f"{path}: the sheets {listed(list(starts))} each have such a table. Hide or delete "
            "all but one. For weather, weather.sheet can choose it."
        )

    name, start = starts.popitem()
    rows = sheets[name]
    table = Table(
        path,
        titles=[",".join(cells) for cells in rows[:start]],
        columns=Columns(path, rows[start]),
        separator="",
        line_word=f"sheet '{name}', row",
    )
    return _filled(table, islice(enumerate(rows, start=1), start + 1, None))


def _no_header(path: Path, expected: str, rejected: list[Columns]) -> InputError:
    """Return the error for a file without the header, which lists the line most like one."""

    def score(columns: Columns) -> int:
        """Return by how many the cells that start with a letter outnumber the others."""
        return sum(1 if name[:1].isalpha() else -1 for name in columns.spelled if name)

    candidates = [columns for columns in rejected if len(columns.spelled) > 1]
    likeliest = max(candidates, key=score, default=None)
    message = f"{path}: found no header line with {expected}."
    if likeliest is None or score(likeliest) <= 0:
        return InputError(message)
    error = _NoHeaderError(f"{message} {likeliest.listing()}")
    error.likeliest = likeliest.spelled
    return error


def _filled(table: Table, numbered: Rows) -> Table:
    """Return the table with its rows, less comments, rules, units and repeats of the header."""
    columns = table.columns
    units: list[str] = []
    comments: list[int] = []  # the lines of comments that are wide enough to have been rows
    for line, cells in numbered:
        if not any(cells):
            continue
        if cells[0].startswith("#") and not _is_value(cells[0], columns.plain[0]):
            if len(cells) >= len(columns.spelled):
                comments.append(line)
            continue
        if layouts.is_rule(cells[0]) and layouts.is_rule("".join(cells)):
            continue
        if _repeats_header(cells, columns):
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
    return _squared(table, units)


def _repeats_header(cells: list[str], columns: Columns) -> bool:
    # The first cell nearly always decides, which saves much time in a long file.
    if cells[0].isdigit() and cells[0] != columns.spelled[0]:
        return False
    if plain_name(cells[0]) != columns.plain[0]:
        return False
    return [plain_name(cell) for cell in cells] == columns.plain


def _squared(table: Table, units: list[str]) -> Table:
    """Return the table with a unit for each column, and its short rows padded with empty cells."""
    names = table.columns.spelled
    units = units + [""] * (len(names) - len(units))
    named = [column for column, name in enumerate(names) if name]
    widest = max(map(len, table.rows))
    if table.separator == "\t" and widest == len(named) <= named[-1]:
        # Tabs were doubled to bring the names into line with their values.
        names = [names[column] for column in named]
        units = [units[column] for column in named]
    for row, cells in enumerate(table.rows):
        if any(cells[len(names) :]) and table.separator:
            raise table.error(
                row,
                f"{len(cells)} values under {len(names)} column names. "
                "With decimal commas, separate the columns by semicolons.",
            )
        cells.extend([""] * (len(names) - len(cells)))
    return replace(table, columns=Columns(table.path, names), units=units)


def _is_value(cell: str, column_name: str) -> bool:
    """Return whether a cell that begins with # is a spreadsheet's error, or a name such as #12."""
    numbered = re.fullmatch(r"# ?\d+", cell) and re.search(_NAMING, column_name)
    return bool(numbered or re.fullmatch(r"#([A-Z/0]+[!?]|N/[AD])", cell))
