"""What the columns of a table hold, judged by their values and not by their names."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import combinations, compress
from operator import itemgetter

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.inputs.tables import mosquito_kinds
from aedes_fem.inputs.tables.dates import date_or_none
from aedes_fem.inputs.tables.layouts import GAPS
from aedes_fem.inputs.tables.numbers import parse_number
from aedes_fem.inputs.tables.table import Table

# These three were chosen by hand. A wrong value shows in test_column_values.py and
# test_rearranged_tables.py, in tests/inputs/tables/, as a column that is missed or mistaken.
NEARLY_ALL = 0.8  # of a column's cells; the rest may be slips
_LARGEST_FACTOR = 60  # nights, traps or cups in one row
_LONGEST_DURATION = 15  # days; more would take in temperatures

# Limits on the work for a long table.
_CELLS_JUDGED = 500  # the most frequent ones of a column
_ROWS_COMPARED = 2000

_SERIALS = (36526, 54789)  # the years from 2000 to 2050, as a spreadsheet counts days
_DURATION = re.compile(r"[\d.,]+ ?(d|days?|d[ií]as?|nights?|no(it|ch)es?|h|hrs?|hou?ra?s?)", re.I)
_LETTER = re.compile(r"[^\W\d]|[♀♂]")
_EIGHT_DIGIT_DATE = re.compile(r"(19|20)\d{6}")


class ColumnValues:
    """The questions that every reader asks of the columns whose names it does not know."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._tallies: dict[int, Counter[str]] = {}

    def tally(self, column: int, rows: Flags | None = None) -> Counter[str]:
        """Return a column's most frequent cells, each with the number of `rows` that have it."""
        if rows is not None and not rows.all():
            return _most_frequent(list(compress(self._table.rows, rows.tolist())), column)
        if column not in self._tallies:
            self._tallies[column] = _most_frequent(self._table.rows, column)
        return self._tallies[column]

    def distinct(self, column: int, rows: Flags | None = None) -> list[str]:
        """Return the different cells of the `tally`, without gaps."""
        return sorted(text for text in self.tally(column, rows) if text.lower() not in GAPS)

    def holds_kind(self, kind: str, column: int, rows: Flags | None = None) -> bool:
        """Return whether a column gives the "species", "sex" or "stage" of the `rows`."""
        if not self.naming(kind, column):
            return False
        return mosquito_kinds.holds(kind, self.tally(column, rows))

    def naming(self, kind: str, column: int, rows: Flags | None = None) -> list[str]:
        """Return the cells that name a species, sex or stage, however few rows have them."""
        if not any(map(_LETTER.search, self.tally(column))):
            return []
        return [text for text in self.distinct(column, rows) if mosquito_kinds.names(kind, text)]

    def holds_kinds(self, column: int) -> bool:
        """Return whether a column tells several species, sexes or stages apart."""
        is_mixed = len({text.casefold() for text in self.distinct(column)}) > 1
        return is_mixed and any(self.holds_kind(kind, column) for kind in mosquito_kinds.KINDS)

    def holds_dates(self, column: int) -> bool:
        """Return whether a column holds dates, not counting a spreadsheet's serial numbers."""
        return self._nearly_all(column, _is_date)

    def holds_serial_dates(self, column: int) -> bool:
        """Return whether a column's numbers could be dates as a spreadsheet counts them."""
        return self._nearly_all(column, lambda text: _SERIALS[0] <= _number(text) < _SERIALS[1])

    def holds_durations(self, column: int) -> bool:
        """Return whether a column could say how long traps were set, as 2.5 or "3 nights" do."""

        def is_duration(text: str) -> bool:
            return 0 < _number(text) <= _LONGEST_DURATION or bool(_DURATION.fullmatch(text))

        is_not_one = any(_number(text) != 1 for text in self.distinct(column))
        return is_not_one and self._nearly_all(column, is_duration)

    def holds_numbers(self, column: int) -> bool:
        """Return whether a column holds numbers of 0 or more."""
        return self._nearly_all(column, lambda text: _number(text) >= 0)

    def holds_counts(self, column: int) -> bool:
        """Return whether a column holds whole numbers of 0 or more."""
        is_whole = self._nearly_all(column, lambda text: _number(text).is_integer())
        return is_whole and self.holds_numbers(column) and not self.holds_dates(column)

    def holds_factors(self, column: int) -> bool:
        """Return whether a column could multiply a count: small whole numbers, not all of them 1.

        A multiple of 24 may be whole days given in hours, so it is judged as that many days.
        """

        def is_small(text: str) -> bool:
            number = _number(text)
            size = number / 24 if number % 24 == 0 else number
            return size.is_integer() and 1 <= size <= _LARGEST_FACTOR

        is_above_one = any(_number(text) > 1 for text in self.tally(column))
        return is_above_one and self._nearly_all(column, is_small)

    def numbers(self, column: int) -> Floats:
        """Return a column's numbers, with NaN for anything else."""
        return _numbers(self._table.texts(column))

    def parts_of(self, total: int, columns: Sequence[int]) -> tuple[int, int] | None:
        """Return two of the `columns` that add up to the column `total`, such as two sexes."""
        stride = 1 + len(self._table.rows) // _ROWS_COMPARED
        rows = self._table.rows[::stride]
        totals = _numbers([row[total] for row in rows])
        is_positive = totals > 0

        addends = {}
        for column in filter(self.holds_numbers, columns):
            values = np.nan_to_num(_numbers([row[column] for row in rows]))[is_positive]
            if values.any():
                addends[column] = values

        for first, second in combinations(addends, 2):
            is_sum = np.isclose(addends[first] + addends[second], totals[is_positive], rtol=1e-3)
            if is_sum.mean() >= NEARLY_ALL:
                return first, second
        return None

    def _nearly_all(self, column: int, test: Callable[[str], bool]) -> bool:
        """Return whether nearly all the filled cells of a column pass a test."""
        rows_with = self.tally(column)
        texts = self.distinct(column)
        filled = sum(rows_with[text] for text in texts)
        passing = sum(rows_with[text] for text in texts if test(text))
        return passing > 0 and passing >= NEARLY_ALL * filled


def _most_frequent(rows: list[list[str]], column: int) -> Counter[str]:
    tally = Counter(map(itemgetter(column), rows))
    return Counter(dict(tally.most_common(_CELLS_JUDGED)))


def _number(text: str) -> float:
    """Return the finite number in a cell, or else NaN, which fails every comparison."""
    number = parse_number(text)
    return number if number is not None and abs(number) < np.inf else np.nan


def _numbers(texts: list[str]) -> Floats:
    numbers = {text: _number(text) for text in set(texts)}
    return np.array([numbers[text] for text in texts])


def _is_date(text: str) -> bool:
    if parse_number(text) is not None and not _EIGHT_DIGIT_DATE.fullmatch(text):
        return False
    if len(re.findall(r"\d+|[^\W\d]{3,}", text)) < 3 and not text.isdigit():  # a code, as T-45301
        return False
    moment = date_or_none(text, "day-first") or date_or_none(text, "month-first")
    return moment is not None and 1900 < moment.year < 2200
