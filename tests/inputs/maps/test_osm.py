import gzip
from collections import Counter

import osmium
import pytest
import shapely
from support import real_file

from aedes_fem import InputError
from aedes_fem.inputs.maps.tags import line_zone
from aedes_fem.meshing.build import stored_mesh
from aedes_fem.meshing.zones.zoning import zone_map
from aedes_fem.scenario.domain import Domain

EAST = 1 / 111_319.49  # degrees in a metre at the equator
NORTH = 1 / 110_574.27


def square(west, south, east, north):
    return [(west, south), (east, south), (east, north), (west, north), (west, south)]


def write_osm(path, ways, relations=(), bounds=True, lost=()):
    """Ways are (points in metres, tags), numbered from 1. The map spans 0 to 400 m."""
    nodes = {point: n for n, point in enumerate({p for points, _ in ways for p in points}, start=1)}

    def tagged(tags):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())

    box = f'<bounds minlat="0" minlon="0" maxlat="{400 * NORTH}" maxlon="{400 * EAST}"/>'
    parts = [box] if bounds else []
    for number, (points, tags) in enumerate(ways, start=1):  # before their nodes, as Overpass may
        refs = "".join(f'<nd ref="{-nodes[point]}"/>' for point in points)
        parts.append(f'<way id="{number}">{refs}{tagged(tags)}</way>')
    parts += [
        f'<node id="{-n}" lon="{x * EAST:.7f}" lat="{y * NORTH:.7f}"/>'
        for (x, y), n in nodes.items()
        if (x, y) not in lost
    ]
    for number, (members, tags) in enumerate(relations, start=1):
        listed = "".join(f'<member type="way" ref="{ref}" role="{role}"/>' for ref, role in members)
        parts.append(
            f'<relation id="{number}">{listed}{tagged({"type": "multipolygon", **tags})}</relation>'
        )
    path.write_text(f'<?xml version="1.0"?>\n<osm version="0.6">{"".join(parts)}</osm>')
    return path


def road(y, **tags):
    return [(-500, y), (200, y), (900, y)], {"highway": "residential", **tags}


def areas(path, **options):
    zoning = zone_map(path, Domain(map=path, **options))
    zone_areas = Counter()
    for face, zone in zip(zoning.faces, zoning.zones, strict=True):
        zone_areas[zone] += face.area
    return zone_areas


def near(expected):
    return pytest.approx(expected, rel=0.01)


def test_streets_take_their_class_or_their_width_and_far_land_is_open(tmp_path):
    ways = [
        road(20),
        road(60, width="12,5 m"),
        road(100, highway="primary"),
        road(120, highway="footway"),
    ]
    zone_areas = areas(write_osm(tmp_path / "map.osm", ways))
    assert zone_areas["street"] == near(400 * (8 + 12.5 + 14))
    assert zone_areas["open"] == near(400 * (400 - 107 - 75))
    assert zone_areas.total() == pytest.approx(400 * 400, rel=1e-4)


def test_tunnels_and_culverts_are_not_on_the_surface_but_rivers_and_bridges_are(tmp_path):
    river, culvert = ([(x, -50), (x, 450)] for x in (100, 300))
    ways = [
        road(50, tunnel="yes"),
        road(200, bridge="yes"),
        (river, {"waterway": "river", "width": "20"}),
    ]
    zone_areas = areas(
        write_osm(
            tmp_path / "map.osm", [*ways, (culvert, {"waterway": "canal", "tunnel": "culvert"})]
        )
    )
    assert (zone_areas["street"], zone_areas["water"]) == near((400 * 8, 20 * 392))


def test_a_pond_shows_in_its_park_and_an_island_in_its_pond(tmp_path):
    shore = square(100, 100, 200, 200)
    ways = [(shore[:3], {}), (shore[2:], {}), (square(140, 140, 160, 160), {})]
    ways += [(square(50, 50, 250, 250), {"leisure": "park"}), road(20)]
    pond = ([(1, "outer"), (2, "outer"), (3, "inner")], {"natural": "water"})
    zone_areas = areas(write_osm(tmp_path / "map.osm", ways, [pond]))
    assert (zone_areas["water"], zone_areas["park"]) == near((9600, 30_400))


def test_clipped_and_crossed_shapes_are_repaired_and_reported(tmp_path):
    banks = [([(-50, y), (450, y)], {}) for y in (300, 340)]
    bow_tie = ([(100, 100), (200, 200), (200, 100), (100, 200), (100, 100)], {"leisure": "park"})
    river = ([(1, "outer"), (98, "outer"), (2, "outer"), (99, "outer")], {"natural": "water"})
    nothing = ([(97, "outer")], {"natural": "water"})
    path = write_osm(
        tmp_path / "map.osm", [*banks, bow_tie, road(20)], [river, nothing], lost=[(900, 20)]
    )
    assert [areas(path)[zone] for zone in ("water", "park", "street")] == near([16_000, 5000, 1622])
    notes = " ".join(zone_map(path, Domain(map=path)).notes)
    assert all(
        word in notes
        for word in ("lack members", "not in the file", "lack nodes", "invalid polygons")
    )


@pytest.mark.parametrize(
    ("coasts", "sea"),
    [
        ([[(300, -50), (300, 450)]], 100 * 400),  # the land is on the left
        ([[(300, 450), (300, 200)], [(300, 200), (300, -50)]], 300 * 400),
        ([[(300, 10), (300, 390)]], 100 * 400),  # it stops short of the edges
        ([square(100, 100, 300, 300)], 400 * 400 - 200 * 200),  # an island
        ([[(600, -50), (600, 450)]], 0),
        ([[(-200, -50), (-200, 450)]], 400 * 400),
    ],
)
def test_the_sea_lies_to_the_right_of_the_coastline(tmp_path, coasts, sea):
    path = write_osm(tmp_path / "map.osm", [(coast, {"natural": "coastline"}) for coast in coasts])
    assert areas(path)["water"] == near(sea)


def test_footprints_are_a_zone_on_request(tmp_path):
    path = write_osm(
        tmp_path / "map.osm", [road(20), (square(50, 50, 70, 60), {"building": "yes"})]
    )
    assert (areas(path)["building"], areas(path, buildings=True)["building"]) == near((0, 200))


def test_every_packing_gives_the_same_map_and_bounds_may_be_missing(tmp_path):
    ways = [
        (square(0, 0, 100, 100), {"highway": "residential"}),
        ([(-900, 50), (900, 50)], {"waterway": "stream"}),
    ]
    path = write_osm(tmp_path / "map.osm", ways, bounds=False)
    (tmp_path / "map.osm.gz").write_bytes(gzip.compress(path.read_bytes()))
    (tmp_path / "unpacked.osm.gz").write_bytes(path.read_bytes())
    with osmium.SimpleWriter(tmp_path / "map.osm.pbf") as writer:
        for item in osmium.FileProcessor(path):
            writer.add(item)
    assert areas(path).total() == near(100 * 100)
    for name in ("map.osm.gz", "unpacked.osm.gz", "map.osm.pbf"):
        assert areas(tmp_path / name) == areas(path)


def test_a_cut_off_file_is_refused(tmp_path):
    path = write_osm(tmp_path / "map.osm", [road(20)])
    path.write_text(path.read_text()[:-40])
    with pytest.raises(InputError, match="not a readable OpenStreetMap file"):
        areas(path)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("alto_santo*", {}),
        ("hanoi*", {"buildings": True}),
        ("rio*", {"centre": [-43.178, -22.805], "size": 1000, "cell_size": 10}),
        ("sao_paulo*", {"centre": [-46.635, -23.55], "size": 1000, "cell_size": 10}),
    ],
)
@pytest.mark.slow
def test_real_maps_mesh_well(name, options):
    domain = Domain(map=real_file(name), **options)
    facts = stored_mesh(domain, {}).facts()
    assert facts["zone_areas"] == pytest.approx(dict(areas(domain.map, **options)), rel=1e-6)
    west, south, east, north = facts["bounds"]
    assert facts["area"] == pytest.approx(shapely.box(west, south, east, north).area, rel=1e-3)
    assert facts["quality"]["share_below_0.1"] < 1e-3
    assert name != "rio*" or facts["zone_areas"]["water"] > 0.2 * facts["area"]


@pytest.mark.parametrize(
    ("width", "metres"),
    [
        ("16'3\"", 4.953),
        ("16' 3\"", 4.953),
        ("20 feet", 6.096),
        ("7,5 m", 7.5),
        ("450 cm", 4.5),
        ("3;5", 8),
        ("4 lanes", 8),
        ("5 6", 8),
    ],
)
def test_a_width_is_read_in_its_unit_or_left_to_the_class_of_road(width, metres):
    assert line_zone({"highway": "residential", "width": width}) == (
        "street",
        pytest.approx(metres),
    )
