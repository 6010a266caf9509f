"""CSV files of positions: release points, probes and traps."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aedes_fem.base.arrays import Floats
from aedes_fem.inputs.tables import Table, matching, plain_name, read_table

_X = r"(x|lon|long|lng|longitude|longitud|east|easting)( (m|deg|degrees))?"
_Y = r"(y|lat|latitude|latitud|north|northing)( (m|deg|degrees))?"
_TOTAL = r"(grand )?(totals?|sum|soma|suma)( geral| general)?"


@dataclass(frozen=True)
class PointTable:
    """Positions in the map's own coordinates, and the table that they came from."""

    table: Table
    positions: Floats

    def names(self) -> list[str]:
        """Return the names in the file, or else the numbers of the rows."""
        for pattern in ("name|nome", "trap|probe|site|point|label", "id"):
            if (column := self.table.find(pattern)) is not None:
                return self.table.texts(column)
        return [str(row + 1) for row in range(len(self.positions))]

    def amounts(self, pattern: str) -> Floats | None:
        """Return a column that cannot be negative, if the file has it."""
        column = self.table.find(pattern)
        if column is None:
            return None
        values = self.table.numbers(column, counts=True)
        for row in np.flatnonzero(values < 0):
            raise self.table.error(int(row), f"'{self.table.header[column]}' cannot be negative")
        return values


def read_points(path: Path) -> PointTable:
    """Read a table with the columns x and y, or longitude and latitude."""
    table = read_table(
        path,
        lambda header: bool(matching(header, _X) and matching(header, _Y)),
        "x and y, or longitude and latitude",
    )
    if len(table.rows) > 1 and matching(list(map(plain_name, table.rows[-1])), _TOTAL):
        raise table.error(-1, "this is a row of totals, and not a position. Delete it.")
    columns = [column for name in (_X, _Y) if (column := table.find(name)) is not None]
    return PointTable(table, np.column_stack([table.numbers(column) for column in columns]))
