"""One town, saved by every program that people get OpenStreetMap from."""

import gzip
import json
import zipfile
from collections import Counter

import numpy as np
import osmium
import pyogrio.raw
import pytest
import shapely

from aedes_fem import InputError
from aedes_fem.base import limits
from aedes_fem.meshing.zones.zoning import zone_map
from aedes_fem.scenario.domain import Domain

EAST = 1 / 111_319.49  # degrees in a metre at the equator
NORTH = 1 / 110_574.27
WATER = {"natural": "water"}


def ring(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north), (west, south)]


WAYS = {
    1: ([(0, 20), (300, 20)], {"highway": "residential"}),
    2: ([(0, 280), (300, 280)], {"highway": "primary"}),
    3: ([(150, 0), (150, 300)], {"highway": "secondary", "tunnel": "yes"}),
    4: ([(0, 40), (300, 40)], {"highway": "footway"}),
    5: ([(280, 0), (280, 300)], {"waterway": "canal"}),
    6: (ring(20, 60, 220, 240), {"leisure": "park"}),
    7: (ring(50, 100, 150, 200), {}),
    8: (ring(80, 130, 100, 150), {}),
    9: (ring(230, 60, 250, 70), {"building": "house"}),
}
POND = ({7: "outer", 8: "inner"}, WATER)
AREAS = {"street": 6600, "water": 9600 + 8 * 278, "park": 26_400, "building": 200}


def degrees(points, longitude=0):
    return [((longitude + x * EAST + 180) % 360 - 180, y * NORTH) for x, y in points]


def elements(ways=WAYS, relations=(POND,), longitude=0, geom=False):
    """Return Overpass's elements, with the positions on nodes or, as `out geom`, on the ways."""

    def positions(points):
        return [{"lon": round(x, 7), "lat": round(y, 7)} for x, y in degrees(points, longitude)]

    ids = {p: n for n, p in enumerate({p for points, _ in ways.values() for p in points}, 1)}
    elements = [{"type": "node", "id": n, **positions([p])[0]} for p, n in ids.items() if not geom]
    for number, (points, tags) in ways.items():
        shape = {"geometry": positions(points)} if geom else {"nodes": [ids[p] for p in points]}
        if tags or not geom:
            elements.append({"type": "way", "id": number, "tags": tags, **shape})
    for number, (roles, tags) in enumerate(relations, 1):
        members = [{"type": "way", "ref": way, "role": role} for way, role in roles.items()]
        for member in members if geom else ():
            member["geometry"] = positions(ways[member["ref"]][0])
        tags = {"type": "multipolygon", **tags}
        elements.append({"type": "relation", "id": number, "members": members, "tags": tags})
    return elements


def xml(element, name=None):
    name = name or element["type"]
    inside = [xml({"ref": node}, "nd") for node in element.get("nodes", ())]
    inside += [xml(point, "nd") for point in element.get("geometry", ())]
    inside += [xml(member, "member") for member in element.get("members", ())]
    inside += [xml({"k": k, "v": v}, "tag") for k, v in element.get("tags", {}).items()]
    own = [f'{k}="{v:.7f}"' if k in ("lon", "lat") else f'{k}="{v}"' for k, v in element.items()]
    plain = [text for text in own if not any(sign in text for sign in "[{")]
    return f"<{name} {' '.join(plain)}>{''.join(inside)}</{name}>"


def write_xml(folder, items, extra=""):
    (path := folder / "town.osm").write_text(
        f'<osm version="0.6">{"".join(map(xml, items))}{extra}</osm>'
    )
    return path


def write_json(folder, items, **extra):
    (path := folder / "town.json").write_text(json.dumps({"elements": items, **extra}))
    return path


def write_pbf(folder, items):
    with osmium.SimpleWriter(path := folder / "town.osm.pbf") as writer:
        for item in osmium.FileProcessor(write_xml(folder, items)):
            writer.add(item)
    return path


def write_layer(path, rows, **options):
    shapes, tags = zip(*rows, strict=True)
    keys = list(dict.fromkeys(key for row in tags for key in row))
    table = [np.array([row.get(key, "") for row in tags], dtype=object) for key in keys]
    kind = shapes[0].geom_type
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), table, keys, geometry_type=kind, crs="EPSG:4326", **options
    )
    return path


def line(way):
    return shapely.LineString(degrees(WAYS[way][0]))


def area(way, *holes):
    return shapely.Polygon(line(way).coords, [line(hole).coords for hole in holes])


def write_osmnx(folder):
    path = folder / "town.gpkg"
    write_layer(path, [(shapely.Point(0, 0), {"highway": "crossing"})], layer="nodes")
    edges = [(line(way), {"osmid": str(way), **WAYS[way][1]}) for way in range(1, 6)]
    edges[0][1].update(highway="['footway', 'residential']", tunnel="nan")
    write_layer(path, [*edges, (line(2).reverse(), edges[1][1])], layer="edges")
    areas = [(area(6), WAYS[6][1]), (area(7, 8), WATER), (area(9), WAYS[9][1])]
    return write_layer(path, [(s, {"element": "way", **t}) for s, t in areas], layer="features")


def write_geofabrik(folder):
    roads = [(1, "residential", "F"), (2, "primary", "F"), (3, "secondary", "T")]
    layers = {
        "roads": [(line(way), {"fclass": kind, "tunnel": flag}) for way, kind, flag in roads],
        "waterways": [(line(5), {"fclass": "canal", "width": "0"})],
        "railways": [(line(4), {"fclass": "rail"})],
        "landuse_a": [(area(6), {"fclass": "park"})],
        "water_a": [(area(7, 8), {"fclass": "water"})],
        "buildings_a": [(area(9), {"fclass": "building", "type": "house"})],
        "pois": [(shapely.Point(0, 0), {"fclass": "park"})],
    }
    for name, rows in layers.items():
        write_layer(folder / f"gis_osm_{name}_free_1.shp", rows)
    with zipfile.ZipFile(path := folder / "town-free.shp.zip", "w") as archive:
        for part in folder.glob("gis_osm_*"):
            archive.write(part, part.name)
    return path


def write_ogr(folder):
    rows = [(line(way), dict(WAYS[way][1])) for way in range(1, 6)]
    rows[2] = (line(3), {"highway": "secondary", "other_tags": '"lit"=>"no","tunnel"=>"yes"'})
    rows += [(area(6), WAYS[6][1]), (area(7, 8), WATER), (area(9), WAYS[9][1])]
    return write_layer(folder / "town.geojson", rows)


def read(path, longitude=0, **options):
    (west, south), (east, north) = degrees([(0, 0), (300, 300)], longitude)
    options = {"bbox": [west, south, east, north], "buildings": True} | options
    zoning = zone_map(path, Domain(map=path, **options))
    zone_areas = Counter()
    for face, zone in zip(zoning.faces, zoning.zones, strict=True):
        zone_areas[zone] += face.area
    return zone_areas, "; ".join(zoning.notes)


def assert_is_the_town(zone_areas):
    assert {zone: zone_areas[zone] for zone in AREAS} == pytest.approx(AREAS, rel=0.002)
    assert zone_areas.total() == pytest.approx(90_000, rel=1e-3)


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: write_xml(folder, elements()),
        lambda folder: write_xml(folder, elements(geom=True)),
        lambda folder: write_xml(folder, elements() + [e | {"tags": {}} for e in elements()]),
        lambda folder: write_pbf(folder, elements()),
        lambda folder: write_json(folder, elements()[::-1]),
        lambda folder: write_json(folder, elements(geom=True)),
        write_osmnx,
        write_geofabrik,
        write_ogr,
    ],
    ids=["xml", "geom", "skel", "pbf", "json", "json geom", "osmnx", "geofabrik", "ogr2ogr"],
)
def test_every_source_gives_the_same_town_and_counts_what_it_drops(tmp_path, write):
    zone_areas, notes = read(write(tmp_path))
    assert_is_the_town(zone_areas)
    assert "1 tunnels" in notes and "1 footpaths" in notes


@pytest.mark.parametrize("longitude", [179.999, 179.9975])
def test_a_town_across_180_degrees_is_whole(tmp_path, longitude):
    path = write_xml(tmp_path, elements(longitude=longitude))
    assert_is_the_town(read(path, longitude)[0])
    assert read(path, bbox=None)[0]["park"] == pytest.approx(AREAS["park"], rel=0.002)
    centre = degrees([(150, 150)], longitude)[0]
    assert_is_the_town(read(path, bbox=None, centre=list(centre), size=300)[0])


@pytest.mark.parametrize(
    ("outer", "inner", "roles", "tags"),
    [
        (WATER, {}, POND[0], WATER),  # the outline repeats the tags
        (WATER, {}, POND[0], {}),  # the old style
        (WATER, WATER, POND[0], {"name": "Lagoa"}),
        ({}, {}, {7: "", 8: ""}, WATER),
        ({}, {}, {7: "inner", 8: "outer"}, WATER),
        ({}, {}, POND[0], {"type": "boundary", **WATER}),
    ],
)
def test_an_island_stays_however_its_pond_is_tagged(tmp_path, outer, inner, roles, tags):
    ways = WAYS | {7: (WAYS[7][0], outer), 8: (WAYS[8][0], inner)}
    assert_is_the_town(read(write_xml(tmp_path, elements(ways, [(roles, tags)])))[0])


@pytest.mark.parametrize("write", [write_xml, write_pbf])
def test_a_graveyard_is_a_park(tmp_path, write):
    ways = WAYS | {6: (WAYS[6][0], {"amenity": "grave_yard"})}
    assert_is_the_town(read(write(tmp_path, elements(ways)))[0])


def test_outlines_that_overlap_leave_no_hole(tmp_path):
    ways = {1: WAYS[1], 2: (ring(50, 100, 150, 200), {}), 3: (ring(100, 100, 190, 200), {})}
    path = write_xml(tmp_path, elements(ways, [({2: "outer", 3: "outer"}, WATER)]))
    assert read(path)[0]["water"] == pytest.approx(14_000, rel=1e-3)


def test_josm_files_have_deletions_and_several_bounds(tmp_path):
    items = [e | {"action": "delete"} if e["type"] == "relation" else e for e in elements()]
    boxes = "".join(
        f'<bounds minlon="{x * EAST}" minlat="0" maxlon="{(x + 100) * EAST}" maxlat="{y * NORTH}"/>'
        for x, y in ((0, 300), (100, 100))
    )
    zone_areas, notes = read(write_xml(tmp_path, items, boxes), bbox=None)
    assert (zone_areas["water"], zone_areas.total()) == pytest.approx((0, 40_000), rel=1e-3)
    assert "1 objects marked as deleted" in notes


def test_a_download_that_was_cut_short_is_refused(tmp_path):
    remark = "runtime error: Query ran out of memory"
    for path in (
        write_xml(tmp_path, elements(), f"<remark>{remark}</remark>"),
        write_json(tmp_path, elements(), remark=remark),
    ):
        with pytest.raises(InputError, match=r"cut short.*out of memory"):
            read(path)


def test_ways_without_their_nodes_are_named_as_the_cause(tmp_path):
    with pytest.raises(InputError, match="ways whose nodes are not in the file"):
        read(write_json(tmp_path, [e for e in elements() if e["type"] != "node"]))


def test_compressed_xml_has_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    path = tmp_path / "town.osm.gz"
    path.write_bytes(gzip.compress(write_xml(tmp_path, elements()).read_bytes()))
    with pytest.raises(InputError, match="above the limit of 1,000"):
        read(path)
