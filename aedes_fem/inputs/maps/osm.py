"""OpenStreetMap files. Extracts are cut off at their edges, so nothing is assumed to be whole."""

import zlib
from collections import Counter
from pathlib import Path
from xml.etree.ElementTree import ParseError

import shapely

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import first_bytes
from aedes_fem.geometry.frame import WGS84, crosses_180
from aedes_fem.inputs.maps import tags as meaning
from aedes_fem.inputs.maps.city import CityMap, Feature
from aedes_fem.inputs.maps.extract import Extract, Relation, Tags, Way
from aedes_fem.inputs.maps.multipolygons import describing_tags, is_inner, relation_area, stretches
from aedes_fem.inputs.maps.osm_pbf import read_pbf
from aedes_fem.inputs.maps.osm_text import read_osm_text

_DAMAGE = (
    ParseError, RuntimeError, ValueError, TypeError, AttributeError, EOFError, OSError,
    zlib.error, LookupError,
)  # fmt: skip


def read_osm(path: Path) -> CityMap:
    """Read a map of streets from XML, PBF or JSON."""
    is_binary = b"OSMHeader" in first_bytes(path, 32)
    try:
        extract = read_pbf(path) if is_binary else read_osm_text(path)
    except _DAMAGE as error:
        reason = f"an element lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: not a readable OpenStreetMap file ({reason})") from None
    _unwrap(extract)

    repairs = extract.dropped
    features = []
    drawn_ways: set[int] = set()  # whose area a relation has drawn already
    for relation in extract.relations.values():
        tags = _area_tags(relation, extract)
        zone = meaning.area_zone(tags)
        if not zone:
            repairs[meaning.NO_ZONE] += 1
        elif meaning.is_underground(tags):
            repairs[meaning.UNDERGROUND] += 1
        else:
            area = relation_area(relation, extract, repairs)
            if area is not None:
                features.append(Feature(area, zone))
                drawn_ways |= _repeating(relation, tags, extract)
    for number, way in extract.ways.items():
        features += _way_features(way, number in drawn_ways, repairs)

    return CityMap(
        features,
        WGS84,
        street_map=True,
        bounds=_downloaded_area(extract),
        credit=meaning.CREDIT,
        repairs=repairs,
    )


def _unwrap(extract: Extract) -> None:
    """Let the longitudes of an extract run on past 180°, if the map lies across it."""
    positions = (position for way in extract.ways.values() for position in way.positions)
    longitudes = [position[0] for position in positions if position]
    for west, _, east, _ in extract.bounds:
        longitudes += [west, east]
    # A box round the whole Earth says nothing about where the map ends.
    extract.bounds = [box for box in extract.bounds if box[2] - box[0] < 359]
    if not crosses_180(longitudes):
        return

    def eastward(longitude: float) -> float:
        return longitude + 360 if longitude < 0 else longitude

    for way in extract.ways.values():
        way.positions = [
            None if position is None else (eastward(position[0]), position[1])
            for position in way.positions
        ]
    extract.bounds = [
        (eastward(west), south, eastward(east), north)
        for west, south, east, north in extract.bounds
    ]


def _downloaded_area(extract: Extract) -> shapely.Geometry | None:
    boxes = [shapely.box(*sides) for sides in extract.bounds]
    boxes = [box for box in boxes if box.area > 0]
    return shapely.union_all(boxes) if boxes else None


def _area_tags(relation: Relation, extract: Extract) -> Tags:
    """Return the tags of a relation's area. In the old style, they are on its outer ways."""
    kind = relation.tags.get("type", "multipolygon")
    if kind not in ("multipolygon", "boundary"):
        return {}
    if kind == "boundary" or any(key in relation.tags for key in meaning.ALL_KEYS):
        return relation.tags
    if not all(key.startswith("name") for key in describing_tags(relation.tags)):
        return {}

    outer_tags = [
        extract.ways[number].tags
        for number, role in relation.members.items()
        if not is_inner(role) and number in extract.ways
    ]
    described = [tags for tags in outer_tags if describing_tags(tags)]
    zones = {meaning.area_zone(tags) for tags in described}
    all_agree = len(zones) == 1 and None not in zones
    return described[0] if all_agree else {}


def _repeating(relation: Relation, tags: Tags, extract: Extract) -> set[int]:
    """Return the members that only repeat the relation's tags, and so would fill its holes."""
    repeating = set()
    for number, role in relation.members.items():
        way_tags = describing_tags(extract.ways[number].tags) if number in extract.ways else {}
        same_zone = meaning.area_zone(way_tags) == meaning.area_zone(tags)
        if same_zone and (not is_inner(role) or way_tags.items() <= tags.items()):
            repeating.add(number)
    return repeating


def _way_features(way: Way, is_drawn: bool, repairs: Counter[str]) -> list[Feature]:
    """Return a way's lines, and its area unless a relation has drawn that."""
    area_zone = None if is_drawn else meaning.area_zone(way.tags)
    line = meaning.line_zone(way.tags)
    if not area_zone and not line:
        if way.tags and not is_drawn:
            repairs[meaning.NO_ZONE] += 1
        return []
    if meaning.is_underground(way.tags):
        repairs[meaning.UNDERGROUND] += 1
        return []

    positions = way.positions
    present = [position for position in positions if position is not None]
    lacks_nodes = len(present) < len(positions)
    features = []
    if line:
        zone, width = line
        roads = meaning.road_classes(way.tags)
        features += [Feature(shape, zone, width, roads=roads) for shape in stretches(positions)]
    if area_zone and len(present) > 2 and (positions[0] == positions[-1] or lacks_nodes):
        features.append(Feature(shapely.polygons(present), area_zone))

    if features:
        if lacks_nodes:
            repairs["ways that lack nodes, built from the rest"] += 1
    elif line or len(present) < 2:
        repairs["ways whose nodes are not in the file, left out"] += 1
    else:
        repairs[meaning.NOT_CLOSED] += 1
    return features
