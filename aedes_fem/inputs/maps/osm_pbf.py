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
    box = scan(osmium.osm.NOTHING).header.box()
    if box.valid():
        low = box.bottom_left
        high = box.top_right
        extract.bounds.append((low.lon, low.lat, high.lon, high.lat))

    for relation in scan(osmium.osm.RELATION):
        if relation.visible:
            roles = {member.ref: member.role for member in relation.members if member.type == "w"}
            extract.relations[relation.id] = Relation(dict(relation.tags), roles)
    members = {way for relation in extract.relations.values() for way in relation.members}

    nodes_by_way = {}
    positions: dict[int, Position | None] = {}
    for way in scan(osmium.osm.WAY):
        if way.visible and (way.id in members or any(key in way.tags for key in meaning.ALL_KEYS)):
            extract.ways[way.id] = Way(dict(way.tags), [])
            nodes_by_way[way.id] = [node.ref for node in way.nodes]
            for node in way.nodes:  # a file may have the positions on its ways
                positions[node.ref] = (node.lon, node.lat) if node.location.valid() else None
        elif len(way.tags):
            extract.dropped[meaning.NO_ZONE] += 1

    for node in scan(osmium.osm.NODE):
        if node.id in positions and node.location.valid():
            positions[node.id] = (node.lon, node.lat)
        if len(node.tags):
            extract.dropped[meaning.POINTS] += 1

    for number, nodes in nodes_by_way.items():
        extract.ways[number].positions = [positions[node] for node in nodes]
    return extract
