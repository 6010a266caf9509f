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
_FARTHEST_DEGREES = 1.0


@dataclass(frozen=True)
class Positions:
    """The position of each row: in local metres, or in degrees that the map cannot place."""

    points: Floats
    on_map: bool


@dataclass(frozen=True)
class _Written:
    """Positions as a file gives them, before their coordinate system is settled."""

    points: Floats  # NaN where there is none
    says_degrees: bool = False  # the columns are called longitude and latitude
    crs: str | None = None


def read_positions(file: ObservationFile, frame: Frame) -> Positions | None:
    """Return the positions, if there are any, and leave out rows without a possible one."""
    if file.options.positions is not None:
        trap = file.column("trap")
        if trap is None:
            raise file.missing("the trap's name, which observations.positions needs", "trap")
        columns = [trap]
        written = _joined(file, trap, file.options.positions, frame)
        remedy = f"Check that {file.options.positions} has the same names."
    else:
        columns = _coordinate_columns(file, frame)
        if not columns:
            return None
        written = _from_table(file.table, columns, frame)
        remedy = 'To fit without positions, give x = "" and y = "" in observations.columns.'
    file.leave_out_faulty(np.isnan(written.points).any(axis=1), "no position", columns, remedy)
    if not file.used.any():
        return Positions(written.points, on_map=True)

    crs = file.options.crs or written.crs
    middle = np.median(written.points[file.used], axis=0)
    may_be_degrees = written.says_degrees and (np.abs(middle) <= (360, 90)).all()
    if frame.crs == LOCAL:
        offsets = np.abs(written.points - middle).max(axis=1)
        # Metres that a file calls longitude and latitude lie farther apart than a city's degrees.
        look_like_degrees = may_be_degrees and np.median(offsets[file.used]) < _FARTHEST_DEGREES
        if (crs is not None and in_degrees(crs)) or look_like_degrees:
            positions = Positions(written.points, on_map=False)
            is_far = offsets > _FARTHEST_DEGREES
            file.note(~is_far, "longitude and latitude only tell traps apart: the map is in metres")
        else:
            positions = Positions(frame.to_local(written.points), on_map=True)
            is_far = offsets > _FARTHEST
    else:
        if crs is None and may_be_degrees and not in_degrees(frame.crs):
            crs = _nearer_system(middle, frame)
        points = written.points
        if crs not in (None, LOCAL, frame.crs):
            points = converted(points, str(crs), frame.crs)
        positions = Positions(frame.to_local(points), on_map=True)
        is_far = ~(np.hypot(*positions.points.T) < _FARTHEST)

    remedy = "Longitude comes first. For another coordinate system, give observations.crs."
    file.leave_out_faulty(is_far, "an impossible position, over 100 km away", columns, remedy)
    return positions


def _coordinate_columns(file: ObservationFile, frame: Frame) -> list[int]:
    """Return the columns of x and y, or of x alone for a map that may be a line, or none."""
    x = file.column("x")
    y = file.column("y")
    if x is None and y is None:
        return []
    on_line = x is not None and file.columns.plain[x] in ("x", "xm") and frame.crs == LOCAL
    if x is None or (y is None and not on_line):
        raise file.missing("the other coordinate", "x" if x is None else "y")
    file.use("x", x)
    file.use("y", y)
    return [x] if y is None else [x, y]


def _nearer_system(point: Floats, frame: Frame) -> str:
    """Return WGS 84 or the map's own system, whichever puts a point nearer to the map.

    A map about the origin of its system has metres that are small enough to be degrees.
    """
    readings = {WGS84: converted(point[None], WGS84, frame.crs), frame.crs: point}
    return min(readings, key=lambda crs: np.abs(readings[crs] - frame.origin).sum())


def _from_table(table: Table, axes: list[int], frame: Frame) -> _Written:
    says_degrees = len(axes) == 2 and names_degrees(table.columns, axes)
    columns = []
    for axis in axes:
        texts = table.texts(axis)
        numbers = {text: parse_number(text) for text in set(texts)}
        values = np.array([numbers[text] for text in texts], dtype=float)
        columns.append(values)
        if not says_degrees and not in_degrees(frame.crs):
            # In metres, 1,234 may be thousands. This raises an error if the column leaves it open.
            table.only(np.flatnonzero(np.isfinite(values))).numbers(axis)
    return _Written(np.column_stack(columns), says_degrees)


def _joined(file: ObservationFile, trap: int, path: Path, frame: Frame) -> _Written:
    """Return the position of each row, looked up by its trap's name in the file `path`."""
    names, written = _listed(file, trap, path, frame)
    by_name: dict[str, Floats] = {}
    for name, point in zip(names, written.points, strict=True):
        if not name or not np.isfinite(point).all():
            continue
        first_point = by_name.setdefault(label(name), point)
        if (first_point != point).any():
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
        """Return the column that is named as in the table of counts, or else as usual."""
        given = file.options.columns.get(role)
        patterns = ROLES[role]
        if role == "trap":
            given = [file.columns.spelled[trap]]
            patterns = (*patterns, "id|code|codigo|label")
        column = columns.get(given[0]) if given else None
        if column is None:
            column = columns.without_spaces().find(*patterns)
        if column is None:
            raise columns.missing(f"the traps' names, such as {file.title(trap)}")
        return column

    if path.suffix.lower() == ".json":
        content = read_json(path)
        if _is_plain(content):
            points = [_pair(path, name, value) for name, value in content.items()]
            return list(content), _Written(np.array(points), says_degrees=frame.crs != LOCAL)

    if path.suffix.lower() in LAYER_ENDINGS:
        layer = read_layer(path, key=None)
        layer = layer.only(
            shapely.get_type_id(layer.shapes) == shapely.GeometryType.POINT, "other shapes"
        )
        if not len(layer.shapes):
            raise InputError(f"{path}: traps are points, and this holds none")
        _, cells = layer.column(find(layer.header(skip_empty=True), "trap"))
        crs = layer.crs
        if not crs and frame.crs != LOCAL:
            crs = layer.crs_beside(frame.crs)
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
    """Return whether JSON is a table of traps by name, and not GeoJSON."""
    return isinstance(content, dict) and bool(content) and not {"type", "features"} & set(content)


def _pair(path: Path, name: str, value: object) -> list[float]:
    """Return a position given as [x, y], or as an object of longitude and latitude."""
    if isinstance(value, dict):
        keys = Columns(path, value).without_spaces().plain
        pairs = list(zip(keys, value.values(), strict=True))
        xs = [entry for key, entry in pairs if re.fullmatch(ROLES["x"][0], key)]
        ys = [entry for key, entry in pairs if re.fullmatch(ROLES["y"][0], key)]
        value = xs + ys
    if value is None:
        return [np.nan, np.nan]
    if not isinstance(value, list) or len(value) not in (2, 3):
        raise InputError(f"{path}: expected [x, y] for the trap '{name}', found {value!r:.60}")
    numbers = (parse_number(str(entry)) for entry in value[:2])
    return [np.nan if number is None else number for number in numbers]
