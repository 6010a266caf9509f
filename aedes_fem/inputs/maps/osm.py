"""OpenStreetMap files. Extracts are cut off at their edges, so nothing is assumed to be whole."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import shapely

from aedes_fem.base.errors import InputError
from aedes_fem.geometry.frame import WGS84
from aedes_fem.geometry.polygons import repaired
from aedes_fem.inputs.maps import tags as meaning
from aedes_fem.inputs.maps.city import CityMap, Feature, MapOptions

type _Position = tuple[float, float]
type _Tags = dict[str, str]


def read_osm(path: Path, domain: MapOptions) -> CityMap:
    """Read .osm, .osm.gz, .osm.bz2 or .osm.pbf."""
    for key in domain.given("columns", "zone_column", "layer", "gaps"):
        raise InputError(f"domain.{key} does not apply to an OpenStreetMap file")
    try:
        bounds, relations, ways = _read(path)
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{path}: not a readable OpenStreetMap file ({error})") from None
    repairs: Counter[str] = Counter()
    features = []
    for tags, positions in ways.values():
        features += _way_features(tags, positions, repairs)
    for tags, members in relations:
        parts = [(role, ways[way][1]) for role, way in members if way in ways]
        if (area := _multipolygon(parts, repairs)) is not None:
            if len(parts) < len(members):
                repairs["multipolygons that lack members, built from the rest"] += 1
            features.append(Feature(area, meaning.area_zone(tags)))
    return CityMap(features, WGS84, True, bounds, meaning.CREDIT, repairs)


def _read(path: Path) -> tuple[Any, list[Any], dict[int, tuple[_Tags, list[_Position | None]]]]:
    """Read relations, ways and nodes in a pass each, so that their order does not matter."""
    import osmium

    def scan(kind: Any) -> Any:
        return osmium.FileProcessor(osmium.io.File(str(path), _format(path)), kind)

    box = scan(osmium.osm.NOTHING).header.box()
    corners = (box.bottom_left, box.top_right)
    bounds = tuple(v for c in corners for v in (c.lon, c.lat)) if box.valid() else None
    relations = [
        (tags, [(member.role, member.ref) for member in relation.members if member.type == "w"])
        for relation in scan(osmium.osm.RELATION)
        if (tags := dict(relation.tags)).get("type") == "multipolygon"
        and meaning.area_zone(tags)
        and not meaning.is_underground(tags)
    ]
    members = {way for _, parts in relations for _, way in parts}
    ways, places = {}, dict[int, _Position | None]()
    for way in scan(osmium.osm.WAY):
        if way.visible and (way.id in members or any(key in way.tags for key in meaning.KEYS)):
            ways[way.id] = (dict(way.tags), [node.ref for node in way.nodes])
            for node in way.nodes:  # Overpass's "out geom" puts the positions on the way
                places[node.ref] = (node.lon, node.lat) if node.location.valid() else None
    for node in scan(osmium.osm.NODE):
        if node.id in places and node.location.valid():
            places[node.id] = (node.lon, node.lat)
    return bounds, relations, {n: (t, [places[r] for r in refs]) for n, (t, refs) in ways.items()}


def _format(path: Path) -> str:
    """Go by content, as browsers unpack downloads without renaming them."""
    with path.open("rb") as file:
        start = file.read(32)
    if b"OSMHeader" in start:
        return "pbf"
    return {b"\x1f\x8b": "osm.gz", b"BZ": "osm.bz2"}.get(start[:2], "osm")


def _runs(positions: list[_Position | None]) -> Iterator[shapely.LineString]:
    """Yield the stretches of a way whose nodes are in the file."""
    for present, group in groupby(positions, key=lambda position: position is not None):
        if present and len(run := list(group)) > 1:
            yield shapely.LineString(run)


def _way_features(
    tags: _Tags, positions: list[_Position | None], repairs: Counter[str]
) -> list[Feature]:
    area, line = meaning.area_zone(tags), meaning.line_zone(tags)
    if not area and not line:
        return []
    if meaning.is_underground(tags):
        repairs["tunnels, culverts and other underground ways left out"] += 1
        return []
    known = [position for position in positions if position is not None]
    if len(known) < len(positions):
        repairs["ways that lack nodes, built from the rest"] += 1
    features = [Feature(run, *line) for run in _runs(positions)] if line else []
    if area and len(known) > 2 and (positions[0] == positions[-1] or None in positions):
        features.append(Feature(shapely.Polygon(known), area))
    elif not line:
        repairs["areas that are not closed, left out"] += 1
    return features


def _multipolygon(
    parts: list[tuple[str, list[_Position | None]]], repairs: Counter[str]
) -> shapely.Geometry | None:
    """Fill the rings by the even-odd rule. A ring that is cut off is closed by straight lines."""
    rings = []
    for inner in (False, True):
        lines = [run for role, way in parts if (role == "inner") == inner for run in _runs(way)]
        chains = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines)))
        loose = [list(chain.coords) for chain in chains if not chain.is_closed]
        rings += [list(chain.coords) for chain in chains if chain.is_closed] + _joined(loose)
        if loose:
            repairs["cut-off rings of multipolygons closed by straight lines"] += 1
        if not any(len(ring) > 2 for ring in rings):
            repairs["multipolygons whose outline is not in the file, left out"] += 1
            return None
    area = shapely.Polygon()
    for ring in rings:
        if len(ring) > 2:
            area = area.symmetric_difference(repaired(shapely.Polygon(ring)))
    return area


def _joined(chains: list[list[_Position]]) -> list[list[_Position]]:
    """Link open chains, such as the two banks of a river, into rings by their nearest ends."""
    rings = []
    while chains:
        ring = chains.pop()
        while chains:
            tip = shapely.Point(ring[-1])
            options = [(c, way) for c in chains for way in (c, c[::-1])]
            chain, way = min(options, key=lambda option: tip.distance(shapely.Point(option[1][0])))
            if tip.distance(shapely.Point(ring[0])) <= tip.distance(shapely.Point(way[0])):
                break
            chains.remove(chain)
            ring = ring + way
        rings.append(ring)
    return rings
