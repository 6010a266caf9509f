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

_BELOW = ("tunnel", "location", "indoor", "covered")
_KEYS = (*meaning.ALL_KEYS, *_BELOW, "area", "type", "width")
_IDS = ("osm_id", "osm_way_id", "full_id", "element", "element_type", "other_tags", "tags", "@id")
# The column that holds a tag's value without its key, and a column that must come with it.
_CLASSES = (
    ("fclass", "fclass"),  # Geofabrik
    ("type", "osm_id"),  # BBBike, and Geofabrik before 2016
)
_RENAMED_LINES = {"unknown": "road"}
_RENAMED_AREAS = {
    "river": "riverbank", "farm": "farmland", "airport": "aerodrome", "airfield": "aerodrome",
    "graveyard": "cemetery", "grave_yard": "cemetery",
}  # fmt: skip
_PARTLY_BELOW = "merged ways of which part may be a tunnel or a passage, kept whole"
_ABSENT = {"", "nan", "none", "null", "<na>", "na"}
_FLAGS = {"f": "no", "false": "no", "0": "no", "0.0": "no", "t": "yes", "true": "yes"}
_HSTORE = re.compile(r'"([^"]*)"\s*=>\s*"((?:[^"\\]|\\.)*)"')


def tagged_features(layer: Layer, repairs: Counter[str]) -> list[Feature] | None:
    """Return the features of a layer from OpenStreetMap, or None for any other layer.

    A polygon whose tags make no zone is returned as a plain one.
    """
    columns = layer.header()

    def column(name: str) -> list[Any] | None:
        return None if (found := columns.get(name)) is None else layer.column(found)[1]

    own = {key: cells for key in _KEYS if (cells := column(key)) is not None}
    keyed = any(key in own for key in meaning.KEYS)
    classes = next((column(c) for c, sign in _CLASSES if column(sign) and column(c)), None)
    ids = {name.lower().replace("osmid", "osm_id") for name in columns.spelled} & set(_IDS)
    ways = any(str(name).startswith("way/") for name in column("id") or ())
    if not ("highway" in own or classes or ids or ways):
        return None
    packed = [cells for name in ("other_tags", "tags") if (cells := column(name))]
    features, ways_of = list[Feature](), column("osmid")
    sides = defaultdict[str, list[shapely.Geometry]](list)
    for row, shape in enumerate(layer.shapes):
        raw = {key: value for cells in packed for key, value in _unpacked(cells[row]).items()}
        options = {key: _values(value) for key, value in raw.items() if key in _KEYS}
        options |= {key: found for key, cells in own.items() if (found := _values(cells[row]))}
        merged = _values(ways_of[row]) if ways_of else []
        for part in simple_parts(shape):
            if classes and not keyed:
                options |= _from_class(str(classes[row]).lower(), part, layer.name)
            made = _features(part, options, len(merged), repairs)
            features += made
            if "yes" in options.get("area", ()) and [f.zone for f in made] == [STREET]:
                for way in merged:
                    sides[way].append(part)
    # A graph holds a paved square as the edges around it.
    for edges in sides.values():
        squares = shapely.polygonize(shapely.get_parts(shapely.union_all(edges)))
        features += [Feature(square, STREET) for square in squares.geoms]
    return features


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


def _from_class(name: str, shape: shapely.Geometry, layer: str) -> dict[str, list[str]]:
    if shapely.get_dimensions(shape) < 2:
        name = _RENAMED_LINES.get(name, name)
        return {"highway": [name], "waterway": [name]}
    if name == "building" or "building" in layer.lower():
        return {"building": ["yes"]}
    name = "wetland" if name.startswith("wetland_") else _RENAMED_AREAS.get(name, name)
    return {key: [name] for key in ("natural", "waterway", "landuse", "leisure", "aeroway")}


def _features(
    shape: shapely.Geometry, options: dict[str, list[str]], ways: int, repairs: Counter[str]
) -> list[Feature]:
    if shapely.get_dimensions(shape) == 0:
        repairs[meaning.POINTS] += 1
        return []
    options = {
        key: values[: 3 if key in _BELOW else 8] for key, values in options.items() if values
    }
    for key in options.keys() & {"tunnel", "indoor", "covered", "area", "building"}:
        options[key] = [_FLAGS.get(value, value) for value in options[key]]
    if shapely.get_dimensions(shape) == 2 and options.get("highway") == ["pedestrian"]:
        options.setdefault("area", ["yes"])  # GDAL drops this tag once it has made the polygon
    # OSMnx lists only the values that its ways have, so a way without the tag leaves no trace.
    ways = max(ways, len(options.get("highway", ())))
    for key in _BELOW:
        if 0 < len(options.get(key, ())) < ways:
            options[key] = [*options[key], "no"]
    varied = [key for key in ("highway", "waterway", *_BELOW, "width") if key in options]
    first: Tags = {key: values[0] for key, values in options.items()}
    readings = [
        first | dict(zip(varied, chosen, strict=True))
        for chosen in product(*(options[key] for key in varied))
    ]
    if not any(meaning.area_zone(tags) or meaning.line_zone(tags) for tags in readings):
        if shapely.get_dimensions(shape) == 2:
            return [Feature(shape, None)]
        repairs[meaning.NO_ZONE] += 1
        return []
    partly_below = any(map(meaning.is_underground, readings))
    if not (readings := [tags for tags in readings if not meaning.is_underground(tags)]):
        repairs[meaning.UNDERGROUND] += 1
        return []
    repairs[_PARTLY_BELOW] += partly_below
    lines = {line for tags in readings if (line := meaning.line_zone(tags))}
    repairs["merged ways of several widths, given the widest"] += len(lines) > 1
    features = []
    if zone := meaning.area_zone(readings[0]):
        if shapely.get_dimensions(shape) == 2:
            features.append(Feature(shape, zone))
        elif shape.is_closed and shapely.get_num_points(shape) > 3:
            features.append(Feature(shapely.Polygon(shape), zone))
        elif not lines:
            repairs[meaning.NOT_CLOSED] += 1
    if lines and not (features and first.get("type") == "multipolygon"):
        if shapely.get_dimensions(shape) == 2:
            shape = shapely.orient_polygons(shape).boundary  # a roundabout, or an island
        widest = max(lines, key=lambda line: line[1])
        roads = meaning.road_classes(*readings)
        features += [Feature(part, *widest, roads=roads) for part in shapely.get_parts(shape)]
    return features
