"""Districts, footprints, outlines alone, and the formats that they come in."""

import zipfile
from collections import Counter

import numpy as np
import pyogrio.raw
import pytest
import shapely
from shapely import box
from support import linear_model, real_file, write_map

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.base import limits
from aedes_fem.meshing.zones.zoning import zone_map
from aedes_fem.scenario.domain import Domain

ELL = [box(x, y, x + 300, y + 300) for x, y in ((0, 0), (300, 0), (0, 300))]
HOUSES = [box(x, y, x + 8, y + 12) for x in (0, 20, 40) for y in (0, 30)]
MILLI = 111.31949 * 110.57427  # m² in a thousandth of a degree squared, at the equator


def zoning(path=None, **options):
    return zone_map(path, Domain(map=path, **options))


def areas(path=None, **options):
    made = zoning(path, **options)
    area_by_zone = Counter()
    for face, zone in zip(made.faces, made.zones, strict=True):
        area_by_zone[zone] += face.area
    return dict(area_by_zone)


def plain(folder, shapes, name="map"):
    return write_map(folder / f"{name}.geojson", [(shape, {}) for shape in shapes])


def test_districts_gain_no_land(tmp_path):
    assert areas(plain(tmp_path, ELL)) == pytest.approx({"house": 270_000})
    assert areas(plain(tmp_path, [shapely.union_all(ELL)])) == pytest.approx({"house": 270_000})
    named = zip([*ELL, box(900, 0, 1000, 100)], "abcd", strict=True)
    area_by_zone = areas(write_map(tmp_path / "map.geojson", named))
    assert area_by_zone == pytest.approx({"a": 90_000, "b": 90_000, "c": 90_000, "d": 10_000})


def test_real_districts_gain_no_land():
    area_by_zone = areas(real_file("yogyakarta*.geojson"), crs="local")
    assert (len(area_by_zone), sum(area_by_zone.values())) == pytest.approx((24, 25.6e6), rel=0.002)


def test_touching_lots_still_have_streets_between_their_blocks(tmp_path):
    lots = [box(x, 0, x + 10, 25) for start in (0, 70) for x in range(start, start + 60, 10)]
    assert areas(plain(tmp_path, lots)) == pytest.approx({"house": 3000, "street": 250})


def test_footprints_are_buildings_in_yards_unless_the_user_says_otherwise(tmp_path):
    path = plain(tmp_path, HOUSES)
    assert areas(path) == pytest.approx({"building": 576, "house": 1440})
    assert "6 small polygons taken for buildings" in zoning(path).notes[0]
    assert areas(path, buildings=False) == pytest.approx({"house": 576, "street": 1440})
    halls = [box(0, 0, 20, 30), box(30, 0, 50, 30)]
    assert "street" in areas(plain(tmp_path, halls))
    assert "building" in areas(plain(tmp_path, halls, "Edificações"))


def test_withheld_counts_are_gaps_and_are_counted(tmp_path):
    rows = [(shape, {"População": n}) for shape, n in zip(ELL, ("12", "*", "7,5"), strict=True)]
    made = zoning(write_map(tmp_path / "map.geojson", rows), columns=["populacao"])
    np.testing.assert_array_equal(np.sort(made.columns["populacao"]), [7.5, 12, np.nan])
    assert made.notes == ["1 gaps under 'populacao' (feature 2)"]
    rows[1] = (ELL[1], {"População": "1,250"})
    with pytest.raises(InputError, match=r"feature 2.*decimals or thousands"):
        zoning(write_map(tmp_path / "map.geojson", rows), columns=["populacao"])


def test_names_in_another_case_are_one_zone(tmp_path):
    path = write_map(tmp_path / "map.geojson", zip(ELL, ("Sé", "SÉ", "Water"), strict=True))
    assert areas(path) == pytest.approx({"Sé": 180_000, "water": 90_000})


@pytest.mark.parametrize("ending", ["kml", "kmz"])
def test_the_folders_of_a_kml_file_are_one_map(tmp_path, ending):
    folders = "".join(
        f"<Folder><name>f{x}</name><Placemark><name>{name}</name><Polygon><outerBoundaryIs>"
        f"<LinearRing><coordinates>{x},0,9 {x + 0.001},0,9 {x + 0.001},0.001,9 {x},0.001,9 {x},0,9"
        "</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark></Folder>"
        for x, name in ((0, "Sé"), (0.001, "Luz"))
    )
    pin = "<Placemark><Point><coordinates>0,0</coordinates></Point></Placemark>"
    text = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{pin}{folders}</Document></kml>'
    (tmp_path / "map.kml").write_text(text, encoding="utf-16")
    with zipfile.ZipFile(tmp_path / "map.kmz", "w") as archive:
        archive.writestr("doc.kml", text)
    path = tmp_path / f"map.{ending}"
    assert areas(path, zone_column="name") == pytest.approx({"Sé": MILLI, "Luz": MILLI}, rel=1e-4)
    assert zoning(path).notes[0].startswith("1 points")


def test_a_zipped_folder_opens_within_the_limits(tmp_path, monkeypatch):
    names = [np.array(["Sé", "Luz", "Brás"], dtype=object)]
    options = {"geometry_type": "Polygon", "crs": "EPSG:32631"}
    shapes = shapely.to_wkb(shapely.transform(ELL, lambda points: points + 500_000))
    pyogrio.raw.write(tmp_path / "d.shp", shapes, names, ["zone"], **options)
    with zipfile.ZipFile(path := tmp_path / "map.zip", "w") as archive:
        for ending in ("shp", "shx", "dbf", "prj"):  # UTF-8, with no .cpg to say so
            archive.write(tmp_path / f"d.{ending}", f"a/b/d.{ending.upper()}")
            archive.writestr(f"__MACOSX/a/b/._d.{ending}", "")
    assert areas(path) == pytest.approx(dict.fromkeys(names[0], 90_000))
    for limit in ("ARCHIVE_BYTES", "ARCHIVE_FILES"):
        monkeypatch.setattr(limits, limit, 5)
        with pytest.raises(InputError, match="above the limit of 5"):
            areas(path)
        monkeypatch.undo()


def test_polygons_that_are_split_at_180_degrees_join(tmp_path):
    halves = [(box(179.999, 0, 180, 0.001), "a"), (box(-180, 0, -179.999, 0.001), "a")]
    made = zoning(write_map(tmp_path / "map.geojson", halves, crs=None))
    assert shapely.area(made.faces) == pytest.approx([2 * MILLI], rel=1e-4)


@pytest.mark.parametrize(
    ("outline", "area"),
    [
        ({"bbox": [30, 0, 30.002, 0.001]}, 2 * MILLI),
        ({"bbox": [179.999, 0, -179.999, 0.001]}, 2 * MILLI),
        ({"polygon": [[179.999, 0], [-179.999, 0], [-179.999, 0.001]]}, MILLI),
        ({"centre": [180, -17], "size": 100}, 10_000),
        ({"bbox": [0, 0, 30, 20], "crs": "local"}, 600),
    ],
)
def test_an_outline_alone_is_a_domain(outline, area):
    assert areas(**outline) == pytest.approx({"domain": area}, rel=1e-4)


def test_a_file_of_polygons_alone_is_a_domain(tmp_path):
    assert areas(polygon_file=plain(tmp_path, HOUSES)) == pytest.approx({"domain": 576})


def test_an_outline_in_metres_asks_for_its_system():
    with pytest.raises(InputError, match='crs = "local"'):
        areas(bbox=[0, 0, 500, 500])


def test_a_gap_in_a_census_is_named_with_a_formula_that_fills_it(tmp_path):
    residents = [100, None, 300]
    tracts = [
        (shapely.box(100 * n, 0, 100 * n + 100, 100), {"people": count})
        for n, count in enumerate(residents)
    ]
    domain = {
        "map": write_map(tmp_path / "tracts.geojson", tracts),
        "cell_size": 50,
        "columns": ["people"],
    }
    content = {"model": linear_model(tmp_path), "days": 1, "domain": domain}
    scenario = Scenario.from_dict(content | {"initial": {"u": "people / block_area"}})
    with pytest.raises(InputError, match=r"gaps under 'people' \(feature 2\)") as refusal:
        aedes_fem.run(scenario)
    advised = str(refusal.value).split('"')[-2]
    filled = aedes_fem.run(scenario.with_changes({"initial.u": advised}))
    assert filled.totals["u"][0] == pytest.approx(400)
