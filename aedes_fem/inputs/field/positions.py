"""Where traps stood: from the table of counts, or joined from another file by the trap's name."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import LOCAL, WGS84, Frame, converted, in_degrees
from aedes_fem.inputs.field.file import ObservationFile
from aedes_fem.inputs.field.names import ROLES
from aedes_fem.inputs.field.points import names_degrees
from aedes_fem.inputs.tables.column_use import record_columns
from aedes_fem.inputs.tables.columns import Columns, matching
from aedes_fem.inputs.tables.labels import label
from aedes_fem.inputs.tables.numbers import parse_number
from aedes_fem.inputs.tables.table import Table, read_table
from aedes_fem.inputs.text import read_json
from aedes_fem.inputs.vector import LAYER_ENDINGS, read_layer
from aedes_fem.inputs.vector.layer import as_text

_FARTHEST = 1e5  # metres from the middle of the map: no city is larger
_CITY = 1.0  # the same, in degrees


@dataclass(frozen=True)
class Positions:
    """The position of each row: in local metres, or in degrees that the map cannot place."""

    points: Floats
    on_map: bool


@dataclass(frozen=True)
class _Written:
    points: Floats  # NaN where there is none
    says_degrees: bool = False
    crs: str | None = None


def read_positions(file: ObservationFile, frame: Frame) -> Positions | None:
    """Return the positions, if there are any, and leave out rows without a possible one."""
    if file.options.positions is not None:
        if (trap := file.column("trap")) is None:
            raise file.missing("the trap's name, which observations.positions needs", "trap")
        shown, written = [trap], _joined(file, trap, file.options.positions, frame)
        remedy = f"Check that {file.options.positions} has the same names."
    else:
        x, y = file.column("x"), file.column("y")
        if x is None and y is None:
            return None
        on_line = x is not None and file.columns.plain[x] in ("x", "xm") and frame.crs == LOCAL
        if x is None or (y is None and not on_line):
            raise file.missing("the other coordinate", "x" if x is None else "y")
        shown = [x] if y is None else [x, y]
        file.use("x", x)
        file.use("y", y)
        written = _from_table(file.table, shown, frame)
        remedy = 'To fit without positions, give x = "" and y = "" in observations.columns.'
    missing = np.isnan(written.points).any(axis=1)
    file.leave_out_faulty(missing, "no position", shown, remedy)
    if not file.used.any():
        return Positions(written.points, on_map=True)
    crs = file.options.crs or written.crs
    middle = np.median(written.points[file.used], axis=0)
    degrees = written.says_degrees and (np.abs(middle) <= (360, 90)).all()
    if frame.crs == LOCAL:
        offsets = np.abs(written.points - middle).max(axis=1)
        # Metres that a file calls longitude and latitude lie farther apart than a city's degrees.
        on_map = not (degrees and np.median(offsets[file.used]) < _CITY)
        on_map &= crs is None or not in_degrees(crs)
        points = frame.to_local(written.points) if on_map else written.points
        far = offsets > (_FARTHEST if on_map else _CITY)
        if not on_map:
            file.note(~far, "longitude and latitude only tell traps apart: the map is in metres")
    else:
        if crs is None and degrees and not in_degrees(frame.crs):
            # A map about the origin of its system has metres that are small enough to be degrees.
            readings = {WGS84: converted(middle[None], WGS84, frame.crs), frame.crs: middle}
            crs = min(readings, key=lambda name: np.abs(readings[name] - frame.origin).sum())
        points = written.points
        if crs not in (None, LOCAL, frame.crs):
            points = converted(points, str(crs), frame.crs)
        points, on_map = frame.to_local(points), True
        far = ~(np.hypot(*points.T) < _FARTHEST)
    remedy = "Longitude comes first. For another coordinate system, give observations.crs."
    file.leave_out_faulty(far, "an impossible position, over 100 km away", shown, remedy)
    return Positions(points, on_map)


def _from_table(table: Table, axes: list[int], frame: Frame) -> _Written:
    says_degrees = len(axes) == 2 and names_degrees(table.columns, axes)
    columns = []
    for axis in axes:
        texts = table.texts(axis)
        numbers = {text: parse_number(text) for text in set(texts)}
        columns.append(values := np.array([numbers[text] for text in texts], dtype=float))
        if not says_degrees and not in_degrees(frame.crs):  # in metres, 1,234 may be thousands
            table.only(np.flatnonzero(np.isfinite(values))).numbers(axis)
    return _Written(np.column_stack(columns), says_degrees)


def _joined(file: ObservationFile, trap: int, path: Path, frame: Frame) -> _Written:
    names, written = _listed(file, trap, path, frame)
    by_name: dict[str, Floats] = {}
    for name, point in zip(names, written.points, strict=True):
        is_given = name and np.isfinite(point).all()
        if is_given and (by_name.setdefault(label(name), point) != point).any():
            raise InputError(
                f"{path}: the trap '{name}' has two positions. Keep one, or give a trap that "
                "was moved a new name."
            )
    nowhere = np.full(2, np.nan)
    points = np.array(file.each(trap, lambda name: by_name.get(label(name), nowhere)))
    return _Written(points, written.says_degrees, written.crs)


def _listed(
    file: ObservationFile, trap: int, path: Path, frame: Frame
) -> tuple[list[str], _Written]:
    """Return the names and positions in a table, a GIS layer, or JSON of name: [x, y]."""

    def find(columns: Columns, role: str) -> int:
        given = [file.columns.spelled[trap]] if role == "trap" else file.options.columns.get(role)
        column = columns.get(given[0]) if given else None
        if column is None:
            last = "id|code|codigo|label" if role == "trap" else "(?!)"
            column = columns.without_spaces().find(*ROLES[role], last)
        if column is None:
            raise columns.missing(f"the traps' names, such as {file.title(trap)}")
        return column

    if path.suffix.lower() == ".json" and _is_plain(content := read_json(path)):
        points = [_pair(path, name, value) for name, value in content.items()]
        return list(content), _Written(np.array(points), says_degrees=frame.crs != LOCAL)
    if path.suffix.lower() in LAYER_ENDINGS:
        layer = read_layer(path, key=None)
        layer = layer.only(shapely.get_type_id(layer.shapes) == 0, "other shapes")
        if not len(layer.shapes):
            raise InputError(f"{path}: traps are points, and this holds none")
        _, cells = layer.column(find(layer.header(skip_empty=True), "trap"))
        crs = layer.crs or (None if frame.crs == LOCAL else layer.crs_beside(frame.crs))
        written = _Written(shapely.get_coordinates(layer.shapes), crs=crs)
        return [as_text(cell).strip() for cell in cells], written

    def is_header(columns: Columns) -> bool:
        return all(
            matching(columns.without_spaces().plain, "|".join(ROLES[axis]))
            or any(columns.get(name) is not None for name in file.options.columns.get(axis, ()))
            for axis in "xy"
        )

    table = read_table(path, is_header, "x and y, or longitude and latitude")
    axes = [find(table.columns, axis) for axis in "xy"]
    names = find(table.columns, "trap")
    record_columns(table.columns, {names: "trap", axes[0]: "x", axes[1]: "y"})
    return table.texts(names), _from_table(table, axes, frame)


def _is_plain(content: object) -> bool:
    return isinstance(content, dict) and bool(content) and not {"type", "features"} & set(content)


def _pair(path: Path, name: str, value: object) -> list[float]:
    """Return a position given as [x, y], or as an object of longitude and latitude."""
    if isinstance(value, dict):
        keys = Columns(path, value).without_spaces().plain
        pairs = list(zip(keys, value.values(), strict=True))
        value = [v for axis in "xy" for key, v in pairs if re.fullmatch(ROLES[axis][0], key)]
    if value is None:
        return [np.nan, np.nan]
    if not isinstance(value, list) or len(value) not in (2, 3):
        raise InputError(f"{path}: expected [x, y] for the trap '{name}', found {value!r:.60}")
    numbers = (parse_number(str(entry)) for entry in value[:2])
    return [np.nan if number is None else number for number in numbers]
