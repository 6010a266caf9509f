"""From the layers of a GIS file, whatever its format, to a `CityMap`."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely

from aedes_fem.base.arrays import Floats
from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import WGS84, converted, in_degrees, unwrapped
from aedes_fem.inputs.maps import tags as meaning
from aedes_fem.inputs.maps.city import BUILDING, CityMap, Feature, MapOptions
from aedes_fem.inputs.maps.tagged import tagged_features
from aedes_fem.inputs.tables.columns import Columns, plain_name
from aedes_fem.inputs.vector import open_layers, read_chosen_layer
from aedes_fem.inputs.vector.layer import Layer, as_text, simple_parts
from aedes_fem.inputs.zone_names import MERGED, spellings

# Words in a layer's name, and columns, that show its polygons to be buildings.
_BUILDING_WORDS = re.compile(r"building|footprint|edific|construc|batiment|bangunan")
_BUILDING_COLUMNS = ("building", "building levels", "num floors", "area in meters", "confidence")


def read_gis(path: Path, domain: MapOptions) -> CityMap:
    """Read a map from one layer, or from all the layers of an OpenStreetMap export."""
    with open_layers(path) as readers:
        if domain.layer is None and len(readers) > 1 and not _wants_polygons(domain):
            city = _tagged_map((read() for read in readers.values()), domain)
            if city is not None:
                return city
        layer = read_chosen_layer(path, readers, domain.layer, "domain.layer")

    has_lines = (shapely.get_dimensions(layer.shapes) == 1).any()
    if domain.zone_column or (domain.columns and not has_lines):
        return _polygon_map(layer, domain)
    city = _tagged_map([layer], domain)
    if city is None:
        return _polygon_map(layer, domain)
    if not city.street_map and not domain.columns:
        return city
    if _wants_polygons(domain) and not (has_lines and city.street_map):
        return _polygon_map(layer, domain)

    needless_keys = domain.given("columns", "gaps")
    if needless_keys:
        raise InputError(
            f"domain.{needless_keys[0]} does not apply to {path}, which is a map of streets"
        )
    return city


def gaps_under(column: str) -> str:
    """Return the words of the note that counts and names the polygons without a number."""
    return f"gaps under '{column}'"


def speaks_of_buildings(name: str) -> bool:
    """Return whether the name of a file or a layer suggests footprints."""
    return bool(_BUILDING_WORDS.search(plain_name(name)))


def _wants_polygons(domain: MapOptions) -> bool:
    return bool(domain.given("zone_column", "columns", "gaps"))


def _crs(layer: Layer, domain: MapOptions) -> str:
    crs = domain.crs or layer.crs or (WGS84 if layer.usually_degrees else None)
    if crs is None:
        raise InputError(
            f"{layer.path} names no coordinate system (is its .prj file missing?). "
            'Set domain.crs, such as "EPSG:31983", or "local" for plain metres.'
        )
    return crs


def _tagged_map(layers: Iterable[Layer], domain: MapOptions) -> CityMap | None:
    """Return the map in layers that all come from OpenStreetMap, or else None."""
    features: list[Feature] = []
    repairs: Counter[str] = Counter()
    crs = None  # of the first layer, into which the others are converted
    credit = ""
    has_lines = False
    for layer in layers:
        repairs += layer.dropped
        dimensions = shapely.get_dimensions(layer.shapes)
        if not dimensions.any():
            repairs[meaning.POINTS] += len(dimensions)
            continue
        if layer.header().get("zone") is not None:
            return None
        layer_features = tagged_features(layer, repairs)
        if layer_features is None:
            return None
        layer_crs = _crs(layer, domain)
        if crs is None:
            crs = layer_crs
        if not credit:
            credit = layer.credit
        if (dimensions == 1).all():
            has_lines = True
        if layer_crs != crs:
            layer_features = _moved(
                layer_features, partial(converted, source=layer_crs, target=crs)
            )
        features += layer_features

    zoned = [feature for feature in features if feature.zone is not None]
    if crs is None or not (zoned or has_lines):  # districts, which have tags but no zone
        return None
    unzoned_count = len(features) - len(zoned)
    if unzoned_count and zoned and _are_the_land(features):
        repairs["polygons whose tags make no zone, taken for house"] += unzoned_count
        is_street_map = False
    else:
        repairs["polygons whose tags make no zone, left out"] += unzoned_count
        features = zoned
        is_street_map = True
    return CityMap(
        _in_one_piece(features, crs),
        crs,
        street_map=is_street_map,
        credit=credit or meaning.CREDIT,
        repairs=repairs,
    )


def _are_the_land(features: list[Feature]) -> bool:
    """Return whether features are districts or uses of land: polygons, not mostly buildings."""
    are_polygons = all(shapely.get_dimensions(feature.geometry) == 2 for feature in features)
    buildings = [feature for feature in features if feature.zone == BUILDING]
    return are_polygons and 2 * len(buildings) <= len(features)


class _Piece(NamedTuple):
    """A polygon, or a line with its width in metres, and the row of the layer that it is from."""

    row: int
    shape: shapely.Geometry
    width: float = 0.0


def _polygon_map(layer: Layer, domain: MapOptions) -> CityMap:
    """Read zoned polygons and lines, or plain polygons."""
    crs = _crs(layer, domain)
    repairs = layer.dropped.copy()
    columns = layer.header()
    zone_column = columns.get("zone")
    if domain.zone_column:
        zone_column = columns.named(domain.zone_column, "domain.zone_column")

    pieces = _pieces(layer, columns, zone_column is not None, repairs)
    rows = list(dict.fromkeys(piece.row for piece in pieces))
    zones = {} if zone_column is None else _zones(layer, zone_column, rows, repairs)
    numbers = [_numbers(layer, columns, name, rows, repairs) for name in domain.columns or ()]
    features = [
        Feature(shape, zones.get(row), width, values=tuple(by_row[row] for by_row in numbers))
        for row, shape, width in pieces
    ]

    has_building_name = speaks_of_buildings(f"{layer.name} {layer.path.name}")
    has_building_column = any(name in columns.plain for name in _BUILDING_COLUMNS)
    return CityMap(
        _in_one_piece(features, crs),
        crs,
        credit=layer.credit,
        repairs=repairs,
        mentions_buildings=has_building_name or has_building_column,
    )


def _pieces(layer: Layer, columns: Columns, has_zones: bool, repairs: Counter[str]) -> list[_Piece]:
    """Return the polygons of a layer, and the lines that have both a zone and a width."""
    parts = [(row, part) for row, shape in enumerate(layer.shapes) for part in simple_parts(shape)]
    line_rows = [row for row, part in parts if shapely.get_dimensions(part) == 1]
    widths = {}
    if has_zones and line_rows:
        width_column = columns.get("width")
        if width_column is not None:
            widths = dict(zip(line_rows, layer.numbers_in(width_column, line_rows), strict=True))

    pieces = []
    for row, part in parts:
        dimension = shapely.get_dimensions(part)
        if dimension == 2:
            pieces.append(_Piece(row, part))
        elif dimension == 1 and widths.get(row, 0) > 0:
            pieces.append(_Piece(row, part, widths[row]))
        else:
            repairs["points, and lines without a zone and a width, left out"] += 1
    return pieces


def _numbers(
    layer: Layer, columns: Columns, name: str, rows: list[int], repairs: Counter[str]
) -> dict[int, float]:
    """Return each row's number in one of `domain.columns`, with NaN for a gap."""
    numbers = layer.numbers_in(columns.named(name, "domain.columns"), rows)
    empty_rows = [rows[index] for index in np.flatnonzero(np.isnan(numbers))]
    if empty_rows:
        repairs[f"{gaps_under(name)} ({layer.named(empty_rows)})"] += len(empty_rows)
    repairs[f"negative values under '{name}', which may be codes"] += int((numbers < 0).sum())
    return dict(zip(rows, numbers.tolist(), strict=True))


def _zones(layer: Layer, column: int, rows: list[int], repairs: Counter[str]) -> dict[int, str]:
    """Return the zone of each row, with one spelling for each zone."""
    title, cells = layer.column(column)
    names = {}
    for row in rows:
        text = unicodedata.normalize("NFC", as_text(cells[row]))
        text = " ".join(text.split())
        names[row] = "".join(letter for letter in text if letter.isprintable())
        if not names[row]:
            raise layer.error(row, f"its '{title}' is empty. Every polygon needs a zone.")
    spelled = spellings(names.values())
    repairs[MERGED] += len(spelled) - len(set(spelled.values()))
    return {row: spelled[name] for row, name in names.items()}


def _in_one_piece(features: list[Feature], crs: str) -> list[Feature]:
    """Return the features with longitudes that run on past 180°, if the map lies across it."""
    if not features or not in_degrees(crs):
        return features
    # All shapes go through one call, since only the whole map shows whether it lies across.
    shapes = shapely.transform([feature.geometry for feature in features], unwrapped)
    return [
        replace(feature, geometry=shape) for feature, shape in zip(features, shapes, strict=True)
    ]


def _moved(features: list[Feature], move: Callable[[Floats], Floats]) -> list[Feature]:
    return [
        replace(feature, geometry=shapely.transform(feature.geometry, move)) for feature in features
    ]
