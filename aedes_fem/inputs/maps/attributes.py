"""From the rows of a GIS layer, whatever its file format, to a `CityMap`."""

import math
import unicodedata
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import shapely

from aedes_fem.base.errors import InputError, require_known
from aedes_fem.geometry.frame import WGS84
from aedes_fem.inputs.maps import tags as meaning
from aedes_fem.inputs.maps.city import (
    BUILDING,
    HOUSE,
    OPEN,
    PARK,
    STREET,
    WATER,
    CityMap,
    Feature,
    MapOptions,
)
from aedes_fem.inputs.vector import read_layer

type Row = tuple[shapely.Geometry | None, dict[str, Any]]

_USUAL_ZONES = (HOUSE, STREET, PARK, WATER, OPEN, BUILDING)


def read_gis(path: Path, domain: MapOptions) -> CityMap:
    """Read a map from a vector layer."""
    layer = read_layer(path, domain.layer, "domain.layer")
    crs = domain.crs or layer.crs or (WGS84 if layer.usually_degrees else None)
    if crs is None:
        raise InputError(
            f"{path} names no coordinate system (is its .prj file missing?). "
            'Set domain.crs, such as "EPSG:31983", or "local" for plain metres.'
        )
    rows = [(s, {k: v[i] for k, v in layer.columns.items()}) for i, s in enumerate(layer.shapes)]
    city = city_from_rows(path, rows, crs, domain)
    return replace(city, credit=layer.credit or city.credit, repairs=city.repairs + layer.dropped)


def city_from_rows(path: Path, rows: list[Row], crs: str, domain: MapOptions) -> CityMap:
    """Read rows as zoned polygons, as plain blocks, or as OpenStreetMap features with tags."""
    names = list(dict.fromkeys(name for _, properties in rows for name in properties))
    zone_column = _column(path, domain.zone_column or "zone", names, bool(domain.zone_column))
    columns = [_column(path, name, names, True) for name in domain.columns or ()]
    tagged = zone_column is None and "highway" in names
    repairs: Counter[str] = Counter()
    features = []
    for number, (geometry, properties) in enumerate(rows, start=1):
        if geometry is None or geometry.is_empty:
            repairs["features without a shape, left out"] += 1
            continue
        where = f"{path}, feature {number}"
        values = tuple(_number(_get(properties, name), name, where) for name in columns)
        for part in _parts(geometry):
            if tagged:
                features += _tagged(part, properties)
                continue
            zone = _zone(_get(properties, zone_column), zone_column, where) if zone_column else None
            line = shapely.get_dimensions(part) == 1
            width = _number(_get(properties, "width"), "width", where) if line else 0
            if shapely.get_dimensions(part) == 2 or (zone and 0 < width < math.inf):
                features.append(Feature(part, zone, width, values))
            else:
                repairs["points, and lines without a zone and a width, left out"] += 1
    credit = meaning.CREDIT if tagged else ""
    return CityMap(features, crs, tagged, credit=credit, repairs=repairs)


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().lower()


def _get(properties: dict[str, Any], column: str | None) -> Any:
    """Shapefiles often hold their column names in capitals."""
    if column in properties:
        return properties[column]
    return next((v for name, v in properties.items() if _key(name) == _key(column or "")), None)


def _column(path: Path, wanted: str, names: list[str], required: bool) -> str | None:
    if any(_key(name) == _key(wanted) for name in names):
        return wanted
    if required:
        require_known(wanted, names, "column", str(path))
    return None


def _parts(geometry: shapely.Geometry) -> list[shapely.Geometry]:
    if isinstance(geometry, shapely.GeometryCollection):
        return [part for member in geometry.geoms for part in _parts(member)]
    return [shapely.force_2d(geometry)]


def _zone(value: object, column: str, where: str) -> str:
    if isinstance(value, float):
        value = None if math.isnan(value) else f"{value:.15g}"
    name = " ".join(unicodedata.normalize("NFC", str(value)).split())
    if value is None or not name:
        raise InputError(f"{where}: its '{column}' is empty. Every polygon needs a zone.")
    name = "".join(letter for letter in name if letter.isprintable())
    return name.lower() if name.lower() in _USUAL_ZONES else name


def _number(value: Any, column: str | None, where: str) -> float:
    if value is None or value == "":
        return math.nan
    try:
        return float(value)
    except (TypeError, ValueError):
        raise InputError(f"{where}: {value!r} under '{column}' is not a number") from None


def _tagged(geometry: shapely.Geometry, properties: dict[str, Any]) -> list[Feature]:
    tags = {key: str(value) for key, value in properties.items() if value is not None}
    if meaning.is_underground(tags) or shapely.get_dimensions(geometry) == 0:
        return []
    if shapely.get_dimensions(geometry) == 2:
        if zone := meaning.area_zone(tags):
            return [Feature(geometry, zone)]
        geometry = shapely.orient_polygons(geometry).boundary  # a roundabout, or an island
    line = meaning.line_zone(tags)
    return [Feature(part, *line) for part in shapely.get_parts(geometry)] if line else []
