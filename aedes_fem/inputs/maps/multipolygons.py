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


def describing(tags: Tags) -> Tags:
    """Return the tags that say what a thing is."""
    return {key: value for key, value in tags.items() if key not in _ABOUT_THE_DATA}


def relation_area(
    relation: Relation, extract: Extract, repairs: Counter[str]
) -> shapely.Geometry | None:
    """Fill the rings from the largest inwards. One that is cut off is closed by straight lines."""
    ways = {n: way for n in relation.members if (way := extract.ways.get(n)) and any(way.positions)}
    whole = len(ways) == len(relation.members)
    rings = []
    for inner in (False, True):
        members = [way for n, way in ways.items() if is_inner(relation.members[n]) == inner]
        lines = [run for way in members for run in runs(way.positions)]
        rings += [(ring, inner) for ring in _rings(lines, repairs)]
    if not rings or (not whole and all(inner for _, inner in rings)):
        repairs["multipolygons whose outline is not in the file, left out"] += 1
        return None
    repairs["multipolygons that lack members, built from the rest"] += not whole
    area = shapely.Polygon()
    for ring, inner in sorted(rings, key=lambda item: -item[0].area):
        inside = area.intersection(ring).area / ring.area
        # Where the file has every member, a ring's place says more than its role.
        is_hole = (inside > 0.01 or not whole) if inner else inside > 0.99
        area = area.difference(ring) if is_hole else area.union(ring)
    return area


def runs(positions: list[Position | None]) -> Iterator[shapely.LineString]:
    """Yield the stretches of a way whose nodes are in the file."""
    for present, group in groupby(positions, key=lambda position: position is not None):
        if present and len(run := list(group)) > 1:
            yield shapely.LineString(run)


def _rings(lines: list[shapely.LineString], repairs: Counter[str]) -> list[shapely.Geometry]:
    lines = list({shapely.normalize(line): line for line in lines}.values())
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
            options = [(c, way) for c in chains for way in (c, c[::-1])]
            chain, way = min(options, key=lambda option: tip.distance(shapely.Point(option[1][0])))
            if tip.distance(shapely.Point(ring[0])) <= tip.distance(shapely.Point(way[0])):
                break
            chains.remove(chain)
            ring = ring + way
        rings.append(ring)
    return rings
