"""A raster is judged by all that it declares, and by whether its values can be true."""

import numpy as np
import pytest
import rasterio
from rasterio.enums import ColorInterp

from aedes_fem import InputError
from aedes_fem.geometry.mesh import measures
from aedes_fem.meshing.build import stored_mesh
from aedes_fem.scenario.domain import Domain


def raster(path, values, alpha=None, mask=None, tags=None, scale=1, **options):
    """Write 4 × 4 pixels of 10 m."""
    bands = np.array([values] if alpha is None else [values, alpha], values.dtype)
    layout = {"count": len(bands), "height": 4, "width": 4, "dtype": values.dtype}
    grid = rasterio.Affine(10, 0, 0, 0, -10, 40)
    with rasterio.open(path, "w", transform=grid, **layout, **options) as file:
        if alpha is not None:
            file.colorinterp = [ColorInterp.gray, ColorInterp.alpha]
        file.write(bands)
        file.scales = [scale] * len(bands)
        file.update_tags(**(tags or {}))
        if mask is not None:
            file.write_mask(mask)
    return path


def read(path, **keys):
    """Return the mean over the map, and the warnings."""
    source = {"file": path, "pixels": "values"} | keys
    domain = Domain.model_validate(
        {"rectangle": [40, 40], "cell_size": 10, "rasters": {"r": source}}
    )
    stored = stored_mesh(domain, {})
    mesh = stored.open()
    return mesh.columns["r"] @ measures(mesh.points[mesh.cells]) / 1600, " ".join(stored.warnings())


def pixels(usual, dtype, *first):
    values = np.full(16, usual, dtype)
    values[: len(first)] = first
    return values.reshape(4, 4)


@pytest.mark.parametrize(("dtype", "nodata"), [("float32", None), ("uint8", 200), ("int16", None)])
def test_transparent_pixels_have_no_data(tmp_path, dtype, nodata):
    values = pixels(8, dtype, 0, 0)
    alpha = pixels(255, dtype, 0, 0)
    path = raster(tmp_path / "a.tif", values, alpha, nodata=nodata)
    assert read(path, missing=16) == (pytest.approx(9), "")


def test_a_mask_and_a_code_both_count(tmp_path):
    path = raster(
        tmp_path / "a.tif", pixels(8, "int16", 0, -5), mask=pixels(255, "uint8", 0), nodata=-5
    )
    assert read(path, missing=16) == (pytest.approx(9), "")


@pytest.mark.parametrize(
    "tags",
    [
        {"valid_range": "0, 100"},
        {"valid_range": "{0,100}"},
        {"valid_max": "100"},
        {"valid_range": "0.0 12.5"},
        {"_FillValue": "253", "missing_value": "249"},
    ],
)
def test_tags_say_which_pixels_are_data(tmp_path, tags):
    path = raster(tmp_path / "a.tif", pixels(80, "uint8", 249, 253), tags=tags, scale=0.1)
    assert read(path, missing=0) == (pytest.approx(7), "")


@pytest.mark.parametrize(
    ("dtype", "code"),
    [
        ("int32", 2**31 - 1),
        ("float32", 1e20),
        ("uint16", 65533),
        ("float32", 2**31 - 1),
        ("float64", -1e25),
    ],
)
def test_a_sure_code_is_refused_with_a_key_that_works(tmp_path, dtype, code):
    path = raster(tmp_path / "a.tif", pixels(8, dtype, code, code))
    with pytest.raises(InputError, match="looks like a code") as refusal:
        read(path)
    advised = float(str(refusal.value).split("nodata = ")[1].split(",")[0])
    assert read(path, nodata=advised, missing=0) == (pytest.approx(7), "")


@pytest.mark.parametrize(
    ("dtype", "code"), [("uint8", 255), ("int16", 9999), ("float32", -99), ("int32", 10**6)]
)
def test_a_likely_code_is_warned_of_until_the_range_is_given(tmp_path, dtype, code):
    path = raster(tmp_path / "a.tif", pixels(8, dtype, code, code))
    assert "looks like a code" in read(path)[1]
    assert read(path, valid=[0, 100], missing=0) == (pytest.approx(7), "")
    assert read(path, valid=[-100, 1e6]) == (pytest.approx(7 + code / 8), "")


def test_a_second_code_is_not_hidden_by_the_first(tmp_path):
    path = raster(tmp_path / "a.tif", pixels(8, "int16", -9999, 32767))
    assert "32767" in read(path, nodata=-9999, missing=0)[1]


def test_ordinary_pixels_raise_no_doubt(tmp_path):
    bright = np.linspace(0, 255, 16).astype("uint8").reshape(4, 4)
    crowded = pixels(0.2, "float32", 900, 0, 0, 35)
    for number, values in enumerate([bright, crowded, pixels(0, "uint8", 1, 1)]):
        assert read(raster(tmp_path / f"{number}.tif", values)) == (
            pytest.approx(values.mean()),
            "",
        )


@pytest.mark.parametrize(
    ("name", "declared"),
    [("green", {"scale": 10000}), ("ndvi", {}), ("green", {"tags": {"scale_factor": "0.0001"}})],
)
def test_a_doubtful_scale_is_warned_of_until_it_is_given(tmp_path, name, declared):
    path = raster(tmp_path / f"{name}.tif", pixels(6000, "int16"), **declared)
    assert "Set scale" in read(path)[1]
    assert read(path, scale=1e-4) == (pytest.approx(0.6), "")
