"""OpenStreetMap as XML or JSON, in the dialects of the website, Overpass and JOSM.

osmium would pass over JOSM's deletions, Overpass's errors and the shapes on a relation's members.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from aedes_fem.base.errors import InputError
from aedes_fem.base.files import first_bytes
from aedes_fem.inputs.compressed import unpacked
from aedes_fem.inputs.maps import tags as meaning
from aedes_fem.inputs.maps.extract import Extract, Position, Relation, Way
from aedes_fem.inputs.text import read_json

type _Element = dict[str, Any]  # as in Overpass's JSON

_SIDES = ("minlon", "minlat", "maxlon", "maxlat")
_CHUNK_BYTES = 1 << 16


def is_osm_json(path: Path) -> bool:
    """Return whether a JSON file holds OpenStreetMap's elements, and not GeoJSON's features."""
    start = first_bytes(path, _CHUNK_BYTES).replace(b"\0", b"")
    first = re.search(rb'"(elements|features|geometry|coordinates)"\s*:', start)
    return first is not None and first[1] == b"elements"


def read_osm_text(path: Path) -> Extract:
    """Read JSON, or XML that may be compressed. The content decides, and not the name."""
    if is_osm_json(path):
        content = read_json(path)
        extras = [{"type": "remark", "text": content.get("remark", "")}]
        if "bounds" in content:
            extras.append({"type": "bounds", **content["bounds"]})
        return _collected(path, [*extras, *content["elements"]])
    with unpacked(path, "Crop it with osmium, or use the .osm.pbf file.") as file:
        return _collected(path, _xml_elements(path, file))


def _xml_elements(path: Path, file: IO[bytes]) -> Iterator[_Element]:
    """Yield the elements of an XML file as it is parsed, so that its tree is never held whole."""
    builder = ElementTree.TreeBuilder()
    document = builder.start("document", {})  # through which the tree is seen while it grows
    parser = ElementTree.XMLParser(target=builder)
    while chunk := file.read(_CHUNK_BYTES):
        parser.feed(chunk)
        for root in document:
            kind = root.tag.rpartition("}")[2]  # without its namespace
            if kind != "osm":
                raise InputError(
                    f"{path}: not a readable OpenStreetMap file (it is <{kind}>, not <osm>)"
                )
            yield from map(_as_json, root[:-1])  # the last may not be whole yet
            del root[:-1]
    parser.close()
    yield from map(_as_json, document[0])


def _as_json(item: ElementTree.Element) -> _Element:
    """Return an XML element in the form that it has in Overpass's JSON."""
    element: _Element = {**item.attrib, "type": item.tag.rpartition("}")[2], "text": item.text}
    if len(item):
        points = _children(item, "nd")
        element["tags"] = {tag["k"]: tag.get("v", "") for tag in _children(item, "tag")}
        element["nodes"] = [nd.get("ref") for nd in points]
        element["geometry"] = points if any("lon" in nd for nd in points) else []
        element["members"] = [
            {**member.attrib, "geometry": _children(member, "nd")}
            for member in item.findall(_in_namespace_of(item, "member"))
        ]
    return element


def _children(item: ElementTree.Element, name: str) -> list[dict[str, str]]:
    return [child.attrib for child in item.findall(_in_namespace_of(item, name))]


def _in_namespace_of(item: ElementTree.Element, name: str) -> str:
    """Return a name in an element's namespace. Searching all namespaces is far slower."""
    return item.tag[: item.tag.find("}") + 1] + name


def _collected(path: Path, elements: Iterable[_Element]) -> Extract:
    """Gather elements in any order. Overpass repeats some, without their tags or their shapes."""
    extract = Extract()
    positions: dict[int, Position] = {}
    nodes_by_way: dict[int, list[Any]] = {}
    for element in elements:
        kind = element["type"]
        tags = {key: str(value) for key, value in (element.get("tags") or {}).items()}
        if element.get("action") == "delete" or element.get("visible") in ("false", False):
            if kind != "node" or tags:
                extract.dropped["objects marked as deleted, left out"] += 1
        elif kind == "node":
            position = _position(element)
            number = int(element["id"])
            if position is not None:
                positions[number] = position
            if tags:
                extract.dropped[meaning.POINTS] += 1
        elif kind == "way":
            number = int(element["id"])
            way = _add_way(extract, number, element)
            way.tags.update(tags)
            if element.get("nodes"):
                nodes_by_way[number] = element["nodes"]
        elif kind == "relation":
            relation = extract.relations.setdefault(int(element["id"]), Relation({}, {}))
            relation.tags.update(tags)
            for member in element.get("members", ()):
                if member["type"] == "way":
                    relation.members[int(member["ref"])] = member.get("role", "")
                    _add_way(extract, int(member["ref"]), member)
        elif kind == "bounds":
            extract.bounds.append(tuple(float(element[side]) for side in _SIDES))
        elif kind == "bound":  # as Osmosis writes it
            south, west, north, east = map(float, element["box"].split(","))
            extract.bounds.append((west, south, east, north))
        elif kind == "error" or (kind == "remark" and "error" in (element["text"] or "").lower()):
            raise InputError(
                f"{path}: the download was cut short. The server said: "
                f"'{(element['text'] or '').strip()[:200]}'. Download it again, with a longer "
                "timeout or a smaller area."
            )
        elif "id" in element:
            extract.dropped[f"elements of the unknown type {kind!r:.30}, left out"] += 1

    for number, nodes in nodes_by_way.items():
        way = extract.ways[number]
        if not any(way.positions):
            way.positions = [positions.get(int(node)) if node else None for node in nodes]
    return extract


def _add_way(extract: Extract, number: int, element: _Element) -> Way:
    """Return the way of this id, with the element's positions if it has more than were known."""
    way = extract.ways.setdefault(number, Way({}, []))
    positions = [_position(point) for point in element.get("geometry") or ()]
    if _count_present(positions) > _count_present(way.positions):
        way.positions = positions
    return way


def _count_present(positions: list[Position | None]) -> int:
    return len(positions) - positions.count(None)


def _position(point: _Element | None) -> Position | None:
    if not point or "lon" not in point:
        return None
    longitude = float(point["lon"])
    latitude = float(point["lat"])
    if not (abs(longitude) <= 360 and abs(latitude) <= 90):
        raise ValueError(f"{longitude:g}, {latitude:g} is not a longitude and a latitude")
    return longitude, latitude
