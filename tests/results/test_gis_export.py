import csv
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Transformer
from shapely import box
from support import ROOT, command, linear_model, write_map

import aedes_fem
from aedes_fem import InputError, Result, Scenario
from aedes_fem.inputs.vector import read_layer

WEST = 105.83
SOUTH = 21.02
EAST = 105.832
NORTH = 21.021
MIDDLE = 105.8313


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A run on a map in degrees, with most mosquitoes in the north-east."""
    folder = tmp_path_factory.mktemp("town")
    path = write_map(folder / "map.geojson", [(box(WEST, SOUTH, EAST, NORTH), "house")], crs=None)
    start = "1 if x > 105.8315 and y > 21.0207 else 0.01"
    content = {
        "model": "two-stage",
        "days": 1,
        "domain": {"map": path, "cell_size": 12},
        "initial": dict.fromkeys(aedes_fem.models.load_model("two-stage").names, start),
        "output": {"report": False},
    }
    return aedes_fem.run(Scenario.from_dict(content), folder / "out")


@pytest.fixture(scope="module")
def ramp(tmp_path_factory):
    """A density of x on 40 m by 20 m."""
    folder = tmp_path_factory.mktemp("ramp")
    content = {
        "model": linear_model(folder),
        "days": 1,
        "domain": {"rectangle": [40, 20], "cell_size": 7},
        "initial": {"u": "x"},
        "output": {"report": False},
    }
    return aedes_fem.run(Scenario.from_dict(content), folder / "out")


@pytest.mark.parametrize("size", [None, 0.7, 500])
def test_a_geotiff_adds_up_and_lies_in_the_right_place(tmp_path, town, size):
    aedes_fem.export(town.folder, tmp_path / "a.tif", pixel_size=size, day=[1, 0])
    with rasterio.open(tmp_path / "a.tif") as file:
        bands = file.read(masked=True)
        for name, band in zip(file.descriptions, bands, strict=True):
            species, day = name.split(", day ")
            assert band.sum() == pytest.approx(town.totals[species][-int(day)], rel=1e-9)
        assert file.crs.to_epsg() == 32648
        to_utm = Transformer.from_crs("EPSG:4326", file.crs, always_xy=True).transform
        places = (file.index(*to_utm(105.8318, y)) for y in (21.0209, 21.0202))
        many, few = (bands[0, int(row), int(column)] for row, column in places)
        assert size == 500 or many == pytest.approx(100 * few, rel=1e-3)


def test_pixels_hold_exact_integrals_and_can_be_read_back(tmp_path, ramp, caplog):
    for name, density in (("counts.tif", False), ("density.tif", True)):
        aedes_fem.export(ramp, tmp_path / name, day=0, pixel_size=16, density=density)
    assert "plain metres" in caplog.text
    with rasterio.open(tmp_path / "density.tif") as file:
        assert file.read(1) == pytest.approx(np.array([[8, 24, 36]] * 2))
    with rasterio.open(tmp_path / "counts.tif") as file:
        assert file.read(1) == pytest.approx(np.outer([4, 16], [8 * 16, 24 * 16, 36 * 8]))
    domain = {"rectangle": [48, 32], "rasters": {"r": tmp_path / "counts.tif"}}
    again = Scenario.from_dict({"model": "two-stage", "days": 1, "domain": domain})
    assert "16,000 in all" in aedes_fem.check(again)


def test_polygons_that_tile_the_map_add_up_and_keep_their_attributes(tmp_path, town):
    name = next(iter(town.totals))
    change = Transformer.from_crs("EPSG:4326", "EPSG:3857", always_xy=True).transform
    halves = shapely.transform(
        box([WEST - 0.01, MIDDLE], SOUTH - 0.01, [MIDDLE, EAST + 0.01], NORTH + 0.01),
        lambda xy: np.column_stack(change(*xy.T)),
    )
    attributes = [
        {"code": "007", "tên": "Đống Đa", "fid": "a", "n": 355030801000001, name.upper(): -1.5},
        {"code": "=1+1", "tên": None, "fid": "a", "n": None, name.upper(): 2.0},
    ]
    layer = write_map(tmp_path / "wards.geojson", zip(halves, attributes, strict=True), "EPSG:3857")
    out = [tmp_path / "a.gpkg", tmp_path / "a.csv"]
    words = ("export", town.folder, "--polygons", layer, "--day", "all", "--out", *out)
    said, warned = command(*words, ranks=2)
    assert "counted twice" in said and f"{name}_2" in warned
    table = rows(out[1])
    assert [(r["code"], r["tên"], r["n"], r[name.upper()]) for r in table[:2]] == [
        ("007", "Đống Đa", "355030801000001", "-1.5"),
        ("'=1+1", "", "", "2"),
    ]
    for species, totals in town.totals.items():
        counts = [float(r[f"{species}_2" if species == name else species]) for r in table[-2:]]
        assert sum(counts) == pytest.approx(totals[-1], rel=1e-9) and counts[1] > counts[0]
    with closing(sqlite3.connect(out[0])) as database:
        stored_rows = database.execute("select code, n, fid from counts limit 2").fetchall()
    assert stored_rows == [("007", 355030801000001, "a"), ("=1+1", None, "a")]
    written = read_layer(out[0])
    assert written.crs == "EPSG:3857" and shapely.equals(written.shapes[:2], halves).all()
    assert (tmp_path / "a.csvt").read_text().startswith('"String","String","String","Integer64"')


def test_gaps_overlaps_and_unusable_features_are_reported(tmp_path, ramp, caplog):
    bow_tie = shapely.Polygon([(30, 0), (40, 20), (40, 0), (30, 20)])
    shapes = [
        box(0, 0, 20, 20),
        box(10, 0, 30, 20),
        bow_tie,
        box(90, 0, 99, 9),
        shapely.Point(1, 1),
    ]
    layer = write_map(tmp_path / "a.geojson", [(shape, {}) for shape in shapes], crs=None)
    done = aedes_fem.export(ramp, [tmp_path / "a.csv", tmp_path / "a.gpkg"], polygons=layer, day=0)
    assert [float(r["u"]) for r in rows(tmp_path / "a.csv")] == pytest.approx([4000, 8000, 3500, 0])
    assert done["outside"]["u"] + done["counted_twice"]["u"] == pytest.approx([3500, 3000])
    assert "1 wholly off the map" in done["files"][str(tmp_path / "a.csv")]
    for words in (
        "1 points and lines",
        "repaired",
        "21.9% of a species lies in no",
        "counted again",
    ):
        assert words in caplog.text


def test_results_of_format_1(tmp_path):
    old = shutil.copytree(ROOT / "tests" / "formats" / "1" / "finished", tmp_path / "old")
    aedes_fem.export(old, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        sums = np.nansum(file.read(), axis=(1, 2))
    assert sums == pytest.approx([total[-1] for total in Result.load(old).totals.values()])


@pytest.mark.parametrize(
    ("out", "options", "message"),
    [
        ("a.png", {}, r"writes \.tif, \.gpkg and \.csv"),
        ("a.csv", {}, "name a layer with --polygons"),
        ("a.tif", {"polygons": "far.geojson"}, r"need a \.gpkg or \.csv"),
        ("a.tif", {"day": 0.123}, "no field on day 0.123"),
        ("a.tif", {"species": "v"}, "unknown species 'v'"),
        ("a.tif", {"pixel_size": 1e-4}, "above the limit"),
        ("a.tif", {"pixel_size": 0}, "pixel size is above 0"),
        ("kept.tif", {}, "already exists"),
        (["kept.tif", "a.csv"], {"polygons": "far.geojson", "overwrite": True}, "lies on the map"),
    ],
)
def test_refusals_leave_nothing_behind(tmp_path, ramp, monkeypatch, out, options, message):
    monkeypatch.chdir(tmp_path)
    write_map(tmp_path / "far.geojson", [(box(500, 0, 600, 9), "far")], crs=None)
    (tmp_path / "kept.tif").write_text("mine")
    with pytest.raises(InputError, match=message):
        aedes_fem.export(ramp, out, **options)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["far.geojson", "kept.tif"]
    assert (tmp_path / "kept.tif").read_text() == "mine"


def test_an_export_never_replaces_what_it_reads(tmp_path, ramp):
    for out in (ramp.folder / "totals.csv", tmp_path / "a.gpkg"):
        with pytest.raises(InputError, match="Use another name"):
            aedes_fem.export(ramp, out, polygons=tmp_path / "a.gpkg", overwrite=True)
