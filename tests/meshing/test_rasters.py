import logging

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import Transformer
from support import linear_model, refusal, saved, write_map

import aedes_fem
from aedes_fem import InputError, Scenario
from aedes_fem.geometry.mesh import measures
from aedes_fem.geometry.pixels import pixel_overlaps
from aedes_fem.meshing.build import stored_mesh
from aedes_fem.scenario.domain import Domain
from aedes_fem.scenario.identity import identity

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
RANDOM = np.random.default_rng(3)
ONES = np.ones((4, 4))


def tiff(path, values, grid=(10, 0, 0, 0, -10, 40), scale=1, offset=0, **options):
    bands = np.reshape(values, (-1, *values.shape[-2:]))
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    transform = grid and rasterio.Affine(*grid)
    with rasterio.open(path, "w", dtype=bands.dtype, transform=transform, **shape, **options) as f:
        f.write(bands)
        f.scales = [scale] * len(bands)
        f.offsets = [offset] * len(bands)
    return path


def column(path, domain=None, name="r", **options):
    """Return the column, its integral and its note; by default on a square of 40 m."""
    content = domain or {"rectangle": [40, 40], "cell_size": 7}
    rasters = {name: {"file": path, **options}}
    mesh = stored_mesh(Domain.model_validate(content | {"rasters": rasters}), {}).open()
    values = mesh.columns[name]
    return values, values @ measures(mesh.points[mesh.cells]), mesh.notes[-1]


def with_one(value, dtype=float):
    values = ONES.astype(dtype)
    values[1, 1] = value
    return values


@pytest.fixture
def warned(caplog):
    return lambda: " ".join(r.message for r in caplog.records if r.levelno == logging.WARNING)


@pytest.fixture(scope="module")
def district(tmp_path_factory):
    path = tmp_path_factory.mktemp("district") / "map.geojson"
    write_map(path, [(shapely.box(-43.203, -22.802, -43.2, -22.8), "house")], crs=None)
    return {"map": path, "cell_size": 20}


@pytest.mark.parametrize("size", [0.01, 1, 6])
def test_overlaps_agree_with_shapely(size):
    corners = RANDOM.uniform(0, 5, (60, 1, 2)).round() + size * RANDOM.normal(size=(60, 3, 2))
    corners[0] = [[1, 1], [3, 1], [1, 3]]
    moments = np.zeros((60, 20, 3))
    for piece in pixel_overlaps(corners.reshape(-1, 2), np.arange(180).reshape(-1, 3), (4, 5)):
        measured = np.column_stack([piece.centroids, piece.shares**0]) * piece.shares[:, None]
        moments[piece.cells, piece.targets] = measured
    row, x = np.divmod(np.arange(20), 5)
    parts = shapely.intersection(
        shapely.polygons(corners)[:, None], shapely.box(x, row, x + 1, row + 1)
    )
    shares = shapely.area(parts) / measures(corners)[:, None]
    assert moments[..., 2] == pytest.approx(shares, abs=1e-9)
    centroids = shapely.get_coordinates(shapely.centroid(parts[shares > 0]))
    assert moments[shares > 0, :2] == pytest.approx(centroids * shares[shares > 0, None], abs=1e-8)


@pytest.mark.parametrize(
    ("crs", "pixel", "shear"),
    [
        ("EPSG:4326", 1 / 120, 0),
        ("EPSG:4326", 2e-5, 0),
        ("EPSG:3857", 30, 0.3),
        ("ESRI:54009", 100, 0),
    ],
)
def test_counts_keep_their_total_in_any_system(tmp_path, district, crs, pixel, shear):
    outline = shapely.segmentize(shapely.box(-43.203, -22.802, -43.2, -22.8), 1e-4)
    change = Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    outline = shapely.transform(outline, lambda xy: np.column_stack(change.transform(*xy.T)))
    x, y = outline.centroid.coords[0]
    grid = (pixel, shear * pixel, x - 90.1 * pixel * (1 + shear), 0, -pixel, y + 90.1 * pixel)
    counts = RANDOM.exponential(size=(180, 180)) ** 3
    path = tiff(tmp_path / "a.tif", counts, grid, crs=crs)
    inverse = ~rasterio.Affine(*grid)
    outline = shapely.affinity.affine_transform(outline, inverse.to_shapely())
    row, at = np.indices(counts.shape)
    boxes = shapely.box(at, row, at + 1, row + 1)
    shares = np.zeros(counts.shape)
    shapely.prepare(outline)
    shares[shapely.covers(outline, boxes)] = 1
    cut = shapely.intersects(outline, boxes) & (shares == 0)
    shares[cut] = shapely.area(shapely.intersection(boxes[cut], outline))
    total = column(path, district, pixels="counts")[1]
    assert total == pytest.approx((counts * shares).sum(), rel=1e-4)


def test_a_run_starts_with_the_raster_where_it_lies(tmp_path):
    counts = np.zeros((4, 4))
    counts[0, 3] = 500
    content = {
        "model": linear_model(tmp_path),
        "days": 0.01,
        "domain": {"rectangle": [40, 40], "cell_size": 3, "rasters": {"people": "a.tif"}},
        "initial": {"u": "people"},
        "probe": [{"at": [35, 35]}, {"at": [35, 5]}],
    }
    tiff(tmp_path / "a.tif", counts)
    scenario = Scenario.load(saved(Scenario.from_dict(content, tmp_path), tmp_path))
    result = aedes_fem.run(scenario)
    assert result.totals["u"][0] == pytest.approx(500)
    assert [probe["u"][0] for probe in result.probes.values()] == pytest.approx([5, 0], abs=0.05)
    assert "counts per pixel of a.tif: 500 in all" in aedes_fem.check(scenario)

    before = identity(scenario)
    (tmp_path / "a.tif.aux.xml").write_text(
        '<PAMDataset><PAMRasterBand band="1"><NoDataValue>500</NoDataValue>'
        "</PAMRasterBand></PAMDataset>"
    )
    assert identity(scenario) != before
    assert "a.tif: 0 in all" in aedes_fem.check(scenario)


@pytest.mark.parametrize(
    ("name", "file", "options", "total", "warning"),
    [
        ("people", "worldpop.tif", {}, 16, "taken as counts per pixel"),
        ("people", "bra_ppp_2020.tif", {}, 16, ""),
        ("people", "bra_pd_2020_1km.tif", {}, 1600, "taken as values"),
        ("people", "population_density.tif", {}, 1600, "taken as values"),
        ("r", "per_pop_ha_noi.tif", {}, 16, "taken as counts per pixel"),
        ("r", "people_per_ha.tif", {}, 1600, "taken as values"),
        ("green", "S2_NDVI.tif", {}, 1600, ""),
        ("r", "a.tif", {}, 1600, "nothing says that they are counts"),
        ("people", "worldpop.tif", {"pixels": "values"}, 1600, ""),
        ("r", "a.tif", {"pixels": "counts"}, 16, ""),
    ],
)
def test_what_pixels_hold_is_said(tmp_path, warned, caplog, name, file, options, total, warning):
    path = tiff(tmp_path / file, ONES)
    for _ in ("made", "from the cache"):
        caplog.clear()
        _, measured, note = column(path, name=name, **options)
        assert measured == pytest.approx(total)
        assert ("16 in all" if total == 16 else "1 on average") in note
        assert warning in warned() and bool(warned()) == bool(warning)


def test_scale_offset_band_and_nodata(tmp_path):
    bands = np.stack([ONES, 300 * with_one(-1)]).astype("int16")
    path = tiff(tmp_path / "a.tif", bands, scale=0.01, offset=-1, nodata=-300)
    values, total, note = column(path, band=2, pixels="values", missing=0)
    assert (values.max(), total) == (2, pytest.approx(3000))
    assert "scale of 0.01" in note and "6.25% of the map has no data" in note


def test_gaps_are_filled_and_reported(tmp_path, warned):
    blank = tiff(tmp_path / "a.tif", with_one(-99999), nodata=-99999)
    assert column(blank, pixels="counts")[1] == pytest.approx(15)
    assert "6.25% of the map has no data, and is taken as 0" in warned()
    short = tiff(tmp_path / "b.tif", 3 * ONES, (10, 0, 1, 0, -10, 40))
    assert set(column(short, {"rectangle": [40, 40], "cell_size": 1}, pixels="values")[0]) == {3}
    assert "2.5% of the map lies outside it" in warned()
    lowest = tiff(tmp_path / "c.tif", with_one(np.finfo("f4").min, "f4"))
    assert column(lowest, pixels="counts", nodata=-3.40282e38)[1] == pytest.approx(15)


@pytest.mark.parametrize("west", [-180, 0])
def test_a_map_across_180_degrees(tmp_path, west):
    path = write_map(
        tmp_path / "map.geojson",
        [(shapely.box(819_350, 8_140_000, 820_350, 8_140_200), "house")],
        "EPSG:32760",
    )
    values = np.zeros((180, 360), "f4")
    values[:, (179 - west) % 360] = 1
    values[:, (180 - west) % 360] = 2
    world = tiff(tmp_path / "a.tif", values, (1, 0, west, 0, -1, 90), crs="EPSG:4326")
    measured = column(world, {"map": path, "cell_size": 100}, pixels="values")[0]
    assert (measured.min(), measured.max()) == (1, 2)


def test_only_the_window_is_read_and_a_huge_one_is_refused(tmp_path):
    options = {"count": 1, "dtype": "uint8", "tiled": True, "sparse_ok": True}
    for name, pixel in (("wide.tif", 10), ("fine.tif", 0.001)):
        transform = rasterio.Affine(pixel, 0, 0, 0, -pixel, 40)
        with rasterio.open(
            tmp_path / name, "w", width=60_000, height=60_000, transform=transform, **options
        ) as file:
            file.write(ONES, 1, window=((0, 4), (0, 4)))
    assert column(tmp_path / "wide.tif", pixels="counts")[1] == pytest.approx(16)
    with pytest.raises(InputError, match=r"pixels under the map: .* limit of 25,000,000"):
        column(tmp_path / "fine.tif")


@pytest.mark.parametrize(
    ("values", "file", "options", "message"),
    [
        (ONES, {"grid": None}, {}, "has no georeference"),
        (ONES, {"crs": "EPSG:32723"}, {}, "the domain is in plain metres"),
        (ONES, {"grid": (10, 0, 900, 0, -10, 40)}, {}, "does not cover the map"),
        (
            ONES,
            {"grid": (10, 0, 20, 0, -10, 40)},
            {"pixels": "counts"},
            "50% of the map lies outside",
        ),
        (with_one(np.nan), {}, {}, "6.25% of the map has no data.*missing = 0"),
        (ONES, {"nodata": 1}, {"pixels": "counts"}, "100% of the map has no data"),
        (with_one(-9999), {}, {}, "Set nodata = -9999"),
        (with_one(-200), {}, {"pixels": "counts"}, "cannot be negative"),
        (np.stack([ONES, ONES]), {}, {}, "set band to one of its bands: 1, 2"),
        (ONES, {}, {"domain": {"interval": 5}}, "not an interval"),
    ],
)
def test_refusals(tmp_path, values, file, options, message):
    with pytest.raises(InputError, match=f"domain.rasters.*{message}"):
        column(tiff(tmp_path / "a.tif", values, **file), **options)


def test_a_missing_system_is_asked_for(tmp_path, district):
    path = tiff(tmp_path / "a.tif", ONES, (1, 0, -45, 0, -1, -21))
    with pytest.raises(InputError, match="declares no coordinate system"):
        column(path, district)
    assert set(column(path, district, crs="EPSG:4326")[0]) == {1}


def test_a_file_cut_short_is_refused_on_every_rank(tmp_path):
    path = tiff(tmp_path / "a.tif", RANDOM.random((40, 40)), (1, 0, 0, 0, -1, 40))
    path.write_bytes(path.read_bytes()[:5000])
    domain = {"rectangle": [40, 40], "rasters": {"r": path}}
    scenario = Scenario.from_dict({"model": "two-stage", "days": 1, "domain": domain})
    assert "cannot be read as a GeoTIFF" in refusal("check", saved(scenario, tmp_path), ranks=2)
    with pytest.raises(InputError, match="cannot use the name 'rain'"):
        scenario.with_changes({"domain.rasters.rain": "a.tif"})
