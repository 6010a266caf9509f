"""Places and probes from files, and names of zones in a scenario."""

import numpy as np
import pytest
import shapely
from pyproj import Transformer
from support import write_map

import aedes_fem
from aedes_fem import InputError, Scenario, Simulation
from aedes_fem.geometry.frame import Frame
from aedes_fem.meshing.places.files import read_probes
from aedes_fem.meshing.places.shapes import resolve_place
from aedes_fem.scenario.domain import Place
from aedes_fem.scenario.sections import Probe

HERE = (-43.9, -19.9)
FRAME = Frame.about("EPSG:4326", *HERE)


def place(path, frame=FRAME, **keys):
    return resolve_place(Place(file=path, **keys), frame, 2, "where")


def points(folder, *properties, at=HERE, crs=None):
    return write_map(folder / "p.geojson", [(shapely.Point(at), p) for p in properties], crs)


@pytest.mark.parametrize("crs", ["EPSG:4618", "EPSG:29193", "EPSG:3857"])
def test_a_place_is_converted_from_the_system_that_it_declares(tmp_path, crs):
    at = Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(*HERE)
    assert np.abs(place(points(tmp_path, {}, at=at, crs=crs)).positions).max() < 0.05


def test_geojson_that_declares_nothing_is_in_degrees_or_else_in_the_system_of_the_map(tmp_path):
    at = Transformer.from_crs("EPSG:4326", "EPSG:31983", always_xy=True).transform(*HERE)
    frame = Frame.about("EPSG:31983", *at)
    for given in (HERE, at):
        resolved = place(points(tmp_path, {}, at=given), frame).positions
        assert frame.to_map(resolved)[0] == pytest.approx(at, abs=0.01)
    for crs in (None, "local"):
        assert place(points(tmp_path, {}, at=(3, 4), crs=crs), Frame()).positions.tolist() == [
            [3, 4]
        ]
    with pytest.raises(InputError, match="the map is in plain metres"):
        place(points(tmp_path, {}, crs="EPSG:4326"), Frame())


def test_shares_are_found_in_any_case_or_can_be_named(tmp_path):
    path = points(tmp_path, {"SHARE": 3, "Nº": "1"}, {"SHARE": 1, "Nº": "4"})
    assert place(path).shares == pytest.approx([0.75, 0.25])
    assert place(path, columns={"share": "nº"}).shares == pytest.approx([0.2, 0.8])
    with pytest.raises(InputError, match="The columns are 'SHARE', 'Nº'"):
        place(path, columns={"share": "cups"})
    with pytest.raises(InputError, match="give every point a share"):
        place(points(tmp_path, {"share": 3}, {}))


def test_the_columns_of_a_table_can_be_named(tmp_path):
    (path := tmp_path / "p.csv").write_text("Casa,E,N,Copos\nA,1,2,1\nB,3,4,3\n")
    resolved = place(path, Frame(), columns={"x": "e", "y": "n", "share": "copos"})
    assert (resolved.positions.tolist(), resolved.shares.tolist()) == (
        [[1, 2], [3, 4]],
        [0.25, 0.75],
    )
    probe = Probe(file=path, columns={"x": "e", "y": "n", "name": "casa"})
    assert read_probes(probe, Frame(), "probe")[0] == ["A", "B"]


def test_a_feature_divides_its_share_among_its_points(tmp_path):
    three = shapely.MultiPoint([(1, 1), (2, 2), (3, 3)])
    rows = [(three, {"count": 100}), (shapely.Point(9, 9), {"count": 100})]
    resolved = place(write_map(tmp_path / "p.geojson", rows), Frame())
    assert resolved.shares == pytest.approx([1 / 6, 1 / 6, 1 / 6, 1 / 2])


@pytest.mark.parametrize("crs", ["EPSG:31983", "EPSG:3857"])
@pytest.mark.parametrize("header", ["latitude,longitude", "Lat,LNG"])
def test_a_table_of_longitudes_holds_degrees_or_the_metres_of_the_map(tmp_path, crs, header):
    at = Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(*HERE)
    frame = Frame.about(crs, *at)
    path = tmp_path / "p.csv"
    for x, y in (HERE, at):
        path.write_text(f"{header}\n{y},{x}\n")
        for resolved in (
            place(path, frame).positions,
            read_probes(Probe(file=path), frame, "p")[1],
        ):
            assert frame.to_map(resolved)[0] == pytest.approx(at, abs=0.01)


@pytest.mark.parametrize(
    ("header", "frame"),
    [
        ("longitude,latitude", Frame()),
        ("longitude,latitude", Frame("EPSG:3857")),
        ("x,y", Frame("EPSG:31983", (600_000, 7_800_000))),
    ],
)
def test_small_metres_are_not_taken_for_degrees(tmp_path, header, frame):
    (path := tmp_path / "p.csv").write_text(f"{header}\n-44,-20\n")
    assert frame.to_map(place(path, frame).positions).tolist() == [[-44, -20]]


def test_waypoints_are_named_probes(tmp_path):
    marks = "".join(f'<wpt lon="-43.9" lat="-19.9">{n}</wpt>' for n in ("<name>Praça</name>", ""))
    (path := tmp_path / "p.gpx").write_text(f'<gpx version="1.1">{marks}</gpx>', "cp1252")
    names, positions = read_probes(Probe(file=path), FRAME, "probe")
    assert names == ["Praça", "2"] and np.abs(positions).max() < 1e-6


def test_a_scenario_names_zones_in_any_case(tmp_path):
    town = [(shapely.box(0, 0, 10, 10), "Centro"), (shapely.box(10, 0, 30, 10), "STREET")]
    content = {
        "model": "two-stage",
        "days": 1,
        "domain": {"map": write_map(tmp_path / "m.geojson", town), "zone_cell_size": {"centro": 4}},
        "parameters": {"maturation": {"CENTRO": 1, "Street": 0}},
    }
    with Simulation(Scenario.from_dict(content)) as simulation:
        species = next(iter(simulation.totals))
        before = simulation.totals[species]
        simulation.release(species, 50, where={"zone": "centro"})
        assert simulation.totals[species] == pytest.approx(before + 50)
        assert simulation.dx("Street") is not None
    content["parameters"]["maturation"]["centro"] = 2
    with pytest.raises(InputError, match="'CENTRO' and 'centro' are the same zone"):
        Simulation(Scenario.from_dict(content))


def test_check_lists_the_columns_of_a_layer(tmp_path):
    points = [(shapely.Point(10 * n, 20), {"share": n, "team": "north"}) for n in (1, 2)]
    release = {
        "species": "gm_males",
        "count": 9,
        "where": {"file": write_map(tmp_path / "p.geojson", points)},
    }
    content = {"model": "gm-males", "days": 1, "domain": {"rectangle": [40, 40]}}
    said = aedes_fem.check(Scenario.from_dict(content | {"release": [release]}))
    assert "'share' as share. Not used: 'team'" in said
