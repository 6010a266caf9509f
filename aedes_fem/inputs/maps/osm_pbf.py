"""OpenStreetMap's binary format, through osmium."""

from pathlib import Path
from typing import Any

from aedes_fem.inputs.maps import tags as meaning
from aedes_fem.inputs.maps.extract import Extract, Position, Relation, Way


def read_pbf(path: Path) -> Extract:
    """Read relations, ways and nodes in a pass each, keeping only what can make a zone."""
    import osmium

    def scan(kind: Any) -> Any:
        return osmium.FileProcessor(osmium.io.File(str(path), "pbf"), kind)

    extract = Extract()
    if (box := scan(osmium.osm.NOTHING).header.box()).valid():
        corners = (box.bottom_left, box.top_right)
        extract.bounds.append(tuple(v for c in corners for v in (c.lon, c.lat)))
    for relation in scan(osmium.osm.RELATION):
        if relation.visible:
            roles = {m.ref: m.role for m in relation.members if m.type == "w"}
            extract.relations[relation.id] = Relation(dict(relation.tags), roles)
    members = {way for relation in extract.relations.values() for way in relation.members}
    nodes, places = {}, dict[int, Position | None]()
    for way in scan(osmium.osm.WAY):
        if way.visible and (way.id in members or any(key in way.tags for key in meaning.ALL_KEYS)):
            extract.ways[way.id] = Way(dict(way.tags), [])
            nodes[way.id] = [node.ref for node in way.nodes]
            for node in way.nodes:  # a file may have the positions on its ways
                places[node.ref] = (node.lon, node.lat) if node.location.valid() else None
        elif len(way.tags):
            extract.dropped[meaning.NO_ZONE] += 1
    for node in scan(osmium.osm.NODE):
        if node.id in places and node.location.valid():
            places[node.id] = (node.lon, node.lat)
        extract.dropped[meaning.POINTS] += bool(len(node.tags))
    for number, references in nodes.items():
        extract.ways[number].positions = [places[node] for node in references]
    return extract
