"""GIS layers made from OpenStreetMap, by OSMnx, Geofabrik, QGIS, ogr2ogr and the like."""

import re
from collections import Counter, defaultdict
from itertools import product
from typing import Any

import shapely

from aedes_fem.inputs.maps import tags as meaning
from aedes_fem.inputs.maps.city import STREET, Feature
from aedes_fem.inputs.maps.extract import Tags
from aedes_fem.inputs.vector.layer import Layer, simple_parts

type TagChoices = dict[str, list[str]]  # each key's values: several where ways were merged

_UNDERGROUND_KEYS = ("tunnel", "location", "indoor", "covered")
_KEYS = (*meaning.ALL_KEYS, *_UNDERGROUND_KEYS, "area", "type", "width")
# Any one of these columns shows that a layer comes from OpenStreetMap.
_OSM_COLUMNS = (
    "osm_id",
    "osm_way_id",
    "full_id",
    "element",
    "element_type",
    "other_tags",
    "tags",
    "@id",
)
# The column that holds a tag's value without its key, and a column that must come with it.
_CLASSES = (
    ("fclass", "fclass"),  # Geofabrik
    ("type", "osm_id"),  # BBBike, and Geofabrik before 2016
)
# From the exporters' names of classes back to OpenStreetMap's values.
_RENAMED_LINES = {"unknown": "road"}
_RENAMED_AREAS = {
    "river": "riverbank", "farm": "farmland", "airport": "aerodrome", "airfield": "aerodrome",
    "graveyard": "cemetery", "grave_yard": "cemetery",
}  # fmt: skip
_PARTLY_BELOW = "merged ways of which part may be a tunnel or a passage, kept whole"
_ABSENT = {"", "nan", "none", "null", "<na>", "na"}
_FLAGS = {"f": "no", "false": "no", "0": "no", "0.0": "no", "t": "yes", "true": "yes"}
_HSTORE = re.compile(r'"([^"]*)"\s*=>\s*"((?:[^"\\]|\\.)*)"')  # "key"=>"value"


def tagged_features(layer: Layer, repairs: Counter[str]) -> list[Feature] | None:
    """Return the features of a layer from OpenStreetMap, or None for any other layer.

    A polygon whose tags make no zone is returned as a plain one.
    """
    columns = layer.header()

    def cells_of(name: str) -> list[Any]:
        column = columns.get(name)
        return [] if column is None else layer.column(column)[1]

    tag_columns = {key: cells_of(key) for key in _KEYS if columns.get(key) is not None}
    has_zone_keys = any(key in tag_columns for key in meaning.KEYS)
    classes: list[Any] = []
    for class_column, companion in _CLASSES:
        if not classes and cells_of(companion):
            classes = cells_of(class_column)
    names = {name.lower().replace("osmid", "osm_id") for name in columns.spelled}
    has_osm_column = not names.isdisjoint(_OSM_COLUMNS)
    has_way_ids = any(str(cell).startswith("way/") for cell in cells_of("id"))
    if not ("highway" in tag_columns or classes or has_osm_column or has_way_ids):
        return None

    packed_columns = [cells for cells in (cells_of("other_tags"), cells_of("tags")) if cells]
    way_ids = cells_of("osmid")
    features: list[Feature] = []
    sides_of_squares: dict[str, list[shapely.Geometry]] = defaultdict(list)
    for row, shape in enumerate(layer.shapes):
        choices = _tags_of_row(row, tag_columns, packed_columns)
        merged_ways = _values(way_ids[row]) if way_ids else []
        for part in simple_parts(shape):
            if classes and not has_zone_keys:
                choices |= _from_class(str(classes[row]).lower(), part, layer.name)
            part_features = _features(part, choices, len(merged_ways), repairs)
            features += part_features
            is_street = [feature.zone for feature in part_features] == [STREET]
            if is_street and "yes" in choices.get("area", ()):
                for way in merged_ways:
                    sides_of_squares[way].append(part)

    # A graph holds a paved square as the edges around it.
    for edges in sides_of_squares.values():
        squares = shapely.polygonize(shapely.get_parts(shapely.union_all(edges)))
        features += [Feature(square, STREET) for square in squares.geoms]
    return features


def _tags_of_row(
    row: int, tag_columns: dict[str, list[Any]], packed_columns: list[list[Any]]
) -> TagChoices:
    """Return a row's tags. A tag's own column overrules one that packs many tags into a cell."""
    choices = {}
    for cells in packed_columns:
        for key, value in _unpacked(cells[row]).items():
            if key in _KEYS:
                choices[key] = _values(value)
    for key, cells in tag_columns.items():
        values = _values(cells[row])
        if values:
            choices[key] = values
    return choices


def _unpacked(cell: Any) -> dict[str, Any]:
    return cell if isinstance(cell, dict) else dict(_HSTORE.findall(str(cell)))


def _values(cell: Any) -> list[str]:
    """Return the values in a cell. OSMnx lists those of the ways that it has merged."""
    text = str(cell).strip()
    if text.startswith(("[", "(")):
        text = re.sub(r"^\(\d+:", "", text).strip("[]()")  # GDAL writes a list as (2:a,b)
        items = [quoted or bare for quoted, bare in re.findall(r"['\"](.*?)['\"]|([^,\s]+)", text)]
    else:
        items = [text]
    return sorted({item.lower() for item in items} - _ABSENT)


def _from_class(name: str, shape: shapely.Geometry, layer: str) -> TagChoices:
    """Return a class, which is a tag's value without its key, under every key that it may have."""
    if shapely.get_dimensions(shape) < 2:
        name = _RENAMED_LINES.get(name, name)
        return {"highway": [name], "waterway": [name]}
    if name == "building" or "building" in layer.lower():
        return {"building": ["yes"]}
    name = "wetland" if name.startswith("wetland_") else _RENAMED_AREAS.get(name, name)
    return {key: [name] for key in ("natural", "waterway", "landuse", "leisure", "aeroway")}


def _features(
    shape: shapely.Geometry, choices: TagChoices, way_count: int, repairs: Counter[str]
) -> list[Feature]:
    """Return the area and the lines of one shape, into which `way_count` ways were merged."""
    dimension = shapely.get_dimensions(shape)
    if dimension == 0:
        repairs[meaning.POINTS] += 1
        return []
    is_polygon = dimension == 2

    readings = _readings(choices, is_polygon, way_count)
    if not any(meaning.area_zone(tags) or meaning.line_zone(tags) for tags in readings):
        if is_polygon:
            return [Feature(shape, None)]
        repairs[meaning.NO_ZONE] += 1
        return []
    on_surface = [tags for tags in readings if not meaning.is_underground(tags)]
    if not on_surface:
        repairs[meaning.UNDERGROUND] += 1
        return []
    if len(on_surface) < len(readings):
        repairs[_PARTLY_BELOW] += 1

    lines = set(filter(None, map(meaning.line_zone, on_surface)))  # each a zone and a width
    if len(lines) > 1:
        repairs["merged ways of several widths, given the widest"] += 1

    features = []
    area_zone = meaning.area_zone(on_surface[0])
    if area_zone:
        if is_polygon:
            features.append(Feature(shape, area_zone))
        elif shape.is_closed and shapely.get_num_points(shape) > 3:
            features.append(Feature(shapely.Polygon(shape), area_zone))
        elif not lines:
            repairs[meaning.NOT_CLOSED] += 1

    is_only_an_area = bool(features) and readings[0].get("type") == "multipolygon"
    if lines and not is_only_an_area:
        if is_polygon:
            shape = shapely.orient_polygons(shape).boundary  # a roundabout, or an island
        zone, width = max(lines, key=lambda line: line[1])
        roads = meaning.road_classes(*on_surface)
        features += [Feature(part, zone, width, roads=roads) for part in shapely.get_parts(shape)]
    return features


def _readings(choices: TagChoices, is_polygon: bool, way_count: int) -> list[Tags]:
    """Return each set of tags that one of the merged ways may have had."""
    # The limits keep the number of combinations small.
    choices = {
        key: values[: 3 if key in _UNDERGROUND_KEYS else 8]
        for key, values in choices.items()
        if values
    }
    for key in choices.keys() & {"tunnel", "indoor", "covered", "area", "building"}:
        choices[key] = [_FLAGS.get(value, value) for value in choices[key]]
    if is_polygon and choices.get("highway") == ["pedestrian"]:
        choices.setdefault("area", ["yes"])  # GDAL drops this tag once it has made the polygon

    # OSMnx lists only the values that its ways have, so a way without the tag leaves no trace.
    way_count = max(way_count, len(choices.get("highway", ())))
    for key in _UNDERGROUND_KEYS:
        if 0 < len(choices.get(key, ())) < way_count:
            choices[key] = [*choices[key], "no"]

    varied = [key for key in ("highway", "waterway", *_UNDERGROUND_KEYS, "width") if key in choices]
    first_values = {key: values[0] for key, values in choices.items()}
    return [
        first_values | dict(zip(varied, combination, strict=True))
        for combination in product(*(choices[key] for key in varied))
    ]
