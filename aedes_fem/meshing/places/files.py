"""Places and probes that a scenario gives as a file: a table of points, or any vector layer."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import Frame
from aedes_fem.geometry.polygons import Shape, merged, repaired
from aedes_fem.inputs.field.points import NAME_PATTERNS, read_points
from aedes_fem.inputs.tables.column_use import record_columns
from aedes_fem.inputs.vector import LAYER_ENDINGS, read_layer
from aedes_fem.inputs.vector.layer import Layer, as_text
from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.sections import Probe

_SHARES = ("share", "weight|count")


def read_place(
    place: Place, frame: Frame, to_local: Callable[[Floats], Floats], key: str
) -> Shape | tuple[Floats, Floats | None]:
    """Return the area in a place's file, or its points with their shares, in local metres.

    The shares are None if the file has none. `to_local` converts the coordinates of a table.
    """
    assert place.file is not None
    chosen_columns = place.columns or {}
    layer = _layer(place.file, place, key)
    if layer is None:
        table = read_points(place.file, chosen_columns)
        return to_local(table.on_map(frame)), table.amounts("|".join(_SHARES))

    shapes = layer.in_frame(frame)
    dimensions = set(shapely.get_dimensions(shapes))
    if dimensions == {2}:
        if chosen_columns:
            raise InputError(f"{key}.columns: {place.file} holds polygons, which take no share")
        return merged(map(repaired, shapes))
    if dimensions != {0}:
        raise InputError(
            f"{place.file}: a place is either all polygons or all points, and this holds "
            f"{_contents(layer)}. Save them apart, or choose a layer with {key}.layer."
        )

    positions, rows = shapely.get_coordinates(shapes, return_index=True)
    column = _column(layer, chosen_columns, "share", _SHARES, key)
    if column is None:
        return positions, None
    # A feature of several points divides its share among them.
    return positions, layer.numbers_in(column, rows, counts=True) / np.bincount(rows)[rows]


def read_probes(probe: Probe, frame: Frame, key: str) -> tuple[list[str], Floats]:
    """Return the names of the points in a file, and their positions in local metres."""
    assert probe.file is not None
    chosen_columns = probe.columns or {}
    layer = _layer(probe.file, probe, key, points=True)
    if layer is None:
        names, table = read_points(probe.file, chosen_columns, probes=True).probes()
        return names, frame.to_local(table.on_map(frame))

    positions, rows = shapely.get_coordinates(layer.in_frame(frame), return_index=True)
    column = _column(layer, chosen_columns, "name", NAME_PATTERNS, key)
    cells = [None] * len(layer.shapes) if column is None else layer.column(column)[1]

    # The points of one feature share its name, and are numbered from 1.
    points_in_row = np.bincount(rows)
    numbers_in_row = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
    names = []
    for row, number in zip(rows, numbers_in_row, strict=True):
        name = as_text(cells[row]).strip() or str(layer.numbers[row])
        names.append(f"{name} {number}" if points_in_row[row] > 1 else name)
    return names, positions


def _layer(path: Path, source: Place | Probe, key: str, points: bool = False) -> Layer | None:
    """Return the layer in a file, or None if it is a table. With `points`, keep only those."""
    if path.suffix.lower() not in LAYER_ENDINGS:
        if source.layer is not None:
            raise InputError(f"{key}.layer: {path} is a table, which has no layers")
        return None
    if {"x", "y"} & set(source.columns or ()):
        raise InputError(f"{key}.columns: the positions in {path} are its shapes. Remove x and y.")
    layer = read_layer(path, source.layer, f"{key}.layer")
    if points:
        dimensions = shapely.get_dimensions(layer.shapes)
        if 0 not in dimensions:
            raise InputError(f"{path}: probes are points, and this holds {_contents(layer)}")
        layer = layer.only(dimensions == 0, "lines and polygons")
    layer.warn_of_dropped()
    return layer


def _column(
    layer: Layer, chosen_columns: dict[str, str], role: str, patterns: tuple[str, ...], key: str
) -> int | None:
    """Return the column for a role: the one that the user chose, or else one that fits a pattern.

    A choice of "" means that no column has the role.
    """
    setting = f"{key}.columns.{role}"
    if role not in chosen_columns:
        column = layer.header(skip_empty=True).find(*patterns, key=setting)
    elif chosen_columns[role]:
        column = layer.header().named(chosen_columns[role], setting)
    else:
        column = None
    record_columns(layer.header(), {} if column is None else {column: role})
    return column


def _contents(layer: Layer) -> str:
    counts = np.bincount(shapely.get_dimensions(layer.shapes), minlength=3)
    kinds = zip(counts, ("points", "lines", "polygons"), strict=True)
    return " and ".join(f"{count:,} {kind}" for count, kind in kinds if count) or "no shapes"
