"""Tables of positions: release points, probes and traps."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import require_known
from aedes_fem.geometry.frame import LOCAL, WGS84, Frame, converted, in_degrees
from aedes_fem.inputs.columns import Columns, matching, plain_name
from aedes_fem.inputs.tables import Table, read_table

POINT_COLUMNS = ("x", "y", "name", "share")
_X = r"(x|lon|long|lng|longitude|longitud|east|easting)( (m|deg|degrees))?"
_Y = r"(y|lat|latitude|latitud|north|northing)( (m|deg|degrees))?"
_DEGREES = (r"longitud|\b(lon|long|lng|deg|degrees)\b", r"latitud|\b(lat|deg|degrees)\b")
_TOTAL = r"(grand )?(totals?|sum|soma|suma)( geral| general)?"


@dataclass(frozen=True)
class PointTable:
    """Positions as they are written, and the table that they came from."""

    table: Table
    positions: Floats
    chosen: dict[str, int]  # the columns that the user named
    says_degrees: bool  # its columns are called longitude and latitude

    def on_map(self, frame: Frame) -> Floats:
        """Return the positions in the map's own coordinates.

        Beside a projected map, longitudes and latitudes that can be degrees are in WGS 84.
        """
        fit = self.says_degrees and (np.abs(self.positions) <= (360, 90)).all()
        if not fit or frame.crs == LOCAL or in_degrees(frame.crs):
            return self.positions
        projected = converted(self.positions, WGS84, frame.crs)
        # A map about the origin of its system has metres that are small enough to be degrees.
        readings = (projected, self.positions)
        return min(readings, key=lambda points: np.abs(points - frame.origin).sum())

    def names(self) -> list[str]:
        """Return the names in the file, or else the numbers of the rows."""
        if "name" in self.chosen:
            return self.table.texts(self.chosen["name"])
        for pattern in ("name|nome|nombre", "trap|probe|site|point|label", "id"):
            if (column := self.table.find(pattern)) is not None:
                return self.table.texts(column)
        return [str(row + 1) for row in range(len(self.positions))]

    def amounts(self, pattern: str) -> Floats | None:
        """Return a column that cannot be negative, if the file has it or `share` names it."""
        column = self.chosen["share"] if "share" in self.chosen else self.table.find(pattern)
        if column is None:
            return None
        values = self.table.numbers(column, counts=True)
        for row in np.flatnonzero(values < 0):
            name = self.table.columns.spelled[column]
            raise self.table.error(int(row), f"'{name}' cannot be negative")
        return values


def read_points(path: Path, columns: Mapping[str, str] | None = None) -> PointTable:
    """Read a table with the columns x and y, or longitude and latitude.

    `columns` gives the file's own names for any of `POINT_COLUMNS`.
    """
    named = dict(columns or {})
    for role in named:
        require_known(role, POINT_COLUMNS, "key", f"{path}: columns")
    axes = {"x": _X, "y": _Y}

    def is_header(found: Columns) -> bool:
        return all(
            found.get(named[axis]) is not None if axis in named else matching(found.plain, pattern)
            for axis, pattern in axes.items()
        )

    expected = "x and y, or longitude and latitude"
    if named.keys() & axes.keys():
        expected = " and ".join(f"'{named.get(axis, axis)}'" for axis in axes)
    table = read_table(path, is_header, expected)
    if len(table.rows) > 1 and matching(list(map(plain_name, table.rows[-1])), _TOTAL):
        raise table.error(-1, "this is a row of totals, and not a position. Delete it.")
    chosen = {role: table.columns.named(name, f"columns.{role}") for role, name in named.items()}
    found = [chosen[axis] if axis in chosen else table.find(axes[axis]) for axis in axes]
    pair = [column for column in found if column is not None]
    positions = np.column_stack([table.numbers(column) for column in pair])
    return PointTable(table, positions, chosen, names_degrees(table.columns, pair))


def names_degrees(columns: Columns, pair: list[int]) -> bool:
    """Return whether two columns are called longitude and latitude."""
    return all(map(re.search, _DEGREES, (columns.plain[column] for column in pair)))
