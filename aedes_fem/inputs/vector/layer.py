"""A vector layer, whatever file it came from, and its way into the coordinates of a map."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.base.notices import warn
from aedes_fem.geometry.frame import LOCAL, WGS84, Frame, converted, parse_crs
from aedes_fem.inputs.tables.columns import Columns
from aedes_fem.inputs.tables.numbers import may_be_thousands

# Censuses withhold small counts as * (INEGI) or X (IBGE).
_GAPS = {"", "*", "x", "-", "--", ".", "..", "...", "na", "n/a", "nd", "n/d", "nan", "null", "none"}


@dataclass(frozen=True)
class Layer:
    """Flat shapes and their attributes, in the file's own coordinates. No shape is empty."""

    path: Path
    name: str
    shapes: np.ndarray
    columns: dict[str, list[Any]]  # a value for each shape; None where it has none
    numbers: np.ndarray  # of each feature in the file, from 1
    crs: str | None  # as the file declares it
    usually_degrees: bool = False  # the format means WGS 84 when the file declares nothing
    credit: str = ""
    dropped: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(
        cls, path: Path, name: str, shapes: Any, columns: dict[str, list[Any]], **rest: Any
    ) -> Self:
        """Return a layer of all the features that have a shape, and count the others."""
        shapes = shapely.force_2d(np.array(shapes, dtype=object))
        layer = cls(path, name, shapes, columns, np.arange(len(shapes)) + 1, **rest)
        points, owners = shapely.get_coordinates(shapes, return_index=True)
        broken_rows = owners[~np.isfinite(points).all(axis=1)]
        if len(broken_rows):
            raise layer.error(broken_rows[0], "its shape is broken (a coordinate is not finite)")
        return layer.only(shapely.get_num_coordinates(shapes) > 0, "features without a shape")

    def only(self, keep: np.ndarray, others: str) -> Self:
        """Return the features to `keep`, and count the rest as dropped under the name `others`."""
        rows = np.flatnonzero(keep)
        return replace(
            self,
            shapes=self.shapes[rows],
            columns={name: [values[i] for i in rows] for name, values in self.columns.items()},
            numbers=self.numbers[rows],
            dropped=self.dropped + Counter({f"{others}, left out": len(keep) - len(rows)}),
        )

    def error(self, row: int, problem: str) -> InputError:
        """Return an error that names the feature in `row`."""
        return InputError(f"{self.path}, feature {self.numbers[row]}: {problem}")

    def named(self, rows: list[int]) -> str:
        """Return words for a message that name the first few rows, by their numbers in the file."""
        numbers = ", ".join(str(self.numbers[row]) for row in rows[:5])
        if len(rows) == 1:
            return f"feature {numbers}"
        return f"features {numbers}, …" if len(rows) > 5 else f"features {numbers}"

    def header(self, *, skip_empty: bool = False) -> Columns:
        """Return the names of the columns, to search.

        `skip_empty` hides the columns without any value, of which KML and GPX have many.
        """
        names = [
            "" if skip_empty and not any(map(as_text, cells)) else name
            for name, cells in self.columns.items()
        ]
        return Columns(self.path, names)

    def column(self, column: int) -> tuple[str, list[Any]]:
        """Return the name and the cells of a column, by its position in the `header`."""
        return list(self.columns.items())[column]

    def numbers_in(self, column: int, rows: Iterable[int], *, counts: bool = False) -> Floats:
        """Return some rows of a column as numbers, with NaN in its gaps.

        The text 1,234 may as well be a thousand, and is refused. So is 1.234 among `counts`.
        """
        name, cells = self.column(column)
        values = []
        for row in rows:
            cell = cells[row]
            text = str(int(cell) if isinstance(cell, bool) else cell).strip().lower()
            unclear = isinstance(cell, str) and may_be_thousands(text)
            if unclear and (counts or "," in text):
                raise self.error(row, f"'{cell}' under '{name}' may hold decimals or thousands")
            try:
                value = np.nan if text in _GAPS else float(text.replace(",", "."))
            except ValueError:
                value = None
            if value is None or np.isinf(value):
                raise self.error(row, f"{cell!r:.40} under '{name}' is not a number")
            values.append(value)
        return np.array(values, dtype=float)

    def warn_of_dropped(self) -> None:
        """Warn of how many features were left out, and why."""
        for what, count in self.dropped.items():
            warn(f"{self.path}: {count:,} {what}")

    def in_frame(self, frame: Frame) -> np.ndarray:
        """Return the shapes in the local metres of a mesh."""
        return self._finite(shapely.transform(self.in_crs(frame.crs), frame.to_local))

    def in_crs(self, crs: str) -> np.ndarray:
        """Return the shapes in the coordinates of a map, which may be plain metres."""
        source = self.crs_beside(crs)
        if source == crs:
            return self.shapes
        return self._finite(shapely.transform(self.shapes, lambda xy: converted(xy, source, crs)))

    def crs_beside(self, crs: str) -> str:
        """Return the layer's system when it is used with a map in `crs`.

        A file that declares none shares the map's, unless it is GeoJSON that fits in degrees.
        """
        if self.crs == LOCAL:
            return crs
        in_degrees = (np.abs(shapely.get_coordinates(self.shapes)) <= (360, 90)).all()
        if self.crs is None:
            return WGS84 if self.usually_degrees and in_degrees and crs != LOCAL else crs
        if crs != LOCAL:
            return self.crs
        system = parse_crs(self.crs)
        if system.is_geographic and in_degrees:
            raise InputError(
                f"{self.path} is in longitude and latitude ({system.name}), but the map is in "
                "plain metres. Set domain.crs, or give this file in the map's own metres."
            )
        return LOCAL

    def _finite(self, shapes: np.ndarray) -> np.ndarray:
        """Return projected shapes as they are, but refuse any that could not be placed."""
        points, owners = shapely.get_coordinates(shapes, return_index=True)
        far_rows = owners[~(np.abs(points) < 1e12).all(axis=1)]
        if len(far_rows):
            row = far_rows[0]
            x, y = shapely.get_coordinates(self.shapes[row])[0]
            raise self.error(
                row,
                f"[{x:.8g}, {y:.8g}] is outside the map. Check the coordinate system that the "
                "file declares, and that longitude comes first.",
            )
        return shapes


def joined(layers: list[Layer]) -> Layer:
    """Return layers that share a coordinate system as one."""
    columns: dict[str, list[Any]] = {name: [] for layer in layers for name in layer.columns}
    for layer in layers:
        for name, values in columns.items():
            values += layer.columns.get(name, [None] * len(layer.shapes))
    shapes = np.concatenate([layer.shapes for layer in layers])
    return replace(
        layers[0],
        shapes=shapes,
        columns=columns,
        numbers=np.arange(len(shapes)) + 1,
        dropped=sum((layer.dropped for layer in layers), Counter()),
    )


def simple_parts(shape: shapely.Geometry) -> list[shapely.Geometry]:
    """Return a shape in parts of one kind each. Polygons that belong together stay together."""
    if isinstance(shape, shapely.GeometryCollection | shapely.MultiLineString):
        return [part for member in shape.geoms for part in simple_parts(member)]
    return [] if shape.is_empty else [shape]


def as_text(cell: Any) -> str:
    """Return a cell as a name. A whole number has no decimals, even in a column of floats."""
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.15g}"
    return "" if cell is None else str(cell)
