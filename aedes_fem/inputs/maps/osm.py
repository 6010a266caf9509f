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
from aedes_fem.inputs.maps.multipolygons import describing, is_inner, relation_area, runs
from aedes_fem.inputs.maps.osm_pbf import read_pbf
from aedes_fem.inputs.maps.osm_text import read_osm_text

_DAMAGE = (ParseError, RuntimeError, ValueError, TypeError, AttributeError, EOFError, OSError)


def read_osm(path: Path) -> CityMap:
    """Read XML, PBF or JSON."""
    binary = b"OSMHeader" in first_bytes(path, 32)
    try:
        extract = read_pbf(path) if binary else read_osm_text(path)
    except (*_DAMAGE, zlib.error, LookupError) as error:
        reason = f"an element lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: not a readable OpenStreetMap file ({reason})") from None
    bounds = _unwrap(extract)
    repairs = extract.dropped
    features, drawn = [], set()
    for relation in extract.relations.values():
        tags = _area_tags(relation, extract)
        if not (zone := meaning.area_zone(tags)):
            repairs[meaning.NO_ZONE] += 1
        elif meaning.is_underground(tags):
            repairs[meaning.UNDERGROUND] += 1
        elif (area := relation_area(relation, extract, repairs)) is not None:
            features.append(Feature(area, zone))
            drawn |= _repeating(relation, tags, extract)
    for number, way in extract.ways.items():
        features += _way_features(way, number in drawn, repairs)
    return CityMap(features, WGS84, True, bounds, meaning.CREDIT, repairs)


def _unwrap(extract: Extract) -> shapely.Geometry | None:
    """Let longitudes run on past 180° if the map lies across it, and return the bounds."""
    longitudes = [p[0] for way in extract.ways.values() for p in way.positions if p]
    longitudes += [x for box in extract.bounds for x in box[::2]]
    turn = 360 if crosses_180(longitudes) else 0
    for way in extract.ways.values() if turn else ():
        way.positions = [p and (p[0] + turn * (p[0] < 0), p[1]) for p in way.positions]
    boxes = [
        shapely.box(west + turn * (west < 0), south, east + turn * (east < 0), north)
        for west, south, east, north in extract.bounds
        if east - west < 359
    ]
    boxes = [box for box in boxes if box.area > 0]
    return shapely.union_all(boxes) if boxes else None


def _area_tags(relation: Relation, extract: Extract) -> Tags:
    """Return the tags of a relation's area. In the old style, they are on its outer ways."""
    kind = relation.tags.get("type", "multipolygon")
    if kind not in ("multipolygon", "boundary"):
        return {}
    if kind == "boundary" or any(key in relation.tags for key in meaning.ALL_KEYS):
        return relation.tags
    outer = [n for n, role in relation.members.items() if not is_inner(role) and n in extract.ways]
    tagged = [tags for n in outer if meaning.area_zone(tags := extract.ways[n].tags)]
    agree = len({meaning.area_zone(tags) for tags in tagged}) == 1
    bare = all(key.startswith("name") for key in describing(relation.tags))
    return tagged[0] if agree and bare and len(tagged) == _count_tagged(outer, extract) else {}


def _count_tagged(ways: list[int], extract: Extract) -> int:
    return sum(bool(describing(extract.ways[number].tags)) for number in ways)


def _repeating(relation: Relation, tags: Tags, extract: Extract) -> set[int]:
    """Return the members that only repeat the relation's tags, and so would fill its holes."""
    found = set()
    for number, role in relation.members.items():
        own = describing(extract.ways[number].tags) if number in extract.ways else {}
        same_zone = meaning.area_zone(own) == meaning.area_zone(tags)
        if same_zone and (not is_inner(role) or own.items() <= tags.items()):
            found.add(number)
    return found


def _way_features(way: Way, drawn: bool, repairs: Counter[str]) -> list[Feature]:
    area, line = None if drawn else meaning.area_zone(way.tags), meaning.line_zone(way.tags)
    if not area and not line:
        repairs[meaning.NO_ZONE] += bool(way.tags) and not drawn
        return []
    if meaning.is_underground(way.tags):
        repairs[meaning.UNDERGROUND] += 1
        return []
    positions = way.positions
    known = [position for position in positions if position is not None]
    roads = meaning.road_classes(way.tags)
    features = [Feature(run, *line, roads=roads) for run in runs(positions)] if line else []
    if area and len(known) > 2 and (positions[0] == positions[-1] or None in positions):
        features.append(Feature(shapely.polygons(known), area))
    if features:
        repairs["ways that lack nodes, built from the rest"] += len(known) < len(positions)
    elif line or len(known) < 2:
        repairs["ways whose nodes are not in the file, left out"] += 1
    else:
        repairs[meaning.NOT_CLOSED] += 1
    return features
