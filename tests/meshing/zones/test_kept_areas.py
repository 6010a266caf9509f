"""A map's zones keep their areas, or a note says why they do not."""

import math
import re
from collections import Counter

import pytest
import shapely
from shapely import LineString, box
from shapely.affinity import rotate
from support import write_map

from aedes_fem import InputError
from aedes_fem.inputs.vector import read_layer
from aedes_fem.meshing.zones.zoning import zone_map
from aedes_fem.scenario.domain import Domain

ROAD = LineString([(0, 50), (200, 50)])
WINDOW = [0, 0, 200, 100]


def read(folder, rows, **options):
    path = write_map(folder / "map.geojson", rows)
    zoning = zone_map(path, Domain(map=path, **options))
    area_by_zone = Counter()
    for face, zone in zip(zoning.faces, zoning.zones, strict=True):
        area_by_zone[zone] += face.area
    return area_by_zone, "; ".join(zoning.notes)


def write_kml(folder, **boundaries):
    def ring(shape):
        corners = " ".join(f"{x},{y}" for x, y in shape.exterior.coords)
        return f"<LinearRing><coordinates>{corners}</coordinates></LinearRing><!--<LinearRing>-->"

    inside = "".join(
        f"<{side}BoundaryIs>{''.join(map(ring, shapes))}</{side}BoundaryIs>"
        for side, shapes in boundaries.items()
    )
    mark = f"<Placemark><Polygon>{inside}</Polygon></Placemark>"
    (path := folder / "map.kml").write_text(f"<kml><Document>{mark * 2}</Document></kml>")
    return path


def test_every_ring_of_an_inner_boundary_is_a_hole(tmp_path):
    holes = [box(x, 1, x + 1, 2) for x in (1, 3, 5)]
    layer = read_layer(write_kml(tmp_path, outer=[box(0, 0, 8, 8)], inner=holes))
    assert shapely.area(layer.shapes).tolist() == [61, 61]
    with pytest.raises(InputError, match="several rings in its <outerBoundaryIs>"):
        read_layer(write_kml(tmp_path, outer=holes))


@pytest.mark.parametrize(
    ("key", "plain", "value", "zone"),
    [
        ("landuse", "residential", "grass", "park"),
        ("natural", "", "water", "water"),
        ("type", "suburb", "park", "park"),
        ("building", "", "yes", "building"),
    ],
)
def test_tagged_districts_neither_lose_nor_gain_land(tmp_path, key, plain, value, zone):
    corners = {(0, 0): plain, (300, 0): plain, (0, 300): value, (900, 0): plain}
    rows = [(box(x, y, x + 300, y + 300), {"osm_id": 1, key: v}) for (x, y), v in corners.items()]
    area_by_zone, notes = read(tmp_path, rows)
    assert area_by_zone == pytest.approx({"house": 270_000, zone: 90_000})
    assert "3 polygons whose tags make no zone, taken for house" in notes
    assert read(tmp_path, rows, gaps="open")[0][zone] == pytest.approx(90_000)


def test_a_district_does_not_widen_a_map_of_streets(tmp_path):
    roads = [LineString([(0, y), (200, y)]) for y in (0, 100)]
    rows = [(road, {"highway": "residential"}) for road in roads] + [(box(0, 0, 900, 900), {})]
    area_by_zone, notes = read(tmp_path, rows)
    assert area_by_zone.total() == pytest.approx(20_000)
    assert notes == "1 polygons whose tags make no zone, left out"


@pytest.mark.parametrize(
    ("tags", "kept"),
    [
        ({"osmid": "[4, 5]", "tunnel": "building_passage"}, True),
        ({"osmid": [4, 5], "indoor": "yes"}, True),
        ({"osmid": "[4, 5]", "tunnel": "['no', 'yes']"}, True),
        ({"highway": "['residential', 'footway']", "tunnel": "yes"}, True),
        ({"osmid": "[4, 5]", "tunnel": "['building_passage', 'yes']"}, False),
        ({"osmid": "4", "tunnel": "yes"}, False),
    ],
)
def test_a_merged_edge_is_kept_unless_all_of_it_is_underground(tmp_path, tags, kept):
    street = {"highway": "residential"}
    rows = [(ROAD, street | tags), (LineString([(0, 20), (200, 20)]), street)]
    area_by_zone, notes = read(tmp_path, rows, bbox=WINDOW)
    assert area_by_zone["street"] == pytest.approx(3200 if kept else 1600)
    assert ("1 merged ways of which part may be a tunnel" in notes) == kept
    assert ("1 tunnels" in notes) != kept


@pytest.mark.parametrize(
    ("key", "value", "zone"),
    [
        ("fclass", "graveyard", "park"),
        ("amenity", "grave_yard", "park"),
        ("fclass", "wetland_marsh", "open"),
        ("fclass", "river", "water"),
    ],
)
def test_a_class_makes_the_zone_of_its_tag(tmp_path, key, value, zone):
    road = {"fclass" if key == "fclass" else "highway": "residential"}
    rows = [(ROAD, road), (box(10, 10, 110, 30), {key: value})]
    assert read(tmp_path, rows, bbox=WINDOW)[0][zone] == pytest.approx(2000)


@pytest.mark.parametrize(
    ("rows", "zone", "area"),
    [
        ([(LineString([(50, 50), (70, 50)]), {"highway": "residential"})], "street", 205.25),
        ([(box(0, 0, 200, 99), "house"), (box(0, 99, 200, 100), "ditch")], "ditch", 200),
    ],
)
def test_a_changed_area_is_noted_with_a_snap_that_keeps_it(tmp_path, rows, zone, area):
    area_by_zone, notes = read(tmp_path, rows, bbox=WINDOW, snap=2)
    assert f"'{zone}' from {area:.0f} to {area_by_zone[zone]:.0f} m²" in notes
    advised = float(re.search(r"snap = ([\d.]+) keeps", notes)[1])
    area_by_zone, notes = read(tmp_path, rows, bbox=WINDOW, snap=advised)
    assert area_by_zone[zone] == pytest.approx(area, rel=0.03) and "changed the area" not in notes


@pytest.mark.parametrize(("width", "cell_size"), [(8, 15), (3, 15), (6, 25), (12, 25)])
@pytest.mark.parametrize("angle", [0, 17, 110])
def test_a_dead_end_keeps_its_width(tmp_path, width, cell_size, angle):
    lines = [LineString([(-150, 0), (150, 0)]), LineString([(-150, 60), (-20, 60), (-20, 190)])]
    lines = [rotate(line, angle, origin=(0, 0)) for line in lines]
    rows = [(line, {"highway": "residential", "width": str(width)}) for line in lines]
    areas, notes = read(tmp_path, rows, bbox=[-300, -300, 300, 300], cell_size=cell_size)
    round_ends = 2 * math.pi * (width / 2) ** 2
    assert areas["street"] == pytest.approx(560 * width + round_ends, rel=0.015)
    assert "changed the area" not in notes


def test_streets_that_run_along_and_into_the_window_keep_their_areas(tmp_path):
    lines = [LineString([(-10, 0), (190, 0)]), LineString([(-12, 136), (80, 136)])]
    rows = [(rotate(line, 1e-4), {"highway": "residential"}) for line in lines]
    areas, _ = read(tmp_path, rows, bbox=[0, 0, 180, 180], cell_size=15)
    assert areas["street"] == pytest.approx(180 * 4 + 80 * 8 + math.pi * 4**2 / 2, rel=0.01)


def test_a_narrow_wedge_does_not_take_the_land_around_it(tmp_path):
    wedge = shapely.Polygon([(0, 1.25), (-1.25, 0), (300, -1.25), (300, 1.25)])
    areas, _ = read(tmp_path, [(wedge, "ditch"), (box(-70, -75, 330, 75), "house")], snap=1.5)
    assert areas == pytest.approx({"ditch": wedge.area, "house": 60_000 - wedge.area}, rel=0.01)
