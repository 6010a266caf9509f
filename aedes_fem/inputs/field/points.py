"""Tables of positions: release points and probes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import require_known
from aedes_fem.base.notices import warn
from aedes_fem.geometry.frame import LOCAL, WGS84, Frame, converted, in_degrees
from aedes_fem.inputs.field.names import ROLES
from aedes_fem.inputs.tables.column_use import record_columns
from aedes_fem.inputs.tables.column_values import ColumnValues
from aedes_fem.inputs.tables.columns import Columns, listed, matching, plain_name
from aedes_fem.inputs.tables.layouts import GAPS
from aedes_fem.inputs.tables.table import Table, read_table

POINT_COLUMNS = ("x", "y", "name", "share")
NAME_PATTERNS = ("name|nome|nombre", "trap|probe|site|point|label", "id")  # the first wins
_DEGREES = (r"longitud|\b(lon|long|lng|deg|degrees)\b", r"latitud|\b(lat|deg|degrees)\b")
_TOTAL = r"(grand )?(totals?|sum|soma|suma)( geral| general)?"


@dataclass(frozen=True)
class PointTable:
    """Positions as they are written, and the table that they came from."""

    table: Table
    positions: Floats
    chosen: Mapping[str, int | None]  # the columns that the user named, or None for ""
    says_degrees: bool  # its columns are called longitude and latitude
    roles: dict[int, str] = field(default_factory=dict)  # of the columns of the positions

    def on_map(self, frame: Frame) -> Floats:
        """Return the positions in the map's own coordinates.

        Beside a projected map, longitudes and latitudes that can be degrees are in WGS 84.
        """
        may_be_degrees = self.says_degrees and (np.abs(self.positions) <= (360, 90)).all()
        if not may_be_degrees or frame.crs == LOCAL or in_degrees(frame.crs):
            return self.positions
        projected = converted(self.positions, WGS84, frame.crs)
        # A map about the origin of its system has metres that are small enough to be degrees.
        readings = (projected, self.positions)
        return min(readings, key=lambda points: np.abs(points - frame.origin).sum())

    def probes(self) -> tuple[list[str], "PointTable"]:
        """Return the names in the file, or else the numbers of the rows, and their points.

        A table of catches has a row for each visit, and gives each of its traps once.
        """
        has_catches = _has_catches(self.table, list(self.roles))
        places = [tuple(position) for position in self.positions.tolist()]
        column = self._name_column(places, has_catches)
        self._record("name", column)
        names = [""] * len(places) if column is None else self.table.texts(column)

        rows = list(range(len(places)))
        if has_catches:
            first_rows: dict[object, int] = {}
            for row in rows:
                first_rows.setdefault((places[row], names[row]), row)
            rows = list(first_rows.values())
        points = replace(self, table=self.table.only(rows), positions=self.positions[rows])
        if column is None:
            return [str(number + 1) for number in range(len(rows))], points
        return [names[row] for row in rows], points

    def _name_column(self, places: list[tuple[float, ...]], has_catches: bool) -> int | None:
        """Return the column that names the probes. An "id" that numbers visits does not."""
        if self.chosen.get("name") is not None:
            return self.chosen["name"]
        columns = self.table.columns.without_spaces()
        column = columns.find(*NAME_PATTERNS)
        numbers_visits = False
        if column is not None and columns.plain[column] == "id":
            ids = set(self.table.texts(column))
            numbers_visits = len(ids) == len(places) > len(set(places))
        if has_catches and (column is None or numbers_visits):
            return columns.find(*ROLES["trap"])
        return column

    def amounts(self, pattern: str) -> Floats | None:
        """Return each point's share: the column named as `share`, or one that matches `pattern`."""
        column = self.chosen["share"] if "share" in self.chosen else self.table.find(pattern)
        self._record("share", column)
        self._warn_of_unused(column)
        return None if column is None else self.table.counts(column)

    def _record(self, role: str, column: int | None) -> None:
        roles = self.roles if column is None else self.roles | {column: role}
        record_columns(self.table.columns, roles)

    def _warn_of_unused(self, share: int | None) -> None:
        """Warn of columns that may give each point's share, or tell several kinds apart."""
        contents = ColumnValues(self.table)
        columns = self.table.columns
        names = columns.spelled
        unused = [column for column in range(len(names)) if column not in (*self.roles, share)]
        for column in filter(contents.holds_kinds, unused):
            warn(
                f"{self.table.path}: '{names[column]}' holds "
                f"{listed(contents.distinct(column), 10)}, and every row is used alike. Give each "
                "kind a file of its own, or release from a log with keep."
            )
        if share is not None or "share" in self.chosen:
            return
        naming = matching(columns.without_spaces().plain, "|".join(NAME_PATTERNS + ROLES["trap"]))
        numbers = [
            names[column]
            for column in filter(contents.holds_numbers, unused)
            if column not in naming and len(contents.distinct(column)) > 1
        ]
        if numbers:
            warn(
                f"{self.table.path}: the points have equal shares, and the numbers under "
                f"{listed(numbers, 8)} are not used. Name the shares with columns.share, or give "
                'share = "" there if the file has none.'
            )


def read_points(
    path: Path, columns: Mapping[str, str] | None = None, *, probes: bool = False
) -> PointTable:
    """Read a table with the columns x and y, or longitude and latitude.

    `columns` gives the file's own names for any of `POINT_COLUMNS`. For `probes`, a table of
    catches may have rows without a position.
    """
    named = dict(columns or {})
    for role in named:
        require_known(role, POINT_COLUMNS, "key", f"{path}: columns")
    axes = {axis: ROLES[axis] for axis in "xy"}

    def has_axis(header: Columns, axis: str) -> bool:
        if axis in named:
            return header.get(named[axis]) is not None
        return bool(matching(header.without_spaces().plain, "|".join(axes[axis])))

    def is_header(header: Columns) -> bool:
        return has_axis(header, "x") and has_axis(header, "y")

    expected = "x and y, or longitude and latitude (columns.x and columns.y take other names)"
    if named.keys() & axes.keys():
        expected = " and ".join(f"'{named.get(axis, axis)}'" for axis in axes)
    table = read_table(path, is_header, expected)
    if len(table.rows) > 1 and matching(list(map(plain_name, table.rows[-1])), _TOTAL):
        raise table.error(-1, "this is a row of totals, and not a position. Delete it.")

    chosen = {
        role: table.columns.named(name, f"columns.{role}") if name else None
        for role, name in named.items()
    }
    find = table.columns.without_spaces().find
    axis_columns = [chosen[axis] if axis in chosen else find(*axes[axis]) for axis in axes]
    pair = [column for column in axis_columns if column is not None]
    if probes and _has_catches(table, pair):
        table = _located(table, pair)
    positions = np.column_stack([table.numbers(column) for column in pair])
    roles = dict(zip(pair, axes, strict=True))
    return PointTable(table, positions, chosen, names_degrees(table.columns, pair), roles)


def _has_catches(table: Table, pair: list[int]) -> bool:
    """Return whether a table has a row for each visit of a trap.

    It has if a column is named as a time, or if places repeat and some column holds dates.
    """
    times = "|".join(ROLES["date"] + ROLES["day"] + ROLES["week"])
    if matching(table.columns.without_spaces().plain, times):
        return True
    places = {tuple(row[column] for column in pair) for row in table.rows}
    columns = range(len(table.columns.spelled))
    return len(places) < len(table.rows) and any(map(ColumnValues(table).holds_dates, columns))


def _located(table: Table, pair: list[int]) -> Table:
    """Return the table without the rows that lack a position, unless all of them do."""
    blank = np.array([any(row[column].lower() in GAPS for column in pair) for row in table.rows])
    if blank.all() or not blank.any():
        return table
    warn(
        f"{table.path}: left out the rows with no position: {blank.sum():,} in all, the first in "
        f"{table.place(int(blank.argmax()))}"
    )
    return table.only(np.flatnonzero(~blank))


def names_degrees(columns: Columns, pair: list[int]) -> bool:
    """Return whether two columns are called longitude and latitude."""
    names = [columns.plain[column] for column in pair]
    return all(re.search(pattern, name) for pattern, name in zip(_DEGREES, names, strict=False))
