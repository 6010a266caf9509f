"""The area of an OpenStreetMap relation, whose members may be missing or have wrong roles."""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby

import shapely

from aedes_fem.geometry.polygons import repaired
from aedes_fem.inputs.maps.extract import Extract, Position, Relation, Tags

_ABOUT_THE_DATA = ("type", "source", "created_by", "note", "fixme")


def is_inner(role: str) -> bool:
    """Return whether a member with this role is meant as a hole."""
    return role.strip().lower() in ("inner", "enclave")


def describing_tags(tags: Tags) -> Tags:
    """Return the tags that say what a thing is, without those about its data."""
    return {key: value for key, value in tags.items() if key not in _ABOUT_THE_DATA}


def relation_area(
    relation: Relation, extract: Extract, repairs: Counter[str]
) -> shapely.Geometry | None:
    """Return the area of a relation, or None if the file lacks its outline.

    The rings are filled or cut out from the largest inwards. A ring that is cut off is closed by
    straight lines.
    """
    present = [
        (extract.ways[number], role)
        for number, role in relation.members.items()
        if number in extract.ways and any(extract.ways[number].positions)
    ]
    is_whole = len(present) == len(relation.members)
    rings = []
    for inner in (False, True):
        ways = [way for way, role in present if is_inner(role) == inner]
        lines = [line for way in ways for line in stretches(way.positions)]
        rings += [(ring, inner) for ring in _rings(lines, repairs)]

    if not rings or (not is_whole and all(inner for _, inner in rings)):
        repairs["multipolygons whose outline is not in the file, left out"] += 1
        return None
    if not is_whole:
        repairs["multipolygons that lack members, built from the rest"] += 1

    area = shapely.Polygon()
    for ring, inner in sorted(rings, key=lambda item: -item[0].area):
        share_inside = area.intersection(ring).area / ring.area
        # Where the file has every member, a ring's place says more than its role.
        is_hole = (share_inside > 0.01 or not is_whole) if inner else share_inside > 0.99
        area = area.difference(ring) if is_hole else area.union(ring)
    return area


def stretches(positions: list[Position | None]) -> Iterator[shapely.LineString]:
    """Yield the stretches of a way whose nodes are in the file."""
    for present, group in groupby(positions, key=lambda position: position is not None):
        stretch = list(group)
        if present and len(stretch) > 1:
            yield shapely.LineString(stretch)


def _rings(lines: list[shapely.LineString], repairs: Counter[str]) -> list[shapely.Geometry]:
    """Return the areas inside the rings that some lines make, end to end."""
    lines = list({shapely.normalize(line): line for line in lines}.values())  # each only once
    pieces = shapely.MultiLineString([line for line in lines if not line.is_closed])
    chains = [line for line in lines if line.is_closed]
    chains += list(shapely.get_parts(shapely.line_merge(pieces)))
    rings = [list(chain.coords) for chain in chains if chain.is_closed]
    rings += _joined([list(chain.coords) for chain in chains if not chain.is_closed])
    if any(ring[0] != ring[-1] for ring in rings):
        repairs["cut-off rings of multipolygons closed by straight lines"] += 1
    areas = [repaired(shapely.Polygon(ring)) for ring in rings if len(ring) > 2]
    return [area for area in areas if area.area > 0]


def _joined(chains: list[list[Position]]) -> list[list[Position]]:
    """Link open chains, such as the two banks of a river, into rings by their nearest ends."""
    rings = []
    while chains:
        ring = chains.pop()
        while chains:
            tip = shapely.Point(ring[-1])
            options = [(chain, path) for chain in chains for path in (chain, chain[::-1])]
            gaps = [tip.distance(shapely.Point(path[0])) for _, path in options]
            shortest_gap = min(gaps)
            if tip.distance(shapely.Point(ring[0])) <= shortest_gap:
                break  # the ring's own start is nearer, so it closes
            chain, path = options[gaps.index(shortest_gap)]
            chains.remove(chain)
            ring = ring + path
        rings.append(ring)
    return rings
