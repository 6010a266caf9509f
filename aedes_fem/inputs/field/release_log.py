"""A programme's records of its releases: a row for each place and date."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.inputs.field.names import ROLES
from aedes_fem.inputs.field.points import NAME_PATTERNS, PointTable, names_degrees
from aedes_fem.inputs.field.release_log_doubts import LogDoubts
from aedes_fem.inputs.refusals import all_refusals
from aedes_fem.inputs.tables.column_values import ColumnValues
from aedes_fem.inputs.tables.columns import Columns, listed, matching
from aedes_fem.inputs.tables.dates import DateOrder, read_dates
from aedes_fem.inputs.tables.labels import among
from aedes_fem.inputs.tables.layouts import GAPS
from aedes_fem.inputs.tables.numbers import plain_signs
from aedes_fem.inputs.tables.table import Table, read_any_table

LOG_COLUMNS = ("x", "y", "date", "count")
_RELEASE = r"(released?|soltura|liberacao|liberacion)"
_AMOUNT = r"(count|number|quantity|quantidade|cantidad|mosquitoe?s|adults|total)"
# The first pattern that any column matches wins.
_PATTERNS = {
    "x": ROLES["x"][:1],
    "y": ROLES["y"][:1],
    "date": (
        rf"({_RELEASE} ?)?(date|data|fecha)(( of| de| da)? ?{_RELEASE})?",
        rf"({_RELEASE} ?)?(days?|dia)( of( the)? run)?",
    ),
    "count": (rf"((n|no|num|number|total)( of)? ?)?({_AMOUNT}( ?{_RELEASE})?|released)|n",),
}
_SEXES = r"males?\b|\b(machos?|femeas?|hembras?)\b"
_OTHER_COUNTERS = r"\b(epi ?)?(week|semana|month|mes|year|ano|doy|julian)s?\b"
# The names of columns whose numbers are times or labels, and so no amounts.
_NUMBERING = "|".join([_PATTERNS["date"][1], f".*{_OTHER_COUNTERS}.*", *NAME_PATTERNS, "place"])
_DAY_NUMBER = re.compile(r"[+-]?(1\d{4}|\d{1,4})([.,]\d+)?")  # a spreadsheet's dates are higher


@dataclass(frozen=True)
class LogOptions:
    """How to read a log. `key` is its release's, such as `release.0`."""

    key: str
    columns: Mapping[str, Sequence[str]]
    keep: Mapping[str, Sequence[str]]
    date_order: DateOrder | None
    start: date | None  # of day 0
    species: tuple[str, ...]  # of the model, which the release adds to


@dataclass(frozen=True)
class ReleaseLog:
    """The rows of a log that were kept."""

    table: Table
    days: Floats  # of the run
    counts: Floats
    points: PointTable | None
    roles: dict[int, str]  # of the columns that were used
    unread: list[str]  # the names of the other columns


def read_release_log(path: Path, options: LogOptions) -> ReleaseLog:
    """Read a log. Rows that cannot be replayed are refused, and doubtful ones are warned of."""
    table = _read_table(path, options)
    names = table.columns.spelled
    by_role = _columns_by_role(table, options)
    used = [column for columns in by_role.values() for column in columns]
    twice = [names[column] for column in used if used.count(column) > 1]
    if twice:
        raise InputError(f"{path}: {options.key}.columns uses the column '{twice[0]}' twice")

    filters = {
        table.columns.named(name, f"{options.key}.keep"): values
        for name, values in options.keep.items()
    }
    table = _kept(table, filters, options.key)
    for column in used:
        _refuse_blanks(table, column)
    counts = np.sum([table.counts(column) for column in by_role["count"]], axis=0)
    days = _days(table, by_role["date"][0], options)
    points = _points(table, by_role["x"], by_role["y"], options.key)

    roles = dict.fromkeys(filters, "keep")
    roles |= {column: role for role, columns in by_role.items() for column in columns}
    unused = [column for column, name in enumerate(names) if name and column not in roles]
    doubts = LogDoubts(table, unused, options.key)
    doubts.warn_of_kinds(options.species)
    if "date" not in options.columns:
        doubts.warn_of_dates(by_role["date"][0])
    if "count" not in options.columns:
        doubts.warn_of_numbers(by_role["count"][0], _NUMBERING)
    doubts.warn_of_repeats(counts)
    return ReleaseLog(table, days, counts, points, roles, [names[column] for column in unused])


def _read_table(path: Path, options: LogOptions) -> Table:
    named = options.columns
    needed = ("date", "count")

    def has_role(header: Columns, role: str) -> bool:
        if role in named:
            return any(header.get(name) is not None for name in named[role])
        return bool(matching(header.plain, "|".join(_PATTERNS[role])))

    def is_header(header: Columns) -> bool:
        return all(has_role(header, role) for role in needed)

    wanted = " and ".join(listed(named[role]) if role in named else f"a {role}" for role in needed)
    return read_any_table(path, is_header, f"{wanted} ({options.key}.columns names them)")


def _columns_by_role(table: Table, options: LogOptions) -> dict[str, list[int]]:
    """Return the columns of each role. The only column of dates is the date, whatever its name."""
    contents = ColumnValues(table)
    by_role: dict[str, list[int]] = {}
    with all_refusals() as attempt:
        for role in LOG_COLUMNS:
            with attempt():
                by_role[role] = _columns_for(table.columns, role, options)
        used = [column for columns in by_role.values() for column in columns]
        others = [column for column in range(len(table.columns.spelled)) if column not in used]
        with attempt():
            if by_role.get("date") == []:
                by_role["date"] = list(filter(contents.holds_dates, others))
                if len(by_role["date"]) != 1:
                    setting = f"{options.key}.columns.date"
                    serials = list(filter(contents.holds_serial_dates, others))
                    raise table.columns.missing("the date", setting, by_role["date"] or serials)
        if by_role.get("count") == []:
            likely = list(filter(contents.holds_counts, others))
            raise table.columns.missing("the count", f"{options.key}.columns.count", likely)
    return by_role


def _columns_for(columns: Columns, role: str, options: LogOptions) -> list[int]:
    setting = f"{options.key}.columns.{role}"
    if role in options.columns:
        return [columns.named(name, setting) for name in options.columns[role]]
    column = columns.find(*_PATTERNS[role], key=setting)
    if column is None:
        return []
    by_sex = [columns.spelled[i] for i in matching(columns.plain, f".*({_SEXES}).*")]
    if role == "count" and by_sex:
        raise InputError(
            f"{columns.source}: the count may be '{columns.spelled[column]}', but there is also "
            f"{listed(by_sex)}. Choose with {setting}."
        )
    return [column]


def _kept(table: Table, filters: Mapping[int, Sequence[str]], key: str) -> Table:
    """Return the rows whose cell in each column of `filters` is one of the values listed for it."""
    passes = np.ones(len(table.rows), dtype=bool)
    for column, values in filters.items():
        cells = table.texts(column)
        absent = [value for value in values if not among(cells, [value]).any()]
        if absent:
            raise InputError(
                f"{table.path}: {key}.keep asks for {listed(absent)} under "
                f"'{table.columns.spelled[column]}', which holds only "
                f"{listed(sorted(set(cells)), 20)}"
            )
        passes &= among(cells, values)
    if not passes.any():
        raise InputError(f"{table.path}: no row meets all the conditions of {key}.keep at once")
    return table.only(np.flatnonzero(passes).tolist())


def _refuse_blanks(table: Table, column: int) -> None:
    blank = [row for row, text in enumerate(table.texts(column)) if text.lower() in GAPS]
    if blank:
        more = f", nor in {len(blank) - 1:,} more rows" if len(blank) > 1 else ""
        raise table.error(
            blank[0],
            f"there is no value under '{table.columns.spelled[column]}'{more}. Fill it in, or "
            "delete the row if it is not a release.",
        )


def _days(table: Table, column: int, options: LogOptions) -> Floats:
    """Return the day of the run of each row. A date stands for its midnight."""
    name = table.columns.spelled[column]
    if all(_DAY_NUMBER.fullmatch(plain_signs(text)) for text in table.texts(column)):
        plain = table.columns.plain[column]
        has_months = matching(table.columns.plain, "month|mes|mm|mon?")
        is_day_of_month = has_months and plain in ("day", "dia", "dd", "date", "data", "fecha")
        if is_day_of_month or re.search(_OTHER_COUNTERS, plain):
            raise InputError(
                f"{table.path}: the numbers under '{name}' seem to be part of a date, and not "
                "days of the run. Give whole dates, as 2024-01-31, or a column 'day of run'."
            )
        return table.numbers(column)

    moments = []
    with all_refusals() as attempt:
        with attempt():
            moments = read_dates(table, column, options.date_order, f"{options.key}.date_order")
        if options.start is None:
            first = min(moments).date() if moments else "2024-01-01"
            raise InputError(
                f"{table.path}: '{name}' holds dates, so the scenario needs the date of its day 0. "
                f"Give it at the top, as start = {first}."
            )
    assert options.start is not None
    return np.array([(moment.date() - options.start).days for moment in moments], dtype=float)


def _points(table: Table, x: list[int], y: list[int], key: str) -> PointTable | None:
    if not x:
        if y:
            raise table.columns.missing("x", f"{key}.columns.x")
        return None
    says_degrees = bool(y) and names_degrees(table.columns, x + y)
    positions = np.column_stack([table.numbers(column) for column in x + y])
    return PointTable(table, positions, chosen={}, says_degrees=says_degrees)
