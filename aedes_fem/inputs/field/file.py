"""One file of observations while it is read: its columns, the rows still in use, and notes."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from aedes_fem.base.arrays import Flags, Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.names import ADDED_UP, ROLES, STATUS, TRAP_TYPE, VISIT, WIDE_COUNTS
from aedes_fem.inputs.tables.column_values import ColumnValues
from aedes_fem.inputs.tables.columns import Columns, listed, matching
from aedes_fem.inputs.tables.dates import DateOrder
from aedes_fem.inputs.tables.labels import among
from aedes_fem.inputs.tables.layouts import GAPS
from aedes_fem.inputs.tables.table import read_any_table

_TIME_ROLES = ("date", "day", "week")


@dataclass(frozen=True)
class ObservationOptions:
    """The keys of `[observations]` that say how a file is read."""

    columns: Mapping[str, list[str]] = field(default_factory=dict)
    keep: Mapping[str, list[str]] = field(default_factory=dict)
    species: list[str] | None = None  # of the model
    shares: bool = False
    positions: Path | None = None
    crs: str | None = None
    date_order: DateOrder | None = None
    week_start: Literal["sunday", "monday"] = "sunday"
    period: float | None = None  # the days that a row covers, up to its date
    percent: bool | None = None
    fractions: bool = False  # whether a count may be other than a whole number
    places: Mapping[str, list[str]] = field(default_factory=dict)  # the names of each zone and area


class Note(NamedTuple):
    """A remark on what was left out or assumed."""

    text: str
    rows: int
    first: str  # the file and line of the first of these rows


class ObservationFile:
    """A table of observations. Each step of the reading takes some rows out of `used`."""

    def __init__(self, path: Path, name: str, options: ObservationOptions) -> None:
        self.name = name
        self.options = options
        self.notes: list[Note] = []

        named = [name for names in options.columns.values() for name in names if name]
        expected = listed(named) if named else "a count, and a date, week or day"
        expected += " (observations.columns takes the file's own names)"
        self.table = read_any_table(path, self._is_header, expected)
        self.columns = self.table.columns.without_spaces()
        self.used: Flags = np.ones(len(self.table.rows), dtype=bool)
        self.faulty: Flags = np.zeros_like(self.used)  # the rows that were left out for a fault
        self.blank: Flags = np.zeros_like(self.used)  # the rows with no value, as if yet to come
        self.counts_eggs = False
        self.contents = ColumnValues(self.table)
        self.roles: dict[int, str] = {}  # of the columns that are used
        # The order of day and month on which all the files agree, by the name of a column.
        self.date_orders: Mapping[str, DateOrder] = {}

    def _is_header(self, columns: Columns) -> bool:
        """Return whether a line names a time, and something that is not a time."""
        names = columns.without_spaces().plain
        roles = set()
        for role, patterns in ROLES.items():
            given_names = self.options.columns.get(role, ())
            has_usual_name = matching(names, "|".join(patterns))
            if has_usual_name or any(columns.get(name) is not None for name in given_names):
                roles.add(role)
        if roles.isdisjoint(_TIME_ROLES):
            return False
        other_roles = roles - {*_TIME_ROLES, "since", "month", "year"}
        return bool(other_roles or matching(names, WIDE_COUNTS))

    def named(self, role: str) -> list[int]:
        """Return the columns that the user named for a role."""
        names = self.options.columns.get(role, ())
        return [self.columns.named(name, f"observations.columns.{role}") for name in names if name]

    def column(self, role: str) -> int | None:
        """Return the column of a role: the named one, or else one with a usual name and values."""
        if role in self.options.columns:
            return next(iter(self.named(role)), None)
        return self.find(role, *ROLES[role])

    def find(self, role: str, *patterns: str) -> int | None:
        """Return the column with a usual name, unless it is empty or was named for another role."""
        taken = self._all_named()
        # A file of weeks to come has nothing under its count.
        may_be_empty = role in ADDED_UP and self.has_no_values
        free = [
            name if column not in taken and (may_be_empty or self._is_filled(column)) else ""
            for column, name in enumerate(self.columns.spelled)
        ]
        columns = Columns(self.table.path, free).without_spaces()
        return columns.find(*patterns, key=f"observations.columns.{role}")

    def _is_filled(self, column: int) -> bool:
        return any(self.contents.tally(column))

    @cached_property
    def has_no_values(self) -> bool:
        """Whether every column with a usual name for a count, a share or cases is empty."""
        patterns = [WIDE_COUNTS, *(pattern for role in ADDED_UP for pattern in ROLES[role])]
        columns = matching(self.columns.plain, "|".join(patterns))
        others = [column for column in self.unknown() if self.contents.holds_counts(column)]
        return not any(map(self._is_filled, columns)) and not others

    def _all_named(self) -> set[int]:
        return {column for role in self.options.columns for column in self.named(role)}

    def is_settled(self, role: str) -> bool:
        """Return whether a column has a role already, or the user has given that role's key."""
        return role in self.options.columns or role in self.roles.values()

    def is_called(self, role: str, column: int) -> bool:
        """Return whether a column has the usual word for a role in its name, as "Sex code" does."""
        return bool(matching(self.table.columns.plain[column].split(), ROLES[role][0]))

    def use(self, role: str, *columns: int | None) -> None:
        """Record that some columns are read in a role."""
        self.roles.update({column: role for column in columns if column is not None})

    def recognise(self, role: str, column: int, meaning: str) -> None:
        """Use a column whose name is not known, and say so."""
        self.use(role, column)
        remedy = f"observations.columns.{role} can say otherwise"
        self.note(self.used, f"{self.title(column)} is taken as {meaning}; {remedy}")

    def unused(self) -> list[int]:
        """Return the columns that have no role so far."""
        taken = self._all_named() | set(self.roles)
        return [column for column in range(len(self.columns.plain)) if column not in taken]

    def unknown(self) -> list[int]:
        """Return the unused columns, less those whose names say what they hold."""
        patterns = [pattern for of_role in ROLES.values() for pattern in of_role]
        patterns += [WIDE_COUNTS, VISIT, TRAP_TYPE, STATUS, "id"]
        recognised = matching(self.columns.plain, "|".join(patterns))
        return [column for column in self.unused() if column not in recognised]

    def missing(self, what: str, role: str, likely: Sequence[int] = ()) -> InputError:
        """Return the error for a column that is needed, and that may be one of the `likely`."""
        return self.columns.missing(what, f"observations.columns.{role}", likely)

    def titles(self, columns: Iterable[int]) -> str:
        """Return the names of some columns, in quotes."""
        return listed([self.columns.spelled[column] for column in columns], 8)

    def title(self, column: int) -> str:
        """Return the name of a column, in quotes."""
        return f"'{self.columns.spelled[column]}'"

    def each[T](self, column: int, read: Callable[[str], T]) -> list[T]:
        """Return what `read` makes of every cell of a column, calling it once for equal cells."""
        texts = self.table.texts(column)
        values = {text: read(text) for text in set(texts)}
        return [values[text] for text in texts]

    def where(self, column: int, test: Callable[[str], object]) -> Flags:
        """Return the rows whose cell passes a test."""
        return np.array(self.each(column, lambda text: bool(test(text))), dtype=bool)

    def where_among(self, column: int, values: Iterable[str]) -> Flags:
        """Return the rows whose cell is exactly one of these values."""
        allowed = set(values)
        return self.where(column, lambda text: text in allowed)

    def where_blank(self, column: int) -> Flags:
        """Return the rows whose cell is empty, or has a word for that such as NA."""
        return self.where(column, lambda text: text.lower() in GAPS)

    def numbers(self, column: int) -> Floats:
        """Return a column's numbers, with NaN for anything else."""
        return self.contents.numbers(column)

    def filled_in(self, sizes: Floats) -> Floats:
        """Return periods, efforts or numbers tested, with the usual one for a blank row's gap."""
        is_known = self.used & ~self.blank & (sizes > 0)
        if not is_known.any():
            return sizes
        usual = np.quantile(sizes[is_known], 0.5, method="lower")
        return np.where(self.blank & np.isnan(sizes), usual, sizes)

    def values(self, column: int, rows: Flags) -> list[str]:
        """Return the distinct cells of some rows."""
        return sorted({self.table.rows[row][column] for row in np.flatnonzero(rows)})

    def note(self, rows: Flags, text: str) -> None:
        """Add a note about these rows, counting only those that are still in use."""
        noted = np.flatnonzero(rows & self.used)
        if len(noted):
            first = f"{self.name}, {self.table.place(int(noted[0]))}"
            self.notes.append(Note(text, len(noted), first))

    def leave_out(self, rows: Flags, why: str) -> None:
        """Stop using some rows, with a note."""
        self.note(rows, f"left out: {why}")
        self.used = self.used & ~rows

    def leave_out_faulty(self, rows: Flags, why: str, shown: Sequence[int], remedy: str) -> None:
        """Leave out rows that have the fault `why`, but refuse the file if most rows have it.

        The error quotes the cells in the `shown` columns, and ends with the `remedy`.
        """
        faulty_rows = np.flatnonzero(rows & self.used)
        if len(faulty_rows) > len(self.used) / 2:
            row = self.table.rows[faulty_rows[0]]
            cells = " and ".join(
                f"'{row[column][:40]}' under {self.title(column)}" for column in shown
            )
            raise self.table.error(
                int(faulty_rows[0]),
                f"{len(faulty_rows):,} of the {len(self.used):,} rows have {why}, such as this "
                f"one with {cells}. {remedy}",
            )
        self.faulty[faulty_rows] = True
        self.leave_out(rows, why)

    def kept(self) -> dict[int, Flags]:
        """Return the rows that `keep` allows, for each of its columns."""
        allowed_rows = {}
        for name, values in self.options.keep.items():
            column = self.columns.named(name, "observations.keep")
            allowed_rows[column] = among(self.table.texts(column), values)
            if not allowed_rows[column].any():
                present = listed(self.values(column, self.used), 12)
                self.note(self.used, f"keep matches nothing under '{name}', which has {present}")
        return allowed_rows


def sentences(files: Iterable[ObservationFile]) -> list[str]:
    """Return the notes of some files: each remark once, with its number of rows and the first."""
    row_counts: Counter[str] = Counter()
    first_places: dict[str, str] = {}
    for file in files:
        for note in file.notes:
            row_counts[note.text] += note.rows
            first_places.setdefault(note.text, note.first)
    return [
        f"{text} ({count:,} {'row' if count == 1 else 'rows'}, from {first_places[text]})"
        for text, count in row_counts.items()
    ]
